/* What a search needs to know of one directory, as it was at one moment: the entries of its view,
 * and its files grouped into sources. Making one reads the indexes of its packs, but no text.
 * Shared by counting references, and immutable but for the atomic fields, which are filled in when
 * first needed.
 *
 * A source has two identities. The summary goes by its stamp, which is known without opening a
 * loose file. The cache goes by its version, which follows from the contents alone. For a bundle
 * the two are one number, and the same in every copy of the store. */
#ifndef FS_SEARCHER_SOURCE_SNAPSHOT_H
#define FS_SEARCHER_SOURCE_SNAPSHOT_H

#include "codec/base/hash_table.h"
#include "fs/store/disk/chosen_encoding.h"
#include "fs/store/read/stored_file.h"

#define BUNDLE_FILES_MAX 32

enum acl_state {
    ACL_UNKNOWN,
    ACL_NONE,
    ACL_PRESENT,
    ACL_OUTDATED, /* the file has been replaced, so only opening it anew tells who may read it */
};

/* A regular file, a directory, or a pack that cannot be read. */
struct snapshot_entry {
    const char *name; /* the user's */
    uint32_t source;  /* its index, if it is no directory */
    uint32_t mark;    /* see mark_of; 0 for a member */
    uid_t uid;
    gid_t gid;
    uint16_t mode;
    atomic_uchar acl; /* an enum acl_state */
    struct encoding_choice choice;
};

/* What is read, cached and summarized as one: a loose file, or a bundle of neighbours in a pack. */
struct source {
    uint64_t stamp;
    _Atomic uint64_t version; /* 0 until a loose file is first read, then fixed */
    uint32_t first;           /* in snapshot.files */
    uint32_t pack_name;       /* of a bundle; in snapshot.pack_names */
    int16_t error;            /* of a pack that cannot be read, which stands for its lost files */
    uint16_t parts;           /* into how many a search should cut it */
    uint8_t count;            /* of files */
    bool bundle;
};

/* All that it takes to read a member, without its pack's index. */
struct packed_text {
    uint64_t size;
    struct extent extent;
};

struct snapshot {
    atomic_uint references;
    bool stamps_by_status; /* see snapshot_read */
    bool lapses; /* it could go out of date with no change that a watch on the directory tells */
    uint64_t stub_salt;
    uint64_t chosen_encodings;      /* on its entries */
    struct snapshot_entry *entries; /* in the order of the paths that they lead to */
    struct source *sources;         /* the bundles come first */
    uint32_t *files, *directories;  /* indexes of entries */
    struct packed_text *texts;      /* for those of `files` that are in bundles */
    atomic_uchar *memos;            /* for each of `files`: see struct document */
    uint32_t entry_count, source_count, directory_count;
    char *names;
    struct sink pack_names;

    /* The catalog's. */
    char *path;
    uint32_t mark, changes;
    struct hash_link in_catalog;
};

/* With `stamps_by_status`, a loose file's stamp is made of its status, and holds only for this
 * replica. That takes a file system that keeps inode numbers and ctimes. Without, each loose file
 * is opened, and its stamp is its version. */
int snapshot_read(struct backing_dir *backing_dir, bool stamps_by_status, struct snapshot **out);
/* The same for just the entries of a listing such as view_list gives. */
int snapshot_of_listing(const struct backing_dir *backing_dir, const struct listing *listing,
                        bool stamps_by_status, struct snapshot **out);
void snapshot_release(struct snapshot *snapshot);

/* The index in snapshot->entries of one of a source's files. */
static inline uint32_t source_entry(const struct snapshot *snapshot, const struct source *source,
                                    unsigned file)
{
    return snapshot->files[source->first + file];
}

void entry_describe(struct snapshot_entry *entry, const char *name, const struct stat *status);
void entry_of_view(struct snapshot_entry *entry, const char *name, const struct dir_entry *found);
/* Tells a directory from others, and a file from its own other states. */
uint32_t mark_of(const struct stat *status);

/* Whether the entry was made from this status. */
bool entry_is_of(const struct snapshot_entry *entry, const struct stat *status);

/* Of a backing file's inode, length and times. */
uint64_t stamp_of(const struct stat *status);

/* The stamp and the version of the source that is this one file. */
uint64_t snapshot_file_stamp(const struct snapshot *snapshot, const struct stored_file *file);
uint64_t source_version_of(const struct stored_file *file);

/* Hashes two numbers into one that is not 0. */
uint64_t stamp_mix(uint64_t a, uint64_t b);

#endif
