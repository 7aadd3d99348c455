/* Which vector code may run. */
#ifndef CODEC_BASE_CPU_H
#define CODEC_BASE_CPU_H

#include <stdbool.h>

/* CPU_AVX512 stands for AVX-512 F, BW, VL, VBMI and VBMI2; CPU_AVX2 includes BMI 1 and 2. */
enum cpu_level { CPU_PORTABLE, CPU_NEON, CPU_AVX2, CPU_AVX512, CPU_LEVELS };

bool cpu_supports(enum cpu_level level);

/* The best level supported, unless the variable DENSEFS_CPU or cpu_force names a lower one. */
enum cpu_level cpu_level(void);

/* Returns false, and changes nothing, if this CPU lacks the level. */
bool cpu_force(enum cpu_level level);

const char *cpu_level_name(enum cpu_level level);

#endif
