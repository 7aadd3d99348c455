/* Cuts a search into tasks of like size, and finds each file's verdict. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "fs/searcher/search_run.h"

/* A thread takes about this many small files at a time, so that few directories are opened by two.
 * A loose file counts as several, since it is larger than a member. */
#define STEP_FILES 64
#define LOOSE_FILE_WEIGHT 8
#define PREFETCH_DISTANCE 8

struct search_task {
    const struct scope_dir *dir;
    struct source *source;
    uint32_t wanted; /* a bit for each file of a bundle; for a loose file, the number of a part */
};

/* The tasks of a search. A step is the run of them that a thread takes at a time. */
struct task_list {
    struct search_run *run;
    struct search_task *tasks;
    size_t count;
    size_t *steps;           /* the first task of each, and then the count */
    atomic_bool needs_retry; /* some large file changed between its parts */
};

int answers_query(void *query, struct document *document)
{
    return query_matches(query, document);
}

bool run_is_ended_by(const struct search_run *run, int error)
{
    for (size_t i = 0; error == -E2BIG && i < run->search->term_count; i++) {
        if (run->search->terms[i].flags & TERM_REGEX)
            return true;
    }
    return error == -ECANCELED || error == -ENOMEM;
}

static _Atomic int16_t *verdict_of(const struct search_run *run, const struct search_task *task,
                                   unsigned file)
{
    assert(file < task->source->count);
    uint32_t entry = source_entry(task->dir->snapshot, task->source, file);
    return &run->verdicts[task->dir->first_entry + entry];
}

/* A hit in one part of a file stands, whatever befalls the others. */
static int set_verdict(const struct search_run *run, const struct search_task *task, unsigned file,
                       int result)
{
    int16_t none = 0;
    if (result > 0)
        atomic_store_explicit(verdict_of(run, task, file), VERDICT_HIT, memory_order_relaxed);
    else if (result < 0)
        atomic_compare_exchange_strong(verdict_of(run, task, file), &none, (int16_t)result);
    return result < 0 && run_is_ended_by(run, result) ? result : 0;
}

static int may_read(struct source_reader *reader, const struct search_task *task, unsigned file)
{
    struct snapshot *snapshot = task->dir->snapshot;
    if (reader->caller->uid == 0)
        return 1;
    return source_reader_may_read(reader, task->dir,
                                  &snapshot->entries[source_entry(snapshot, task->source, file)]);
}

static int search_file(struct search_run *run, struct source_reader *reader,
                       const struct search_task *task, unsigned file)
{
    int opened = source_reader_open(reader, task->dir, task->source, file);
    return set_verdict(run, task, file,
                       source_reader_apply(reader, opened, answers_query, run->query));
}

static int search_bundle(struct search_run *run, struct source_reader *reader,
                         const struct search_task *task)
{
    uint32_t wanted = 0;
    for (unsigned file = 0; file < task->source->count; file++) {
        int allowed = task->wanted >> file & 1 ? may_read(reader, task, file) : 0;
        if (allowed < 0)
            return allowed;
        wanted |= (uint32_t)allowed << file;
    }
    if (wanted)
        source_reader_load_bundle(reader, task->dir, task->source, wanted);
    int error = 0;
    for (; error == 0 && wanted; wanted &= wanted - 1)
        error = search_file(run, reader, task, (unsigned)__builtin_ctz(wanted));
    return error;
}

static int search_range(struct search_run *run, struct source_reader *reader,
                        const struct search_task *task)
{
    const struct source *source = task->source;
    uint64_t blocks = document_blocks(&reader->document);
    uint64_t first = blocks * task->wanted / source->parts;
    uint64_t end = blocks * (task->wanted + 1) / source->parts;
    struct records records = summary_records(run->probe.summary, source->stamp);
    int result = 0;
    while (result == 0 && first < end) {
        uint64_t stop = probe_blocks(&run->probe, records, &first, end);
        if (first < stop)
            result = query_matches_part(run->query, &reader->document, first, stop);
        first = stop;
    }
    return result;
}

/* The parts must all see one state of the file. If they cannot, it is searched whole afterwards. */
static int search_part(struct task_list *list, struct source_reader *reader,
                       const struct search_task *task)
{
    struct search_run *run = list->run;
    if (*verdict_of(run, task, 0) == VERDICT_HIT)
        return 0;
    int result = source_reader_open(reader, task->dir, task->source, 0);
    if (result == 0 && reader->moved)
        result = -ESTALE;
    else if (result == 0 && query_splits(run->query, &reader->document))
        result = search_range(run, reader, task);
    else if (result == 0 && task->wanted == 0)
        result = query_matches(run->query, &reader->document);
    if (result == -ESTALE || result == -EBADMSG || result == -ENOLINK || result == -ENOENT) {
        list->needs_retry = true;
        result = -ESTALE;
    }
    return set_verdict(run, task, 0, result);
}

