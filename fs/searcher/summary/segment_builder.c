#include "fs/searcher/summary/segment_builder.h"

#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/list.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/times.h"
#include "search/query.h"

#define FILTER_WORDS (((size_t)1 << FILTER_BITS_MAX) / 64)
#define LEAN_FILTER_BITS 14
/* A segment has at least this many bytes of text for each of its own. */
#define TEXT_PER_BYTE 24
#define LEAN_TEXT_PER_BYTE 48
/* About how large a record, and a segment without any, is when stored. */
#define RECORD_SIZE 18
#define SEGMENT_OVERHEAD 32
/* A group goes on until it is this full, or this long. What repetitive text saves so is spent on
 * shorter groups for varied text. */
#define FULL_PERCENT 33
#define GROUP_TEXT_MAX ((size_t)1 << 20)
#define FULLNESS_CHECK_INTERVAL ((size_t)16 << 10)
/* Multiplying by it gathers the low bits of a word's bytes. */
#define FLAGS_TO_TOP_BYTE UINT64_C(0x0102040810204080)

struct segment_builder {
    struct segment_builder_options options;
    unsigned filter_bits;
    uint64_t text_per_byte;

    struct segment segment; /* the finished groups */
    uint64_t filters[SEGMENT_GROUPS_MAX * FILTER_WORDS];
    struct sink records;
    uint64_t segment_text;

    uint8_t seen[(size_t)1 << FILTER_BITS_MAX]; /* the open group's filter, a byte for each bit */
    uint64_t encodings;
    bool holds_escapes;
    size_t group_records;
    uint64_t group_text, next_check;
    struct record open; /* the items of the source in hand that are in the open group */

    uint8_t text[GRAM_SIZE - 1 + BLOCK_TEXT_SIZE]; /* a block, after the end of the one before */
    int failure; /* an error in saving, or a cancellation; a source that cannot be read is only left
                    out */
};

struct segment_builder *segment_builder_new(const struct segment_builder_options *options)
{
    struct segment_builder *builder = calloc(1, sizeof *builder);
    if (builder) {
        builder->options = *options;
        builder->filter_bits = options->lean ? LEAN_FILTER_BITS : FILTER_BITS_MAX;
        builder->text_per_byte = options->lean ? LEAN_TEXT_PER_BYTE : TEXT_PER_BYTE;
    }
    return builder;
}

void segment_builder_free(struct segment_builder *builder)
{
    if (builder)
        sink_free(&builder->records);
    free(builder);
}

static void add_grams(struct segment_builder *builder, const uint8_t *text, size_t size)
{
    uint8_t *seen = builder->seen;
    uint32_t mask = (UINT32_C(1) << builder->filter_bits) - 1;
#pragma GCC unroll 8
    for (size_t at = 0; at + GRAM_SIZE <= size; at++)
        seen[gram_hash(text + at) & mask] = 1;
    if (!(builder->encodings & HOLDS_ODD_SPELLING) && query_text_is_odd(bytes_of(text, size)))
        builder->encodings |= HOLDS_ODD_SPELLING;
}

/* Makes the open group's filter the segment's next, and returns how many of its bits are set. */
static size_t pack_filter(struct segment_builder *builder)
{
    assert(builder->segment.groups < SEGMENT_GROUPS_MAX);
    uint64_t *filter = builder->filters + builder->segment.groups * FILTER_WORDS;
    size_t set = 0;
    for (size_t word = 0; word < ((size_t)1 << builder->filter_bits) / 64; word++) {
        uint64_t bits = 0;
        for (unsigned bit = 0; bit < 64; bit += 8) {
            uint64_t flags;
            memcpy(&flags, builder->seen + word * 64 + bit, sizeof flags);
            bits |= le64toh(flags) * FLAGS_TO_TOP_BYTE >> 56 << bit;
        }
        filter[word] = bits;
        set += (size_t)__builtin_popcountll(bits);
    }
    return set;
}

static void close_record(struct segment_builder *builder)
{
    struct record *open = &builder->open;
    if (open->first < open->end) {
        open->group = builder->segment.groups;
        list_add(&builder->records, open, sizeof *open);
        builder->group_records++;
    }
    open->first = open->end;
    open->text_size = 0;
}

static void close_group(struct segment_builder *builder)
{
    close_record(builder);
    /* Escapes can spell any pattern, and as text of unknown encoding any pattern has needles. */
    if (builder->holds_escapes) {
        memset(builder->seen, 1, sizeof builder->seen);
        builder->encodings |= ENCODING_BIT(ENCODING_UNKNOWN) | HOLDS_ODD_SPELLING;
    }
    builder->holds_escapes = false;
    pack_filter(builder);
    builder->segment.encodings[builder->segment.groups++] = builder->encodings;
    builder->segment_text += builder->group_text;
    memset(builder->seen, 0, sizeof builder->seen);
    builder->group_records = builder->group_text = builder->next_check = 0;
    builder->encodings = 0;
}

/* Halves the filters while the last group, which may be short, makes them too large. */
static void fit_filters(struct segment_builder *builder, size_t records)
{
    struct segment *segment = &builder->segment;
    uint64_t allowance = builder->segment_text / (builder->text_per_byte - 2);
    uint64_t tables = SEGMENT_OVERHEAD + records * RECORD_SIZE;
    segment->filter_bits = builder->filter_bits;
    while (segment->filter_bits > FILTER_BITS_MIN &&
           tables + ((uint64_t)segment->groups << segment->filter_bits) / 8 > allowance) {
        size_t half = ((size_t)1 << --segment->filter_bits) / 64;
        for (size_t group = 0; group < segment->groups; group++) {
            uint64_t *filter = builder->filters + group * FILTER_WORDS;
            for (size_t word = 0; word < half; word++)
                filter[word] |= filter[half + word];
        }
    }
}

