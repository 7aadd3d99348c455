/* Scratch stores, and their files by path. Each call returns 0 or a negative errno. */
#ifndef TESTS_SUPPORT_STORES_H
#define TESTS_SUPPORT_STORES_H

#include "fs/store/store.h"
#include "fs/store/write/file.h"

struct scratch {
    char path[64];
};

/* Makes an empty directory, in memory if the machine allows. Aborts on failure. */
struct scratch scratch_new(void);
void scratch_remove(const struct scratch *scratch);

/* Opens a store that logs nothing. Returns NULL on failure. */
struct store *store_at(const struct scratch *scratch, enum store_mode mode);

/* O_CREAT makes a missing file. */
int open_by_path(struct store *store, const char *path, int flags, struct file **out);

/* Replaces the contents of text with the whole file. */
int read_whole(struct file *file, struct sink *text);
int read_by_path(struct store *store, const char *path, struct sink *text);

int write_by_path(struct store *store, const char *path, struct bytes text);
int make_directory(struct store *store, const char *path);
int remove_by_path(struct store *store, const char *path, bool directory);
int rename_by_path(struct store *store, const char *from, const char *to, unsigned flags);
int link_by_path(struct store *store, const char *from, const char *to);
int stat_by_path(struct store *store, const char *path, struct stat *status);
int chmod_by_path(struct store *store, const char *path, mode_t mode);

/* Gathers a directory's small files as they are. The second also replaces all its packs. */
int gather_by_path(struct store *store, const char *path);
int repack_by_path(struct store *store, const char *path);

/* Runs `check`, printing the faults that it finds, and returns how many they are, or an error. */
int64_t count_damage(struct store *store);

#endif
