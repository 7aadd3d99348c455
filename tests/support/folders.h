/* A store or a plain folder behind the same calls, and all that its user sees at one moment. Each
 * call that returns an int returns 0 or a negative errno. The others abort on failure. */
#ifndef TESTS_SUPPORT_FOLDERS_H
#define TESTS_SUPPORT_FOLDERS_H

#include "tests/support/stores.h"

#define SHORT_PATH 200
#define SHOWN_MAX 256
/* Followed by a number below 64, this marks a text as having that edit. */
#define EDIT_MARK "<<edit "

struct folder {
    struct scratch scratch;
    struct store *store; /* NULL for a plain folder */
};

struct short_path {
    char text[SHORT_PATH];
};

/* Either part may be "". */
struct short_path short_path_of(const char *directory, const char *name);

/* What follows the directory and its slash; "" for the directory itself, and NULL outside it. */
const char *short_path_below(const char *path, const char *directory);

int folder_read(const struct folder *folder, const char *path, struct sink *text);
/* Makes a missing file. `flag` is O_TRUNC or O_APPEND. */
int folder_write(const struct folder *folder, const char *path, int flag, struct bytes text);
int folder_make_directory(const struct folder *folder, const char *path);
int folder_remove(const struct folder *folder, const char *path, bool directory);
int folder_rename(const struct folder *folder, const char *from, const char *to);
int folder_chmod(const struct folder *folder, const char *path, mode_t mode);

struct shown {
    struct short_path path;
    struct short_path backing; /* the loose file or the pack that has it */
    mode_t mode;
    int error;      /* of reading it. A pack that cannot be read shows too, under its own path */
    uint64_t text;  /* a checksum */
    uint64_t edits; /* a bit for each mark in the text */
};

struct sighting {
    size_t count;
    struct shown entries[SHOWN_MAX];
    uint64_t edits; /* of all files */
    bool faulty;    /* some entry has an error */
};

void sighting_take(const struct folder *folder, struct sighting *out);
/* NULL if there is none. */
const struct shown *sighting_find(const struct sighting *sighting, const char *path);

#endif
