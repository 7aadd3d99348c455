#include "fs/store/disk/pack_set.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

static void free_packs(struct sink *list)
{
    for (size_t i = 0; i < LIST_COUNT(*list, struct set_pack); i++) {
        struct set_pack *each = &LIST_ITEMS(*list, struct set_pack)[i];
        pack_release(each->pack);
        free(each->name);
        free(each->removed);
        sink_free(&each->markers);
        sink_free(&each->tombstones);
    }
    sink_free(list);
}

struct pack_set *pack_set_hold(struct pack_set *set)
{
    if (set)
        set->references++;
    return set;
}

void pack_set_release(struct pack_set *set)
{
    if (!set || --set->references > 0)
        return;
    free_packs(&set->packs);
    free_packs(&set->format1_packs);
    sink_free(&set->orphans);
    free(set);
}

static int compare_packs(const void *a, const void *b)
{
    uint64_t first = ((const struct set_pack *)a)->id, second = ((const struct set_pack *)b)->id;
    return (first > second) - (first < second);
}

static struct set_pack *find_pack(const struct pack_set *set, uint64_t id)
{
    const struct set_pack wanted = {.id = id};
    return !set || set->packs.size == 0 ? NULL
                                        : bsearch(&wanted, set->packs.data, pack_set_count(set),
                                                  sizeof wanted, compare_packs);
}

static bool is_unchanged(int dir, const struct set_pack *known)
{
    struct stat status;
    return known && known->pack && fstatat(dir, known->name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
           status.st_size == known->pack->status.st_size &&
           time_compare(status.st_ctim, known->pack->status.st_ctim) == 0;
}

/* Lack of memory or descriptors says nothing about the pack, and so fails the whole set. */
static int add_pack(int dir, const char *name, uint64_t id, const struct set_pack *known,
                    struct sink *list)
{
    struct set_pack *added = LIST_ADD_ZEROED(*list, struct set_pack);
    if (!added || !(added->name = strdup(name)))
        return -ENOMEM;
    added->id = id;
    if (is_unchanged(dir, known)) {
        added->pack = pack_hold(known->pack);
    } else {
        struct stat status;
        int fd = storage_open(dir, name, O_RDONLY, &status);
        added->error = fd < 0 ? fd : pack_read(fd, &status, &added->pack);
        if (fd >= 0)
            close(fd);
    }
    if (added->pack && (added->pack->format == 1) != (id == 0)) {
        pack_release(added->pack);
        added->pack = NULL;
        added->error = -EBADMSG;
    }
    if (added->pack && !(added->removed = calloc(added->pack->count, sizeof *added->removed)))
        return -ENOMEM;
    if (added->error == -ENOENT)
        return -ESTALE;
    return added->error == -ENOMEM || added->error == -EMFILE || added->error == -ENFILE
               ? added->error
               : 0;
}

static const struct set_pack *format1_pack_named(const struct pack_set *set, const char *name)
{
    for (size_t i = 0; set && i < LIST_COUNT(set->format1_packs, struct set_pack); i++) {
        const struct set_pack *each = &LIST_ITEMS(set->format1_packs, struct set_pack)[i];
        if (strcmp(each->name, name) == 0)
            return each;
    }
    return NULL;
}

/* Not one that merely starts like a pack of today's, as a sync tool's unfinished copy does. */
static bool is_format1_pack(const char *name)
{
    size_t length = strlen(PACK_NAME);
    return strncmp(name, PACK_NAME, length) == 0 &&
           (name[length] != '-' || strspn(name + length + 1, "0123456789abcdef") != 16);
}

static int add_packs(struct pack_set *set, int dir, const struct listing *listing,
                     const struct pack_set *known)
{
    int error = 0;
    for (size_t i = 0; i < listing->count && !error; i++) {
        const char *name = listing->entries[i].name;
        struct inner_name inner;
        if (is_format1_pack(name))
            error = add_pack(dir, name, 0, format1_pack_named(known, name), &set->format1_packs);
        else if (inner_name_parse(name, &inner) && inner.kind == INNER_PACK)
            error = add_pack(dir, name, inner.pack, find_pack(known, inner.pack), &set->packs);
    }
    return error;
}

static int add_missing_pack(struct pack_set *set, const struct inner_name *marker)
{
    struct set_pack *missing = LIST_ADD_ZEROED(set->packs, struct set_pack);
    if (!missing)
        return -ENOMEM;
    *missing = (struct set_pack){.id = marker->pack, .error = -ENOLINK};
    missing->name =
        strdup(inner_name_write(&(struct inner_name){INNER_PACK, .pack = marker->pack}).text);
    int error = missing->name ? list_add(&missing->markers, marker, sizeof *marker) : -ENOMEM;
    LIST_SORT(set->packs, struct set_pack, compare_packs);
    return error;
}

static int add_marks(struct pack_set *set, const struct listing *listing)
{
    int error = 0;
    for (size_t i = 0; i < listing->count && !error; i++) {
        struct inner_name inner;
        if (!inner_name_parse(listing->entries[i].name, &inner) || inner.kind == INNER_PACK)
            continue;
        struct set_pack *pack = find_pack(set, inner.pack);
        if (pack)
            error = list_add(inner.kind == INNER_MARKER ? &pack->markers : &pack->tombstones,
                             &inner, sizeof inner);
        else if (inner.kind == INNER_MARKER && version_length(&inner.version) == 0)
            error = add_missing_pack(set, &inner);
        else
            error = list_add(&set->orphans, &inner, sizeof inner);
    }
    return error;
}

bool tombstone_is_void(const struct set_pack *pack, const struct inner_name *tombstone)
{
    for (size_t i = 0; i < LIST_COUNT(pack->markers, struct inner_name); i++) {
        const struct version *marked = &LIST_ITEMS(pack->markers, struct inner_name)[i].version;
        if (version_includes(&tombstone->version, marked) &&
            !version_equals(&tombstone->version, marked))
            return true;
    }
    return false;
}

static int compare_keys(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

/* A tombstone whose own pack is gone was made while another copy replaced that pack. It then
 * applies to the same member wherever that went. */
static int apply_tombstones(const struct pack_set *set, struct set_pack *pack)
{
    struct sink keys = {0};
    for (size_t i = 0; i < LIST_COUNT(pack->tombstones, struct inner_name); i++) {
        const struct inner_name *tombstone = &LIST_ITEMS(pack->tombstones, struct inner_name)[i];
        if (!tombstone_is_void(pack, tombstone))
            LIST_ADD(keys, uint64_t, tombstone->key);
    }
    for (size_t i = 0; i < LIST_COUNT(set->orphans, struct inner_name); i++) {
        const struct inner_name *orphan = &LIST_ITEMS(set->orphans, struct inner_name)[i];
        if (orphan->kind == INNER_TOMBSTONE)
            LIST_ADD(keys, uint64_t, orphan->key);
    }
    LIST_SORT(keys, uint64_t, compare_keys);
    for (size_t i = 0; keys.size > 0 && i < pack->pack->count; i++) {
        uint64_t key = member_key(&pack->pack->members[i]);
        pack->removed[i] =
            bsearch(&key, keys.data, LIST_COUNT(keys, uint64_t), sizeof key, compare_keys) != NULL;
        pack->removed_count += pack->removed[i];
    }
    int error = sink_error(&keys);
    sink_free(&keys);
    return error;
}

uint64_t pack_set_names(const struct listing *listing)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < listing->count; i++) {
        const char *name = listing->entries[i].name;
        if (strncmp(name, INNER_NAME "-", strlen(INNER_NAME "-")) == 0)
            sum += checksum(bytes_of_string(name));
    }
    return sum;
}

