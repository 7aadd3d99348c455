/* What is derived from a codebook on first use. Private to codec/. */
#ifndef CODEC_TABLES_H
#define CODEC_TABLES_H

#include <pthread.h>
#include <stdatomic.h>

#include "codec/codebook.h"

enum table_kind { TABLE_ENCODER, TABLE_KINDS };

struct codebook_tables {
    pthread_mutex_t lock; /* held while a table is built; no other lock is taken under it */
    _Atomic(void *) built[TABLE_KINDS];
};

/* Returns the table of a kind, or NULL if memory runs out. `build` makes it as one allocation. */
const void *codebook_table(const struct codebook *book, enum table_kind kind,
                           void *(*build)(const struct codebook *book));

#endif
