#include "tests/support/stores.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/check/check.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/write/gather.h"

#define READ_STEP 100000

struct scratch scratch_new(void)
{
    struct scratch in_memory = {"/dev/shm/densefs-XXXXXX"}, on_disk = {"/tmp/densefs-XXXXXX"};
    if (mkdtemp(in_memory.path))
        return in_memory;
    if (!mkdtemp(on_disk.path))
        abort();
    return on_disk;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *where)
{
    (void)status, (void)type, (void)where;
    return remove(path);
}

void scratch_remove(const struct scratch *scratch)
{
    if (nftw(scratch->path, remove_entry, 16, FTW_DEPTH | FTW_PHYS) != 0)
        abort();
}

struct store *store_at(const struct scratch *scratch, enum store_mode mode)
{
    struct store *store;
    struct sink why = {0};
    store_open(scratch->path, mode, NULL, &store, &why);
    sink_free(&why);
    return store;
}

/* A path's directory and last name. */
struct entry {
    struct node *parent;
    const char *name;
};

static int find_entry(struct store *store, const char *path, struct entry *entry)
{
    const char *slash = strrchr(path, '/');
    char directory[PATH_MAX];
    snprintf(directory, sizeof directory, "%.*s", slash ? (int)(slash - path) : 0, path);
    entry->name = slash ? slash + 1 : path;
    return node_resolve(store, directory, &entry->parent);
}

static int release(struct store *store, struct node *node, int error)
{
    if (node)
        node_release(store, node, 1);
    return error;
}

static int create(struct store *store, const char *path, mode_t mode, struct file **file)
{
    struct creation creation = {.mode = mode, .uid = geteuid(), .gid = getegid()};
    struct entry entry;
    struct node *node = NULL;
    int error = find_entry(store, path, &entry);
    if (!error)
        error = node_create(store, entry.parent, entry.name, &creation, &node, NULL, file);
    release(store, error ? NULL : node, 0);
    return release(store, entry.parent, error);
}

int open_by_path(struct store *store, const char *path, int flags, struct file **out)
{
    struct node *node;
    int error = node_resolve(store, path, &node);
    if (error == -ENOENT && (flags & O_CREAT))
        return create(store, path, S_IFREG | 0644, out);
    return error ? error : release(store, node, file_open(store, node, flags, out));
}

int read_whole(struct file *file, struct sink *text)
{
    for (text->size = 0;;) {
        uint8_t *room = sink_reserve(text, READ_STEP);
        ssize_t got =
            room ? file_read(file, text->size, (struct buffer){room, READ_STEP}) : -ENOMEM;
        if (got <= 0)
            return (int)got;
        text->size += (size_t)got;
    }
}

int read_by_path(struct store *store, const char *path, struct sink *text)
{
    struct file *file;
    int error = open_by_path(store, path, O_RDONLY, &file);
    if (error)
        return error;
    error = read_whole(file, text);
    file_close(file);
    return error;
}

int write_by_path(struct store *store, const char *path, struct bytes text)
{
    struct file *file;
    int error = open_by_path(store, path, O_RDWR | O_CREAT | O_TRUNC, &file);
    if (error)
        return error;
    ssize_t put = file_write(file, 0, text);
    error = file_close(file);
    return put < 0 ? (int)put : (size_t)put < text.size ? -EIO : error;
}

int make_directory(struct store *store, const char *path)
{
    return create(store, path, S_IFDIR | 0755, NULL);
}

int remove_by_path(struct store *store, const char *path, bool directory)
{
    struct entry entry;
    int error = find_entry(store, path, &entry);
    if (!error)
        error = node_remove(store, entry.parent, entry.name, directory);
    return release(store, entry.parent, error);
}

int rename_by_path(struct store *store, const char *from, const char *to, unsigned flags)
{
    struct entry source, target = {0};
    int error = find_entry(store, from, &source);
    if (!error)
        error = find_entry(store, to, &target);
    if (!error)
        error = node_rename(store, source.parent, source.name, target.parent, target.name, flags);
    return release(store, source.parent, release(store, target.parent, error));
}

int link_by_path(struct store *store, const char *from, const char *to)
{
    struct entry target = {0};
    struct node *node;
    int error = node_resolve(store, from, &node);
    if (!error)
        error = find_entry(store, to, &target);
    if (!error)
        error = node_link(store, node, target.parent, target.name);
    return release(store, node, release(store, target.parent, error));
}

int stat_by_path(struct store *store, const char *path, struct stat *status)
{
    struct node *node;
    int error = node_resolve(store, path, &node);
    return error ? error : release(store, node, node_stat(store, node, status));
}

int chmod_by_path(struct store *store, const char *path, mode_t mode)
{
    struct node *node;
    int error = node_resolve(store, path, &node);
    return error ? error : release(store, node, node_chmod(store, node, mode));
}

static int gather_at(struct store *store, const char *path, const struct gathering *gathering)
{
    struct node *node;
    int error = node_resolve(store, path, &node);
    return error ? error : release(store, node, gather(store, node, gathering));
}

int gather_by_path(struct store *store, const char *path)
{
    return gather_at(store, path, &(struct gathering){0});
}

static bool replace_any(void *context, const struct set_pack *pack, const struct pack_use *use)
{
    (void)context, (void)pack, (void)use;
    return true;
}

int repack_by_path(struct store *store, const char *path)
{
    return gather_at(store, path, &(struct gathering){.replaces = replace_any});
}

static void count_fault(void *faults, enum check_verdict verdict, const char *path,
                        const char *detail)
{
    if (verdict == VERDICT_CONFLICT || verdict == VERDICT_NOTE)
        return;
    printf("check: %s: %s\n", path, detail);
    ++*(int64_t *)faults;
}

int64_t count_damage(struct store *store)
{
    struct check_totals totals = {0};
    int64_t faults = 0;
    int error = check_store(
        store, &(struct check_options){.context = &faults, .report = count_fault}, &totals);
    return error ? error : faults;
}