int pack_set_load(int dir, const struct listing *listing, const struct pack_set *known,
                  struct pack_set **out)
{
    struct pack_set *set = calloc(1, sizeof *set);
    if (!set)
        return -ENOMEM;
    set->references = 1;
    set->names = pack_set_names(listing);
    int error = add_packs(set, dir, listing, known);
    if (!error)
        error = add_marks(set, listing);
    for (size_t i = 0; i < pack_set_count(set) && !error; i++)
        error = pack_set_at(set, i)->pack ? apply_tombstones(set, pack_set_at(set, i)) : 0;
    if (error)
        pack_set_release(set);
    else
        *out = set;
    return error;
}

const struct set_pack *pack_set_fault(const struct pack_set *set)
{
    for (size_t i = 0; i < pack_set_count(set); i++) {
        if (pack_set_at(set, i)->error)
            return pack_set_at(set, i);
    }
    return NULL;
}

/* The pack itself sorts first. A conflict copy may hold older text, so it does not stand in for a
 * pack that is damaged. */
const struct member *pack_set_find_stub(const struct pack_set *set, const char *stored,
                                        const struct set_pack **pack)
{
    for (size_t i = 0; i < LIST_COUNT(set->format1_packs, struct set_pack); i++) {
        *pack = &LIST_ITEMS(set->format1_packs, struct set_pack)[i];
        const struct member *member = (*pack)->pack ? pack_find((*pack)->pack, stored) : NULL;
        if (member || (!(*pack)->pack && strcmp((*pack)->name, PACK_NAME) == 0))
            return member;
    }
    return NULL;
}
