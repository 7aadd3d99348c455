#include "tests/support/folders.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/walk.h"

struct short_path short_path_of(const char *directory, const char *name)
{
    struct short_path path;
    if (snprintf(path.text, SHORT_PATH, "%s%s%s", directory, *directory && *name ? "/" : "",
                 name) >= SHORT_PATH)
        abort();
    return path;
}

const char *short_path_below(const char *path, const char *directory)
{
    size_t length = strlen(directory);
    if (strncmp(path, directory, length) != 0 || (path[length] && path[length] != '/'))
        return NULL;
    return path + length + (path[length] == '/');
}

static struct short_path on_disk(const struct folder *folder, const char *path)
{
    return short_path_of(folder->scratch.path, path);
}

int folder_read(const struct folder *folder, const char *path, struct sink *text)
{
    text->size = 0;
    return folder->store ? read_by_path(folder->store, path, text)
                         : storage_load(AT_FDCWD, on_disk(folder, path).text, SIZE_MAX, text);
}

static int write_stored(struct store *store, const char *path, int flag, struct bytes text)
{
    struct file *file;
    struct stat status;
    if (flag == O_TRUNC || stat_by_path(store, path, &status) != 0)
        return write_by_path(store, path, text);
    int error = open_by_path(store, path, O_RDWR, &file);
    if (error)
        return error;
    ssize_t put = file_write(file, (uint64_t)status.st_size, text);
    error = file_close(file);
    return put < 0 ? (int)put : error;
}

int folder_write(const struct folder *folder, const char *path, int flag, struct bytes text)
{
    if (folder->store)
        return write_stored(folder->store, path, flag, text);
    int fd = open(on_disk(folder, path).text, O_WRONLY | O_CREAT | O_CLOEXEC | flag, 0644);
    if (fd < 0)
        return error_of(fd);
    int error = error_of(write(fd, text.data, text.size));
    close(fd);
    return error;
}

int folder_make_directory(const struct folder *folder, const char *path)
{
    return folder->store ? make_directory(folder->store, path)
                         : error_of(mkdir(on_disk(folder, path).text, 0755));
}

int folder_remove(const struct folder *folder, const char *path, bool directory)
{
    return folder->store ? remove_by_path(folder->store, path, directory)
                         : error_of(remove(on_disk(folder, path).text));
}

int folder_rename(const struct folder *folder, const char *from, const char *to)
{
    return folder->store ? rename_by_path(folder->store, from, to, 0)
                         : error_of(rename(on_disk(folder, from).text, on_disk(folder, to).text));
}

int folder_chmod(const struct folder *folder, const char *path, mode_t mode)
{
    return folder->store ? chmod_by_path(folder->store, path, mode)
                         : error_of(chmod(on_disk(folder, path).text, mode));
}

static struct shown *add_shown(struct sighting *sighting, const char *path, mode_t mode)
{
    if (sighting->count == SHOWN_MAX)
        abort();
    struct shown *shown = &sighting->entries[sighting->count++];
    *shown = (struct shown){short_path_of("", path), short_path_of("", path), .mode = mode};
    return shown;
}

static int add_walked(void *sighting, const struct walk_entry *entry)
{
    if (!*entry->path)
        return 0;
    struct shown *shown = add_shown(sighting, entry->path, entry->status.st_mode);
    if (entry->pack) {
        struct short_path directory = shown->path;
        char *slash = strrchr(directory.text, '/');
        *(slash ? slash : directory.text) = '\0';
        shown->backing = short_path_of(directory.text, entry->pack->name);
    }
    return 0;
}

static int add_fault(void *sighting, const char *path, int error)
{
    add_shown(sighting, path, 0)->error = error;
    return 0;
}

static int list_plain(const struct folder *folder, struct sighting *out)
{
    struct short_path root = on_disk(folder, "");
    FTS *tree = fts_open((char *[]){root.text, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    if (!tree)
        return -errno;
    for (const FTSENT *entry; (entry = fts_read(tree));) {
        if (entry->fts_level > 0 && entry->fts_info != FTS_DP)
            add_shown(out, entry->fts_path + strlen(root.text) + 1, entry->fts_statp->st_mode);
    }
    return error_of(fts_close(tree));
}

static void read_shown(const struct folder *folder, struct shown *shown)
{
    struct sink text = {0};
    shown->error = folder_read(folder, shown->path.text, &text);
    shown->text = shown->error ? 0 : checksum(sink_bytes(&text));
    sink_put(&text, "", 1);
    if (text.failed)
        abort();
    const char *at = (char *)text.data, *end = at + (shown->error ? 0 : text.size);
    for (; (at = memmem(at, (size_t)(end - at), EDIT_MARK, strlen(EDIT_MARK))); at++)
        shown->edits |= UINT64_C(1) << strtoul(at + strlen(EDIT_MARK), NULL, 10) % 64;
    sink_free(&text);
}

void sighting_take(const struct folder *folder, struct sighting *out)
{
    const struct walker walker = {out, add_walked, add_walked, .fail = add_fault};
    out->count = out->edits = out->faulty = 0;
    if ((folder->store ? walk(folder->store, "", &walker) : list_plain(folder, out)) != 0)
        abort();
    for (struct shown *each = out->entries; each < out->entries + out->count; each++) {
        if (S_ISREG(each->mode))
            read_shown(folder, each);
        out->edits |= each->edits;
        out->faulty |= each->error != 0;
    }
}

const struct shown *sighting_find(const struct sighting *sighting, const char *path)
{
    for (size_t i = 0; i < sighting->count; i++) {
        if (strcmp(sighting->entries[i].path.text, path) == 0)
            return &sighting->entries[i];
    }
    return NULL;
}
