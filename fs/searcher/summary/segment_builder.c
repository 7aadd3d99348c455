#include "fs/searcher/summary/segment_builder.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "fs/store/disk/permissions.h"

#define FILTER_WORDS (((size_t)1 << FILTER_BITS_MAX) / 64)
#define LEAN_FILTER_BITS 14
/* A segment has at least this many bytes of text for each of its own. */
#define TEXT_A_BYTE 24
#define LEAN_TEXT_A_BYTE 48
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
    uint64_t text_a_byte;

    struct segment segment; /* the finished groups */
    uint64_t filters[SEGMENT_GROUPS_MAX * FILTER_WORDS];
    struct sink records;
    uint64_t segment_text;

    uint8_t seen[(size_t)1 << FILTER_BITS_MAX]; /* the open group's filter, a byte for each bit */
    uint8_t encodings;
    size_t group_records;
    uint64_t group_text, next_check;
    struct record open; /* the items of the source in hand that are in the open group */

    uint8_t text[GRAM_SIZE - 1 + BLOCK_TEXT_SIZE]; /* a block, after the end of the one before */
    int failure; /* in saving, which unlike one in reading is the end */
};

struct segment_builder *segment_builder_new(const struct segment_builder_options *options)
{
    struct segment_builder *segment_builder = calloc(1, sizeof *segment_builder);
    if (segment_builder) {
        segment_builder->options = *options;
        segment_builder->filter_bits = options->lean ? LEAN_FILTER_BITS : FILTER_BITS_MAX;
        segment_builder->text_a_byte = options->lean ? LEAN_TEXT_A_BYTE : TEXT_A_BYTE;
    }
    return segment_builder;
}

void segment_builder_free(struct segment_builder *segment_builder)
{
    if (segment_builder)
        sink_free(&segment_builder->records);
    free(segment_builder);
}

static void add_grams(struct segment_builder *segment_builder, const uint8_t *text, size_t size)
{
    uint8_t *seen = segment_builder->seen;
    uint32_t mask = (UINT32_C(1) << segment_builder->filter_bits) - 1;
#pragma GCC unroll 8
    for (size_t at = 0; at + GRAM_SIZE <= size; at++)
        seen[gram_hash(text + at) & mask] = 1;
    if (!(segment_builder->encodings & HOLDS_ODD_SPELLING) &&
        holds_odd_spelling(bytes_of(text, size)))
        segment_builder->encodings |= HOLDS_ODD_SPELLING;
}

/* Makes the open group's filter the segment's next, and returns how many of its bits are set. */
static size_t pack_filter(struct segment_builder *segment_builder)
{
    uint64_t *filter = segment_builder->filters + segment_builder->segment.groups * FILTER_WORDS;
    size_t set = 0;
    for (size_t word = 0; word < ((size_t)1 << segment_builder->filter_bits) / 64; word++) {
        uint64_t bits = 0;
        for (unsigned bit = 0; bit < 64; bit += 8) {
            uint64_t flags;
            memcpy(&flags, segment_builder->seen + word * 64 + bit, sizeof flags);
            bits |= le64toh(flags) * FLAGS_TO_TOP_BYTE >> 56 << bit;
        }
        filter[word] = bits;
        set += (size_t)__builtin_popcountll(bits);
    }
    return set;
}

static void close_record(struct segment_builder *segment_builder)
{
    struct record *open = &segment_builder->open;
    if (open->first < open->end) {
        open->group = segment_builder->segment.groups;
        sink_put(&segment_builder->records, open, sizeof *open);
        segment_builder->group_records++;
    }
    open->first = open->end;
    open->text_size = 0;
}

static void close_group(struct segment_builder *segment_builder)
{
    close_record(segment_builder);
    pack_filter(segment_builder);
    segment_builder->segment.encodings[segment_builder->segment.groups++] =
        segment_builder->encodings;
    segment_builder->segment_text += segment_builder->group_text;
    memset(segment_builder->seen, 0, sizeof segment_builder->seen);
    segment_builder->group_records = segment_builder->group_text = segment_builder->next_check = 0;
    segment_builder->encodings = 0;
}

/* Halves the filters while the last group, which may be short, makes them too large. */
static void fit_filters(struct segment_builder *segment_builder, size_t records)
{
    struct segment *segment = &segment_builder->segment;
    uint64_t allowance = segment_builder->segment_text / (segment_builder->text_a_byte - 2);
    uint64_t tables = SEGMENT_OVERHEAD + records * RECORD_SIZE;
    segment->filter_bits = segment_builder->filter_bits;
    while (segment->filter_bits > FILTER_BITS_MIN &&
           tables + ((uint64_t)segment->groups << segment->filter_bits) / 8 > allowance) {
        size_t half = ((size_t)1 << --segment->filter_bits) / 64;
        for (size_t group = 0; group < segment->groups; group++) {
            uint64_t *filter = segment_builder->filters + group * FILTER_WORDS;
            for (size_t word = 0; word < half; word++)
                filter[word] |= filter[half + word];
        }
    }
}

