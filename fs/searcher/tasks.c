/* Cuts a search into tasks of like size, and finds each file's verdict. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/searcher/run.h"

/* A thread takes about this many small files at a time, so that few directories are opened by two.
 * A stream counts as several, since it is larger than a member. */
#define STEP_FILES 64
#define STREAM_WEIGHT 8
#define PREFETCH_DISTANCE 8

struct task {
    const struct visit *visit;
    struct source *source;
    uint32_t wanted; /* a bundle's files; for another source, which part of it */
};

struct scan {
    struct run *run;
    struct task *tasks;
    size_t count;
    size_t *steps;       /* the first task of each, and then the count */
    atomic_bool unclean; /* some large file changed between its parts */
};

int answers_query(void *query, struct document *document)
{
    return query_matches(query, document);
}

bool run_is_ended_by(const struct run *run, int error)
{
    for (size_t i = 0; error == -E2BIG && i < run->search->term_count; i++) {
        if (run->search->terms[i].flags & TERM_REGEX)
            return true;
    }
    return error == -ECANCELED || error == -ENOMEM;
}

static _Atomic int16_t *verdict_of(const struct run *run, const struct task *task, unsigned file)
{
    uint32_t entry = source_entry(task->visit->snapshot, task->source, file);
    return &run->verdicts[task->visit->first_entry + entry];
}

/* A hit in one part of a file stands, whatever befalls the others. */
static int record(const struct run *run, const struct task *task, unsigned file, int result)
{
    int16_t none = 0;
    if (result > 0)
        atomic_store_explicit(verdict_of(run, task, file), VERDICT_HIT, memory_order_relaxed);
    else if (result < 0)
        atomic_compare_exchange_strong(verdict_of(run, task, file), &none, (int16_t)result);
    return result < 0 && run_is_ended_by(run, result) ? result : 0;
}

static int may_read(struct reader *reader, const struct task *task, unsigned file)
{
    struct snapshot *snapshot = task->visit->snapshot;
    if (reader->caller->uid == 0)
        return 1;
    return reader_may_read(reader, task->visit,
                           &snapshot->entries[source_entry(snapshot, task->source, file)]);
}

static int scan_file(struct run *run, struct reader *reader, const struct task *task, unsigned file)
{
    int opened = reader_open(reader, task->visit, task->source, file);
    return record(run, task, file, reader_apply(reader, opened, answers_query, run->query));
}

static int scan_bundle(struct run *run, struct reader *reader, const struct task *task)
{
    uint32_t wanted = 0;
    for (unsigned file = 0; file < task->source->count; file++) {
        int allowed = task->wanted >> file & 1 ? may_read(reader, task, file) : 0;
        if (allowed < 0)
            return allowed;
        wanted |= (uint32_t)allowed << file;
    }
    if (wanted)
        reader_load_bundle(reader, task->visit, task->source, wanted);
    int status = 0;
    for (; status == 0 && wanted; wanted &= wanted - 1)
        status = scan_file(run, reader, task, (unsigned)__builtin_ctz(wanted));
    return status;
}

