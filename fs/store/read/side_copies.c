#include "fs/store/read/side_copies.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/listing.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

#define SIDE_FILE_SIZE_MAX ((size_t)1 << 30)
#define ID_DIGITS 16
#define UNUSED_SUFFIX ".unused"

static const char *const copies[SIDE_COPIES] = {SIDE_FILES_DIRECTORY, SPARE_DIRECTORY};

struct name side_file_name(uint64_t id)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%016" PRIx64, id);
    return name;
}

static struct name marker_name(uint64_t id)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%016" PRIx64 UNUSED_SUFFIX, id);
    return name;
}

int side_copy_read(const struct store *store, size_t copy, uint64_t id, struct sink *stored)
{
    int dir = store_open_inner(store, copies[copy], false);
    stored->size = 0;
    int error =
        dir < 0 ? dir : storage_load(dir, side_file_name(id).text, SIDE_FILE_SIZE_MAX, stored);
    if (dir >= 0)
        close(dir);
    if (!error && checksum(sink_bytes(stored)) != id)
        return -EBADMSG;
    return error == -ENOENT ? -ENOLINK : error == -ENOTDIR || error == -ELOOP ? -EBADMSG : error;
}

int side_copy_write(const struct store *store, size_t copy, uint64_t id, struct bytes stored)
{
    int dir = store_open_inner(store, copies[copy], true);
    if (dir < 0)
        return dir;
    int error = store_save_private(store, dir, side_file_name(id).text, stored);
    close(dir);
    return error;
}

static int remove_file(const struct store *store, const char *directory, const char *name)
{
    int dir = store_open_inner(store, directory, false);
    int error = dir < 0 ? dir : storage->remove(dir, name, false);
    if (dir >= 0)
        close(dir);
    return error == -ENOENT ? 0 : error;
}

int side_copies_remove(const struct store *store, uint64_t id)
{
    int error = 0;
    for (size_t copy = 0; copy < SIDE_COPIES && !error; copy++)
        error = remove_file(store, copies[copy], side_file_name(id).text);
    return error ? error : side_copies_mark(store, id, false);
}

/* Losing either change to a power cut only puts off the removal, which checks all files again. */
int side_copies_mark(const struct store *store, uint64_t id, bool unused)
{
    if (!unused)
        return remove_file(store, SIDE_FILES_DIRECTORY, marker_name(id).text);
    int dir = store_open_inner(store, SIDE_FILES_DIRECTORY, true);
    if (dir < 0)
        return dir;
    int fd = store_create_private(store, dir, marker_name(id).text);
    if (fd >= 0)
        close(fd);
    close(dir);
    return MIN(fd, 0);
}

uint64_t side_copies_state(const struct store *store, uint64_t id)
{
    uint64_t facts[SIDE_COPIES][2] = {{0}};
    for (size_t copy = 0; copy < SIDE_COPIES; copy++) {
        struct stat status;
        int dir = store_open_inner(store, copies[copy], false);
        if (dir < 0)
            continue;
        if (fstatat(dir, side_file_name(id).text, &status, AT_SYMLINK_NOFOLLOW) == 0) {
            facts[copy][0] = (uint64_t)status.st_size;
            facts[copy][1] = time_in_nanoseconds(status.st_ctim);
        }
        close(dir);
    }
    return checksum(bytes_of(facts, sizeof facts));
}

bool side_copies_seem_grammar(const struct store *store, uint64_t id)
{
    struct stat status;
    uint8_t first;
    int dir = store_open_inner(store, SIDE_FILES_DIRECTORY, false);
    int fd = dir < 0 ? dir : storage_open(dir, side_file_name(id).text, O_RDONLY, &status);
    bool seems = fd >= 0 && storage->read(fd, (struct buffer){&first, 1}, 0) == 1 &&
                 grammar_is_stored_in(bytes_of(&first, 1));
    if (fd >= 0)
        close(fd);
    if (dir >= 0)
        close(dir);
    return seems;
}

static void count_copy(int dir, const char *name, struct sink *found)
{
    struct stat status;
    if (strlen(name) != ID_DIGITS || strspn(name, "0123456789abcdef") != ID_DIGITS ||
        fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return;
    struct side_file copy = {strtoull(name, NULL, 16), (uint64_t)status.st_size,
                             .disk_use = (uint64_t)status.st_blocks * S_BLKSIZE};
    struct side_file *files = LIST_ITEMS(*found, struct side_file);
    for (size_t i = 0; i < LIST_COUNT(*found, struct side_file); i++) {
        if (files[i].id == copy.id) {
            files[i].size += copy.size;
            files[i].disk_use += copy.disk_use;
            return;
        }
    }
    list_add(found, &copy, sizeof copy);
}

static void read_markers(const struct store *store, struct sink *found)
{
    int dir = store_open_inner(store, SIDE_FILES_DIRECTORY, false);
    if (dir < 0)
        return;
    for (size_t i = 0; i < LIST_COUNT(*found, struct side_file); i++) {
        struct side_file *file = &LIST_ITEMS(*found, struct side_file)[i];
        struct stat status;
        if (fstatat(dir, marker_name(file->id).text, &status, AT_SYMLINK_NOFOLLOW) == 0)
            file->unused_since = MAX(status.st_mtim.tv_sec, 1);
    }
    close(dir);
}

int side_files_list(struct store *store, struct side_file **files, size_t *count)
{
    struct sink found = {0};
    int error = 0;
    for (size_t copy = 0; copy < SIDE_COPIES && !error; copy++) {
        struct listing listing = {0};
        int dir = store_open_inner(store, copies[copy], false);
        if (dir == -ENOENT || dir == -ENOTDIR || dir == -ELOOP)
            continue;
        error = dir < 0 ? dir : listing_read(dir, false, &listing);
        for (size_t i = 0; i < listing.count; i++)
            count_copy(dir, listing.entries[i].name, &found);
        listing_free(&listing);
        if (dir >= 0)
            close(dir);
    }
    error = error ? error : sink_error(&found);
    if (error)
        sink_free(&found);
    read_markers(store, &found);
    *files = LIST_ITEMS(found, struct side_file);
    *count = LIST_COUNT(found, struct side_file);
    return error;
}

int side_files_verify(struct store *store, uint64_t id, bool repair)
{
    struct sink stored[2] = {{0}};
    int errors[2], result = 0;
    for (size_t copy = 0; copy < 2; copy++)
        errors[copy] = side_copy_read(store, copy, id, &stored[copy]);
    for (size_t copy = 0; copy < 2 && result >= 0; copy++) {
        bool damaged = errors[copy] == -EBADMSG || errors[copy] == -ENOLINK || errors[copy] == -EIO;
        bool restoring = damaged && repair && errors[!copy] == 0;
        if (restoring)
            errors[copy] = side_copy_write(store, copy, id, sink_bytes(&stored[!copy]));
        if (restoring || !damaged)
            result = errors[copy] ? errors[copy] : result + 1;
    }
    sink_free(&stored[0]);
    sink_free(&stored[1]);
    return result;
}
