/* What a search needs to know of one directory, as it was at one moment: its entries, and its
 * files grouped into sources. Making one reads no file. Shared by counting references, and
 * immutable but for the atomic fields, which are filled in when first needed.
 *
 * A source has two identities. Its stamp hashes what stat says of the backing file, so it is
 * known without opening that; the summary goes by it. Its version comes from the file's header
 * or the pack's index, so it is exact; the cache goes by it. */
#ifndef FS_SEARCHER_SOURCE_SNAPSHOT_H
#define FS_SEARCHER_SOURCE_SNAPSHOT_H

#include "codec/base/hash_table.h"
#include "fs/store/disk/chosen_encoding.h"

#define BUNDLE_FILES_MAX 32

enum acl_state { ACL_UNKNOWN, ACL_NONE, ACL_PRESENT };

/* A regular file or a directory. */
struct snapshot_entry {
    const char *name; /* the user's */
    ino_t inode;
    uid_t uid;
    gid_t gid;
    uint16_t mode;
    bool stub;
    bool foreign;     /* on another device than its directory, so the inode's number is ambiguous */
    atomic_uchar acl; /* an enum acl_state */
    struct encoding_choice choice;
};

/* What is read, cached and summarized as one: a loose file, or a bundle of neighbours in the pack.
 */
struct source {
    uint64_t stamp;
    _Atomic uint64_t version; /* 0 until the source is first read, then fixed */
    uint32_t first;           /* in snapshot.files */
    uint16_t parts;           /* into how many a search should cut it */
    uint8_t count;            /* of files */
    bool bundle;
    atomic_bool stamp_is_stale; /* the file changed between the snapshot and the first read */
};

struct snapshot {
    atomic_uint references;
    ino_t inode;
    uint64_t pack_stamp;
    uint64_t chosen_encodings;      /* on its entries */
    struct snapshot_entry *entries; /* in the order of the paths that they lead to */
    struct source *sources;
    uint32_t *files, *directories; /* indexes of entries */
    uint32_t entry_count, source_count, directory_count;
    char *names;

    /* The catalog's. */
    uint32_t changes;
    struct hash_link in_catalog;
};

int snapshot_read(struct backing_dir *backing_dir, const struct stat *directory,
                  struct snapshot **out);
void snapshot_release(struct snapshot *snapshot);

/* The index in snapshot->entries of one of a source's files. */
static inline uint32_t source_entry(const struct snapshot *snapshot, const struct source *source,
                                    unsigned file)
{
    return snapshot->files[source->first + file];
}

void entry_describe(struct snapshot_entry *entry, const char *name, const struct stat *status);

/* Of a backing file's inode, length and modification time. */
uint64_t stamp_of(const struct stat *status);

/* The stamp of the source that is this one file. */
uint64_t snapshot_file_stamp(const struct snapshot *snapshot, const struct stat *status);

/* Hashes two numbers into one that is not 0. */
uint64_t stamp_mix(uint64_t a, uint64_t b);

#endif
