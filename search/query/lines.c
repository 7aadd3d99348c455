/* Each pattern walks the document in its own view, and their lines are merged by number. */
#include "search/query/lines.h"

#include <errno.h>
#include <stdlib.h>

#include "search/query/reader.h"

#define LEAD_IN 256

/* Offsets count from the start of the view's text, dropped or not. */
struct walker {
    struct reader reader;
    struct sink stored, text;
    enum encoding encoding; /* of the text: UTF-8, unless the pattern is matched on stored bytes */
    uint64_t from;          /* where the search goes on */
    uint64_t counted;       /* the line feeds before this are counted */
    uint64_t number;        /* of the line at `counted` */
    uint64_t line_start;
    uint64_t hit_start, hit_end;
    bool has_hit; /* one that is not yet in a line */

    uint64_t shown_number; /* of the line that waits its turn, or 0 at the end */
    struct sink shown, spans;
    struct sink line, marks; /* that line and its spans, before they are made UTF-8 */
};

static struct bytes ready_text(const struct walker *walker)
{
    return reader_passage(&walker->reader).text;
}

static void count_lines(struct walker *walker, uint64_t until)
{
    uint64_t base = walker->reader.base;
    size_t unit = charset_unit(walker->encoding);
    until -= until % unit;
    if (until <= walker->counted)
        return;
    struct bytes text = bytes_of(walker->text.data, (size_t)(until - base));
    size_t at = (size_t)(walker->counted - base);
    while ((at = charset_next_newline(walker->encoding, text, at)) != NOWHERE) {
        at += unit;
        walker->number++;
        walker->line_start = base + at;
    }
    walker->counted = until;
}

/* Reads on, keeping what the search needs and the start of its line, if that is near enough. */
static int read_on(struct walker *walker)
{
    struct reader *reader = &walker->reader;
    uint64_t searched = MIN(walker->from, reader->base + reader->ready);
    count_lines(walker, searched);
    uint64_t keep = searched - MIN(searched, MAX(reader->pattern->context, LEAD_IN));
    if (searched - MIN(searched, walker->line_start) <= LINE_SHOWN_MAX)
        keep = MIN(keep, walker->line_start);
    keep -= keep % charset_unit(walker->encoding);
    if (keep > reader->base)
        reader_drop(reader, (size_t)(keep - reader->base));
    return reader_more(reader);
}

static int find_hit(struct walker *walker)
{
    struct reader *reader = &walker->reader;
    for (;;) {
        struct passage passage = reader_passage(reader);
        size_t from = (size_t)(walker->from - reader->base);
        struct span hit = {0};
        int status = text_pattern_find(reader->pattern, passage, &from, &hit);
        walker->from = reader->base + from;
        walker->has_hit = status > 0;
        walker->hit_start = reader->base + hit.start;
        walker->hit_end = reader->base + hit.end;
        if (status != 0 || !passage.open_end)
            return MIN(status, 0);
        if ((status = read_on(walker)) < 0)
            return status;
    }
}

/* Moves the search to the line after the one at `counted`. */
static int skip_line(struct walker *walker)
{
    struct reader *reader = &walker->reader;
    for (;;) {
        size_t at = charset_next_newline(walker->encoding, ready_text(walker),
                                         (size_t)(walker->counted - reader->base));
        if (at != NOWHERE) {
            walker->from = reader->base + at + charset_unit(walker->encoding);
            return 0;
        }
        walker->from = reader->base + reader->ready + !reader_passage(reader).open_end;
        int status = reader_passage(reader).open_end ? read_on(walker) : 1;
        if (status != 0)
            return MIN(status, 0);
    }
}

/* Copies the line of the hit, or as much as is shown of it, and says where in the text that is. */
static int copy_line(struct walker *walker, uint64_t *start)
{
    struct reader *reader = &walker->reader;
    size_t hit = (size_t)(walker->hit_start - reader->base), end;
    while ((end = charset_next_newline(walker->encoding, ready_text(walker), hit)) == NOWHERE &&
           reader_passage(reader).open_end && reader->ready - hit < LINE_SHOWN_MAX) {
        int status = reader_more(reader);
        if (status < 0)
            return status;
    }
    end = MIN(end, reader->ready);
    size_t first = hit - MIN(hit, LEAD_IN);
    first -= first % charset_unit(walker->encoding);
    if (walker->line_start >= reader->base + first ||
        reader->base + end - walker->line_start <= LINE_SHOWN_MAX)
        first = (size_t)(walker->line_start - reader->base);
    *start = reader->base + first;
    walker->line.size = 0;
    sink_put(&walker->line, walker->text.data + first, MIN(end - first, LINE_SHOWN_MAX));
    return sink_status(&walker->line);
}

/* Takes the hits of the line that was copied from `start`, and finds the first one after it. */
static int mark_hits(struct walker *walker, uint64_t start)
{
    uint64_t end = start + walker->line.size, next_line = end + charset_unit(walker->encoding);
    bool cut = walker->line.size == LINE_SHOWN_MAX;
    int status = 0;
    walker->marks.size = 0;
    for (size_t count = 1; status == 0 && walker->has_hit && walker->hit_start < next_line;
         count++) {
        struct span mark = {(size_t)(MIN(walker->hit_start, end) - start),
                            (size_t)(MIN(walker->hit_end, end) - start)};
        if (mark.end > mark.start)
            sink_put(&walker->marks, &mark, sizeof(mark));
        if (walker->hit_end > next_line && !cut) {
            walker->hit_start = next_line;
            break;
        }
        if (cut || count == LINE_SPANS_MAX)
            status = skip_line(walker);
        if (status == 0)
            status = find_hit(walker);
    }
    return status < 0 ? status : sink_status(&walker->marks);
}

