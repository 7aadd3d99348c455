/* The outline is the part of the summary that lets a first search pass over a directory without
 * listing it or opening its packs, which on a cold disk is most of the reading.
 *
 * A directory's view follows from its names, from its packs, which never change, and from its loose
 * files. So for each directory whose sources are all summarized, the outline keeps a stamp of its
 * status, which any change of a name alters; the names of its regular backing files, with one stamp
 * for them all; the stamps of its sources; and the names of its subdirectories. */
#ifndef FS_SEARCHER_SUMMARY_OUTLINE_H
#define FS_SEARCHER_SUMMARY_OUTLINE_H

#include "fs/searcher/source/scope.h"
#include "fs/searcher/summary/probe.h"

#define OUTLINE_NAME "outline"

struct outlined_dir {
    uint64_t stamp, files_stamp;
    struct bytes sources;            /* 8 bytes for each */
    struct bytes files, directories; /* stored names, each ended by a NUL */
};

struct outline {
    struct sink stored;
    struct sink dirs; /* of struct outlined_dir, in order of stamps; they point into `stored` */
};

/* Both return 0, -EBADMSG or another error. Free the outline also after a failure. */
int outline_load(int summary_dir, struct outline *out);
int outline_parse(struct bytes records, struct outline *out);
void outline_free(struct outline *outline);

/* Appends a record; and the whole file, given all records in order of stamps. */
void outline_put_dir(const struct outlined_dir *dir, struct sink *out);
void outline_put_file(struct bytes records, struct sink *out);

uint64_t outline_stamp(const struct store *store, const struct stat *directory);
const struct outlined_dir *outline_find(const struct outline *outline, uint64_t stamp);

/* The stamp of the named files of a directory, or 0 if one has gone. `latest` is raised to their
 * latest ctime. */
uint64_t outline_files_stamp(int dir, struct bytes files, struct timespec *latest);

/* If no file of the directory can answer the query, gives a snapshot of its subdirectories alone.
 * Otherwise NULL. */
struct snapshot *outline_pass_over(const struct outline *outline, const struct summary_probe *probe,
                                   struct backing_dir *backing_dir, const struct stat *directory);

/* Writes the outline of a scope's directories anew, if enough of them have changed. */
int outline_update(struct store *store, const struct scope *scope, const struct summary *summary,
                   const atomic_bool *cancel);

#endif
