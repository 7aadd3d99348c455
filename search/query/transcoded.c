/* The original is converted in steps of about a block. The first pass notes where each step starts
 * and in what state, so that any block of the result can be made again from there. */
#include "search/query/transcoded.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/list.h"
#include "codec/wide_text.h"
#include "search/query/view_reader.h"

#define ESCAPE 0x1b
#define ESCAPE_SIZE 3
#define EUC_KANA_LEAD 0x8e
#define EUC_PLANE_2_LEAD 0x8f
#define NOT_EUC 0xff
#define HOLE_BLOCKS_KEPT 2

enum jis_mode { JIS_ASCII, JIS_KANJI, JIS_KANA };

struct transcoder_step {
    uint64_t from, to;  /* offsets in the original and in the result */
    enum encoding part; /* as wide_next_part has it */
    enum jis_mode mode;
    unsigned holes; /* blocks in a row */
};

struct transcoded {
    struct document document;
    struct document *original;
    struct reading reading;
    struct sink steps; /* and one for the end */
    struct sink stored, euc_jp;
    struct sink text; /* of the step that was taken last */
    size_t text_step;
    struct transcoded_block {
        uint64_t index, used;
        struct sink text;
    } held[DOCUMENT_BLOCKS_HELD + 1];
    uint64_t fetches;
};

/* Returns whether an escape sequence that sets the mode starts the text. */
static bool take_escape(struct bytes text, enum jis_mode *mode)
{
    if (text.size < ESCAPE_SIZE || text.data[0] != ESCAPE)
        return false;
    uint8_t kind = text.data[1], set = text.data[2];
    if (kind == '$' && (set == 'B' || set == '@'))
        *mode = JIS_KANJI;
    else if (kind == '(' && (set == 'B' || set == 'J' || set == 'I'))
        *mode = set == 'I' ? JIS_KANA : JIS_ASCII;
    else
        return false;
    return true;
}

/* Converts what starts before `limit`, and returns how much it took. */
static size_t convert_jis(struct bytes text, size_t limit, enum jis_mode *mode, struct sink *out)
{
    uint8_t *end = sink_reserve(out, 2 * limit);
    size_t at = 0;
    while (end && at < limit) {
        uint8_t byte = text.data[at];
        if (take_escape(bytes_of(text.data + at, text.size - at), mode)) {
            at += ESCAPE_SIZE;
            continue;
        }
        /* A line that fails to switch back spoils no other. */
        *mode = byte == '\n' ? JIS_ASCII : *mode;
        bool shifted = *mode != JIS_ASCII && byte > ' ' && byte < 0x7f;
        if (shifted && *mode == JIS_KANA)
            *end++ = EUC_KANA_LEAD;
        *end++ = byte >= 0x80 ? NOT_EUC : shifted ? byte | 0x80 : byte;
        at++;
    }
    if (end)
        out->size = (size_t)(end - out->data);
    return end ? at : limit;
}

static size_t convert_parts(struct transcoded *transcoded, struct bytes text, size_t limit,
                            struct transcoder_step *step, struct sink *out)
{
    size_t at = 0;
    while (at < limit) {
        struct bytes part = bytes_of(text.data + at, text.size - at);
        part.size = wide_next_part(part, &step->part);
        enum encoding encoding =
            step->part == ENCODING_UTF8 ? transcoded->reading.encoding : step->part;
        if (encoding == ENCODING_ISO_2022_JP) {
            struct sink *euc_jp = &transcoded->euc_jp;
            euc_jp->size = 0;
            at += convert_jis(part, part.size, &step->mode, euc_jp);
            charset_decode(ENCODING_EUC_JP, sink_bytes(euc_jp), true, out);
            out->failed |= euc_jp->failed;
            continue;
        }
        /* Each part may have a mark of its own. */
        size_t mark = wide_marked(part) == encoding && encoding != ENCODING_UNKNOWN
                          ? charset_unit(encoding)
                          : 0;
        struct bytes rest = bytes_of(part.data + mark, part.size - mark);
        size_t taken = mark + charset_decode(encoding, rest, false, out);
        at += taken > 0 ? taken : charset_decode(encoding, part, true, out);
    }
    return at;
}