int segment_builder_flush(struct segment_builder *builder)
{
    if (builder->group_records > 0)
        close_group(builder);
    size_t count = LIST_COUNT(builder->records, struct record);
    struct sink stored = {0};
    int error = sink_error(&builder->records);
    if (error == 0 && count > 0) {
        fit_filters(builder, count);
        error = segment_write(&builder->segment, builder->filters,
                              LIST_ITEMS(builder->records, struct record), count, &stored);
    }
    if (error == 0 && count > 0 && stored.size <= builder->segment_text / TEXT_PER_SUMMARY_BYTE)
        error = builder->options.save(builder->options.context, builder->segment.id,
                                      sink_bytes(&stored));
    sink_free(&stored);
    builder->segment_text = builder->records.size = builder->segment.groups = 0;
    return error;
}

static bool group_is_full(struct segment_builder *builder)
{
    size_t bits = (size_t)1 << builder->filter_bits;
    size_t size = (builder->segment.groups + 1) * bits / 8 +
                  (LIST_COUNT(builder->records, struct record) + 1) * RECORD_SIZE;
    if (builder->segment_text + builder->group_text < size * builder->text_per_byte ||
        builder->group_text < builder->next_check)
        return false;
    builder->next_check = builder->group_text + FULLNESS_CHECK_INTERVAL;
    return builder->group_text >= GROUP_TEXT_MAX ||
           pack_filter(builder) > bits / 100 * FULL_PERCENT;
}

/* Call only between items, once the group has the grams that reach past the last. */
static int close_group_if_full(struct segment_builder *builder)
{
    if (group_is_full(builder))
        close_group(builder);
    if (builder->segment.groups == SEGMENT_GROUPS_MAX)
        builder->failure = segment_builder_flush(builder);
    if (is_cancelled(builder->options.cancel))
        builder->failure = -ECANCELED;
    return builder->failure;
}

/* Decodes a block, or enough of a run of holes to stand for it. Returns how many blocks that is. */
static int64_t decode(struct document *document, uint64_t index, uint8_t *text, size_t *size)
{
    struct block block;
    int64_t alike = document->fetch(document, index, &block);
    if (alike < 0)
        return alike;
    if (block.kind == BLOCK_HOLE)
        block.text_size = MIN(block.text_size, GRAM_REACH);
    *size = block.text_size;
    int error = block_decode(&block, text);
    return error < 0 ? error : (int64_t)MIN((uint64_t)alike, document_blocks(document) - index);
}

/* Adds a document, whose blocks are items if `divisible`. */
static int add_document(struct segment_builder *builder, struct document *document, bool divisible)
{
    uint8_t *text = builder->text + GRAM_SIZE - 1;
    int escapes = query_document_has_escapes(document);
    if (escapes < 0)
        return escapes;
    for (uint64_t index = 0; index < document_blocks(document);) {
        size_t size = 0;
        int64_t blocks = decode(document, index, text, &size);
        if (blocks < 0)
            return (int)blocks;
        if (index > 0)
            add_grams(builder, builder->text, GRAM_SIZE - 1 + MIN(size, GRAM_REACH - 1));
        int error = divisible ? close_group_if_full(builder) : 0;
        if (error < 0)
            return error;
        add_grams(builder, text, size);
        memmove(builder->text, builder->text + size, GRAM_SIZE - 1);
        builder->encodings |= query_encodings(document->evidence);
        builder->holds_escapes |= escapes;
        builder->group_text += size;
        builder->open.text_size += (uint32_t)size;
        index += (uint64_t)blocks;
        if (divisible)
            builder->open.end = (uint32_t)index;
    }
    return 0;
}

/* A change within one tick of the file system's clock would leave the time as it is. */
static bool has_lasting_stamp(const struct segment_builder *builder,
                              const struct source_reader *reader)
{
    return !reader->dir->snapshot->stamps_by_status ||
           time_compare(reader->stored_file.status.st_ctim, builder->options.clock) < 0;
}

static int add_bundle(struct segment_builder *builder, struct source_reader *reader,
                      const struct summary_candidate *candidate)
{
    struct source *source = candidate->source;
    int error = 0;
    builder->open.items = source->count;
    source_reader_load_bundle(reader, candidate->dir, source, UINT32_MAX);
    for (unsigned file = 0; error == 0 && file < source->count; file++) {
        error = close_group_if_full(builder);
        if (error == 0)
            error = source_reader_open(reader, candidate->dir, source, file);
        if (error == 0)
            error = reader->moved ? -ESTALE : add_document(builder, &reader->document, false);
        builder->open.end++;
    }
    return error;
}

static int add_file(struct segment_builder *builder, struct source_reader *reader,
                    const struct summary_candidate *candidate)
{
    if (source_reader_open(reader, candidate->dir, candidate->source, 0) < 0 || reader->moved ||
        !has_lasting_stamp(builder, reader) ||
        !store_may_share(reader->store, &reader->stored_file.status))
        return -ESTALE;
    builder->open.items = (uint32_t)document_blocks(&reader->document);
    return add_document(builder, &reader->document, true);
}

int segment_builder_add(struct segment_builder *builder, struct source_reader *reader,
                        const struct summary_candidate *candidate)
{
    builder->open = (struct record){.stamp = candidate->source->stamp, .word = candidate->word};
    int error = (candidate->source->bundle ? add_bundle : add_file)(builder, reader, candidate);
    if (error == 0)
        close_record(builder);
    builder->open = (struct record){0};
    return builder->failure;
}
