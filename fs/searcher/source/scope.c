#include "fs/searcher/source/scope.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/cancel.h"
#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "fs/searcher/source/access.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

struct scope_builder {
    struct store *store;
    struct catalog *catalog;
    const struct caller *caller;
    const atomic_bool *cancel;
    const struct scope_shortcut *shortcut;
    struct scope *scope;
    struct sink list; /* that scope->dirs points into */
    size_t level;     /* the first directory of the depth in hand */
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
    result = error_of(fstat(out->fd, status));
    if (result == 0) {
        store_show_root_mode(store, status);
        result = access_by_descriptor(caller, status, out->fd);
    }
    if (result <= 0)
        backing_dir_close(out);
    return result == 0 ? -EACCES : MIN(result, 0);
}

static void read_dir(const struct scope_builder *builder, struct scope_dir *dir)
{
    struct backing_dir backing_dir;
    struct stat status;
    int error =
        backing_dir_open_as(builder->store, builder->caller, dir->path, &backing_dir, &status);
    if (error == 0) {
        if (builder->shortcut)
            dir->snapshot =
                builder->shortcut->take(builder->shortcut->context, &backing_dir, &status);
        if (dir->snapshot)
            catalog_lapse_soon(builder->catalog);
        else
            error =
                catalog_read(builder->catalog, dir->path, &backing_dir, &status, &dir->snapshot);
        backing_dir_close(&backing_dir);
    }
    if (error == -ENOENT && !*dir->path)
        error = -ENODEV;
    dir->error = is_out_of_reach(error) && dir != builder->scope->dirs ? 0 : error;
}

/* Takes the directory's path, also on failure. */
static int add_dir(struct scope_builder *builder, struct scope_dir dir, uint32_t mark)
{
    struct scope *scope = builder->scope;
    struct scope_dir *added = dir.path ? LIST_ADD_ZEROED(builder->list, struct scope_dir) : NULL;
    if (!added) {
        free(dir.path);
        return -ENOMEM;
    }
    dir.snapshot = catalog_find(builder->catalog, dir.path, mark);
    *added = dir;
    scope->dirs = LIST_ITEMS(builder->list, struct scope_dir);
    scope->count++;
    return 0;
}

static int may_enter(struct scope_builder *builder, const struct scope_dir *parent,
                     struct snapshot_entry *entry)
{
    if (!access_needs_file(builder->caller, entry))
        return access_by_name(builder->caller, entry, -1);
    struct backing_dir backing_dir;
    int result = backing_dir_open(builder->store, parent->path, &backing_dir);
    if (result < 0)
        return is_out_of_reach(result) ? 0 : result;
    result = access_by_name(builder->caller, entry, backing_dir.fd);
    backing_dir_close(&backing_dir);
    return result;
}

static int add_children(struct scope_builder *builder, size_t index)
{
    struct scope *scope = builder->scope;
    struct scope_dir parent = scope->dirs[index];
    scope->reusable &= parent.snapshot != NULL;
    if (!parent.snapshot)
        return 0;
    parent.entry_count = parent.snapshot->entry_count;
    parent.first_child = scope->count;
    parent.first_entry = scope->entry_count;
    scope->entry_count += parent.snapshot->entry_count;
    scope->chosen_encodings |= parent.snapshot->chosen_encodings | choice_encodings(parent.choice);
    scope->source_count += parent.snapshot->source_count;
    int result = 0;
    for (uint32_t i = 0; result == 0 && i < parent.snapshot->directory_count; i++) {
        struct snapshot_entry *entry = &parent.snapshot->entries[parent.snapshot->directories[i]];
        result = may_enter(builder, &parent, entry);
        if (result > 0)
            result =
                add_dir(builder,
                        (struct scope_dir){.path = path_join(parent.path, entry->name),
                                           .choice = choice_nearest(entry->choice, parent.choice),
                                           .entry = parent.snapshot->directories[i]},
                        entry->mark);
    }
    parent.child_count = scope->count - parent.first_child;
    scope->dirs[index] = parent;
    return result;
}