static int run_task(struct task_list *list, struct source_reader *reader,
                    const struct search_task *task)
{
    if (run_is_cancelled(list->run))
        return -ECANCELED;
    if (task->source->error) {
        int error = source_reader_open(reader, task->dir, task->source, 0);
        return set_verdict(list->run, task, 0, error == -ENOENT ? 0 : error);
    }
    if (task->source->bundle)
        return search_bundle(list->run, reader, task);
    int allowed = may_read(reader, task, 0);
    if (allowed <= 0)
        return allowed;
    return task->source->parts > 1 ? search_part(list, reader, task)
                                   : search_file(list->run, reader, task, 0);
}

static int run_step(void *context, size_t step, unsigned worker)
{
    struct task_list *list = context;
    searcher_give_way(list->run->searcher);
    int error = 0;
    for (size_t i = list->steps[step]; error == 0 && i < list->steps[step + 1]; i++)
        error = run_task(list, &list->run->readers[worker], &list->tasks[i]);
    return error;
}

static size_t cut_steps(struct task_list *list)
{
    size_t steps = 0;
    for (size_t i = 0, weight = 2 * STEP_FILES; i < list->count; i++) {
        const struct search_task *task = &list->tasks[i];
        if (weight >= 2 * STEP_FILES || (weight >= STEP_FILES && task->dir != task[-1].dir)) {
            list->steps[steps++] = i;
            weight = 0;
        }
        if (task->source->bundle)
            weight += (size_t)__builtin_popcount(task->wanted);
        else
            weight += task->source->parts > 1 ? 2 * STEP_FILES : LOOSE_FILE_WEIGHT;
    }
    list->steps[steps] = list->count;
    return steps;
}

static int retry_whole_file(void *context, size_t index, unsigned worker)
{
    struct task_list *list = context;
    const struct search_task *task = &list->tasks[index];
    if (task->source->parts == 1 || task->wanted > 0 || *verdict_of(list->run, task, 0) != -ESTALE)
        return 0;
    *verdict_of(list->run, task, 0) = 0;
    return search_file(list->run, &list->run->readers[worker], task, 0);
}

static void add_tasks(const struct summary_probe *probe, struct search_task task,
                      struct sink *tasks)
{
    const struct source *source = task.source;
    if (source->bundle) {
        task.wanted = (uint32_t)((UINT64_C(1) << source->count) - 1);
        task.wanted &= ~probe_bundle(probe, source->stamp);
        if (task.wanted)
            list_add(tasks, &task, sizeof task);
    } else if (!probe_source(probe, source->stamp)) {
        for (; task.wanted < source->parts; task.wanted++)
            list_add(tasks, &task, sizeof task);
    }
}

/* With a summary, fetching each directory's sources from memory is much of a search. */
static void prefetch_ahead(const struct scope *scope, size_t dir)
{
    if (dir + 2 * PREFETCH_DISTANCE >= scope->count)
        return;
    const struct snapshot *near = scope->dirs[dir + PREFETCH_DISTANCE].snapshot;
    __builtin_prefetch(scope->dirs[dir + 2 * PREFETCH_DISTANCE].snapshot);
    if (near)
        __builtin_prefetch(near->sources);
}

int find_verdicts(struct search_run *run)
{
    /* Large files go first, since one that does not split would keep a lone core busy at the end.
     */
    struct sink tasks = {0}, small = {0};
    for (size_t i = 0; i < run->scope->count; i++) {
        const struct scope_dir *dir = &run->scope->dirs[i];
        prefetch_ahead(run->scope, i);
        for (uint32_t k = 0; dir->snapshot && k < dir->snapshot->source_count; k++) {
            struct source *source = &dir->snapshot->sources[k];
            add_tasks(&run->probe, (struct search_task){dir, source, 0},
                      source->parts > 1 ? &tasks : &small);
        }
    }
    sink_put(&tasks, small.data, small.size);
    struct task_list list = {run, LIST_ITEMS(tasks, struct search_task),
                             .count = LIST_COUNT(tasks, struct search_task)};
    list.steps = malloc((list.count + 1) * sizeof *list.steps);
    int error = tasks.failed || small.failed || !list.steps
                    ? -ENOMEM
                    : parallel_for(cut_steps(&list), run_step, &list);
    if (list.needs_retry && error == 0)
        error = parallel_for(list.count, retry_whole_file, &list);
    free(list.steps);
    sink_free(&tasks);
    sink_free(&small);
    return error;
}
