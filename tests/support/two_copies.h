/* Two copies of a store, a plain twin of each, and a user who does the same random things to a copy
 * and to its twin. Each must change the copy's view exactly as it would a plain folder, and upkeep
 * must not change it at all. For cmocka tests, which these calls fail. */
#ifndef TESTS_SUPPORT_TWO_COPIES_H
#define TESTS_SUPPORT_TWO_COPIES_H

#include "tests/support/folders.h"

struct twinned_copy {
    struct folder folder, plain;
    struct sighting view, plain_view;
};

struct two_copies {
    struct twinned_copy copies[2];
    uint64_t seed;
    unsigned edit_count;
    time_t clock;      /* the mtime of the last edit */
    uint64_t given_up; /* the edits that the user overwrote or removed while a store showed them */
    struct sink known; /* of struct shown: each text that the user has had under each path */
    struct sink story; /* what has happened, a line at a time */
};

/* Fills one copy, and makes the other from it by rsync. The stores are closed between calls. */
struct two_copies *two_copies_new(uint64_t seed);
void two_copies_free(struct two_copies *two);

/* The user's actions on one copy, with upkeep among them. */
void two_copies_work(struct two_copies *two, int side, size_t actions);

/* Renews both views of a copy, and leaves its store open for reading. */
void twinned_copy_look(struct twinned_copy *copy);
void twinned_copy_close(struct twinned_copy *copy);

/* Whether the user has had this text under this path, or the one that it is a conflict name of. */
bool two_copies_know(const struct two_copies *two, const struct shown *shown);

void two_copies_tell(struct two_copies *two, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Prints the story and the views, and fails the test. */
void two_copies_fail(struct two_copies *two, const char *what, const char *path);

#endif
