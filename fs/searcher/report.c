/* Tells a listener of the verdicts in order of paths. Lines are found on all cores, a batch of
 * files at a time, and wait in memory for their turn. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/parallel.h"
#include "fs/searcher/run.h"

#define BATCH_FILES 128
/* A file with more lines than fit is read again in its turn, and they are passed on as they come.
 */
#define KEPT_LINES_MAX ((size_t)512 << 10)
#define OVERFLOWED 1

struct finding {
    const struct visit *visit;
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

struct report {
    struct run *run;
    const struct listener *listener;
    bool wants_lines;
    size_t prefix; /* of a visit's path that is the searched directory's */
    struct sink path;
    int trouble; /* the first */
    struct finding batch[BATCH_FILES];
    size_t count;
};

/* One pass over a file's lines. */
struct pass {
    struct report *report;
    struct finding *finding;
    bool direct;
    uint64_t seen;
    int refusal; /* the listener's */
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
    return sink_status(kept);
}

static int replay_lines(struct report *report, const struct sink *kept)
{
    int status = 0;
    for (size_t at = 0; status == 0 && at < kept->size;) {
        const struct kept_line *head = (const struct kept_line *)(kept->data + at);
        const struct span *spans = (const struct span *)(head + 1);
        struct line line = {head->number, bytes_of(spans + head->span_count, head->size), spans,
                            head->span_count};
        status =
            report->listener->on_line(report->listener->context, sink_bytes(&report->path), &line);
        at = (size_t)(line.text.data - kept->data) + aligned(head->size);
    }
    return status;
}

static int take_line(void *context, const struct line *line)
{
    struct pass *pass = context;
    const struct listener *listener = pass->report->listener;
    if (++pass->seen <= pass->finding->lines)
        return 0; /* passed on before the file changed and was opened again */
    pass->finding->lines++;
    if (!pass->direct)
        return listener->on_line ? keep_line(&pass->finding->kept, line) : 0;
    pass->refusal = listener->on_line(listener->context, sink_bytes(&pass->report->path), line);
    return pass->refusal != 0;
}

static int take_lines(void *context, struct document *document)
{
    struct pass *pass = context;
    pass->seen = 0;
    if (!pass->direct)
        pass->finding->lines = pass->finding->kept.size = 0;
    return query_lines(pass->report->run->query, document, take_line, pass);
}

static int read_lines(struct pass *pass, unsigned worker)
{
    struct finding *finding = pass->finding;
    struct reader *reader = &pass->report->run->readers[worker];
    finding->lines = finding->kept.size = 0;
    int opened = reader_open(reader, finding->visit, finding->source, finding->file);
    return reader_apply(reader, opened, take_lines, pass);
}

static int find_lines(void *context, size_t index, unsigned worker)
{
    struct report *report = context;
    struct finding *finding = &report->batch[index];
    searcher_give_way(report->run->searcher);
    if (finding->source)
        finding->verdict = read_lines(&(struct pass){.report = report, .finding = finding}, worker);
    return 0;
}

static int set_path(struct report *report, const struct visit *visit, uint32_t entry)
{
    struct sink *path = &report->path;
    const char *name = visit->snapshot->entries[entry].name;
    path->size = 0;
    if (visit != report->run->scope->visits) {
        sink_put(path, visit->path + report->prefix, strlen(visit->path + report->prefix));
        sink_put(path, "/", 1);
    }
    sink_put(path, name, strlen(name) + 1);
    path->size--;
    return sink_status(path);
}

static int tell(struct report *report, struct finding *finding)
{
    const struct listener *listener = report->listener;
    int status = set_path(report, finding->visit, finding->entry);
    if (status == 0 && finding->source && finding->verdict == OVERFLOWED) {
        struct pass pass = {.report = report, .finding = finding, .direct = true};
        finding->verdict = read_lines(&pass, 0);
        status = pass.refusal;
    } else if (status == 0) {
        status = replay_lines(report, &finding->kept);
    }
    if (status != 0 || run_is_cancelled(report->run))
        return status ? status : -ECANCELED;
    struct bytes path = sink_bytes(&report->path);
    if (finding->verdict >= 0)
        return listener->on_file ? listener->on_file(listener->context, path, finding->lines) : 0;
    report->trouble = report->trouble ? report->trouble : finding->verdict;
    if (listener->on_trouble)
        status = listener->on_trouble(listener->context, path, finding->verdict);
    bool ends = finding->source && run_is_ended_by(report->run, finding->verdict);
    return status == 0 && ends ? finding->verdict : status;
}

static int tell_batch(struct report *report)
{
    int status = report->wants_lines ? parallel_for(report->count, find_lines, report) : 0;
    for (size_t i = 0; status == 0 && i < report->count; i++)
        status = tell(report, &report->batch[i]);
    report->count = 0;
    return status;
}

/* The bundles come first, and then the other sources; each kind is in the order of its entries. */
static void find_source(struct finding *finding)
{
    const struct snapshot *snapshot = finding->visit->snapshot;
    bool stub = snapshot->entries[finding->entry].stub;
    uint32_t low = 0;
    for (uint32_t high = snapshot->source_count; high - low > 1;) {
        uint32_t middle = low + (high - low) / 2;
        const struct source *source = &snapshot->sources[middle];
        bool reached = source->bundle != stub ? source->bundle
                                              : source_entry(snapshot, source, 0) <= finding->entry;
        *(reached ? &low : &high) = middle;
    }
    finding->source = &snapshot->sources[low];
    while (source_entry(snapshot, finding->source, finding->file) != finding->entry)
        finding->file++;
}

static int add_finding(struct report *report, const struct visit *visit, uint32_t entry,
                       int verdict)
{
    struct finding *finding = &report->batch[report->count++];
    finding->kept.size = 0;
    *finding = (struct finding){visit, entry, verdict, .kept = finding->kept};
    if (report->wants_lines && verdict == VERDICT_HIT)
        find_source(finding);
    return report->count == BATCH_FILES ? tell_batch(report) : 0;
}

/* Where the report is in one of the directories that lead to the current one. */
struct position {
    const struct visit *visit;
    uint32_t entry;
    size_t child;
};

/* Returns the visit's next child, or NULL, after adding the files before it. */
static const struct visit *advance(struct report *report, struct position *position, int *status)
{
    const struct visit *visit = position->visit, *child = NULL;
    if (position->child < visit->child_count)
        child = &report->run->scope->visits[visit->first_child + position->child++];
    uint32_t end = child ? child->entry : visit->entry_count;
    _Atomic int16_t *verdicts = report->run->verdicts + visit->first_entry;
    for (; *status == 0 && position->entry < end; position->entry++) {
        int verdict = atomic_load_explicit(&verdicts[position->entry], memory_order_relaxed);
        if (verdict)
            *status = add_finding(report, visit, position->entry, verdict);
    }
    if (*status == 0 && child && child->error)
        *status = add_finding(report, visit, child->entry, child->error);
    return child;
}

static int add_all(struct report *report)
{
    const struct scope *scope = report->run->scope;
    struct position *positions = malloc(scope->count * sizeof *positions);
    if (!positions)
        return -ENOMEM;
    positions[0] = (struct position){.visit = scope->visits};
    int status = scope->visits->error;
    for (size_t depth = scope->visits->snapshot ? 1 : 0; status == 0 && depth > 0;) {
        const struct visit *child = advance(report, &positions[depth - 1], &status);
        if (!child)
            depth--;
        else if (child->snapshot)
            positions[depth++] = (struct position){.visit = child};
    }
    free(positions);
    return status;
}

int report_verdicts(struct run *run, const struct listener *listener)
{
    size_t top = strlen(run->search->directory);
    struct report report = {.run = run,
                            .listener = listener,
                            .wants_lines = listener->on_line || listener->counts,
                            .prefix = top + (top > 0)};
    int status = add_all(&report);
    if (status == 0)
        status = tell_batch(&report);
    for (size_t i = 0; i < BATCH_FILES; i++)
        sink_free(&report.batch[i].kept);
    sink_free(&report.path);
    return status ? status : report.trouble;
}
