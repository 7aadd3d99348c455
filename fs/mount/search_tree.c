/* Lookups in the search tree, and its table of operations. */
#include "fs/mount/search_tree.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/mount/inquiry.h"
#include "fs/mount/search_node.h"
#include "fs/mount/slow.h"
#include "fs/store/search/scope.h"
#include "fs/store/walk.h"

#define FOUND 1

/* The hunt for the file that a cut name stands for. */
struct hunt {
    struct inquiry *inquiry;
    size_t prefix; /* of a path below the root that is the searched directory's */
    char *path;
};

static int compare_name(void *context, const struct walk_entry *entry)
{
    struct hunt *hunt = context;
    char name[RESULT_NAME_MAX + 1];
    size_t size = result_name(bytes_of_string(entry->path + hunt->prefix), name);
    if (!bytes_equal(bytes_of(name, size), hunt->inquiry->path.result))
        return hunt->inquiry->cancel ? -ECANCELED : 0;
    hunt->path = strdup(entry->path + hunt->prefix);
    return FOUND;
}

static int pass_over(void *context, const char *path, int error)
{
    (void)context, (void)path, (void)error;
    return 0;
}

/* Gives the path, below the searched directory, that the result's name stands for. */
static int find_path(struct inquiry *inquiry, char **out)
{
    char kept[RESULT_NAME_MAX + 1];
    int status = result_path(inquiry->path.result, kept);
    if (status < 0)
        return status;
    if (!result_name_is_cut(inquiry->path.result))
        return (*out = strdup(kept)) ? 0 : -ENOMEM;
    char *slash = strrchr(kept, '/');
    *(slash ? slash : kept) = '\0';
    char *start = path_join(inquiry->search.directory, kept);
    size_t top = strlen(inquiry->search.directory);
    struct hunt hunt = {inquiry, top + (top > 0), NULL};
    struct walker walker = {.context = &hunt, .visit = compare_name, .fail = pass_over};
    status = start ? walk(inquiry->mount->store, start, &walker) : -ENOMEM;
    free(start);
    *out = hunt.path;
    if (status == FOUND)
        return hunt.path ? 0 : -ENOMEM;
    return status == -ECANCELED || status == -ENOMEM ? status : -ENOENT;
}

/* Tests the one file, and gives the symlink's target. */
static int find_result(struct inquiry *inquiry, const char *result, struct sink *target)
{
    char *path = NULL;
    int status = find_path(inquiry, &path);
    if (status < 0)
        return status;
    status = searcher_test(inquiry->mount->searcher, &inquiry->search, path);
    if (status < 0 && status != -ECANCELED && inquiry->search.why.size == 0)
        inquiry_trouble(inquiry, bytes_of_string(path), status);
    for (const char *slash = result; slash; slash = strchr(slash + 1, '/'))
        sink_printf(target, "../");
    sink_printf(target, "%s", path);
    free(path);
    return status > 0 ? sink_status(target) : status == 0 ? -ENOENT : status;
}

static void look_up_result(const struct slow_request *request)
{
    struct search_node *like = request->subject;
    struct inquiry inquiry;
    struct sink target = {0};
    int status = inquiry_init(&inquiry, request->req, like->directory, like->path);
    if (status == 0) {
        slow_watch(request->req, &inquiry.cancel);
        status = find_result(&inquiry, like->path, &target);
        slow_watch(request->req, NULL);
    }
    like->target = (char *)target.data;
    if (status < 0)
        fuse_reply_err(request->req, inquiry_errno(&inquiry, status));
    else
        search_node_reply(request->req, like);
    inquiry_destroy(&inquiry);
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
            slow_answer(&(struct slow_request){req, copy, .answer = look_up_result});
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
