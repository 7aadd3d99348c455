#include "codec/base/cpu.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static atomic_int chosen = -1;

bool cpu_supports(enum cpu_level level)
{
#if defined(__x86_64__)
    if (level == CPU_AVX2)
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
               __builtin_cpu_supports("bmi2");
    if (level == CPU_AVX512)
        return cpu_supports(CPU_AVX2) && __builtin_cpu_supports("avx512f") &&
               __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
               __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vbmi2");
#elif defined(__aarch64__)
    if (level == CPU_NEON)
        return true;
#endif
    return level == CPU_PORTABLE;
}

const char *cpu_level_name(enum cpu_level level)
{
    static const char *const names[CPU_LEVELS] = {"portable", "neon", "avx2", "avx512"};
    return names[level];
}

static enum cpu_level detect(void)
{
    const char *wanted = getenv("DENSEFS_CPU");
    enum cpu_level best = CPU_PORTABLE;
    for (enum cpu_level level = CPU_PORTABLE; level < CPU_LEVELS; level++) {
        if (!cpu_supports(level))
            continue;
        best = level;
        if (wanted && strcmp(wanted, cpu_level_name(level)) == 0)
            break;
    }
    return best;
}

enum cpu_level cpu_level(void)
{
    if (chosen < 0)
        chosen = (int)detect();
    return (enum cpu_level)chosen;
}

bool cpu_force(enum cpu_level level)
{
    if (!cpu_supports(level))
        return false;
    chosen = (int)level;
    return true;
}
