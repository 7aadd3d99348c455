#include "fs/searcher/source/scope.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/searcher/source/access.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* Reading directories that are not in memory is half waiting for the disk. With this many to read,
 * threads beyond one a core are worth starting. */
#define EXTRA_THREADS_FROM 256
#define EXTRA_THREADS 6

struct gathering {
    struct store *store;
    struct catalog *catalog;
    const struct caller *caller;
    const atomic_bool *cancel;
    struct scope *scope;
    size_t capacity;
    size_t level;       /* the first visit of the depth in hand */
    atomic_size_t next; /* to be read */
};

bool is_out_of_reach(int error)
{
    return error == -ENOENT || error == -ENOTDIR || error == -ELOOP || error == -EACCES;
}

int backing_dir_open_as(struct store *store, const struct caller *caller, const char *path,
                        struct backing_dir *out, struct stat *status)
{
    int result = backing_dir_open(store, path, out);
    if (result < 0)
        return result;
    result = status_of(fstat(out->fd, status));
    if (result == 0) {
        store_show_root_mode(store, status);
        result = access_by_descriptor(caller, status, out->fd);
    }
    if (result <= 0)
        backing_dir_close(out);
    return result == 0 ? -EACCES : MIN(result, 0);
}

static bool is_cancelled(const struct gathering *gathering)
{
    return gathering->cancel && *gathering->cancel;
}

static void read_visit(const struct gathering *gathering, struct visit *visit)
{
    struct backing_dir backing_dir;
    struct stat status;
    int result = backing_dir_open_as(gathering->store, gathering->caller, visit->path, &backing_dir,
                                     &status);
    if (result == 0) {
        visit->inode = status.st_ino;
        result = visit->foreign
                     ? snapshot_read(&backing_dir, &status, &visit->snapshot)
                     : catalog_read(gathering->catalog, &backing_dir, &status, &visit->snapshot);
        backing_dir_close(&backing_dir);
    }
    visit->error = is_out_of_reach(result) ? 0 : result;
}

/* Takes the visit's path, also on failure. */
static int add_visit(struct gathering *gathering, struct visit visit)
{
    struct scope *scope = gathering->scope;
    if (scope->count == gathering->capacity) {
        size_t capacity = MAX(2 * scope->count, 64);
        struct visit *visits = realloc(scope->visits, capacity * sizeof *visits);
        if (!visits) {
            free(visit.path);
            return -ENOMEM;
        }
        scope->visits = visits;
        gathering->capacity = capacity;
    }
    if (!visit.path)
        return -ENOMEM;
    if (!visit.foreign)
        visit.snapshot = catalog_find(gathering->catalog, visit.inode);
    scope->visits[scope->count++] = visit;
    return 0;
}

static int may_enter(struct gathering *gathering, const struct visit *parent, struct entry *entry)
{
    if (!access_needs_file(gathering->caller, entry))
        return access_by_name(gathering->caller, entry, -1);
    struct backing_dir backing_dir;
    int result = backing_dir_open(gathering->store, parent->path, &backing_dir);
    if (result < 0)
        return is_out_of_reach(result) ? 0 : result;
    result = access_by_name(gathering->caller, entry, backing_dir.fd);
    backing_dir_close(&backing_dir);
    return result;
}

static int add_children(struct gathering *gathering, size_t index)
{
    struct scope *scope = gathering->scope;
    struct visit parent = scope->visits[index];
    scope->lasting &= parent.snapshot && !parent.foreign;
    if (!parent.snapshot)
        return 0;
    parent.entry_count = parent.snapshot->entry_count;
    parent.first_child = scope->count;
    parent.first_entry = scope->entry_count;
    scope->entry_count += parent.snapshot->entry_count;
    scope->source_count += parent.snapshot->source_count;
    int status = 0;
    for (uint32_t i = 0; status == 0 && i < parent.snapshot->directory_count; i++) {
        struct entry *entry = &parent.snapshot->entries[parent.snapshot->directories[i]];
        status = may_enter(gathering, &parent, entry);
        if (status > 0)
            status =
                add_visit(gathering, (struct visit){.path = path_join(parent.path, entry->name),
                                                    .inode = entry->inode,
                                                    .foreign = parent.foreign | entry->foreign,
                                                    .entry = parent.snapshot->directories[i]});
    }
    parent.child_count = scope->count - parent.first_child;
    scope->visits[index] = parent;
    return status;
}

