#include "fs/searcher/searcher.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/searcher/search_run.h"
#include "fs/searcher/source/access.h"
#include "fs/searcher/summary/outline.h"
#include "fs/searcher/warm_up.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/read/side_files.h"

/* How long the summary's directory goes unread. An old summary rules out less, but never wrongly.
 */
#define TRUST_MS 500

/* How long a writer may overlook what other programs have changed in its store. */
#define FOLLOW_OTHERS_MS 20
/* A save is a dozen requests, each of which would wait out a search thread's time slice. So for
 * this long after a change, searches yield often, which makes a save beside them 1.3 times as fast,
 * and about 3 times at the 99th percentile. Always yielding would starve them on a busy machine. */
#define GIVE_WAY_MS 15
/* The codebooks' indexes get one part in so many of the budget, and so does a summary in memory;
 * the cache gives that up once they are built. Outside the budget are the catalog, the tables of
 * a summary on disk, and the loaded side files. */
#define WARM_UP_PARTS 4

struct searcher {
    struct store *store;
    struct store_observer observer;
    struct catalog *catalog;
    struct cache *cache; /* NULL for a budget of 0 */
    size_t budget;
    struct warm_up *warm_up; /* NULL unless asked for */
    atomic_ullong activity;  /* the store's, when last looked at */
    atomic_ullong giving_way_until, follow_at;
    atomic_bool searched, searched_root;

    pthread_mutex_t lock; /* guards what follows */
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
    int error = catalog_new(store, cache_size > 0, &searcher->catalog);
    if (error == 0 && cache_size > 0)
        error = cache_new(cache_size, &searcher->cache);
    if (error < 0) {
        searcher_free(searcher);
        return error;
    }
    searcher->observer = (struct store_observer){.context = searcher->catalog,
                                                 .directory_changed = catalog_directory_changed,
                                                 .all_changed = catalog_all_changed};
    choices_look_for_note(store);
    store_add_observer(store, &searcher->observer);
    *out = searcher;
    return 0;
}

