#include "search/query/view_reader.h"

#include <assert.h>
#include <errno.h>

#include "codec/base/cancel.h"

/* Of a hole, a regex sees at least this many blocks. */
#define HOLE_BLOCKS_SEEN 2

int64_t append_block_text(struct document *document, uint64_t index, struct sink *out, bool *hole)
{
    struct block block;
    int64_t alike = document->fetch(document, index, &block);
    if (alike < 0)
        return alike;
    if (block.text_size != MIN(document->size - index * BLOCK_TEXT_SIZE, BLOCK_TEXT_SIZE))
        return -EBADMSG;
    uint8_t *room = sink_reserve(out, block.text_size);
    int error = room ? block_decode(&block, room) : -ENOMEM;
    if (error < 0)
        return error;
    out->size += block.text_size;
    *hole = block.kind == BLOCK_HOLE;
    return MAX(alike, 1);
}

void sink_remove_start(struct sink *sink, size_t size)
{
    assert(size <= sink->size);
    if (size == 0)
        return;
    memmove(sink->data, sink->data + size, sink->size - size);
    sink->size -= size;
}

/* Resolves the escapes of the text from `start` on. Returns where what is resolved ends. */
static size_t resolve_new_text(struct view view, struct sink *text, size_t start, bool at_end)
{
    if (view.escapes == ESCAPES_NONE)
        return text->size;
    struct buffer fresh = {text->data + start, text->size - start};
    size_t taken, size = escapes_resolve(view.escapes, view.encoding, fresh, at_end, &taken);
    memmove(fresh.data + size, fresh.data + taken, fresh.size - taken);
    text->size -= taken - size;
    return start + size;
}

/* Brings the text after `ready` into the view, as far as no later text can change it. Returns the
 * new `ready`, and keeps *resolved as a view_reader's. The sink may fail. */
static size_t compose_new_text(struct view view, struct sink *text, size_t ready, size_t *resolved,
                               bool at_start, bool at_end)
{
    if (at_start && view.tidy && utf8_has_bom(sink_bytes(text)))
        sink_remove_start(text, strlen(UTF8_BOM));
    size_t end = resolve_new_text(view, text, ready + *resolved, at_end);
    size_t stable =
        at_end ? end : ready + unicode_stable_size(bytes_of(text->data + ready, end - ready));
    *resolved = end - stable;
    return view.composed ? unicode_compose(text, ready, stable, view.tidy) : stable;
}

int view_of(struct view view, struct bytes stored, bool at_start, bool at_end, struct sink *text)
{
    size_t resolved = text->size = 0;
    sink_reserve(text, 0);
    charset_decode(view.encoding, stored, at_end, text);
    if (!text->failed)
        text->size = compose_new_text(view, text, 0, &resolved, at_start, at_end);
    return sink_error(text);
}

void view_reader_start(struct view_reader *reader, struct document *document,
                       const struct text_pattern *pattern, uint64_t offset, struct sink *stored,
                       struct sink *text)
{
    *reader = (struct view_reader){
        .document = document,
        .pattern = pattern,
        .stored = stored,
        .text = text,
        .next_block = offset / BLOCK_TEXT_SIZE,
        .skip = offset % BLOCK_TEXT_SIZE,
        .mark_ahead = offset == 0,
        .open_start = offset > 0 && !pattern->regex,
    };
    stored->size = text->size = 0;
}

static bool has_more(const struct view_reader *reader)
{
    return reader->next_block < document_blocks(reader->document);
}

static int read_next(struct view_reader *reader)
{
    const struct text_pattern *pattern = reader->pattern;
    bool direct = charset_is_utf8(pattern->view.encoding), hole = false;
    struct sink *target = direct ? reader->text : reader->stored;
    int64_t alike = append_block_text(reader->document, reader->next_block, target, &hole);
    if (alike < 0)
        return (int)alike;
    sink_remove_start(target, reader->skip);
    reader->skip = 0;

    reader->zeros = hole ? reader->zeros + 1 : 0;
    uint64_t enough = HOLE_BLOCKS_SEEN + 2 * pattern->text.size / BLOCK_TEXT_SIZE;
    reader->next_block += reader->zeros > enough ? (uint64_t)alike : 1;
    if (!direct)
        sink_remove_start(target, charset_decode(pattern->view.encoding, sink_bytes(target),
                                                 !has_more(reader), reader->text));
    if (reader->text->failed)
        return -ENOMEM;
    reader->ready = compose_new_text(pattern->view, reader->text, reader->ready, &reader->resolved,
                                     reader->mark_ahead, !has_more(reader));
    reader->mark_ahead = false;
    return sink_error(reader->text);
}

int view_reader_more(struct view_reader *reader)
{
    size_t goal = reader->text->size + reader->text->size / 2;
    int error = 0;
    while (error == 0 && has_more(reader)) {
        error = is_cancelled(reader->pattern->cancel) ? -ECANCELED : read_next(reader);
        if (reader->text->size >= goal)
            break;
    }
    return error;
}

void view_reader_drop(struct view_reader *reader, size_t size)
{
    assert(size <= reader->ready);
    sink_remove_start(reader->text, size);
    reader->ready -= size;
    reader->base += size;
    reader->open_start |= size > 0;
}

struct passage view_reader_passage(const struct view_reader *reader)
{
    return (struct passage){bytes_of(reader->text->data, reader->ready), reader->open_start,
                            has_more(reader)};
}
