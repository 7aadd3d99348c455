/* The part of a loaded codebook that only codec/ sees: its tiers, and the tables that are built
 * when first needed, so that a codebook that is only decoded or searched builds none. */
#ifndef CODEC_CODEBOOK_CODEBOOK_TABLES_H
#define CODEC_CODEBOOK_CODEBOOK_TABLES_H

#include <pthread.h>
#include <stdatomic.h>

#include "codec/codebook/codebook_format.h"

/* A run of ranks of like frequency. */
struct tier {
    uint32_t end;
    float share; /* of each of its tokens */
};

enum table_kind { TABLE_AUTOMATON, TABLE_CODEWORDS, TABLE_PREFIXES, TABLE_BYTE_COSTS, TABLE_KINDS };

struct codebook_tables {
    struct tier tiers[TIERS_MAX];
    pthread_mutex_t lock; /* held while a table is built; no other lock is taken under it */
    _Atomic(void *) built[TABLE_KINDS];
};

/* Like malloc, but a large table gets huge pages where the system has them: tables are read at
 * random, and small pages would cost a TLB miss for most reads. */
void *table_allocate(size_t size);

/* Returns the table of a kind, or NULL if memory runs out. The first call makes it with `build`,
 * which gets `source` and returns one allocation. */
const void *codebook_table(const struct codebook *book, enum table_kind kind,
                           void *(*build)(const struct codebook *book, const void *source),
                           const void *source);

#endif
