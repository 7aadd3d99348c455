/* A scratch store with a searcher, and beside it a model of its files to check answers against.
 * Everything here fails the test on any error. */
#ifndef TESTS_SUPPORT_SEARCHES_H
#define TESTS_SUPPORT_SEARCHES_H

#include "codec/codebook.h"
#include "fs/searcher/searcher.h"
#include "tests/support/stores.h"

#define FIXTURE_FILES_MAX 400

struct fixture_file {
    char path[64];
    struct sink text;
};

struct search_fixture {
    struct scratch scratch;
    struct store *store;
    struct searcher *searcher;
    struct fixture_file files[FIXTURE_FILES_MAX]; /* in order of paths */
    size_t count;
    struct sink answer;
};

struct search_fixture *fixture_new(size_t cache_size);
void fixture_free(struct search_fixture *fixture);

/* Starts afresh with a searcher that has read nothing. */
void fixture_new_searcher(struct search_fixture *fixture, size_t cache_size);

/* Opens the store anew, with a searcher that has no cache. */
void fixture_open_anew(struct search_fixture *fixture, enum store_mode mode);

/* Writes into a file, making it and its directories if need be. */
void fixture_write(struct search_fixture *fixture, const char *path, uint64_t offset,
                   struct bytes text);

/* Recodes and gathers everything, and brings the summary up to date. */
void fixture_optimize(struct search_fixture *fixture, enum method method);

/* Searches as root. fixture->answer becomes "path\n" for each hit and "path!\n" for each trouble.
 */
int fixture_search(struct search_fixture *fixture, const char *directory, const struct term *terms,
                   size_t count);

/* The same for one literal, and returns the answer, whatever the error. */
const char *fixture_find(struct search_fixture *fixture, const char *directory,
                         const char *pattern);

/* Checks that a search for these bytes lists what the model says. */
void fixture_check(struct search_fixture *fixture, struct bytes pattern);

/* The same for patterns that are cut from the files, some across seams, and some altered. */
void fixture_check_many(struct search_fixture *fixture, size_t patterns, uint64_t *seed);

/* How many bytes the store's code has read from files since the last call. */
uint64_t fixture_bytes_read(void);

/* Flips a bit of a backing file; a negative offset counts from its end. Keeps its times. */
void fixture_damage(struct search_fixture *fixture, const char *backing_path, off_t offset);

/* Writes one backing file over another in place, or makes that. Keeps the other's times. */
void fixture_overwrite(struct search_fixture *fixture, const char *from, const char *to);

/* The backing path of a directory's first pack, until the next call. */
const char *fixture_pack(struct search_fixture *fixture, const char *directory);

#endif
