#include "fs/store/disk/listing.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/pack_set.h"
#include "fs/store/disk/storage.h"

#define LISTING_CHUNK 32768

int listing_compare_entries(const void *a, const void *b)
{
    return strcmp(((const struct listing_entry *)a)->name, ((const struct listing_entry *)b)->name);
}

static bool is_listed(const char *stored, bool inner)
{
    struct name name;
    if (stored[0] != '.')
        return true;
    return inner ? strcmp(stored, ".") != 0 && strcmp(stored, "..") != 0
                 : name_from_stored(stored, &name);
}

static int read_entries(int fd, bool inner, struct sink *entries, struct sink *names)
{
    _Alignas(struct dirent64) char chunk[LISTING_CHUNK];
    ssize_t size = lseek(fd, 0, SEEK_SET) < 0 ? -1 : getdents64(fd, chunk, sizeof chunk);
    for (; size > 0; size = getdents64(fd, chunk, sizeof chunk)) {
        for (ssize_t at = 0; at < size;) {
            const struct dirent64 *found = (const struct dirent64 *)(chunk + at);
            at += found->d_reclen;
            if (!is_listed(found->d_name, inner))
                continue;
            LIST_ADD(*entries, struct listing_entry, .inode = found->d_ino, .type = found->d_type);
            sink_put(names, found->d_name, strlen(found->d_name) + 1);
        }
    }
    if (size < 0)
        return error_of(size);
    return entries->failed || names->failed ? -ENOMEM : 0;
}

int listing_read(int fd, bool inner, struct listing *out)
{
    struct sink entries = {0}, names = {0};
    int error = read_entries(fd, inner, &entries, &names);
    *out = (struct listing){LIST_ITEMS(entries, struct listing_entry),
                            LIST_COUNT(entries, struct listing_entry), (char *)names.data, NULL};
    if (error) {
        listing_free(out);
        return error;
    }
    const char *name = out->names;
    for (size_t i = 0; i < out->count; i++, name += strlen(name) + 1)
        out->entries[i].name = name;
    LIST_SORT(entries, struct listing_entry, listing_compare_entries);
    return 0;
}

void listing_free(struct listing *listing)
{
    free(listing->entries);
    free(listing->names);
    pack_set_release(listing->packs);
    *listing = (struct listing){0};
}

const struct listing_entry *listing_find(const struct listing *listing, const char *stored)
{
    const struct listing_entry wanted = {.name = stored};
    return listing->count == 0 ? NULL
                               : bsearch(&wanted, listing->entries, listing->count, sizeof wanted,
                                         listing_compare_entries);
}
