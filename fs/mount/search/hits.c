#include "fs/mount/search/hits.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/clock.h"
#include "codec/base/list.h"
#include "codec/base/locks.h"
#include "fs/mount/kernel/interrupt.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/disk/walk.h"

/* Enough for a few windows or users at once. Each holds the paths of its hits. */
#define LISTINGS_KEPT 4
/* A kept plan keeps removed codebooks in memory, so it does not stay for ever. */
#define PLAN_IDLE_MS 10000
#define FOUND 1

/* Who asked what, of which state of the store. */
struct question {
    struct search_node *query;
    struct viewer viewer;
    uint64_t version;
};

struct kept_listing {
    struct question question;
    struct hit_list *list;
};

static struct {
    pthread_mutex_t lock;
    struct kept_listing listings[LISTINGS_KEPT];
    size_t next; /* the listing to be replaced */
    /* The last file that was searched alone. */
    struct question tested;
    char *tested_path;
    bool tested_matches;
} kept = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* The plan of the last query for which a file was searched alone. Its user holds the lock. */
static struct {
    pthread_mutex_t lock;
    struct search_node *query;
    struct search search; /* only its plan counts */
    atomic_bool cancel;   /* a plan is tied to one flag */
    uint64_t used_ms;
} planned = {.lock = PTHREAD_MUTEX_INITIALIZER};

static struct question question_of(fuse_req_t req, struct search_node *query)
{
    return (struct question){query, viewer_of(req), searcher_version(mount_of(req)->searcher)};
}

static bool is_same_question(const struct question *a, const struct question *b)
{
    return a->query == b->query && viewer_equals(a->viewer, b->viewer) && a->version == b->version;
}

size_t hit_list_count(const struct hit_list *list)
{
    return LIST_COUNT(list->hits, struct listed_hit);
}

const char *hit_list_path(const struct hit_list *list, size_t index)
{
    assert(index < hit_list_count(list));
    return (const char *)list->paths.data + LIST_ITEMS(list->hits, struct listed_hit)[index].path;
}

void hit_list_release(struct hit_list *list)
{
    if (!list || --list->references > 0)
        return;
    sink_free(&list->hits);
    sink_free(&list->paths);
    free(list);
}