int segment_builder_flush(struct segment_builder *segment_builder)
{
    if (segment_builder->group_records > 0)
        close_group(segment_builder);
    size_t count = segment_builder->records.size / sizeof(struct record);
    struct sink stored = {0};
    int status = sink_status(&segment_builder->records);
    if (status == 0 && count > 0) {
        fit_filters(segment_builder, count);
        status =
            segment_write(&segment_builder->segment, segment_builder->filters,
                          (const struct record *)segment_builder->records.data, count, &stored);
    }
    if (status == 0 && count > 0 &&
        stored.size <= segment_builder->segment_text / TEXT_A_SUMMARY_BYTE)
        status = segment_builder->options.save(segment_builder->options.context,
                                               segment_builder->segment.id, sink_bytes(&stored));
    sink_free(&stored);
    segment_builder->segment_text = segment_builder->records.size =
        segment_builder->segment.groups = 0;
    return status;
}

static bool group_is_full(struct segment_builder *segment_builder)
{
    size_t bits = (size_t)1 << segment_builder->filter_bits;
    size_t size = (segment_builder->segment.groups + 1) * bits / 8 +
                  (segment_builder->records.size / sizeof(struct record) + 1) * RECORD_SIZE;
    if (segment_builder->segment_text + segment_builder->group_text <
            size * segment_builder->text_a_byte ||
        segment_builder->group_text < segment_builder->next_check)
        return false;
    segment_builder->next_check = segment_builder->group_text + FULLNESS_CHECK_INTERVAL;
    return segment_builder->group_text >= GROUP_TEXT_MAX ||
           pack_filter(segment_builder) > bits / 100 * FULL_PERCENT;
}

/* Call only between items, once the group has the grams that reach past the last. */
static int close_group_if_full(struct segment_builder *segment_builder)
{
    if (group_is_full(segment_builder))
        close_group(segment_builder);
    if (segment_builder->segment.groups == SEGMENT_GROUPS_MAX)
        segment_builder->failure = segment_builder_flush(segment_builder);
    if (segment_builder->options.cancel && *segment_builder->options.cancel)
        segment_builder->failure = -ECANCELED;
    return segment_builder->failure;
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
    int status = block_decode(&block, text);
    return status < 0 ? status : (int64_t)MIN((uint64_t)alike, document_blocks(document) - index);
}

/* Adds a document, whose blocks are items if `divisible`. */
static int add_document(struct segment_builder *segment_builder, struct document *document,
                        bool divisible)
{
    uint8_t *text = segment_builder->text + GRAM_SIZE - 1;
    for (uint64_t index = 0; index < document_blocks(document);) {
        size_t size = 0;
        int64_t blocks = decode(document, index, text, &size);
        if (blocks < 0)
            return (int)blocks;
        if (index > 0)
            add_grams(segment_builder, segment_builder->text,
                      GRAM_SIZE - 1 + MIN(size, GRAM_REACH - 1));
        int status = divisible ? close_group_if_full(segment_builder) : 0;
        if (status < 0)
            return status;
        add_grams(segment_builder, text, size);
        memmove(segment_builder->text, segment_builder->text + size, GRAM_SIZE - 1);
        segment_builder->encodings |= 1u << document->encoding;
        segment_builder->group_text += size;
        segment_builder->open.text_size += (uint32_t)size;
        index += (uint64_t)blocks;
        if (divisible)
            segment_builder->open.end = (uint32_t)index;
    }
    return 0;
}

/* A change within one tick of the file system's clock would leave the time as it is. */
static bool is_settled(const struct segment_builder *segment_builder, const struct stat *status)
{
    struct timespec clock = segment_builder->options.clock, time = status->st_mtim;
    return time.tv_sec != clock.tv_sec ? time.tv_sec < clock.tv_sec : time.tv_nsec < clock.tv_nsec;
}

static int add_bundle(struct segment_builder *segment_builder, struct reader *reader,
                      const struct subject *subject)
{
    struct source *source = subject->source;
    const struct member *members[BUNDLE_FILES_MAX];
    int status = reader_find_members(reader, subject->visit, source, members);
    if (status < 0 || !is_settled(segment_builder, &reader->backing_dir.pack->status))
        return -ESTALE;
    segment_builder->open.items = source->count;
    reader_load_bundle(reader, subject->visit, source, UINT32_MAX);
    for (unsigned file = 0; status == 0 && file < source->count; file++) {
        status = close_group_if_full(segment_builder);
        if (status == 0)
            status = reader_open(reader, subject->visit, source, file);
        if (status == 0)
            status =
                reader->moved ? -ESTALE : add_document(segment_builder, &reader->document, false);
        segment_builder->open.end++;
    }
    return status;
}

static int add_file(struct segment_builder *segment_builder, struct reader *reader,
                    const struct subject *subject)
{
    if (reader_open(reader, subject->visit, subject->source, 0) < 0 || reader->moved ||
        subject->source->drifted || !is_settled(segment_builder, &reader->stored_file.status) ||
        !store_may_share(reader->store, &reader->stored_file.status))
        return -ESTALE;
    segment_builder->open.items = (uint32_t)document_blocks(&reader->document);
    return add_document(segment_builder, &reader->document, true);
}

int segment_builder_add(struct segment_builder *segment_builder, struct reader *reader,
                        const struct subject *subject)
{
    segment_builder->open = (struct record){.stamp = subject->source->stamp, .word = subject->word};
    int status =
        (subject->source->bundle ? add_bundle : add_file)(segment_builder, reader, subject);
    if (status == 0)
        close_record(segment_builder);
    segment_builder->open = (struct record){0};
    return segment_builder->failure;
}
