#include "fs/searcher/summary/outline.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

#define MAGIC "DFSout1\n"
#define MAGIC_SIZE 8
#define OUTLINE_SIZE_MAX ((size_t)1 << 30)

static void put_run(struct bytes run, struct sink *out)
{
    sink_put_varint(out, run.size);
    sink_put(out, run.data, run.size);
}

void outline_put_dir(const struct outlined_dir *dir, struct sink *out)
{
    sink_put_int(out, dir->stamp, 8);
    put_run(dir->sources, out);
    put_run(dir->directories, out);
    put_run(dir->files, out);
    if (dir->files.size > 0)
        sink_put_int(out, dir->files_stamp, 8);
}

void outline_put_file(struct bytes records, struct sink *out)
{
    sink_put(out, MAGIC, MAGIC_SIZE);
    sink_put_int(out, checksum(records), 8);
    sink_put(out, records.data, records.size);
}

static const char *next_name(struct bytes *names)
{
    const char *name = (const char *)names->data;
    size_t size = strlen(name) + 1;
    *names = bytes_of(name + size, names->size - size);
    return name;
}

/* A name with a slash, or "..", would lead out of the directory. */
static struct bytes take_names(struct cursor *cursor)
{
    struct bytes names = cursor_take(cursor, cursor_varint(cursor));
    cursor->failed |= names.size > 0 && names.data[names.size - 1] != 0;
    for (struct bytes rest = names; !cursor->failed && rest.size > 0;)
        cursor->failed = !name_from_stored(next_name(&rest), &(struct name){""});
    return names;
}

int outline_parse(struct bytes records, struct outline *out)
{
    struct cursor cursor = {records, false};
    for (uint64_t before = 0; !cursor.failed && cursor.rest.size > 0;) {
        struct outlined_dir dir = {.stamp = cursor_int(&cursor, 8)};
        dir.sources = cursor_take(&cursor, cursor_varint(&cursor));
        dir.directories = take_names(&cursor);
        dir.files = take_names(&cursor);
        dir.files_stamp = dir.files.size > 0 ? cursor_int(&cursor, 8) : 0;
        cursor.failed |= dir.stamp < before || dir.sources.size % 8 != 0;
        before = dir.stamp;
        list_add(&out->dirs, &dir, sizeof dir);
    }
    int error = cursor.failed ? -EBADMSG : sink_error(&out->dirs);
    if (error)
        out->dirs.size = 0;
    return error;
}

int outline_load(int summary_dir, struct outline *out)
{
    *out = (struct outline){0};
    int error = storage_load(summary_dir, OUTLINE_NAME, OUTLINE_SIZE_MAX, &out->stored);
    if (error)
        return error;
    struct cursor cursor = {sink_bytes(&out->stored), false};
    bool known = bytes_equal(cursor_take(&cursor, MAGIC_SIZE), bytes_of_string(MAGIC));
    uint64_t sum = cursor_int(&cursor, 8);
    return known && !cursor.failed && checksum(cursor.rest) == sum ? outline_parse(cursor.rest, out)
                                                                   : -EBADMSG;
}

void outline_free(struct outline *outline)
{
    sink_free(&outline->stored);
    sink_free(&outline->dirs);
}

uint64_t outline_stamp(const struct store *store, const struct stat *directory)
{
    return stamp_mix(stamp_of(directory), store->replica);
}

static int compare_stamps(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a, second = ((const struct outlined_dir *)b)->stamp;
    return (first > second) - (first < second);
}

const struct outlined_dir *outline_find(const struct outline *outline, uint64_t stamp)
{
    size_t count = LIST_COUNT(outline->dirs, struct outlined_dir);
    return count == 0 ? NULL
                      : bsearch(&stamp, outline->dirs.data, count, sizeof(struct outlined_dir),
                                compare_stamps);
}

uint64_t outline_files_stamp(int dir, struct bytes files, struct timespec *latest)
{
    uint64_t stamp = 0;
    while (files.size > 0) {
        struct stat status;
        if (fstatat(dir, next_name(&files), &status, AT_SYMLINK_NOFOLLOW) < 0)
            return 0;
        if (time_compare(status.st_ctim, *latest) > 0)
            *latest = status.st_ctim;
        stamp = stamp_mix(stamp, stamp_of(&status));
    }
    return stamp;
}

struct snapshot *outline_pass_over(const struct outline *outline, const struct summary_probe *probe,
                                   struct backing_dir *backing_dir, const struct stat *directory)
{
    const struct store *store = backing_dir->store;
    const struct outlined_dir *dir = outline_find(outline, outline_stamp(store, directory));
    if (!dir || directory->st_dev != store->inner.st_dev)
        return NULL;
    for (struct cursor sources = {dir->sources, false}; sources.rest.size > 0;) {
        if (!probe_source(probe, cursor_int(&sources, 8)))
            return NULL;
    }
    if (outline_files_stamp(backing_dir->fd, dir->files, &(struct timespec){0}) != dir->files_stamp)
        return NULL;
    struct sink entries = {0};
    for (struct bytes names = dir->directories; names.size > 0;)
        LIST_ADD(entries, struct listing_entry, .name = next_name(&names), .type = DT_DIR);
    struct listing listing = {.entries = LIST_ITEMS(entries, struct listing_entry),
                              .count = LIST_COUNT(entries, struct listing_entry)};
    struct snapshot *snapshot = NULL;
    if (!entries.failed &&
        pack_set_load(backing_dir->fd, &(struct listing){0}, NULL, &listing.packs) == 0)
        snapshot_of_listing(backing_dir, &listing, true, &snapshot);
    listing_free(&listing);
    return snapshot;
}