int searcher_expect_many(struct searcher *searcher)
{
    return searcher->cache ? warm_up_new(searcher->store, searcher->cache,
                                         searcher->budget / WARM_UP_PARTS, &searcher->warm_up)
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
    catalog_follow(searcher->catalog);
    pthread_mutex_lock(&searcher->lock);
    uint64_t now = now_ms();
    if (now >= searcher->trusted_until) {
        searcher->trusted_until = now + TRUST_MS;
        if (choices_look_for_note(store))
            catalog_all_changed(searcher->catalog);
        /* A power cut can keep a file's new contents and lose its new time. */
        struct summary *old = searcher->summary;
        if (epoch_crashed(store) || summary_load_any(store, old, &searcher->summary) < 0)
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

static int find_scope(struct searcher *searcher, const struct search *search,
                      const struct scope_shortcut *shortcut, struct scope **out)
{
    pthread_mutex_lock(&searcher->lock);
    struct scope *last = searcher->scope;
    bool serves =
        last && scope_is_reusable(last, searcher->catalog, search->directory, search->caller);
    if (serves) {
        last->references++;
        *out = last;
    }
    pthread_mutex_unlock(&searcher->lock);
    if (serves)
        return 0;
    int error = scope_gather(searcher->store, searcher->catalog, search->directory, search->caller,
                             search->cancel, shortcut, out);
    if (error < 0)
        return error;
    pthread_mutex_lock(&searcher->lock);
    last = searcher->scope;
    searcher->scope = *out;
    searcher->scope->references++;
    pthread_mutex_unlock(&searcher->lock);
    scope_release(last);
    return 0;
}

struct search_start {
    struct search_run *run;
    const struct summary *summary;
    struct side_file *side_files;
    struct outline outline;
};

static struct snapshot *pass_over(void *context, struct backing_dir *backing_dir,
                                  const struct stat *directory)
{
    const struct search_start *start = context;
    return outline_pass_over(&start->outline, &start->run->probe, backing_dir, directory);
}

/* The outline spares the first search most directories. A second one is taken for one of many, and
 * reads them all for the catalog. */
static int probe_and_find_scope(struct search_start *start)
{
    struct search_run *run = start->run;
    if (run->searcher->store->has_choices) {
        /* Only the directories tell in which encodings to probe. */
        int error = find_scope(run->searcher, run->search, NULL, &run->scope);
        if (error == 0)
            probe_init(&run->probe, start->summary, run->query, run->scope->chosen_encodings,
                       run->search->cancel);
        return error;
    }
    probe_init(&run->probe, start->summary, run->query, 0, run->search->cancel);
    bool outlined = !atomic_exchange(&run->searcher->searched, true) && run->probe.rules_out_most &&
                    outline_load(start->summary->dir, &start->outline) == 0;
    const struct scope_shortcut shortcut = {start, pass_over};
    int error = find_scope(run->searcher, run->search, outlined ? &shortcut : NULL, &run->scope);
    outline_free(&start->outline);
    return error;
}

static int start_step(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct search_start *start = context;
    struct search_run *run = start->run;
    if (index == 0)
        return probe_and_find_scope(start);
    if (run_is_cancelled(run))
        return -ECANCELED;
    if (start->side_files[index - 1].unused_since)
        return 0;
    const struct codebook *book =
        side_files_if_codebook(run->searcher->store, start->side_files[index - 1].id);
    if (book)
        query_expect(run->query, book);
    return 0;
}

/* The first search of the whole store will want every codebook. Other cores load and plan for them
 * while the directories are read, where later they would all stand waiting for the same one. */
static int gather_scope_and_plan(struct search_run *run, const struct summary *summary)
{
    struct search_start start = {run, .summary = summary};
    size_t count = 0;
    if (!*run->search->directory && !atomic_exchange(&run->searcher->searched_root, true))
        side_files_list(run->searcher->store, &start.side_files, &count);
    int error = parallel_for(1 + MIN(count, SIDE_FILES_OFFERS_MAX), start_step, &start);
    free(start.side_files);
    return error;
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
    /* This runs for every lookup of a result. The writer hears of its own changes without asking.
     */
    uint64_t now = now_ms();
    if (!searcher->store->writable || now >= searcher->follow_at) {
        searcher->follow_at = now + FOLLOW_OTHERS_MS;
        catalog_follow(searcher->catalog);
    }
    return catalog_changes(searcher->catalog);
}

static int begin(struct searcher *searcher, struct search *search, struct search_run *run)
{
    *run = (struct search_run){.searcher = searcher, .search = search, .query = search->plan};
    side_files_enter(searcher->store);
    int error = run->query ? 0 : plan(search, &run->query);
    if (error)
        return error;
    run->readers = source_readers_new(searcher->store, searcher->cache, search->caller);
    for (unsigned i = 0; run->readers && i < parallel_workers(); i++)
        run->readers[i].heeds_choices = true;
    return run->readers ? 0 : -ENOMEM;
}

static void end(struct searcher *searcher, struct search_run *run)
{
    source_readers_free(run->readers);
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
    struct search_run run;
    int result = begin(searcher, search, &run);
    if (result == 0)
        result = gather_scope_and_plan(&run, summary);
    if (result == 0 && !(run.verdicts = calloc(run.scope->entry_count + 1, sizeof *run.verdicts)))
        result = -ENOMEM;
    if (result == 0) {
        for (unsigned i = 0; i < parallel_workers(); i++)
            run.readers[i].no_read_ahead = run.probe.rules_out_most;
        result = find_verdicts(&run);
        search->malformed_xml = query_malformed_xml(run.query);
        if (result == 0 || result == -E2BIG)
            result = report_verdicts(&run, listener);
    }
    end(searcher, &run);
    /* A codebook that was missing can arrive with no change to any directory. */
    if (result < 0)
        catalog_lapse_soon(searcher->catalog);
    if (searcher->warm_up)
        warm_up_nudge(searcher->warm_up, catalog_changes(searcher->catalog),
                      !summary || summary->dir < 0);
    summary_release(summary);
    return result;
}

/* Checks each directory of a path, from the one whose own path has `start` bytes. */
static int may_reach(struct store *store, const struct caller *caller, char *path, size_t start)
{
    int error = 0;
    for (char *end = path + start; error == 0 && caller->uid != 0 && end;
         end = strchr(end + 1, '/')) {
        char cut = *end;
        *end = '\0';
        struct backing_dir backing_dir;
        struct stat directory;
        error = backing_dir_open_as(store, caller, path, &backing_dir, &directory);
        if (error == 0)
            backing_dir_close(&backing_dir);
        *end = cut;
    }
    return error;
}

static int test_entry(struct search_run *run, const struct scope_dir *dir, const char *name)
{
    struct source_reader *reader = run->readers;
    struct snapshot_entry entry = {.name = name};
    struct name stored;
    struct dir_entry found;
    int result = source_reader_open_dir(reader, dir);
    if (result == 0)
        result = name_to_stored(name, &stored);
    if (result < 0)
        return result;
    /* Opening tells why it is not to be found. */
    if (view_find(&reader->backing_dir, stored.text, &found) == 0) {
        entry_of_view(&entry, name, &found);
        entry.choice = choice_on_found(&reader->backing_dir, stored.text, &found);
        result = S_ISREG(found.status.st_mode) ? source_reader_may_read(reader, dir, &entry) : 0;
        if (result <= 0)
            return result;
    }
    return source_reader_apply(reader, source_reader_open_anew(reader, dir, &entry), answers_query,
                               run->query);
}

int searcher_test(struct searcher *searcher, struct search *search, const char *path)
{
    struct search_run run;
    char root[] = "", *whole = path_join(search->directory, path);
    struct scope_dir dir = {.path = root};
    catalog_lapse_soon(searcher->catalog);
    int result = begin(searcher, search, &run);
    if (result == 0 && (!whole || !*path))
        result = whole ? -ENOENT : -ENOMEM;
    if (result == 0)
        result = may_reach(searcher->store, search->caller, whole, strlen(search->directory));
    if (result == 0) {
        char *slash = strrchr(whole, '/');
        if (slash) {
            *slash = '\0';
            dir.path = whole;
        }
        dir.choice = choice_for_directory(searcher->store, dir.path);
        result = test_entry(&run, &dir, slash ? slash + 1 : whole);
    }
    end(searcher, &run);
    free(whole);
    return is_out_of_reach(result) || result == -ENAMETOOLONG ? 0 : result;
}
