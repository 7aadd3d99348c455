#include "fs/store/disk/backing_dir.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"

#define LISTING_CHUNK 32768

int backing_dir_open(struct store *store, const char *path, struct backing_dir *out)
{
    return backing_dir_open_parent(store, path, out, NULL);
}

int backing_dir_open_parent(struct store *store, const char *path, struct backing_dir *out,
                            struct name *stored)
{
    int fd = path_open_directory(store->root_fd, true, path, stored);
    *out = (struct backing_dir){store, MAX(fd, -1), NULL};
    return MIN(fd, 0);
}

void backing_dir_close(struct backing_dir *backing_dir)
{
    if (backing_dir->fd >= 0)
        close(backing_dir->fd);
    pack_release(backing_dir->pack);
    backing_dir->fd = -1;
    backing_dir->pack = NULL;
}

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_ino == b->st_ino && a->st_size == b->st_size &&
           time_compare(a->st_ctim, b->st_ctim) == 0;
}

static int open_pack(struct backing_dir *backing_dir, const char *name)
{
    struct stat status;
    int fd = storage_open(backing_dir->fd, name, O_RDONLY, &status);
    if (fd >= 0 && backing_dir->pack && is_same_file(&status, &backing_dir->pack->status))
        return fd;
    pack_release(backing_dir->pack);
    backing_dir->pack = NULL;
    int error = fd < 0 ? 0 : pack_read(fd, &status, &backing_dir->pack);
    if (error)
        close(fd);
    return error ? error : fd;
}

int backing_dir_open_pack(struct backing_dir *backing_dir)
{
    return open_pack(backing_dir, PACK_NAME);
}

static int find_member(struct backing_dir *backing_dir, const char *pack, const char *stored,
                       const struct member **out)
{
    int fd = open_pack(backing_dir, pack);
    if (fd < 0)
        return fd == -ENOENT ? -EBADMSG : fd;
    if ((*out = pack_find(backing_dir->pack, stored)))
        return fd;
    close(fd);
    return -EBADMSG;
}

/* A conflict copy may hold older text, so it does not stand in for a pack that is damaged. */
int backing_dir_find_member(struct backing_dir *backing_dir, const char *stored,
                            const struct member **out)
{
    int fd = find_member(backing_dir, PACK_NAME, stored, out);
    bool lost =
        !backing_dir->pack && faccessat(backing_dir->fd, PACK_NAME, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
    if (fd != -EBADMSG || lost)
        return fd;
    struct listing listing = {0};
    int dir = storage_open_directory(backing_dir->fd, ".");
    if (dir >= 0) {
        listing_read(dir, true, &listing);
        close(dir);
    }
    for (size_t i = 0; i < listing.count && fd == -EBADMSG; i++) {
        const char *name = listing.entries[i].name;
        if (strncmp(name, PACK_NAME, strlen(PACK_NAME)) == 0 && strcmp(name, PACK_NAME) != 0)
            fd = find_member(backing_dir, name, stored, out);
    }
    listing_free(&listing);
    return fd;
}

/* Only opening makes a network file system look for another machine's changes. */
const struct member *backing_dir_known_member(const struct backing_dir *backing_dir,
                                              const char *stored)
{
    struct stat status;
    bool current = backing_dir->pack && backing_dir->store->writable &&
                   fstatat(backing_dir->fd, PACK_NAME, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
                   is_same_file(&status, &backing_dir->pack->status);
    return current ? pack_find(backing_dir->pack, stored) : NULL;
}

static int compare_entries(const void *a, const void *b)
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
            LIST_ADD(*entries, struct listing_entry, NULL, found->d_ino, found->d_type);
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
                            LIST_COUNT(entries, struct listing_entry), (char *)names.data};
    if (error) {
        listing_free(out);
        return error;
    }
    const char *name = out->names;
    for (size_t i = 0; i < out->count; i++, name += strlen(name) + 1)
        out->entries[i].name = name;
    LIST_SORT(entries, struct listing_entry, compare_entries);
    return 0;
}

void listing_free(struct listing *listing)
{
    free(listing->entries);
    free(listing->names);
    *listing = (struct listing){0};
}
