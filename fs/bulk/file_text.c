#include "fs/bulk/file_text.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"

static uint64_t plain_version(const struct stat *status)
{
    const int64_t fields[] = {status->st_size, status->st_mtim.tv_sec, status->st_mtim.tv_nsec,
                              status->st_ctim.tv_sec, status->st_ctim.tv_nsec};
    return checksum(bytes_of(fields, sizeof fields));
}

int file_text_open(struct backing_dir *backing_dir, const char *name, struct file_text *out)
{
    out->stored = backing_dir->store != NULL;
    if (out->stored) {
        int error = stored_file_open(backing_dir, name, &out->stored_file);
        if (error < 0)
            return error;
        out->fd = out->stored_file.fd;
        out->status = out->stored_file.status;
        out->size = out->stored_file.slot.size;
        out->version = stored_file_version(&out->stored_file);
        return 0;
    }
    out->fd = storage_open(backing_dir->fd, name, O_RDONLY, &out->status);
    if (out->fd < 0)
        return out->fd == -EBADMSG ? -ESTALE : out->fd;
    out->size = (uint64_t)out->status.st_size;
    out->version = plain_version(&out->status);
    return 0;
}

void file_text_close(struct file_text *text)
{
    if (text->stored)
        stored_file_close(&text->stored_file);
    else
        close(text->fd);
}

int file_text_read(struct file_text *text, uint64_t offset, struct buffer out)
{
    ssize_t size = text->stored ? stored_file_read(&text->stored_file, offset, out)
                                : storage_posix.read(text->fd, out, offset);
    if (size < 0)
        return (int)size;
    return (size_t)size == out.size ? 0 : -ESTALE;
}

static int64_t next_stored_run(struct file_text *text, uint64_t *first)
{
    uint64_t blocks = blocks_in(text->size), end = *first;
    while (end < blocks) {
        struct extent extent;
        int64_t count = stored_file_extent(&text->stored_file, end, &extent);
        if (count < 0)
            return count;
        if (extent.kind == EXTENT_HOLE && end > *first)
            break;
        end = MIN(end + (uint64_t)count, blocks);
        if (extent.kind == EXTENT_HOLE)
            *first = end;
    }
    return (int64_t)(end - *first);
}

int64_t file_text_next_run(struct file_text *text, uint64_t *first)
{
    uint64_t end = blocks_in(text->size);
    if (*first >= end)
        return 0;
    if (text->stored)
        return next_stored_run(text, first);
    if (end > 1) {
        off_t data = lseek(text->fd, (off_t)(*first * BLOCK_TEXT_SIZE), SEEK_DATA);
        if (data < 0 && errno == ENXIO)
            return 0;
        off_t hole = data < 0 ? -1 : lseek(text->fd, data, SEEK_HOLE);
        if (hole > data) {
            *first = MAX(*first, (uint64_t)data / BLOCK_TEXT_SIZE);
            end = MIN(end, blocks_in((uint64_t)hole));
        }
    }
    return end > *first ? (int64_t)(end - *first) : 0;
}

int file_text_verify(const struct file_text *text)
{
    if (text->stored)
        return 0;
    struct stat status;
    uint8_t beyond;
    int error = error_of(fstat(text->fd, &status));
    if (error < 0)
        return error;
    /* The length of a file in /proc, or on a stale network mount, need not be true. */
    bool longer = storage_posix.read(text->fd, (struct buffer){&beyond, 1}, text->size) > 0;
    return longer || plain_version(&status) != text->version ? -ESTALE : 0;
}

int file_text_opener_open(struct file_text_opener *opener, const struct tree_root *root,
                          const char *path, struct file_text *out)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    size_t length = slash ? (size_t)(slash - path) : 0;
    if (!opener->directory || strlen(opener->directory) != length ||
        memcmp(opener->directory, path, length) != 0) {
        file_text_opener_close(opener);
        char *directory = strndup(path, length);
        int error = directory ? root_open(root, directory, &opener->backing_dir) : -ENOMEM;
        if (error < 0) {
            free(directory);
            return error;
        }
        opener->directory = directory;
    }
    struct name stored;
    int error = root->store ? name_to_stored(name, &stored) : 0;
    return error < 0 ? error
                     : file_text_open(&opener->backing_dir, root->store ? stored.text : name, out);
}

void file_text_opener_close(struct file_text_opener *opener)
{
    if (opener->directory)
        backing_dir_close(&opener->backing_dir);
    free(opener->directory);
    opener->directory = NULL;
}
