/* Frees a loaded codebook, builds its tables on first use, and estimates how common its
 * tokens are. */
#include "codec/codebook.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "codec/codebook/codebook_tables.h"

#define HUGE_PAGE_SIZE ((size_t)2 << 20)

void codebook_free(struct codebook *book)
{
    if (!book)
        return;
    for (int kind = 0; kind < TABLE_KINDS; kind++)
        free(book->tables->built[kind]);
    pthread_mutex_destroy(&book->tables->lock);
    free(book);
}

void *table_allocate(size_t size)
{
    if (size < HUGE_PAGE_SIZE / 2)
        return malloc(size);
    size = (size + HUGE_PAGE_SIZE - 1) / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE;
    void *table = aligned_alloc(HUGE_PAGE_SIZE, size);
    if (table)
        (void)madvise(table, size, MADV_HUGEPAGE); /* a refusal costs only speed */
    return table;
}

const void *codebook_table(const struct codebook *book, enum table_kind kind,
                           void *(*build)(const struct codebook *book, const void *source),
                           const void *source)
{
    struct codebook_tables *tables = book->tables;
    if (!tables->built[kind]) {
        pthread_mutex_lock(&tables->lock);
        if (!tables->built[kind])
            tables->built[kind] = build(book, source);
        pthread_mutex_unlock(&tables->lock);
    }
    return tables->built[kind];
}

float codebook_share(const struct codebook *book, uint32_t rank)
{
    if (rank >= book->count)
        return 0;
    const struct tier *tier = book->tables->tiers;
    while (tier->end <= rank)
        tier++;
    return tier->share;
}

const char *method_name(enum method method)
{
    static const char *const names[METHODS] = {"auto",  "pair",       "char", "2gram", "3gram",
                                               "morph", "morph-pair", "word", "dtd",   "grammar"};
    return method < METHODS ? names[method] : "unknown";
}