static int add_top(struct gathering *gathering, const char *directory)
{
    struct backing_dir backing_dir;
    struct stat status;
    int result =
        backing_dir_open_as(gathering->store, gathering->caller, directory, &backing_dir, &status);
    if (result < 0)
        return result;
    backing_dir_close(&backing_dir);
    return add_visit(gathering,
                     (struct visit){.path = strdup(directory),
                                    .inode = status.st_ino,
                                    .foreign = status.st_dev != gathering->store->inner.st_dev});
}

static void *read_visits(void *context)
{
    struct gathering *gathering = context;
    for (size_t i; (i = gathering->next++) < gathering->scope->count && !is_cancelled(gathering);) {
        if (!gathering->scope->visits[i].snapshot)
            read_visit(gathering, &gathering->scope->visits[i]);
    }
    return NULL;
}

static int read_visits_as_step(void *gathering, size_t index, unsigned worker)
{
    (void)index, (void)worker;
    read_visits(gathering);
    return 0;
}

/* Other threads are woken only if there is something for them to read. */
static int read_level(struct gathering *gathering)
{
    size_t unread = 0, started = 0;
    for (size_t i = gathering->level; i < gathering->scope->count; i++)
        unread += !gathering->scope->visits[i].snapshot;
    gathering->next = gathering->level;
    pthread_t extras[EXTRA_THREADS];
    while (unread >= EXTRA_THREADS_FROM && started < EXTRA_THREADS &&
           pthread_create(&extras[started], NULL, read_visits, gathering) == 0)
        started++;
    parallel_for(MIN(unread, parallel_workers()), read_visits_as_step, gathering);
    while (started > 0)
        pthread_join(extras[--started], NULL);
    return is_cancelled(gathering) ? -ECANCELED : 0;
}

static size_t groups_size(const struct caller *caller)
{
    return (size_t)MAX(caller->group_count, 0) * sizeof *caller->groups;
}

static void keep_caller(struct scope *scope, const struct caller *caller)
{
    scope->caller = *caller;
    scope->caller.groups = malloc(groups_size(caller) + sizeof *caller->groups);
    scope->lasting = scope->caller.groups != NULL;
    if (scope->lasting && caller->group_count > 0)
        memcpy(scope->caller.groups, caller->groups, groups_size(caller));
}

bool scope_serves(const struct scope *scope, const struct catalog *catalog, const char *directory,
                  const struct caller *caller)
{
    const struct caller *own = &scope->caller;
    return scope->lasting && scope->changes == catalog_changes(catalog) &&
           strcmp(scope->visits->path, directory) == 0 && own->uid == caller->uid &&
           own->gid == caller->gid && own->group_count == caller->group_count &&
           bytes_equal(bytes_of(own->groups, groups_size(own)),
                       bytes_of(caller->groups, groups_size(caller)));
}

int scope_gather(struct store *store, struct catalog *catalog, const char *directory,
                 const struct caller *caller, const atomic_bool *cancel, struct scope **out)
{
    struct scope *scope = calloc(1, sizeof *scope);
    if (!scope)
        return -ENOMEM;
    scope->references = 1;
    scope->changes = catalog_changes(catalog);
    keep_caller(scope, caller);
    struct gathering gathering = {store, catalog, caller, cancel, scope, 0, 0, 0};
    int status = add_top(&gathering, directory);
    while (status == 0 && gathering.level < scope->count) {
        status = read_level(&gathering);
        for (size_t end = scope->count; status == 0 && gathering.level < end; gathering.level++)
            status = add_children(&gathering, gathering.level);
    }
    *out = scope;
    return status;
}

void scope_release(struct scope *scope)
{
    if (!scope || --scope->references > 0)
        return;
    for (size_t i = 0; i < scope->count; i++) {
        snapshot_release(scope->visits[i].snapshot);
        free(scope->visits[i].path);
    }
    free(scope->visits);
    free(scope->caller.groups);
    free(scope);
}
