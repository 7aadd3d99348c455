/* Tells a listener of the verdicts in order of paths. Lines are found on all cores, a batch of
 * files at a time, and wait in memory for their turn. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/searcher/search_run.h"

#define BATCH_FILES 128
/* A file with more lines than fit is read again in its turn, and they are passed on as they come.
 */
#define KEPT_LINES_MAX ((size_t)512 << 10)
#define OVERFLOWED 1

/* A file with a hit, or a file or directory with an error, that waits for its turn. */
struct pending_result {
    const struct scope_dir *dir;
    uint32_t entry;
    int verdict;
    struct source *source;
    unsigned file;
    uint64_t lines;
    struct sink kept; /* of struct kept_line */
};

/* Its spans and its text follow, and then bytes up to the next multiple of its alignment. */
struct kept_line {
    uint64_t number;
    size_t size, span_count;
};

struct search_report {
    struct search_run *run;
    const struct listener *listener;
    bool wants_lines;
    size_t prefix; /* of a directory's path that is the searched directory's */
    struct sink path;
    int trouble; /* the first */
    struct pending_result batch[BATCH_FILES];
    size_t count;
};

/* One pass over a file's lines. */
struct line_pass {
    struct search_report *report;
    struct pending_result *pending;
    bool direct; /* lines go straight to the listener, and are not kept */
    uint64_t seen;
    int refusal; /* the listener's nonzero result, if any */
};

static size_t aligned(size_t size)
{
    return (size + _Alignof(struct kept_line) - 1) & ~(_Alignof(struct kept_line) - 1);
}

static int keep_line(struct sink *kept, const struct line *line)
{
    struct kept_line head = {line->number, line->text.size, line->span_count};
    size_t spans = line->span_count * sizeof *line->spans;
    if (kept->size + spans + line->text.size > KEPT_LINES_MAX)
        return OVERFLOWED;
    sink_put(kept, &head, sizeof head);
    sink_put(kept, line->spans, spans);
    sink_put(kept, line->text.data, line->text.size);
    sink_put_int(kept, 0, aligned(head.size) - head.size);
    return sink_error(kept);
}

static int replay_lines(struct search_report *report, const struct sink *kept)
{
    int result = 0;
    for (size_t at = 0; result == 0 && at < kept->size;) {
        const struct kept_line *head = (const struct kept_line *)(kept->data + at);
        const struct span *spans = (const struct span *)(head + 1);
        struct line line = {head->number, bytes_of(spans + head->span_count, head->size), spans,
                            head->span_count};
        result =
            report->listener->on_line(report->listener->context, sink_bytes(&report->path), &line);
        at = (size_t)(line.text.data - kept->data) + aligned(head->size);
    }
    return result;
}

static int take_line(void *context, const struct line *line)
{
    struct line_pass *pass = context;
    const struct listener *listener = pass->report->listener;
    if (++pass->seen <= pass->pending->lines)
        return 0; /* passed on before the file changed and was opened again */
    pass->pending->lines++;
    if (!pass->direct)
        return listener->on_line ? keep_line(&pass->pending->kept, line) : 0;
    pass->refusal = listener->on_line(listener->context, sink_bytes(&pass->report->path), line);
    return pass->refusal != 0;
}

static int take_lines(void *context, struct document *document)
{
    struct line_pass *pass = context;
    pass->seen = 0;
    if (!pass->direct)
        pass->pending->lines = pass->pending->kept.size = 0;
    return query_lines(pass->report->run->query, document, take_line, pass);
}

static int read_lines(struct line_pass *pass, unsigned worker)
{
    struct pending_result *pending = pass->pending;
    struct source_reader *reader = &pass->report->run->readers[worker];
    pending->lines = pending->kept.size = 0;
    int opened = source_reader_open(reader, pending->dir, pending->source, pending->file);
    return source_reader_apply(reader, opened, take_lines, pass);
}

static int find_lines(void *context, size_t index, unsigned worker)
{
    struct search_report *report = context;
    struct pending_result *pending = &report->batch[index];
    searcher_give_way(report->run->searcher);
    if (pending->source)
        pending->verdict =
            read_lines(&(struct line_pass){.report = report, .pending = pending}, worker);
    return 0;
}

static int set_path(struct search_report *report, const struct scope_dir *dir, uint32_t entry)
{
    struct sink *path = &report->path;
    const char *name = dir->snapshot->entries[entry].name;
    path->size = 0;
    if (dir != report->run->scope->dirs) {
        sink_put(path, dir->path + report->prefix, strlen(dir->path + report->prefix));
        sink_put(path, "/", 1);
    }
    sink_put(path, name, strlen(name) + 1);
    path->size--;
    return sink_error(path);
}

