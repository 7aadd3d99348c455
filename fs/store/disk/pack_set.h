/* The packs of one directory at one moment, and which of their members have been removed. Shared by
 * counting. Only the writer changes one, to note a removal, and it holds the names lock exclusively
 * to do that. backing_dir.h keeps a set up to date. */
#ifndef FS_STORE_DISK_PACK_SET_H
#define FS_STORE_DISK_PACK_SET_H

#include "codec/base/list.h"
#include "fs/store/disk/listing.h"
#include "fs/store/disk/pack.h"
#include "fs/store/disk/pack_names.h"

struct set_pack {
    uint64_t id; /* from its name; 0 for format 1's */
    char *name;
    struct pack *pack;    /* NULL if there is an error */
    int error;            /* -ENOLINK if only its marker is there, -EBADMSG, or another */
    atomic_bool *removed; /* for each member */
    size_t removed_count;
    struct sink markers, tombstones; /* of struct inner_name */
};

struct pack_set {
    atomic_uint references;
    struct sink packs;         /* of struct set_pack, in order of id */
    struct sink format1_packs; /* the same; their members count only through stubs */
    struct sink orphans; /* of struct inner_name: markers and tombstones of packs that are gone */
    uint64_t names;      /* a checksum of the inner names that it was made from */

    /* For backing_dir.c, to tell when it is out of date. */
    struct stat directory;
    bool settled; /* the directory had not changed for a while, so any change will show in its times
                   */
    uint64_t pack_changes;
    atomic_ullong checked_ms;
};

/* Makes a set from a listing with the inner names. Takes over the indexes of `known`, which may be
 * NULL, where the files are unchanged. A pack that cannot be read is no failure, but one that has
 * gone since the listing is -ESTALE. */
int pack_set_load(int dir, const struct listing *listing, const struct pack_set *known,
                  struct pack_set **out);

/* A checksum of the listing's packs, markers and tombstones. */
uint64_t pack_set_names(const struct listing *listing);

struct pack_set *pack_set_hold(struct pack_set *set);
/* Takes NULL. */
void pack_set_release(struct pack_set *set);

static inline size_t pack_set_count(const struct pack_set *set)
{
    return LIST_COUNT(set->packs, struct set_pack);
}

static inline struct set_pack *pack_set_at(const struct pack_set *set, size_t index)
{
    return &LIST_ITEMS(set->packs, struct set_pack)[index];
}

/* The first pack that cannot be read, or NULL. While there is one, the directory has files that
 * nobody can name, and no listing of it is whole. */
const struct set_pack *pack_set_fault(const struct pack_set *set);

/* Whether a marker that is older than the tombstone stands beside it. */
bool tombstone_is_void(const struct set_pack *pack, const struct inner_name *tombstone);

/* Format 1's member for a stub, and the pack that has it; or NULL. */
const struct member *pack_set_find_stub(const struct pack_set *set, const char *stored,
                                        const struct set_pack **pack);

#endif
