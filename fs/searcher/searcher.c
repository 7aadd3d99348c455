#include "fs/searcher/searcher.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/searcher/run.h"
#include "fs/searcher/source/access.h"
#include "fs/searcher/warm_up.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/read/side_files.h"

/* How long what was read may be trusted where no observer hears of changes: the summary's files,
 * and everything in a store that another process writes. */
#define TRUST_MS 500
/* A save is a dozen requests, each of which would wait out a search thread's time slice. So for
 * this long after a change, searches yield often. Always doing so would starve them on a busy
 * machine. */
#define GIVE_WAY_MS 15
/* The indexes get one part in so many of the budget, and so does a summary in memory. */
#define PRIMING_PARTS 4

struct searcher {
    struct store *store;
    struct store_observer observer;
    struct catalog *catalog;
    struct cache *cache; /* NULL for a budget of 0 */
    size_t budget;
    struct warm_up *warm_up; /* NULL unless asked for */
    atomic_ullong activity;  /* the store's, when last looked at */
    atomic_ullong giving_way_until;
    atomic_bool searched_root;

    pthread_mutex_t lock;
    struct summary *summary;
    uint64_t trusted_until;
    struct scope *scope; /* the last search's */
};

int searcher_new(struct store *store, size_t cache_size, struct searcher **out)
{
    struct searcher *searcher = calloc(1, sizeof *searcher);
    if (!searcher)
        return -ENOMEM;
    searcher->store = store;
    searcher->budget = cache_size;
    pthread_mutex_init(&searcher->lock, NULL);
    int status = catalog_new(&searcher->catalog);
    if (status == 0 && cache_size > 0)
        status = cache_new(cache_size, &searcher->cache);
    if (status < 0) {
        searcher_free(searcher);
        return status;
    }
    searcher->observer = (struct store_observer){.context = searcher->catalog,
                                                 .directory_changed = catalog_directory_changed,
                                                 .links_changed = catalog_all_changed};
    store_add_observer(store, &searcher->observer);
    *out = searcher;
    return 0;
}

int searcher_expect_many(struct searcher *searcher)
{
    return searcher->cache ? warm_up_new(searcher->store, searcher->cache,
                                         searcher->budget / PRIMING_PARTS, &searcher->warm_up)
                           : 0;
}

void searcher_free(struct searcher *searcher)
{
    if (!searcher)
        return;
    store_remove_observer(searcher->store, &searcher->observer);
    warm_up_free(searcher->warm_up);
    scope_release(searcher->scope);
    summary_release(searcher->summary);
    cache_free(searcher->cache);
    catalog_free(searcher->catalog);
    pthread_mutex_destroy(&searcher->lock);
    free(searcher);
}

void searcher_give_way(struct searcher *searcher)
{
    uint64_t activity = searcher->store->activity;
    uint64_t now = now_ms();
    if (activity != searcher->activity) {
        searcher->activity = activity;
        searcher->giving_way_until = now + GIVE_WAY_MS;
    }
    if (now < searcher->giving_way_until)
        sched_yield();
}

/* Drops what is too old to trust, and gives a reference to the summary, or NULL. */
static struct summary *refresh(struct searcher *searcher)
{
    struct store *store = searcher->store;
    pthread_mutex_lock(&searcher->lock);
    uint64_t now = now_ms();
    if (now >= searcher->trusted_until) {
        searcher->trusted_until = now + TRUST_MS;
        if (!store->writable)
            catalog_all_changed(searcher->catalog);
        /* A power cut can keep a file's new contents and lose its new time. */
        struct summary *old = searcher->summary;
        if (epoch_crashed(store) || summary_load(store, old, &searcher->summary) < 0)
            searcher->summary = NULL;
        summary_release(old);
    }
    struct summary *summary = searcher->summary;
    if (summary)
        summary->references++;
    pthread_mutex_unlock(&searcher->lock);
    catalog_tidy(searcher->catalog);
    return summary || !searcher->warm_up ? summary : warm_up_summary(searcher->warm_up);
}

static int find_scope(struct searcher *searcher, const struct search *search, struct scope **out)
{
    pthread_mutex_lock(&searcher->lock);
    struct scope *last = searcher->scope;
    bool serves = last && scope_serves(last, searcher->catalog, search->directory, search->caller);
    if (serves) {
        last->references++;
        *out = last;
    }
    pthread_mutex_unlock(&searcher->lock);
    if (serves)
        return 0;
    int status = scope_gather(searcher->store, searcher->catalog, search->directory, search->caller,
                              search->cancel, out);
    if (status < 0)
        return status;
    pthread_mutex_lock(&searcher->lock);
    last = searcher->scope;
    searcher->scope = *out;
    searcher->scope->references++;
    pthread_mutex_unlock(&searcher->lock);
    scope_release(last);
    return 0;
}

struct outset {
    struct run *run;
    struct side_file *side_files;
};

static int set_out_step(void *context, size_t index, unsigned worker)
{
    (void)worker;
    const struct outset *outset = context;
    struct run *run = outset->run;
    if (index == 0)
        return find_scope(run->searcher, run->search, &run->scope);
    if (run_is_cancelled(run))
        return -ECANCELED;
    const struct codebook *book =
        side_files_if_codebook(run->searcher->store, outset->side_files[index - 1].id);
    if (book)
        query_expect(run->query, book);
    return 0;
}

/* The first search of the whole store will want every codebook. Other cores load and plan for them
 * while the directories are read, where later they would all stand waiting for the same one. */