/* Appends the characters that start before `until`. */
static void show_until(struct walker *walker, size_t until, size_t *at)
{
    struct bytes line = sink_bytes(&walker->line);
    uint8_t *room = sink_reserve(&walker->shown, 3 * (until - MIN(until, *at)) + UTF8_MAX);
    bool ascii_stays = !charset_is_utf16(walker->encoding);
    size_t size = 0;
    while (room && *at < until) {
        if (ascii_stays && line.data[*at] < 0x80) {
            room[size++] = line.data[(*at)++];
            continue;
        }
        bool first = *at == 0 && walker->shown_number == 1;
        uint32_t character = charset_next(walker->encoding, line, at);
        if (character != 0xfeff || !first)
            size += utf8_write(character < STRAY_BYTE ? character : 0xfffd, room + size);
    }
    walker->shown.size += size;
}

static int show_line(struct walker *walker)
{
    const struct span *marks = (const struct span *)walker->marks.data;
    struct sink *shown = &walker->shown;
    size_t at = 0;
    shown->size = walker->spans.size = 0;
    for (size_t i = 0; i < walker->marks.size / sizeof(*marks); i++) {
        show_until(walker, marks[i].start, &at);
        struct span span = {.start = shown->size};
        show_until(walker, marks[i].end, &at);
        span.end = shown->size;
        sink_put(&walker->spans, &span, sizeof(span));
    }
    show_until(walker, walker->line.size, &at);
    if (!walker->reader.pattern->view.tidy && shown->size > 0 &&
        shown->data[shown->size - 1] == '\r')
        shown->size--;
    return shown->failed ? -ENOMEM : sink_status(&walker->spans);
}

static int next_line(struct walker *walker)
{
    walker->shown_number = 0;
    if (!walker->has_hit)
        return 0;
    count_lines(walker, walker->hit_start);
    walker->shown_number = walker->number;
    uint64_t start = 0;
    int status = copy_line(walker, &start);
    if (status == 0)
        status = mark_hits(walker, start);
    return status < 0 ? status : show_line(walker);
}

static int start_walker(struct walker *walker, const struct text_pattern *pattern,
                        struct document *document)
{
    reader_start(&walker->reader, document, pattern, 0, &walker->stored, &walker->text);
    walker->encoding = pattern->flags & TERM_BYTES ? document->encoding : ENCODING_UTF8;
    walker->number = 1;
    int status = charset_load(walker->encoding);
    if (status == 0)
        status = reader_more(&walker->reader);
    if (status == 0)
        status = find_hit(walker);
    return status < 0 ? status : next_line(walker);
}

static int compare_spans(const void *a, const void *b)
{
    const struct span *left = a, *right = b;
    return (left->start > right->start) - (left->start < right->start);
}

/* Sorts them, joins those that overlap, and drops what lies beyond the text. Returns how many. */
static size_t tidy_spans(struct span *spans, size_t count, size_t text_size)
{
    size_t kept = 0;
    if (count > 1)
        qsort(spans, count, sizeof(*spans), compare_spans);
    for (size_t i = 0; i < count; i++) {
        struct span span = {spans[i].start, MIN(spans[i].end, text_size)};
        if (kept > 0 && span.start < spans[kept - 1].end)
            spans[kept - 1].end = MAX(spans[kept - 1].end, span.end);
        else if (span.start < span.end)
            spans[kept++] = span;
    }
    return kept;
}

/* Visits the leader's line with the hits of all walkers that are at it, and moves those on. */
static int visit_line(struct walker *leader, struct walker *end, line_visitor visit, void *context)
{
    struct line line = {.number = leader->shown_number, .text = sink_bytes(&leader->shown)};
    for (struct walker *other = leader + 1; other < end; other++) {
        if (other->shown_number == line.number && bytes_equal(sink_bytes(&other->shown), line.text))
            sink_put(&leader->spans, other->spans.data, other->spans.size);
    }
    struct span *spans = (struct span *)leader->spans.data;
    line.spans = spans;
    line.span_count = tidy_spans(spans, leader->spans.size / sizeof(*spans), line.text.size);
    int status = leader->spans.failed ? -ENOMEM : visit(context, &line);
    for (struct walker *walker = leader; status == 0 && walker < end; walker++) {
        if (walker->shown_number == line.number)
            status = next_line(walker);
    }
    return status;
}

static void free_walker(struct walker *walker)
{
    struct sink *sinks[] = {&walker->stored, &walker->text, &walker->shown,
                            &walker->spans,  &walker->line, &walker->marks};
    for (size_t i = 0; i < COUNT_OF(sinks); i++)
        sink_free(sinks[i]);
}

int lines_visit(const struct text_pattern *const *patterns, size_t count, struct document *document,
                line_visitor visit, void *context)
{
    if (count == 0 || document->size == 0)
        return 0;
    struct walker *walkers = calloc(count, sizeof(*walkers));
    if (!walkers)
        return -ENOMEM;
    int status = 0;
    for (size_t i = 0; status == 0 && i < count; i++)
        status = start_walker(&walkers[i], patterns[i], document);
    while (status == 0) {
        struct walker *leader = NULL;
        for (size_t i = 0; i < count; i++) {
            uint64_t number = walkers[i].shown_number;
            if (number > 0 && (!leader || number < leader->shown_number))
                leader = &walkers[i];
        }
        if (!leader)
            break;
        status = visit_line(leader, walkers + count, visit, context);
    }
    for (size_t i = 0; i < count; i++)
        free_walker(&walkers[i]);
    free(walkers);
    return status;
}
