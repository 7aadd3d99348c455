/* Searches a range of blocks by decoding them.
 *
 * A regex needs whole lines, yet no line should be read once for each range that it touches.
 * Without needles, a line belongs to the range that holds the line feed before it. With needles, it
 * belongs to the ranges that hold its candidates, and a range that finds a candidate further back
 * in the line leaves the line to that earlier range. */
#include <errno.h>

#include "codec/base/cancel.h"
#include "search/query/scratch.h"
#include "search/query/term_plan.h"
#include "search/query/unit_reader.h"
#include "search/query/view_reader.h"

#define NO_OFFSET INT64_MAX
/* How far back an elastic pattern looks first, and by what factor it then looks further. */
#define LEAD_MIN (4 * NOTE_SIZE_MAX)
#define LEAD_GROWTH 4

struct decoded_search {
    const struct term_plan *plan;
    struct document *document;
    struct scratch *scratch;
    enum encoding encoding;
    bool hole; /* the block that was loaded last */
};

static int64_t load(struct decoded_search *search, uint64_t index)
{
    if (is_cancelled(search->plan->pattern.cancel))
        return -ECANCELED;
    search->scratch->stored.size = 0;
    return append_block_text(search->document, index, &search->scratch->stored, &search->hole);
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

static int64_t first_line_in(struct decoded_search *search, uint64_t first, uint64_t end)
{
    for (uint64_t index = first; index < end;) {
        int64_t alike = load(search, index);
        if (alike < 0)
            return alike;
        size_t at = charset_next_newline(search->encoding, sink_bytes(&search->scratch->stored), 0);
        if (at != NOWHERE)
            return (int64_t)(index * BLOCK_TEXT_SIZE + at + charset_unit(search->encoding));
        index += (uint64_t)alike;
    }
    return NO_OFFSET;
}

static int64_t line_before(struct decoded_search *search, uint64_t first, uint64_t end)
{
    for (int64_t index = (int64_t)first; index-- > 0;) {
        int64_t result = load(search, (uint64_t)index);
        if (result < 0)
            return result;
        struct bytes stored = sink_bytes(&search->scratch->stored);
        size_t at = charset_line_start(search->encoding, stored, stored.size);
        if (at != NOWHERE)
            return index * BLOCK_TEXT_SIZE + (int64_t)at;
        if (search->hole) {
            if ((index = rewind_hole(search->document, (uint64_t)index)) < 0)
                return index;
        } else if ((uint64_t)index + 1 < first) {
            /* The block next to the range is not asked, as it may report the range's own. */
            result = matcher_run(search->plan->matcher, search->document, (uint64_t)index,
                                 (uint64_t)index + 1, NULL, NULL);
            if (result != 0)
                return result < 0 ? result : first_line_in(search, first, end);
        }
    }
    return 0;
}

static int64_t character_before(struct decoded_search *search, uint64_t first, uint64_t reach)
{
    uint64_t offset = first * BLOCK_TEXT_SIZE - MIN(reach, first * BLOCK_TEXT_SIZE);
    for (; offset >= BLOCK_TEXT_SIZE; offset -= offset % BLOCK_TEXT_SIZE + 1) {
        int64_t result = load(search, offset / BLOCK_TEXT_SIZE);
        if (result < 0)
            return result;
        size_t at = charset_boundary(search->encoding, sink_bytes(&search->scratch->stored),
                                     offset % BLOCK_TEXT_SIZE);
        if (at != NOWHERE)
            return (int64_t)(offset - offset % BLOCK_TEXT_SIZE + at);
    }
    return 0;
}

/* Returns 1 if the text from the offset up to block `first` holds the start of every hit that goes
 * on into that block, 0 if it may not, or a negative errno. */
static int holds_lead(struct decoded_search *search, uint64_t offset, uint64_t first)
{
    const struct text_pattern *pattern = &search->plan->pattern;
    struct sink *stored = &search->scratch->stored, *text = &search->scratch->text;
    stored->size = 0;
    for (uint64_t index = offset / BLOCK_TEXT_SIZE; index < first; index++) {
        int64_t result = append_block_text(search->document, index, stored, &search->hole);
        if (result < 0)
            return (int)result;
    }
    sink_remove_start(stored, offset % BLOCK_TEXT_SIZE);
    int error = view_of(pattern->view, sink_bytes(stored), false, false, text);
    /* The seam may be within ruby or a note, whose characters do not count. */
    size_t end = text->size - MIN(text->size, NOTE_SIZE_MAX + UTF8_MAX);
    while (end > 0 && utf8_continues(text->data[end]))
        end--;
    struct passage before = {bytes_of(text->data, end), true, true};
    return error < 0 ? error : text_pattern_lead(pattern, before) != NOWHERE;
}

static int64_t start_of_lead(struct decoded_search *search, uint64_t first)
{
    for (uint64_t reach = search->plan->reach + LEAD_MIN;; reach *= LEAD_GROWTH) {
        int64_t offset = character_before(search, first, reach);
        int enough = offset > 0 ? holds_lead(search, (uint64_t)offset, first) : 1;
        if (enough != 0)
            return enough < 0 ? enough : offset;
    }
}

/* Whether a search that has come to `from` is done with all that starts before `limit`. */
static bool is_past(const struct view_reader *reader, size_t from, uint64_t limit)
{
    if (reader->base + from < limit)
        return false;
    size_t start = limit > reader->base ? (size_t)(limit - reader->base) : 0;
    return !reader->pattern->regex ||
           charset_next_newline(ENCODING_UTF8, bytes_of(reader->text->data, from), start) !=
               NOWHERE;
}

static int search_from(struct decoded_search *search, uint64_t offset, uint64_t *end)
{
    const struct text_pattern *pattern = &search->plan->pattern;
    struct view_reader reader;
    view_reader_start(&reader, search->document, pattern, offset, &search->scratch->stored,
                      &search->scratch->text);
    uint64_t limit = UINT64_MAX; /* where in the text the range ends, once that is known */
    for (size_t from = reader.open_start ? pattern->context : 0;;) {
        int result = view_reader_more(&reader);
        if (result < 0)
            return result;
        if (limit == UINT64_MAX && reader.next_block >= *end) {
            limit = reader.base + reader.text->size + UTF8_MAX;
            *end = reader.next_block;
        }
        struct passage passage = view_reader_passage(&reader);
        struct span hit;
        result = text_pattern_find(pattern, passage, &from, &hit);
        size_t searched = MIN(from, passage.text.size);
        if (result != 0 || !passage.open_end || is_past(&reader, searched, limit))
            return result;
        size_t spent = searched - MIN(searched, pattern->context);
        view_reader_drop(&reader, spent);
        from -= spent;
    }
}

int search_decoded(const struct term_plan *plan, struct document *document, uint64_t first,
                   uint64_t *end)
{
    struct decoded_search search = {plan, document, scratch_get(), plan->pattern.view.encoding,
                                    false};
    if (!search.scratch)
        return -ENOMEM;
    int64_t offset = first == 0             ? 0
                     : plan->elastic        ? start_of_lead(&search, first)
                     : !plan->pattern.regex ? character_before(&search, first, plan->reach)
                     : plan->matcher        ? line_before(&search, first, *end)
                                            : first_line_in(&search, first, *end);
    int result = (int)MIN(offset, 0);
    if (offset >= 0 && (uint64_t)offset < document->size) {
        /* Going as far ahead as it had to go back keeps a series of scans linear. */
        if (!plan->pattern.regex)
            *end += first - (uint64_t)offset / BLOCK_TEXT_SIZE;
        result = search_from(&search, (uint64_t)offset, end);
    }
    scratch_trim(search.scratch);
    return result;
}