static int tell(struct search_report *report, struct pending_result *pending)
{
    const struct listener *listener = report->listener;
    int result = set_path(report, pending->dir, pending->entry);
    if (result == 0 && pending->source && pending->verdict == OVERFLOWED) {
        struct line_pass pass = {.report = report, .pending = pending, .direct = true};
        pending->verdict = read_lines(&pass, 0);
        result = pass.refusal;
    } else if (result == 0) {
        result = replay_lines(report, &pending->kept);
    }
    if (result != 0 || run_is_cancelled(report->run))
        return result ? result : -ECANCELED;
    struct bytes path = sink_bytes(&report->path);
    if (pending->verdict >= 0)
        return listener->on_file ? listener->on_file(listener->context, path, pending->lines) : 0;
    report->trouble = report->trouble ? report->trouble : pending->verdict;
    if (listener->on_trouble)
        result = listener->on_trouble(listener->context, path, pending->verdict);
    bool ends = pending->source && run_is_ended_by(report->run, pending->verdict);
    return result == 0 && ends ? pending->verdict : result;
}

static int tell_batch(struct search_report *report)
{
    int result = report->wants_lines ? parallel_for(report->count, find_lines, report) : 0;
    for (size_t i = 0; result == 0 && i < report->count; i++)
        result = tell(report, &report->batch[i]);
    report->count = 0;
    return result;
}

static void find_source(struct pending_result *pending)
{
    const struct snapshot *snapshot = pending->dir->snapshot;
    pending->source = &snapshot->sources[snapshot->entries[pending->entry].source];
    while (source_entry(snapshot, pending->source, pending->file) != pending->entry)
        pending->file++;
}

static int add_pending(struct search_report *report, const struct scope_dir *dir, uint32_t entry,
                       int verdict)
{
    struct pending_result *pending = &report->batch[report->count++];
    pending->kept.size = 0;
    *pending = (struct pending_result){dir, entry, verdict, .kept = pending->kept};
    if (report->wants_lines && verdict == VERDICT_HIT)
        find_source(pending);
    return report->count == BATCH_FILES ? tell_batch(report) : 0;
}

/* Where the report is in one of the directories that lead to the current one. */
struct report_position {
    const struct scope_dir *dir;
    uint32_t entry;
    size_t child;
};

/* Returns the directory's next child, or NULL, after adding the files before it. */
static const struct scope_dir *advance(struct search_report *report,
                                       struct report_position *position, int *status)
{
    const struct scope_dir *dir = position->dir, *child = NULL;
    if (position->child < dir->child_count)
        child = &report->run->scope->dirs[dir->first_child + position->child++];
    uint32_t end = child ? child->entry : dir->entry_count;
    _Atomic int16_t *verdicts = report->run->verdicts + dir->first_entry;
    for (; *status == 0 && position->entry < end; position->entry++) {
        int verdict = atomic_load_explicit(&verdicts[position->entry], memory_order_relaxed);
        if (verdict)
            *status = add_pending(report, dir, position->entry, verdict);
    }
    if (*status == 0 && child && child->error)
        *status = add_pending(report, dir, child->entry, child->error);
    return child;
}

static int add_all(struct search_report *report)
{
    const struct scope *scope = report->run->scope;
    struct report_position *positions = malloc(scope->count * sizeof *positions);
    if (!positions)
        return -ENOMEM;
    positions[0] = (struct report_position){.dir = scope->dirs};
    int result = scope->dirs->error;
    for (size_t depth = scope->dirs->snapshot ? 1 : 0; result == 0 && depth > 0;) {
        const struct scope_dir *child = advance(report, &positions[depth - 1], &result);
        if (!child)
            depth--;
        else if (child->snapshot)
            positions[depth++] = (struct report_position){.dir = child};
    }
    free(positions);
    return result;
}

int report_verdicts(struct search_run *run, const struct listener *listener)
{
    size_t top = strlen(run->search->directory);
    struct search_report report = {.run = run,
                                   .listener = listener,
                                   .wants_lines = listener->on_line || listener->counts,
                                   .prefix = top + (top > 0)};
    int result = add_all(&report);
    if (result == 0)
        result = tell_batch(&report);
    for (size_t i = 0; i < BATCH_FILES; i++)
        sink_free(&report.batch[i].kept);
    sink_free(&report.path);
    return result ? result : report.trouble;
}
