#include "fs/mount/search/result.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/mount/kernel/offload.h"
#include "fs/mount/search/claims.h"
#include "fs/mount/search/hits.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* Whether the caller could list and enter the directory, and unless `changed` is NULL, make,
 * replace or remove that name in it. */
static int check_directory(struct store *store, const struct caller *caller, struct node *directory,
                           const char *changed)
{
    struct stat status;
    struct name stored;
    if (caller->uid == 0)
        return 0;
    int fd = node_open_directory(store, directory);
    if (fd < 0)
        return fd;
    int result = error_of(fstat(fd, &status));
    if (result == 0) {
        store_show_root_mode(store, &status);
        result = access_by_descriptor(caller, &status, fd);
    }
    int error = result == 0 ? -EACCES : MIN(result, 0);
    if (!error && changed && (error = name_to_stored(changed, &stored)) == 0)
        error = access_to_change(caller, &status, fd, stored.text);
    close(fd);
    return error;
}

/* Each check is of the node that is then used. By path, a rename could come between the two. */
int result_enter_parent(fuse_req_t req, const struct search_node *query, const char *path,
                        struct node **parent, struct name *name)
{
    struct store *store = store_of(req);
    struct node *directory = query->directory;
    struct caller caller;
    int error;
    caller_of_request(req, &caller);
    node_hold(store, directory);
    for (;;) {
        struct node *child;
        int taken = path_take_name(&path, name);
        if (taken <= 0)
            error = taken ? taken : -EINVAL;
        else
            error = check_directory(store, &caller, directory, *path ? NULL : name->text);
        if (error || !*path || (error = node_lookup(store, directory, name->text, &child, NULL)))
            break;
        node_release(store, directory, 1);
        directory = child;
    }
    if (error)
        node_release(store, directory, 1);
    free(caller.groups);
    *parent = error ? NULL : directory;
    return error;
}

static mode_t type_at(fuse_req_t req, const struct search_node *query, const char *path)
{
    return node_type_below(mount_of(req)->store, query->directory, path);
}

/* "a/b" with the affixes "." and ".swp" is "a/.b.swp". Returns NULL if memory ran out. */
static char *with_affixes(const char *path, struct bytes prefix, const char *suffix)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    char *out;
    return asprintf(&out, "%.*s%.*s%s%s", (int)(name - path), path, (int)prefix.size,
                    (const char *)prefix.data, name, suffix) < 0
               ? NULL
               : out;
}

/* If the name is an editor's for a file that the sender has opened here, returns the path beside
 * that file. So a lock taken here also holds against those who open the real path. */
static char *companion_path(fuse_req_t req, struct search_node *query, const char *name)
{
    struct bytes whole = bytes_of_string(name);
    size_t end = whole.size - editor_suffix(whole);
    const size_t prefixes[] = {0, editor_prefix(bytes_of(name, end))};
    for (size_t i = 0; i < COUNT_OF(prefixes) && whole.size <= RESULT_NAME_MAX; i++) {
        char document[RESULT_NAME_MAX + 1];
        snprintf(document, sizeof document, "%.*s", (int)(end - prefixes[i]), name + prefixes[i]);
        char *opened =
            strcmp(document, name) ? claim_find(req, query, document, CLAIM_OPENED) : NULL;
        if (opened) {
            char *path = with_affixes(opened, bytes_of(name, prefixes[i]), name + end);
            free(opened);
            return path;
        }
    }
    return NULL;
}

/* A program that hides its temporary file makes ".notes%2Fa.tmp" of "notes%2Fa". If there is no
 * directory ".notes", it means "notes/.a.tmp". */
static int spell_new_name(fuse_req_t req, const struct search_node *query, const char *name,
                          char **out)
{
    char path[RESULT_NAME_MAX + 1];
    if (created_path(bytes_of_string(name), path) < 0)
        return 0;
    size_t prefix = editor_prefix(bytes_of_string(name));
    char *slash = strchr(path, '/');
    bool misplaced = slash && prefix > 0 && slash > path + prefix;
    if (misplaced) {
        *slash = '\0';
        misplaced = type_at(req, query, path) != S_IFDIR;
        *slash = '/';
    }
    /* What is left must stay below the searched directory too: "...%2Fa" does not. */
    if (misplaced && created_path(bytes_of_string(name + prefix), path) < 0)
        return 0;
    *out = misplaced ? with_affixes(path, bytes_of(name, prefix), "") : strdup(path);
    return *out ? 0 : -ENOMEM;
}

/* Gives the path whose result would have this name. Returns -ENOENT if there can be none. */
static int spell_result_name(fuse_req_t req, struct search_node *query, const char *name,
                             bool may_block, char **out)
{
    char path[RESULT_NAME_MAX + 1];
    if (result_path(bytes_of_string(name), path) < 0)
        return -ENOENT;
    if (result_name_is_cut(bytes_of_string(name)))
        return hits_find_cut_name(req, query, name, may_block, out);
    return (*out = strdup(path)) ? 0 : -ENOMEM;
}

/* A claim to a name that the sender could no longer write to shows nothing. */
static bool is_own_file(fuse_req_t req, const struct search_node *query, const char *path)
{
    struct node *parent;
    struct name name;
    if (result_enter_parent(req, query, path, &parent, &name) != 0)
        return false;
    mode_t type = node_type_below(store_of(req), parent, name.text);
    node_release(store_of(req), parent, 1);
    return type == S_IFREG;
}

static void replace_path(struct result *result, char *path)
{
    free(result->path);
    result->path = path;
}

int result_find(fuse_req_t req, struct search_node *query, const char *name, bool may_block,
                struct result *out)
{
    uint64_t version = searcher_version(mount_of(req)->searcher);
    *out = (struct result){claim_find(req, query, name, CLAIM_CREATED), .version = NO_VERSION};
    if (out->path && is_own_file(req, query, out->path)) {
        out->form = RESULT_FILE;
        out->removable = true;
        return 0;
    }
    int error = out->path ? 0 : spell_result_name(req, query, name, may_block, &out->path);
    int matches = error ? error : hits_include(req, query, out->path, may_block);
    if (matches < 0 && error != -ENOENT)
        return matches;
    if (matches > 0)
        out->version = version;

    char *claimed = matches > 0 ? NULL : claim_find(req, query, name, CLAIM_OPENED);
    if (claimed)
        replace_path(out, claimed);
    if (matches > 0 || (claimed && type_at(req, query, claimed) == S_IFREG))
        out->form = RESULT_LINK;

    char *companion = companion_path(req, query, name);
    if (companion && out->form == RESULT_LINK) {
        out->removable = strcmp(companion, out->path) == 0;
        free(companion);
    } else if (companion) {
        replace_path(out, companion);
        out->removable = is_own_file(req, query, companion);
        out->form = out->removable ? RESULT_FILE : RESULT_HIDDEN;
    }
    return out->path ? 0 : spell_new_name(req, query, name, &out->path);
}

int result_check_link(fuse_req_t req, const struct search_node *link, bool may_block,
                      uint64_t *version)
{
    assert(link->kind == PATH_RESULT);
    *version = searcher_version(mount_of(req)->searcher);
    int matches = hits_include(req, link->parent, link->file, may_block);
    if (matches != 0)
        return MIN(matches, 0);
    *version = NO_VERSION;
    char *claimed = claim_find(req, link->parent, search_node_name(link), CLAIM_OPENED);
    bool shows = claimed && type_at(req, link->parent, claimed) == S_IFREG;
    free(claimed);
    return shows ? 0 : -ESTALE;
}
