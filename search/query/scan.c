/* Searches a range of blocks by decoding them.
 *
 * A regex needs whole lines, yet no line should be read once for each range that it touches.
 * Without needles, a line belongs to the range that holds the line feed before it. With needles, it
 * belongs to the ranges that hold its candidates, and one that finds a candidate further back
 * defers. */
#include <errno.h>

#include "search/query/reader.h"
#include "search/query/scratch.h"
#include "search/query/term_plan.h"

#define NO_OFFSET INT64_MAX

struct scan {
    const struct term_plan *plan;
    struct document *document;
    struct scratch *scratch;
    enum encoding encoding;
    bool hole; /* the block that was loaded last */
};

static int64_t load(struct scan *scan, uint64_t index)
{
    if (is_cancelled(scan->plan->pattern.cancel))
        return -ECANCELED;
    scan->scratch->stored.size = 0;
    return read_block(scan->document, index, &scan->scratch->stored, &scan->hole);
}

/* A block in the same hole, no later than this one and about as early as can be. */
static int64_t rewind_hole(struct document *document, uint64_t index)
{
    for (uint64_t step = 1; step <= index; step *= 2) {
        struct block block;
        int64_t alike = document->fetch(document, index - step, &block);
        if (alike < 0)
            return alike;
        if (block.kind != BLOCK_HOLE || (uint64_t)alike < step)
            break;
        index -= step;
    }
    return (int64_t)index;
}

/* Each of the next three returns an offset at which to start, NO_OFFSET or a negative errno. */

static int64_t first_line_in(struct scan *scan, uint64_t first, uint64_t end)
{
    for (uint64_t index = first; index < end;) {
        int64_t alike = load(scan, index);
        if (alike < 0)
            return alike;
        size_t at = charset_next_newline(scan->encoding, sink_bytes(&scan->scratch->stored), 0);
        if (at != NOWHERE)
            return (int64_t)(index * BLOCK_TEXT_SIZE + at + charset_unit(scan->encoding));
        index += (uint64_t)alike;
    }
    return NO_OFFSET;
}

static int64_t line_before(struct scan *scan, uint64_t first, uint64_t end)
{
    for (int64_t index = (int64_t)first; index-- > 0;) {
        int64_t status = load(scan, (uint64_t)index);
        if (status < 0)
            return status;
        struct bytes stored = sink_bytes(&scan->scratch->stored);
        size_t at = charset_line_start(scan->encoding, stored, stored.size);
        if (at != NOWHERE)
            return index * BLOCK_TEXT_SIZE + (int64_t)at;
        if (scan->hole) {
            if ((index = rewind_hole(scan->document, (uint64_t)index)) < 0)
                return index;
        } else if ((uint64_t)index + 1 < first) {
            /* The block next to the range is not asked, as it may report the range's own. */
            status = matcher_run(scan->plan->matcher, scan->document, (uint64_t)index,
                                 (uint64_t)index + 1, NULL, NULL);
            if (status != 0)
                return status < 0 ? status : first_line_in(scan, first, end);
        }
    }
    return 0;
}

static int64_t character_before(struct scan *scan, uint64_t first)
{
    uint64_t offset = first * BLOCK_TEXT_SIZE - MIN(scan->plan->reach, first * BLOCK_TEXT_SIZE);
    for (; offset >= BLOCK_TEXT_SIZE; offset -= offset % BLOCK_TEXT_SIZE + 1) {
        int64_t status = load(scan, offset / BLOCK_TEXT_SIZE);
        if (status < 0)
            return status;
        size_t at = charset_boundary(scan->encoding, sink_bytes(&scan->scratch->stored),
                                     offset % BLOCK_TEXT_SIZE);
        if (at != NOWHERE)
            return (int64_t)(offset - offset % BLOCK_TEXT_SIZE + at);
    }
    return 0;
}

/* Whether a search that has come to `from` is done with all that starts before `limit`. */
static bool is_past(const struct reader *reader, size_t from, uint64_t limit)
{
    if (reader->base + from < limit)
        return false;
    size_t start = limit > reader->base ? (size_t)(limit - reader->base) : 0;
    return !reader->pattern->regex ||
           charset_next_newline(ENCODING_UTF8, bytes_of(reader->text->data, from), start) !=
               NOWHERE;
}

static int scan_from(struct scan *scan, uint64_t offset, uint64_t *end)
{
    const struct text_pattern *pattern = &scan->plan->pattern;
    struct reader reader;
    reader_start(&reader, scan->document, pattern, offset, &scan->scratch->stored,
                 &scan->scratch->text);
    uint64_t limit = UINT64_MAX; /* where in the text the range ends, once that is known */
    for (size_t from = reader.open_start ? pattern->context : 0;;) {
        int status = reader_more(&reader);
        if (status < 0)
            return status;
        if (limit == UINT64_MAX && reader.next_block >= *end) {
            limit = reader.base + reader.text->size + UTF8_MAX;
            *end = reader.next_block;
        }
        struct passage passage = reader_passage(&reader);
        struct span hit;
        status = text_pattern_find(pattern, passage, &from, &hit);
        size_t searched = MIN(from, passage.text.size);
        if (status != 0 || !passage.open_end || is_past(&reader, searched, limit))
            return status;
        size_t spent = searched - MIN(searched, pattern->context);
        reader_drop(&reader, spent);
        from -= spent;
    }
}

int scan_blocks(const struct term_plan *plan, struct document *document, uint64_t first,
                uint64_t *end)
{
    struct scan scan = {plan, document, scratch_get(), plan->pattern.view.encoding, false};
    if (!scan.scratch)
        return -ENOMEM;
    int64_t offset = first == 0             ? 0
                     : !plan->pattern.regex ? character_before(&scan, first)
                     : plan->matcher        ? line_before(&scan, first, *end)
                                            : first_line_in(&scan, first, *end);
    int status = (int)MIN(offset, 0);
    if (offset >= 0 && (uint64_t)offset < document->size) {
        /* Going as far ahead as it had to go back keeps a series of scans linear. */
        if (!plan->pattern.regex)
            *end += first - (uint64_t)offset / BLOCK_TEXT_SIZE;
        status = scan_from(&scan, (uint64_t)offset, end);
    }
    scratch_trim(scan.scratch);
    return status;
}
