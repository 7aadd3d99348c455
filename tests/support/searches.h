/* A scratch store with a searcher, and beside it a model of its files to check answers against.
 * Everything here fails the test on any error. */
#ifndef TESTS_SUPPORT_SEARCHES_H
#define TESTS_SUPPORT_SEARCHES_H

#include "codec/codebook.h"
#include "fs/searcher/searcher.h"
#include "tests/support/stores.h"

#define SITE_FILES_MAX 400

struct site_file {
    char path[64];
    struct sink text;
};

struct site {
    struct scratch scratch;
    struct store *store;
    struct searcher *searcher;
    struct site_file files[SITE_FILES_MAX]; /* in order of paths */
    size_t count;
    struct sink answer;
};

struct site *site_new(size_t cache_size);
void site_free(struct site *site);

/* Starts afresh with a searcher that has read nothing. */
void site_new_searcher(struct site *site, size_t cache_size);

/* Writes into a file, making it and its directories if need be. */
void site_write(struct site *site, const char *path, uint64_t offset, struct bytes text);

/* Recodes and gathers everything, and brings the summary up to date. */
void site_optimize(struct site *site, enum method method);

/* Searches as root. site->answer becomes "path\n" for each hit and "path!\n" for each trouble. */
int site_search(struct site *site, const char *directory, const struct term *terms, size_t count);

/* Checks that a search for these bytes lists what the model says. */
void site_check(struct site *site, struct bytes pattern);

/* The same for patterns that are cut from the files, some across seams, and some altered. */
void site_check_many(struct site *site, size_t patterns, uint64_t *seed);

/* How many bytes the store's code has read from files since the last call. */
uint64_t site_bytes_read(void);

/* Flips a bit of a backing file; a negative offset counts from its end. Keeps its times. */
void site_damage(struct site *site, const char *backing_path, off_t offset);

#endif
