#include "fs/bulk/foreign.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/header.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"

/* Returns how many bytes the backing file has of a header, or an error. */
static ssize_t read_start(const struct walk_entry *entry, uint8_t start[HEADER_SIZE])
{
    const struct backing_dir *backing_dir = entry->backing_dir;
    struct stat status;
    if (entry->member)
        return -ENOENT;
    int fd = store_open_file(backing_dir->store, backing_dir->fd, entry->stored, O_RDONLY, &status);
    if (fd < 0)
        return fd;
    ssize_t size = storage->read(fd, (struct buffer){start, HEADER_SIZE}, 0);
    close(fd);
    return size;
}

static bool is_blank(const uint8_t *start, ssize_t size)
{
    return size >= 0 && bytes_all_zero(bytes_of(start, MIN((size_t)size, FORMAT1_SLOT_SIZE)));
}

bool foreign_is_blank(const struct walk_entry *entry)
{
    uint8_t start[HEADER_SIZE];
    return is_blank(start, read_start(entry, start));
}

bool foreign_is_sync_tools(const struct walk_entry *entry, int error)
{
    uint8_t start[HEADER_SIZE];
    struct header header;
    ssize_t size =
        is_unreadable(error) && path_is_sync_tools(entry->path) ? read_start(entry, start) : -1;
    if (size < 0)
        return false;
    if (is_blank(start, size))
        return size == 0 || path_is_sync_tools(entry->stored);
    header_parse(bytes_of(start, (size_t)size), &header);
    /* A header that was written for another name has been copied here by another program. */
    uint32_t name = header.newest < 0 ? 0 : header.slots[header.newest].identity.name;
    return error == -EMEDIUMTYPE || (name != 0 && name != place_hash(entry->stored));
}