/* If one of them moves, the path leads elsewhere. */
static int watch_ancestors(struct catalog *catalog, const char *directory)
{
    char *path = strdup(directory);
    if (!path)
        return -ENOMEM;
    for (char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        catalog_watch(catalog, path);
        *slash = '/';
    }
    free(path);
    return 0;
}

static int add_top(struct scope_builder *builder, const char *directory)
{
    struct backing_dir backing_dir;
    struct stat status;
    int error =
        backing_dir_open_as(builder->store, builder->caller, directory, &backing_dir, &status);
    if (error < 0)
        return error;
    backing_dir_close(&backing_dir);
    return add_dir(builder,
                   (struct scope_dir){.path = strdup(directory),
                                      .choice = choice_for_directory(builder->store, directory)},
                   mark_of(&status));
}

static int read_dir_if_unread(void *context, size_t index, unsigned worker)
{
    (void)worker;
    const struct scope_builder *builder = context;
    struct scope_dir *dir = &builder->scope->dirs[builder->level + index];
    if (!dir->snapshot)
        read_dir(builder, dir);
    return cancel_error(builder->cancel);
}

/* Other threads are woken only if there is something to read. */
static int read_level(struct scope_builder *builder)
{
    const struct scope *scope = builder->scope;
    for (size_t i = builder->level; i < scope->count; i++) {
        if (!scope->dirs[i].snapshot)
            return parallel_for(scope->count - builder->level, read_dir_if_unread, builder);
    }
    return cancel_error(builder->cancel);
}

static size_t groups_size(const struct caller *caller)
{
    return (size_t)MAX(caller->group_count, 0) * sizeof *caller->groups;
}

static void keep_caller(struct scope *scope, const struct caller *caller)
{
    scope->caller = *caller;
    scope->caller.groups = malloc(groups_size(caller) + sizeof *caller->groups);
    scope->reusable = scope->caller.groups != NULL;
    if (scope->reusable && caller->group_count > 0)
        memcpy(scope->caller.groups, caller->groups, groups_size(caller));
}

bool scope_is_reusable(const struct scope *scope, const struct catalog *catalog,
                       const char *directory, const struct caller *caller)
{
    const struct caller *own = &scope->caller;
    return scope->reusable && scope->changes == catalog_changes(catalog) &&
           strcmp(scope->dirs->path, directory) == 0 && own->uid == caller->uid &&
           own->gid == caller->gid && own->group_count == caller->group_count &&
           bytes_equal(bytes_of(own->groups, groups_size(own)),
                       bytes_of(caller->groups, groups_size(caller)));
}

int scope_gather(struct store *store, struct catalog *catalog, const char *directory,
                 const struct caller *caller, const atomic_bool *cancel,
                 const struct scope_shortcut *shortcut, struct scope **out)
{
    struct scope *scope = calloc(1, sizeof *scope);
    if (!scope)
        return -ENOMEM;
    scope->references = 1;
    scope->changes = catalog_changes(catalog);
    keep_caller(scope, caller);
    struct scope_builder builder = {store, catalog, caller, cancel, shortcut, .scope = scope};
    scope->reusable &= !shortcut;
    int error = watch_ancestors(catalog, directory);
    if (error == 0)
        error = add_top(&builder, directory);
    while (error == 0 && builder.level < scope->count) {
        error = read_level(&builder);
        for (size_t end = scope->count; error == 0 && builder.level < end; builder.level++)
            error = add_children(&builder, builder.level);
    }
    *out = scope;
    return error;
}

void scope_release(struct scope *scope)
{
    if (!scope || --scope->references > 0)
        return;
    for (size_t i = 0; i < scope->count; i++) {
        snapshot_release(scope->dirs[i].snapshot);
        free(scope->dirs[i].path);
    }
    free(scope->dirs);
    free(scope->caller.groups);
    free(scope);
}