static bool hit_list_has(const struct hit_list *list, const char *path)
{
    for (size_t low = 0, high = hit_list_count(list); low < high;) {
        size_t middle = low + (high - low) / 2;
        int order = strcmp(hit_list_path(list, middle), path);
        if (order == 0)
            return true;
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return false;
}

struct hit_collector {
    struct search_request request; /* first, for search_request_trouble */
    struct hit_list *list;
};

static int add_hit(void *context, struct bytes path, uint64_t lines)
{
    (void)lines;
    struct hit_list *list = ((struct hit_collector *)context)->list;
    struct listed_hit hit = {.path = list->paths.size};
    /* An escape makes three bytes of one. */
    if (path.size > RESULT_NAME_MAX / 3) {
        char text[RESULT_NAME_MAX + 1];
        struct bytes name = bytes_of(text, result_name(path, text));
        hit.cut_name = result_name_is_cut(name) ? checksum(name) : 0;
    }
    int error = list_add(&list->paths, path.data, path.size + 1);
    return error ? error : list_add(&list->hits, &hit, sizeof hit);
}

static void keep_listing(struct mount *mount, struct kept_listing listing)
{
    search_node_hold(listing.question.query);
    listing.list->references++;
    pthread_mutex_lock(&kept.lock);
    size_t at = 0;
    while (at < LISTINGS_KEPT &&
           (kept.listings[at].question.query != listing.question.query ||
            !viewer_equals(kept.listings[at].question.viewer, listing.question.viewer)))
        at++;
    if (at == LISTINGS_KEPT)
        at = kept.next++ % LISTINGS_KEPT;
    struct kept_listing old = kept.listings[at];
    kept.listings[at] = listing;
    pthread_mutex_unlock(&kept.lock);
    search_node_release(mount, old.question.query, 1);
    hit_list_release(old.list);
}

struct hit_list *hits_search(fuse_req_t req, struct search_node *query)
{
    assert(query->kind == PATH_QUERY);
    struct mount *mount = mount_of(req);
    struct question question = question_of(req, query);
    struct hit_collector collector = {.list = calloc(1, sizeof *collector.list)};
    struct search_request *request = &collector.request;
    if (!collector.list)
        return NULL;
    int error = search_request_init(request, req, query->directory, query->path);
    if (!error) {
        struct listener listener = {&collector, .on_file = add_hit,
                                    .on_trouble = search_request_trouble};
        struct interrupt_watch watch;
        interrupt_watch_begin(&watch, req, &request->cancel);
        error = searcher_run(mount->searcher, &request->search, &listener);
        interrupt_watch_end(&watch);
    }
    collector.list->references = 1;
    collector.list->version = question.version;
    collector.list->error = search_request_errno(request, error);
    search_request_destroy(request);
    keep_listing(mount, (struct kept_listing){question, collector.list});
    return collector.list;
}

static int recall_verdict(const struct question *question, const char *path)
{
    int result = -EWOULDBLOCK;
    pthread_mutex_lock(&kept.lock);
    for (size_t i = 0; i < LISTINGS_KEPT; i++) {
        const struct kept_listing *listing = &kept.listings[i];
        if (!is_same_question(&listing->question, question))
            continue;
        bool matches = hit_list_has(listing->list, path);
        if (matches || !listing->list->error)
            result = matches;
    }
    if (is_same_question(&kept.tested, question) && strcmp(kept.tested_path, path) == 0)
        result = kept.tested_matches;
    pthread_mutex_unlock(&kept.lock);
    return result;
}

static void keep_verdict(struct mount *mount, struct question question, const char *path,
                         bool matches)
{
    char *copy = strdup(path);
    if (!copy)
        return;
    search_node_hold(question.query);
    pthread_mutex_lock(&kept.lock);
    struct search_node *old = kept.tested.query;
    free(kept.tested_path);
    kept.tested = question;
    kept.tested_path = copy;
    kept.tested_matches = matches;
    pthread_mutex_unlock(&kept.lock);
    search_node_release(mount, old, 1);
}

static int use_kept_plan(struct search_request *request, struct search_node *query)
{
    assert(mutex_is_locked(&planned.lock));
    struct mount *mount = request->mount;
    /* A search that was cancelled may have left the plan half made. */
    if (planned.query != query || planned.cancel)
        searcher_drop_plan(mount->searcher, &planned.search);
    search_node_hold(query);
    search_node_release(mount, planned.query, 1);
    planned.query = query;
    planned.cancel = false;
    planned.used_ms = now_ms();
    request->search.cancel = &planned.cancel;
    request->search.plan = planned.search.plan;
    int error = request->search.plan ? 0 : searcher_keep_plan(mount->searcher, &request->search);
    planned.search.plan = request->search.plan;
    return error;
}

static int search_one_file(struct search_request *request, fuse_req_t req,
                           struct search_node *query, const char *path)
{
    bool shares_plan = pthread_mutex_trylock(&planned.lock) == 0;
    int result = shares_plan ? use_kept_plan(request, query) : 0;
    if (result == 0) {
        struct interrupt_watch watch;
        interrupt_watch_begin(&watch, req, shares_plan ? &planned.cancel : &request->cancel);
        result = searcher_test(request->mount->searcher, &request->search, path);
        interrupt_watch_end(&watch);
    }
    if (shares_plan)
        pthread_mutex_unlock(&planned.lock);
    if (result < 0 && result != -ECANCELED && request->search.why.size == 0)
        search_request_trouble(request, bytes_of_string(path), result);
    return result;
}

int hits_include(fuse_req_t req, struct search_node *query, const char *path, bool may_block)
{
    struct question question = question_of(req, query);
    int result = recall_verdict(&question, path);
    if (result != -EWOULDBLOCK || !may_block)
        return result;
    struct search_request request;
    result = search_request_init(&request, req, query->directory, query->path);
    if (result == 0)
        result = search_one_file(&request, req, query, path);
    if (result >= 0)
        keep_verdict(request.mount, question, path, result);
    else
        result = -search_request_errno(&request, result);
    search_request_destroy(&request);
    return result;
}

/* A name holds a hash of its path, so any listing of the same directory will do, however old. */
static int recall_cut_name(const struct search_node *query, const char *name, char **path)
{
    uint64_t wanted = checksum(bytes_of_string(name));
    int error = -EWOULDBLOCK;
    pthread_mutex_lock(&kept.lock);
    for (size_t i = 0; i < LISTINGS_KEPT && error == -EWOULDBLOCK; i++) {
        const struct hit_list *list = kept.listings[i].list;
        size_t count = kept.listings[i].question.query == query ? hit_list_count(list) : 0;
        for (size_t at = 0; at < count && error == -EWOULDBLOCK; at++) {
            if (LIST_ITEMS(list->hits, struct listed_hit)[at].cut_name == wanted)
                error = (*path = strdup(hit_list_path(list, at))) ? 0 : -ENOMEM;
        }
    }
    pthread_mutex_unlock(&kept.lock);
    return error;
}

struct cut_name_walk {
    struct search_request request;
    const char *name;
    size_t prefix; /* of a path below the root that is the searched directory's */
    char *path;
};

static int compare_name(void *context, const struct walk_entry *entry)
{
    struct cut_name_walk *state = context;
    char name[RESULT_NAME_MAX + 1];
    result_name(bytes_of_string(entry->path + state->prefix), name);
    if (strcmp(name, state->name) != 0)
        return cancel_error(&state->request.cancel);
    state->path = strdup(entry->path + state->prefix);
    return state->path ? FOUND : -ENOMEM;
}

static int ignore_failure(void *context, const char *path, int error)
{
    (void)context, (void)path, (void)error;
    return 0;
}

/* The part of the path that the name has kept tells in which directory to start. */
static int walk_for_cut_name(struct cut_name_walk *state, fuse_req_t req)
{
    char kept_part[RESULT_NAME_MAX + 1];
    const char *searched = state->request.search.directory;
    if (result_path(bytes_of_string(state->name), kept_part) < 0)
        return -ENOENT;
    char *slash = strrchr(kept_part, '/');
    *(slash ? slash : kept_part) = '\0';
    char *start = path_join(searched, kept_part);
    if (!start)
        return -ENOMEM;
    state->prefix = strlen(searched) + (*searched != '\0');
    struct walker walker = {.context = state, .visit = compare_name, .fail = ignore_failure};
    struct interrupt_watch watch;
    interrupt_watch_begin(&watch, req, &state->request.cancel);
    int result = walk(state->request.mount->store, start, &walker);
    interrupt_watch_end(&watch);
    free(start);
    return result == FOUND ? 0 : result == -ECANCELED || result == -ENOMEM ? result : -ENOENT;
}

int hits_find_cut_name(fuse_req_t req, struct search_node *query, const char *name, bool may_block,
                       char **path)
{
    int error = recall_cut_name(query, name, path);
    if (error != -EWOULDBLOCK || !may_block)
        return error;
    struct cut_name_walk state = {.name = name};
    error = search_request_init(&state.request, req, query->directory, query->path);
    if (!error)
        error = walk_for_cut_name(&state, req);
    error = -search_request_errno(&state.request, error);
    search_request_destroy(&state.request);
    *path = state.path;
    return error;
}

void hits_expire(struct mount *mount)
{
    if (pthread_mutex_trylock(&planned.lock) != 0)
        return;
    if (planned.search.plan && now_ms() - planned.used_ms > PLAN_IDLE_MS)
        searcher_drop_plan(mount->searcher, &planned.search);
    pthread_mutex_unlock(&planned.lock);
}

void hits_clear(struct mount *mount)
{
    searcher_drop_plan(mount->searcher, &planned.search);
    for (size_t i = 0; i < LISTINGS_KEPT; i++)
        hit_list_release(kept.listings[i].list);
    free(kept.tested_path);
}
