/* Each pattern has a line finder, which reads the document in its own view, and their lines are
 * merged by number. */
#include "search/query/hit_lines.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "search/query/view_reader.h"

#define LEAD_IN 256

/* Offsets count from the start of the view's text, dropped or not. */
struct line_finder {
    struct view_reader reader;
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

static struct bytes ready_text(const struct line_finder *finder)
{
    return view_reader_passage(&finder->reader).text;
}

static void count_lines(struct line_finder *finder, uint64_t until)
{
    uint64_t base = finder->reader.base;
    size_t unit = charset_unit(finder->encoding);
    until -= until % unit;
    if (until <= finder->counted)
        return;
    struct bytes text = bytes_of(finder->text.data, (size_t)(until - base));
    size_t at = (size_t)(finder->counted - base);
    while ((at = charset_next_newline(finder->encoding, text, at)) != NOWHERE) {
        at += unit;
        finder->number++;
        finder->line_start = base + at;
    }
    finder->counted = until;
}

/* Reads on, keeping what the search needs and the start of its line, if that is near enough. */
static int read_on(struct line_finder *finder)
{
    struct view_reader *reader = &finder->reader;
    uint64_t searched = MIN(finder->from, reader->base + reader->ready);
    count_lines(finder, searched);
    uint64_t keep = searched - MIN(searched, MAX(reader->pattern->context, LEAD_IN));
    if (searched - MIN(searched, finder->line_start) <= LINE_SHOWN_MAX)
        keep = MIN(keep, finder->line_start);
    keep -= keep % charset_unit(finder->encoding);
    if (keep > reader->base)
        view_reader_drop(reader, (size_t)(keep - reader->base));
    return view_reader_more(reader);
}

static int find_hit(struct line_finder *finder)
{
    struct view_reader *reader = &finder->reader;
    for (;;) {
        struct passage passage = view_reader_passage(reader);
        size_t from = (size_t)(finder->from - reader->base);
        struct span hit = {0};
        int result = text_pattern_find(reader->pattern, passage, &from, &hit);
        finder->from = reader->base + from;
        finder->has_hit = result > 0;
        finder->hit_start = reader->base + hit.start;
        finder->hit_end = reader->base + hit.end;
        if (result != 0 || !passage.open_end)
            return MIN(result, 0);
        if ((result = read_on(finder)) < 0)
            return result;
    }
}

/* Moves the search to the line after the one at `counted`. */
static int skip_line(struct line_finder *finder)
{
    struct view_reader *reader = &finder->reader;
    for (;;) {
        size_t at = charset_next_newline(finder->encoding, ready_text(finder),
                                         (size_t)(finder->counted - reader->base));
        if (at != NOWHERE) {
            finder->from = reader->base + at + charset_unit(finder->encoding);
            return 0;
        }
        finder->from = reader->base + reader->ready + !view_reader_passage(reader).open_end;
        int result = view_reader_passage(reader).open_end ? read_on(finder) : 1;
        if (result != 0)
            return MIN(result, 0);
    }
}

/* Copies the line of the hit, or as much as is shown of it, and says where in the text that is. */
static int copy_line(struct line_finder *finder, uint64_t *start)
{
    struct view_reader *reader = &finder->reader;
    size_t hit = (size_t)(finder->hit_start - reader->base), end;
    while ((end = charset_next_newline(finder->encoding, ready_text(finder), hit)) == NOWHERE &&
           view_reader_passage(reader).open_end && reader->ready - hit < LINE_SHOWN_MAX) {
        int error = view_reader_more(reader);
        if (error < 0)
            return error;
    }
    end = MIN(end, reader->ready);
    size_t first = hit - MIN(hit, LEAD_IN);
    first -= first % charset_unit(finder->encoding);
    if (finder->line_start >= reader->base + first ||
        reader->base + end - finder->line_start <= LINE_SHOWN_MAX)
        first = (size_t)(finder->line_start - reader->base);
    *start = reader->base + first;
    finder->line.size = 0;
    sink_put(&finder->line, finder->text.data + first, MIN(end - first, LINE_SHOWN_MAX));
    return sink_error(&finder->line);
}

/* Takes the hits of the line that was copied from `start`, and finds the first one after it. */
static int mark_hits(struct line_finder *finder, uint64_t start)
{
    uint64_t end = start + finder->line.size, next_line = end + charset_unit(finder->encoding);
    bool cut = finder->line.size == LINE_SHOWN_MAX;
    int error = 0;
    finder->marks.size = 0;
    for (size_t count = 1; error == 0 && finder->has_hit && finder->hit_start < next_line;
         count++) {
        struct span mark = {(size_t)(MIN(finder->hit_start, end) - start),
                            (size_t)(MIN(finder->hit_end, end) - start)};
        if (mark.end > mark.start)
            list_add(&finder->marks, &mark, sizeof(mark));
        if (finder->hit_end > next_line && !cut) {
            finder->hit_start = next_line;
            break;
        }
        if (cut || count == LINE_SPANS_MAX)
            error = skip_line(finder);
        if (error == 0)
            error = find_hit(finder);
    }
    return error < 0 ? error : sink_error(&finder->marks);
}

/* Appends the characters that start before `until`. */
static void show_until(struct line_finder *finder, size_t until, size_t *at)
{
    struct bytes line = sink_bytes(&finder->line);
    uint8_t *room = sink_reserve(&finder->shown, 3 * (until - MIN(until, *at)) + UTF8_MAX);
    bool ascii_stays = charset_unit(finder->encoding) == 1;
    size_t size = 0;
    while (room && *at < until) {
        if (ascii_stays && line.data[*at] < 0x80) {
            room[size++] = line.data[(*at)++];
            continue;
        }
        bool first = *at == 0 && finder->shown_number == 1;
        uint32_t character = charset_next(finder->encoding, line, at);
        if (character != 0xfeff || !first)
            size += utf8_write(character < STRAY_BYTE ? character : 0xfffd, room + size);
    }
    finder->shown.size += size;
}

static int show_line(struct line_finder *finder)
{
    const struct span *marks = LIST_ITEMS(finder->marks, struct span);
    struct sink *shown = &finder->shown;
    size_t at = 0;
    shown->size = finder->spans.size = 0;
    for (size_t i = 0; i < LIST_COUNT(finder->marks, struct span); i++) {
        show_until(finder, marks[i].start, &at);
        struct span span = {.start = shown->size};
        show_until(finder, marks[i].end, &at);
        span.end = shown->size;
        list_add(&finder->spans, &span, sizeof(span));
    }
    show_until(finder, finder->line.size, &at);
    if (!finder->reader.pattern->view.tidy && shown->size > 0 &&
        shown->data[shown->size - 1] == '\r')
        shown->size--;
    return shown->failed ? -ENOMEM : sink_error(&finder->spans);
}

static int next_line(struct line_finder *finder)
{
    finder->shown_number = 0;
    if (!finder->has_hit)
        return 0;
    count_lines(finder, finder->hit_start);
    finder->shown_number = finder->number;
    uint64_t start = 0;
    int error = copy_line(finder, &start);
    if (error == 0)
        error = mark_hits(finder, start);
    return error < 0 ? error : show_line(finder);
}

static int start_finder(struct line_finder *finder, const struct text_pattern *pattern,
                        struct document *document)
{
    view_reader_start(&finder->reader, document, pattern, 0, &finder->stored, &finder->text);
    finder->encoding =
        pattern->flags & TERM_BYTES ? encoding_verdict(document->evidence) : ENCODING_UTF8;
    finder->number = 1;
    int error = charset_load(finder->encoding);
    if (error == 0)
        error = view_reader_more(&finder->reader);
    if (error == 0)
        error = find_hit(finder);
    return error < 0 ? error : next_line(finder);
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

/* Those that could not be read, and the escapes of ISO-2022-JP. */
static size_t bad_characters(const struct line_finder *finder)
{
    struct bytes text = sink_bytes(&finder->shown);
    size_t count = 0;
    for (size_t at = 0; at < text.size;) {
        uint32_t character = utf8_next(text, &at);
        count += character == 0xfffd || character == 0x1b || character - 0x80 < 0x20;
    }
    return count;
}

static bool comes_before(const struct line_finder *finder, const struct line_finder *other)
{
    if (finder->shown_number != other->shown_number)
        return finder->shown_number < other->shown_number;
    return !bytes_equal(sink_bytes(&finder->shown), sink_bytes(&other->shown)) &&
           bad_characters(finder) < bad_characters(other);
}

/* Visits the leader's line with the hits of all finders that are at it, and moves those on. */
static int visit_line(struct line_finder *leader, struct line_finder *first,
                      struct line_finder *end, line_visitor visit, void *context)
{
    struct line line = {.number = leader->shown_number, .text = sink_bytes(&leader->shown)};
    for (struct line_finder *other = leader + 1; other < end; other++) {
        if (other->shown_number == line.number && bytes_equal(sink_bytes(&other->shown), line.text))
            sink_put(&leader->spans, other->spans.data, other->spans.size);
    }
    struct span *spans = LIST_ITEMS(leader->spans, struct span);
    line.spans = spans;
    line.span_count = tidy_spans(spans, LIST_COUNT(leader->spans, struct span), line.text.size);
    int result = leader->spans.failed ? -ENOMEM : visit(context, &line);
    for (struct line_finder *finder = first; result == 0 && finder < end; finder++) {
        if (finder->shown_number == line.number)
            result = next_line(finder);
    }
    return result;
}

static void free_finder(struct line_finder *finder)
{
    struct sink *sinks[] = {&finder->stored, &finder->text, &finder->shown,
                            &finder->spans,  &finder->line, &finder->marks};
    for (size_t i = 0; i < COUNT_OF(sinks); i++)
        sink_free(sinks[i]);
}

int hit_lines_visit(const struct line_source *sources, size_t count, line_visitor visit,
                    void *context)
{
    if (count == 0)
        return 0;
    struct line_finder *finders = calloc(count, sizeof(*finders));
    if (!finders)
        return -ENOMEM;
    int result = 0;
    for (size_t i = 0; result == 0 && i < count; i++)
        result = start_finder(&finders[i], sources[i].pattern, sources[i].document);
    while (result == 0) {
        struct line_finder *leader = NULL;
        for (size_t i = 0; i < count; i++) {
            if (finders[i].shown_number > 0 && (!leader || comes_before(&finders[i], leader)))
                leader = &finders[i];
        }
        if (!leader)
            break;
        result = visit_line(leader, finders, finders + count, visit, context);
    }
    for (size_t i = 0; i < count; i++)
        free_finder(&finders[i]);
    free(finders);
    return result;
}
