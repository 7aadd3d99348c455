#include "fs/store/disk/inner_dir.h"

#include <errno.h>
#include <unistd.h>

#include "fs/store/disk/listing.h"
#include "fs/store/disk/storage.h"

int store_give_to_owner(const struct store *store, int fd)
{
    if (geteuid() != 0 || (store->inner.st_uid == 0 && store->inner.st_gid == getegid()))
        return 0;
    return storage->set_owner(fd, NULL, store->inner.st_uid, store->inner.st_gid);
}

int store_create_private(const struct store *store, int dir, const char *name)
{
    mode_t mode = store->inner.st_mode & DEFFILEMODE;
    int fd = storage->create(dir, name, mode);
    if (fd == -EEXIST && storage->remove(dir, name, false) == 0)
        fd = storage->create(dir, name, mode);
    int error = fd < 0 ? 0 : store_give_to_owner(store, fd);
    if (error) {
        close(fd);
        storage->remove(dir, name, false);
    }
    return error ? error : fd;
}

int store_create_unfinished(const struct store *store, struct name *name)
{
    *name = name_for_unfinished();
    return store_create_private(store, store->inner_fd, name->text);
}

int store_open_inner(const struct store *store, const char *name, bool make)
{
    int fd = storage_open_directory(store->inner_fd, name);
    if (fd != -ENOENT || !make)
        return fd;
    mode_t mode = S_IFDIR | (store->inner.st_mode & ACCESSPERMS);
    int error = storage->make(store->inner_fd, name, mode, 0, NULL);
    if (!error || error == -EEXIST)
        error = storage->sync(store->inner_fd);
    fd = error ? error : storage_open_directory(store->inner_fd, name);
    error = fd < 0 ? 0 : store_give_to_owner(store, fd);
    if (error)
        close(fd);
    return error ? error : fd;
}

int store_remove_inner(const struct store *store, const char *name)
{
    int dir = store_open_inner(store, name, false);
    if (dir < 0)
        return dir == -ENOENT ? 0 : dir;
    struct listing listing = {0};
    int error = listing_read(dir, true, &listing);
    for (size_t i = 0; i < listing.count && !error; i++)
        error = storage->remove(dir, listing.entries[i].name, false);
    if (!error)
        error = storage->remove(store->inner_fd, name, true);
    listing_free(&listing);
    close(dir);
    return error;
}

int store_save_private(const struct store *store, int dir, const char *name, struct bytes data)
{
    struct name unfinished;
    int fd = store_create_unfinished(store, &unfinished);
    if (fd < 0)
        return fd;
    int error = storage->write(fd, data, 0);
    if (!error)
        error = storage->sync(fd);
    close(fd);
    if (!error)
        error = storage->rename(store->inner_fd, unfinished.text, dir, name, 0);
    if (error)
        storage->remove(store->inner_fd, unfinished.text, false);
    return error ? error : storage->sync(dir);
}