/* Leaves the step's text in transcoded->text, and makes *step the next one. */
static int take_step(struct transcoded *transcoded, struct transcoder_step *step)
{
    struct document *original = transcoded->original;
    struct sink *stored = &transcoded->stored;
    uint64_t index = step->from / BLOCK_TEXT_SIZE;
    size_t skip = step->from % BLOCK_TEXT_SIZE;
    bool hole = false, next_is_hole;
    stored->size = transcoded->text.size = 0;
    int64_t alike = append_block_text(original, index, stored, &hole);
    size_t limit = stored->size - skip;
    int64_t result = alike >= 0 && index + 1 < document_blocks(original)
                         ? append_block_text(original, index + 1, stored, &next_is_hole)
                         : alike;
    if (result < 0)
        return (int)result;
    struct bytes text = bytes_of(stored->data + skip, stored->size - skip);
    if (transcoded->reading.wide_parts)
        step->from += convert_parts(transcoded, text, limit, step, &transcoded->text);
    else if (transcoded->reading.encoding == ENCODING_ISO_2022_JP)
        step->from += convert_jis(text, limit, &step->mode, &transcoded->text);
    else
        step->from += charset_decode(transcoded->reading.encoding, bytes_of(text.data, limit), true,
                                     &transcoded->text);
    step->to += transcoded->text.size;
    step->holes = hole ? step->holes + 1 : 0;
    if (step->holes > HOLE_BLOCKS_KEPT && alike > HOLE_BLOCKS_KEPT)
        step->from += (uint64_t)(alike - HOLE_BLOCKS_KEPT) * BLOCK_TEXT_SIZE;
    return sink_error(&transcoded->text);
}

/* The last step whose text starts by this offset of the result. */
static size_t step_at(const struct transcoded *transcoded, uint64_t offset)
{
    const struct transcoder_step *steps = LIST_ITEMS(transcoded->steps, struct transcoder_step);
    size_t low = 0;
    for (size_t high = LIST_COUNT(transcoded->steps, struct transcoder_step); high - low > 1;) {
        size_t middle = low + (high - low) / 2;
        *(steps[middle].to <= offset ? &low : &high) = middle;
    }
    return low;
}

static int make_block(struct transcoded *transcoded, uint64_t index, struct sink *out)
{
    const struct transcoder_step *steps = LIST_ITEMS(transcoded->steps, struct transcoder_step);
    uint64_t at = index * BLOCK_TEXT_SIZE;
    uint64_t end = MIN(at + BLOCK_TEXT_SIZE, transcoded->document.size);
    for (out->size = 0; at < end;) {
        size_t number = step_at(transcoded, at);
        if (number != transcoded->text_step) {
            struct transcoder_step step = steps[number];
            transcoded->text_step = SIZE_MAX;
            int error = take_step(transcoded, &step);
            if (error < 0 || step.to != steps[number + 1].to)
                return error < 0 ? error : -EBADMSG;
            transcoded->text_step = number;
        }
        size_t size = (size_t)(MIN(end, steps[number + 1].to) - at);
        sink_put(out, transcoded->text.data + (at - steps[number].to), size);
        at += size;
    }
    return sink_error(out);
}

static int64_t fetch_transcoded(struct document *document, uint64_t index, struct block *block)
{
    struct transcoded *transcoded = (struct transcoded *)document;
    struct transcoded_block *held = NULL, *oldest = transcoded->held;
    for (size_t i = 0; i < COUNT_OF(transcoded->held); i++) {
        struct transcoded_block *each = &transcoded->held[i];
        held = each->used && each->index == index ? each : held;
        oldest = each->used < oldest->used ? each : oldest;
    }
    if (!held) {
        held = oldest;
        held->used = 0;
        int error = index < document_blocks(document) ? make_block(transcoded, index, &held->text)
                                                      : -EINVAL;
        if (error < 0)
            return error;
    }
    held->index = index;
    held->used = ++transcoded->fetches;
    *block = (struct block){.kind = BLOCK_RAW,
                            .text_size = (uint32_t)held->text.size,
                            .stream = sink_bytes(&held->text)};
    return 1;
}