static int set_out(struct run *run)
{
    struct outset outset = {run, NULL};
    size_t count = 0;
    if (!*run->search->directory && !atomic_exchange(&run->searcher->searched_root, true))
        side_files_list(run->searcher->store, &outset.side_files, &count);
    int status = parallel_for(1 + MIN(count, SIDE_FILES_OFFERS_MAX), set_out_step, &outset);
    free(outset.side_files);
    return status;
}

static int plan(struct search *search, struct query **out)
{
    return query_new(search->terms, search->term_count, search->cancel, out, &search->why);
}

int searcher_keep_plan(struct searcher *searcher, struct search *search)
{
    struct query *query;
    int error = plan(search, &query);
    if (error)
        return error;
    side_files_enter(searcher->store);
    search->plan = query;
    return 0;
}

void searcher_drop_plan(struct searcher *searcher, struct search *search)
{
    if (!search->plan)
        return;
    query_free(search->plan);
    search->plan = NULL;
    side_files_leave(searcher->store);
}

uint64_t searcher_version(struct searcher *searcher)
{
    if (!searcher->store->writable)
        summary_release(refresh(searcher));
    return catalog_changes(searcher->catalog);
}

static int begin(struct searcher *searcher, struct search *search, struct run *run)
{
    *run = (struct run){.searcher = searcher, .search = search, .query = search->plan};
    side_files_enter(searcher->store);
    int error = run->query ? 0 : plan(search, &run->query);
    if (error)
        return error;
    run->readers = readers_new(searcher->store, searcher->cache, search->caller);
    return run->readers ? 0 : -ENOMEM;
}

static void end(struct searcher *searcher, struct run *run)
{
    readers_free(run->readers);
    if (run->query != run->search->plan)
        query_free(run->query);
    side_files_leave(searcher->store);
    scope_release(run->scope);
    probe_destroy(&run->probe);
    free(run->verdicts);
}

int searcher_run(struct searcher *searcher, struct search *search, const struct listener *listener)
{
    struct summary *summary = refresh(searcher);
    cache_tick(searcher->cache);
    struct run run;
    int status = begin(searcher, search, &run);
    if (status == 0)
        status = set_out(&run);
    if (status == 0 && !(run.verdicts = calloc(run.scope->entry_count + 1, sizeof *run.verdicts)))
        status = -ENOMEM;
    if (status == 0) {
        probe_init(&run.probe, summary, run.query, search->cancel);
        for (unsigned i = 0; i < parallel_workers(); i++)
            run.readers[i].sparing = run.probe.rules_out_most;
        status = find_verdicts(&run);
        search->malformed_xml = query_malformed_xml(run.query);
        if (status == 0 || status == -E2BIG)
            status = report_verdicts(&run, listener);
    }
    end(searcher, &run);
    if (searcher->warm_up)
        warm_up_nudge(searcher->warm_up, catalog_changes(searcher->catalog),
                      !summary || summary->dir < 0);
    summary_release(summary);
    return status;
}

/* Checks each directory of a path, from the one whose own path has `start` bytes. */
static int may_reach(struct store *store, const struct caller *caller, char *path, size_t start)
{
    int status = 0;
    for (char *end = path + start; status == 0 && caller->uid != 0 && end;
         end = strchr(end + 1, '/')) {
        char cut = *end;
        *end = '\0';
        struct backing_dir backing_dir;
        struct stat directory;
        status = backing_dir_open_as(store, caller, path, &backing_dir, &directory);
        if (status == 0)
            backing_dir_close(&backing_dir);
        *end = cut;
    }
    return status;
}

static int test_entry(struct run *run, const struct visit *visit, const char *name)
{
    struct reader *reader = run->readers;
    struct name stored;
    struct stat status;
    int result = reader_enter(reader, visit);
    if (result == 0)
        result = name_to_stored(name, &stored);
    if (result < 0)
        return result;
    if (fstatat(reader->backing_dir.fd, stored.text, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return -errno;
    struct entry entry;
    entry_describe(&entry, name, &status);
    result = S_ISREG(status.st_mode) ? reader_may_read(reader, visit, &entry) : 0;
    if (result <= 0)
        return result;
    return reader_apply(reader, reader_open_anew(reader, visit, &entry), answers_query, run->query);
}

int searcher_test(struct searcher *searcher, struct search *search, const char *path)
{
    struct run run;
    char root[] = "", *whole = path_join(search->directory, path);
    struct visit visit = {.path = root};
    int result = begin(searcher, search, &run);
    if (result == 0 && (!whole || !*path))
        result = whole ? -ENOENT : -ENOMEM;
    if (result == 0)
        result = may_reach(searcher->store, search->caller, whole, strlen(search->directory));
    if (result == 0) {
        char *slash = strrchr(whole, '/');
        if (slash) {
            *slash = '\0';
            visit.path = whole;
        }
        result = test_entry(&run, &visit, slash ? slash + 1 : whole);
    }
    end(searcher, &run);
    free(whole);
    return is_out_of_reach(result) || result == -ENAMETOOLONG ? 0 : result;
}

int searcher_may_change(struct searcher *searcher, const struct search *search, const char *path)
{
    struct store *store = searcher->store;
    struct backing_dir parent;
    struct name stored;
    struct stat status;
    char *whole = path_join(search->directory, path);
    if (!whole)
        return -ENOMEM;
    int error = may_reach(store, search->caller, whole, strlen(search->directory));
    if (!error)
        error = backing_dir_open_parent(store, whole, &parent, &stored);
    free(whole);
    if (error)
        return error;
    error = status_of(fstat(parent.fd, &status));
    if (!error) {
        store_show_root_mode(store, &status);
        error = access_to_change(search->caller, &status, parent.fd, stored.text);
    }
    backing_dir_close(&parent);
    return error;
}
