/* Lookups in the search tree, and its table of operations. */
#include "fs/mount/search/search_tree.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/mount/offload.h"
#include "fs/mount/search/search_node.h"
#include "fs/mount/search/search_request.h"
#include "fs/searcher/source/scope.h"
#include "fs/store/disk/walk.h"

#define FOUND 1

/* The hunt for the file that a cut name stands for. */
struct hunt {
    struct search_request *search_request;
    size_t prefix; /* of a path below the root that is the searched directory's */
    char *path;
};

static int compare_name(void *context, const struct walk_entry *entry)
{
    struct hunt *hunt = context;
    char name[RESULT_NAME_MAX + 1];
    size_t size = result_name(bytes_of_string(entry->path + hunt->prefix), name);
    if (!bytes_equal(bytes_of(name, size), hunt->search_request->path.result))
        return hunt->search_request->cancel ? -ECANCELED : 0;
    hunt->path = strdup(entry->path + hunt->prefix);
    return FOUND;
}

static int pass_over(void *context, const char *path, int error)
{
    (void)context, (void)path, (void)error;
    return 0;
}

/* Gives the path, below the searched directory, that the result's name stands for. */
static int find_path(struct search_request *search_request, char **out)
{
    char kept[RESULT_NAME_MAX + 1];
    int status = result_path(search_request->path.result, kept);
    if (status < 0)
        return status;
    if (!result_name_is_cut(search_request->path.result))
        return (*out = strdup(kept)) ? 0 : -ENOMEM;
    char *slash = strrchr(kept, '/');
    *(slash ? slash : kept) = '\0';
    char *start = path_join(search_request->search.directory, kept);
    size_t top = strlen(search_request->search.directory);
    struct hunt hunt = {search_request, top + (top > 0), NULL};
    struct walker walker = {.context = &hunt, .visit = compare_name, .fail = pass_over};
    status = start ? walk(search_request->mount->store, start, &walker) : -ENOMEM;
    free(start);
    *out = hunt.path;
    if (status == FOUND)
        return hunt.path ? 0 : -ENOMEM;
    return status == -ECANCELED || status == -ENOMEM ? status : -ENOENT;
}

/* Tests the one file, and gives the symlink's target. */
static int find_result(struct search_request *search_request, const char *result,
                       struct sink *target)
{
    char *path = NULL;
    int status = find_path(search_request, &path);
    if (status < 0)
        return status;
    status = searcher_test(search_request->mount->searcher, &search_request->search, path);
    if (status < 0 && status != -ECANCELED && search_request->search.why.size == 0)
        search_request_trouble(search_request, bytes_of_string(path), status);
    for (const char *slash = result; slash; slash = strchr(slash + 1, '/'))
        sink_printf(target, "../");
    sink_printf(target, "%s", path);
    free(path);
    return status > 0 ? sink_status(target) : status == 0 ? -ENOENT : status;
}

static void look_up_result(const struct offload_request *request)
{
    struct search_node *like = request->subject;
    struct search_request search_request;
    struct sink target = {0};
    int status = search_request_init(&search_request, request->req, like->directory, like->path);
    if (status == 0) {
        offload_watch(request->req, &search_request.cancel);
        status = find_result(&search_request, like->path, &target);
        offload_watch(request->req, NULL);
    }
    like->target = (char *)target.data;
    if (status < 0)
        fuse_reply_err(request->req, search_request_errno(&search_request, status));
    else
        search_node_reply(request->req, like);
    search_request_destroy(&search_request);
    sink_free(&target);
    free(like->path);
    free(like);
}

static void on_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    const struct search_node *above = search_node_of(parent);
    struct search_node like = {above->directory, .path = path_join(above->path, name)};
    struct search_path parsed;
    int status = like.path ? search_path_parse(bytes_of_string(like.path), &parsed) : -ENOMEM;
    if (status == 0) {
        like.kind = parsed.kind;
        search_path_free(&parsed);
    }
    if (status == 0 && like.kind == PATH_RESULT) {
        struct search_node *copy = malloc(sizeof like);
        if (copy) {
            *copy = like;
            offload_answer(&(struct offload_request){req, copy, .answer = look_up_result});
            return;
        }
        status = -ENOMEM;
    }
    if (status < 0)
        fuse_reply_err(req, -status);
    else
        search_node_reply(req, &like);
    free(like.path);
}

void search_tree_enter(fuse_req_t req, struct node *directory)
{
    char top[] = "";
    search_node_reply(req, &(struct search_node){directory, top, .kind = PATH_AWAITING});
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)info;
    struct stat status;
    search_node_stat(search_node_of(ino), &status);
    fuse_reply_attr(req, &status, SEARCH_KEPT_SECONDS);
}

static void on_readlink(fuse_req_t req, fuse_ino_t ino)
{
    const char *target = search_node_of(ino)->target;
    if (!target || strlen(target) >= PATH_MAX)
        fuse_reply_err(req, target ? ENAMETOOLONG : EINVAL);
    else
        fuse_reply_readlink(req, target);
}

const struct fuse_lowlevel_ops search_tree_operations = {
    .lookup = on_lookup,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .opendir = search_opendir,
    .readdir = search_readdir,
    .readdirplus = search_readdirplus,
    .releasedir = search_releasedir,
    .open = search_open,
    .read = search_read,
    .release = search_release,
};