int transcoded_open(struct document *original, struct reading reading, const atomic_bool *cancel,
                    struct document **out)
{
    struct transcoded *transcoded = calloc(1, sizeof(*transcoded));
    if (!transcoded)
        return -ENOMEM;
    transcoded->original = original;
    transcoded->reading = reading;
    struct transcoder_step step = {0};
    int error =
        charset_load(reading.encoding == ENCODING_ISO_2022_JP ? ENCODING_EUC_JP : reading.encoding);
    while (error == 0 && step.from < original->size) {
        transcoded->text_step = LIST_COUNT(transcoded->steps, struct transcoder_step);
        list_add(&transcoded->steps, &step, sizeof(step));
        error = is_cancelled(cancel) ? -ECANCELED : take_step(transcoded, &step);
    }
    list_add(&transcoded->steps, &step, sizeof(step));
    transcoded->document =
        (struct document){.size = step.to,
                          .evidence = encoding_chosen(transcoded_encoding(reading)),
                          .fetch = fetch_transcoded};
    error = error < 0 ? error : sink_error(&transcoded->steps);
    if (error < 0)
        transcoded_close(&transcoded->document);
    else
        *out = &transcoded->document;
    return error;
}

void transcoded_close(struct document *document)
{
    struct transcoded *transcoded = (struct transcoded *)document;
    if (!transcoded)
        return;
    for (size_t i = 0; i < COUNT_OF(transcoded->held); i++)
        sink_free(&transcoded->held[i].text);
    sink_free(&transcoded->steps);
    sink_free(&transcoded->stored);
    sink_free(&transcoded->euc_jp);
    sink_free(&transcoded->text);
    free(transcoded);
}

/* 0 for a place that takes ASCII only, 1 for one that takes only bytes of kanji, else -1. */
static int plane_at(const struct needle *needle, size_t at)
{
    struct byte_set alone = {0};
    byte_set_add(&alone, needle->text.data[at]);
    const struct byte_set *set = needle->sets ? &needle->sets[at] : &alone;
    if (byte_set_has(set, EUC_KANA_LEAD) || byte_set_has(set, EUC_PLANE_2_LEAD))
        return -1;
    bool low = set->bits[0] || set->bits[1], high = set->bits[2] || set->bits[3];
    return low && high ? -1 : high;
}

/* An escape sequence stands wherever the kind of character changes, so only a run of one kind is
 * certain. It is stored without its high bits. */
static int add_jis_needle(const struct needle *needle, struct needles *out)
{
    size_t start = 0, size = 0, limit = MIN(needle->text.size, NEEDLE_SETS_MAX);
    for (size_t at = 0, from = 0; at < limit; at++) {
        int plane = plane_at(needle, at);
        /* The byte after a lead of half-width kana is a run by itself. */
        if (at > 0 &&
            (plane != plane_at(needle, at - 1) || (at > 1 && plane_at(needle, at - 2) < 0)))
            from = at;
        if (plane >= 0 && at + 1 - from > size) {
            start = from;
            size = at + 1 - from;
        }
    }
    uint8_t text[NEEDLE_SETS_MAX];
    struct byte_set sets[NEEDLE_SETS_MAX];
    for (size_t i = 0; i < size; i++) {
        text[i] = needle->text.data[start + i] & 0x7f;
        const uint64_t *bits = needle->sets ? needle->sets[start + i].bits : NULL;
        if (bits)
            sets[i] = (struct byte_set){{bits[0] | bits[2], bits[1] | bits[3]}};
    }
    return size > 0 ? needles_add(out, bytes_of(text, size), needle->sets ? sets : NULL) : -ENODATA;
}

int transcoded_jis_plan(const struct term_plan *euc_jp, struct term_plan **out)
{
    struct term_plan *plan = calloc(1, sizeof(*plan));
    if (!plan)
        return -ENOMEM;
    struct needles *needles = &plan->needles;
    int error = euc_jp->strategy == TERM_STRATEGY_DECODE ? -ENODATA : 0;
    for (size_t i = 0; error == 0 && i < euc_jp->needles.count; i++)
        error = add_jis_needle(&euc_jp->needles.list[i], needles);
    if (error == 0 && needles->count > 0)
        error = matcher_new(needles->list, needles->count, euc_jp->pattern.cancel, &plan->matcher);
    plan->strategy = error == -ENODATA ? TERM_STRATEGY_DECODE
                     : plan->matcher   ? TERM_STRATEGY_CONFIRM
                                       : TERM_STRATEGY_NEVER;
    if (error < 0 && error != -ENODATA) {
        term_plan_free(plan);
        return error;
    }
    *out = plan;
    return 0;
}