static int scan_range(struct run *run, struct reader *reader, const struct task *task)
{
    const struct source *source = task->source;
    uint64_t blocks = document_blocks(&reader->document);
    uint64_t first = blocks * task->wanted / source->parts;
    uint64_t end = blocks * (task->wanted + 1) / source->parts;
    struct records records =
        summary_records(source->drifted ? NULL : run->probe.summary, source->stamp);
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
static int scan_part(struct scan *scan, struct reader *reader, const struct task *task)
{
    struct run *run = scan->run;
    if (*verdict_of(run, task, 0) == VERDICT_HIT)
        return 0;
    int result = reader_open(reader, task->visit, task->source, 0);
    if (result == 0 && reader->moved)
        result = -ESTALE;
    else if (result == 0 && query_splits(run->query, &reader->document))
        result = scan_range(run, reader, task);
    else if (result == 0 && task->wanted == 0)
        result = query_matches(run->query, &reader->document);
    if (result == -ESTALE || result == -EBADMSG || result == -ENOENT) {
        scan->unclean = true;
        result = -ESTALE;
    }
    return record(run, task, 0, result);
}

static int scan_task(struct scan *scan, struct reader *reader, const struct task *task)
{
    if (run_is_cancelled(scan->run))
        return -ECANCELED;
    if (task->source->bundle)
        return scan_bundle(scan->run, reader, task);
    int allowed = may_read(reader, task, 0);
    if (allowed <= 0)
        return allowed;
    return task->source->parts > 1 ? scan_part(scan, reader, task)
                                   : scan_file(scan->run, reader, task, 0);
}

static int scan_step(void *context, size_t step, unsigned worker)
{
    struct scan *scan = context;
    searcher_give_way(scan->run->searcher);
    int status = 0;
    for (size_t i = scan->steps[step]; status == 0 && i < scan->steps[step + 1]; i++)
        status = scan_task(scan, &scan->run->readers[worker], &scan->tasks[i]);
    return status;
}

static size_t cut_steps(struct scan *scan)
{
    size_t steps = 0;
    for (size_t i = 0, weight = 2 * STEP_FILES; i < scan->count; i++) {
        const struct task *task = &scan->tasks[i];
        if (weight >= 2 * STEP_FILES || (weight >= STEP_FILES && task->visit != task[-1].visit)) {
            scan->steps[steps++] = i;
            weight = 0;
        }
        if (task->source->bundle)
            weight += (size_t)__builtin_popcount(task->wanted);
        else
            weight += task->source->parts > 1 ? 2 * STEP_FILES : STREAM_WEIGHT;
    }
    scan->steps[steps] = scan->count;
    return steps;
}

static int settle_task(void *context, size_t index, unsigned worker)
{
    struct scan *scan = context;
    const struct task *task = &scan->tasks[index];
    if (task->source->parts == 1 || task->wanted > 0 || *verdict_of(scan->run, task, 0) != -ESTALE)
        return 0;
    *verdict_of(scan->run, task, 0) = 0;
    return scan_file(scan->run, &scan->run->readers[worker], task, 0);
}

static void add_tasks(const struct probe *probe, struct task task, struct sink *tasks)
{
    const struct source *source = task.source;
    if (source->bundle) {
        task.wanted = (uint32_t)((UINT64_C(1) << source->count) - 1);
        task.wanted &= ~probe_bundle(probe, source->stamp);
        if (task.wanted)
            sink_put(tasks, &task, sizeof task);
    } else if (!probe_file(probe, source->stamp)) {
        for (; task.wanted < source->parts; task.wanted++)
            sink_put(tasks, &task, sizeof task);
    }
}

/* With a summary, fetching each directory's sources from memory is much of a search. */
static void prefetch_ahead(const struct scope *scope, size_t visit)
{
    if (visit + 2 * PREFETCH_DISTANCE >= scope->count)
        return;
    const struct snapshot *near = scope->visits[visit + PREFETCH_DISTANCE].snapshot;
    __builtin_prefetch(scope->visits[visit + 2 * PREFETCH_DISTANCE].snapshot);
    if (near)
        __builtin_prefetch(near->sources);
}

int find_verdicts(struct run *run)
{
    /* Large files go first, since one that does not split would keep a lone core busy at the end.
     */
    struct sink tasks = {0}, small = {0};
    for (size_t i = 0; i < run->scope->count; i++) {
        const struct visit *visit = &run->scope->visits[i];
        prefetch_ahead(run->scope, i);
        for (uint32_t k = 0; visit->snapshot && k < visit->snapshot->source_count; k++) {
            struct source *source = &visit->snapshot->sources[k];
            add_tasks(&run->probe, (struct task){visit, source, 0},
                      source->parts > 1 ? &tasks : &small);
        }
    }
    sink_put(&tasks, small.data, small.size);
    struct scan scan = {run, (struct task *)tasks.data, .count = tasks.size / sizeof(struct task)};
    scan.steps = malloc((scan.count + 1) * sizeof *scan.steps);
    int status = tasks.failed || small.failed || !scan.steps
                     ? -ENOMEM
                     : parallel_for(cut_steps(&scan), scan_step, &scan);
    if (scan.unclean && status == 0)
        status = parallel_for(scan.count, settle_task, &scan);
    free(scan.steps);
    sink_free(&tasks);
    sink_free(&small);
    return status;
}
