/* What the summary rules out for one query. */
#ifndef FS_STORE_SEARCH_SIEVE_H
#define FS_STORE_SEARCH_SIEVE_H

#include "fs/store/search/tables.h"
#include "search/query.h"

struct sieve {
    const struct summary *summary; /* NULL if nothing is ruled out */
    uint32_t *lacks; /* for each group, a bit for each term of which no needle starts there */
    bool rules_out_most;
};

/* `summary` may be NULL. What cannot be read of it rules nothing out. */
void sieve_init(struct sieve *sieve, const struct summary *summary, struct query *query,
                const atomic_bool *cancel);
void sieve_destroy(struct sieve *sieve);

/* A bit for each file of a bundle that cannot answer the query. */
uint32_t sieve_bundle(const struct sieve *sieve, uint64_t stamp);

/* Whether a file cannot answer the query. */
bool sieve_file(const struct sieve *sieve, uint64_t stamp);

/* Moves `first` past the blocks of a file in which no needle starts, but not past `end`. Returns
 * the end of the run of blocks from there on that must be searched. */
uint64_t sieve_blocks(const struct sieve *sieve, struct records records, uint64_t *first,
                      uint64_t end);

#endif
