#include "fs/store/search/digest.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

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

struct digest {
    struct digest_options options;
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

struct digest *digest_new(const struct digest_options *options)
{
    struct digest *digest = calloc(1, sizeof *digest);
    if (digest) {
        digest->options = *options;
        digest->filter_bits = options->lean ? LEAN_FILTER_BITS : FILTER_BITS_MAX;
        digest->text_a_byte = options->lean ? LEAN_TEXT_A_BYTE : TEXT_A_BYTE;
    }
    return digest;
}

void digest_free(struct digest *digest)
{
    if (digest)
        sink_free(&digest->records);
    free(digest);
}

static void add_grams(struct digest *digest, const uint8_t *text, size_t size)
{
    uint8_t *seen = digest->seen;
    uint32_t mask = (UINT32_C(1) << digest->filter_bits) - 1;
#pragma GCC unroll 8
    for (size_t at = 0; at + GRAM_SIZE <= size; at++)
        seen[gram_hash(text + at) & mask] = 1;
    if (!(digest->encodings & HOLDS_ODD_SPELLING) && holds_odd_spelling(bytes_of(text, size)))
        digest->encodings |= HOLDS_ODD_SPELLING;
}

/* Makes the open group's filter the segment's next, and returns how many of its bits are set. */
static size_t pack_filter(struct digest *digest)
{
    uint64_t *filter = digest->filters + digest->segment.groups * FILTER_WORDS;
    size_t set = 0;
    for (size_t word = 0; word < ((size_t)1 << digest->filter_bits) / 64; word++) {
        uint64_t bits = 0;
        for (unsigned bit = 0; bit < 64; bit += 8) {
            uint64_t flags;
            memcpy(&flags, digest->seen + word * 64 + bit, sizeof flags);
            bits |= le64toh(flags) * FLAGS_TO_TOP_BYTE >> 56 << bit;
        }
        filter[word] = bits;
        set += (size_t)__builtin_popcountll(bits);
    }
    return set;
}

static void close_record(struct digest *digest)
{
    struct record *open = &digest->open;
    if (open->first < open->end) {
        open->group = digest->segment.groups;
        sink_put(&digest->records, open, sizeof *open);
        digest->group_records++;
    }
    open->first = open->end;
    open->text_size = 0;
}

static void close_group(struct digest *digest)
{
    close_record(digest);
    pack_filter(digest);
    digest->segment.encodings[digest->segment.groups++] = digest->encodings;
    digest->segment_text += digest->group_text;
    memset(digest->seen, 0, sizeof digest->seen);
    digest->group_records = digest->group_text = digest->next_check = 0;
    digest->encodings = 0;
}

/* Halves the filters while the last group, which may be short, makes them too large. */
static void fit_filters(struct digest *digest, size_t records)
{
    struct segment *segment = &digest->segment;
    uint64_t allowance = digest->segment_text / (digest->text_a_byte - 2);
    uint64_t tables = SEGMENT_OVERHEAD + records * RECORD_SIZE;
    segment->filter_bits = digest->filter_bits;
    while (segment->filter_bits > FILTER_BITS_MIN &&
           tables + ((uint64_t)segment->groups << segment->filter_bits) / 8 > allowance) {
        size_t half = ((size_t)1 << --segment->filter_bits) / 64;
        for (size_t group = 0; group < segment->groups; group++) {
            uint64_t *filter = digest->filters + group * FILTER_WORDS;
            for (size_t word = 0; word < half; word++)
                filter[word] |= filter[half + word];
        }
    }
}

int digest_flush(struct digest *digest)
{
    if (digest->group_records > 0)
        close_group(digest);
    size_t count = digest->records.size / sizeof(struct record);
    struct sink stored = {0};
    int status = sink_status(&digest->records);
    if (status == 0 && count > 0) {
        fit_filters(digest, count);
        status = segment_write(&digest->segment, digest->filters,
                               (const struct record *)digest->records.data, count, &stored);
    }
    if (status == 0 && count > 0 && stored.size <= digest->segment_text / TEXT_A_SUMMARY_BYTE)
        status =
            digest->options.save(digest->options.context, digest->segment.id, sink_bytes(&stored));
    sink_free(&stored);
    digest->segment_text = digest->records.size = digest->segment.groups = 0;
    return status;
}

static bool group_is_full(struct digest *digest)
{
    size_t bits = (size_t)1 << digest->filter_bits;
    size_t size = (digest->segment.groups + 1) * bits / 8 +
                  (digest->records.size / sizeof(struct record) + 1) * RECORD_SIZE;
    if (digest->segment_text + digest->group_text < size * digest->text_a_byte ||
        digest->group_text < digest->next_check)
        return false;
    digest->next_check = digest->group_text + FULLNESS_CHECK_INTERVAL;
    return digest->group_text >= GROUP_TEXT_MAX || pack_filter(digest) > bits / 100 * FULL_PERCENT;
}

/* Call only between items, once the group has the grams that reach past the last. */
static int close_group_if_full(struct digest *digest)
{
    if (group_is_full(digest))
        close_group(digest);
    if (digest->segment.groups == SEGMENT_GROUPS_MAX)
        digest->failure = digest_flush(digest);
    if (digest->options.cancel && *digest->options.cancel)
        digest->failure = -ECANCELED;
    return digest->failure;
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
static int add_document(struct digest *digest, struct document *document, bool divisible)
{
    uint8_t *text = digest->text + GRAM_SIZE - 1;
    for (uint64_t index = 0; index < document_blocks(document);) {
        size_t size = 0;
        int64_t blocks = decode(document, index, text, &size);
        if (blocks < 0)
            return (int)blocks;
        if (index > 0)
            add_grams(digest, digest->text, GRAM_SIZE - 1 + MIN(size, GRAM_REACH - 1));
        int status = divisible ? close_group_if_full(digest) : 0;
        if (status < 0)
            return status;
        add_grams(digest, text, size);
        memmove(digest->text, digest->text + size, GRAM_SIZE - 1);
        digest->encodings |= 1u << document->encoding;
        digest->group_text += size;
        digest->open.text_size += (uint32_t)size;
        index += (uint64_t)blocks;
        if (divisible)
            digest->open.end = (uint32_t)index;
    }
    return 0;
}

/* A change within one tick of the file system's clock would leave the time as it is. */
static bool is_settled(const struct digest *digest, const struct stat *status)
{
    struct timespec clock = digest->options.clock, time = status->st_mtim;
    return time.tv_sec != clock.tv_sec ? time.tv_sec < clock.tv_sec : time.tv_nsec < clock.tv_nsec;
}

static int add_bundle(struct digest *digest, struct reader *reader, const struct subject *subject)
{
    struct source *source = subject->source;
    const struct member *members[BUNDLE_FILES_MAX];
    int status = reader_find_members(reader, subject->visit, source, members);
    if (status < 0 || !is_settled(digest, &reader->folder.pack->status))
        return -ESTALE;
    digest->open.items = source->count;
    reader_load_bundle(reader, subject->visit, source, UINT32_MAX);
    for (unsigned file = 0; status == 0 && file < source->count; file++) {
        status = close_group_if_full(digest);
        if (status == 0)
            status = reader_open(reader, subject->visit, source, file);
        if (status == 0)
            status = reader->moved ? -ESTALE : add_document(digest, &reader->document, false);
        digest->open.end++;
    }
    return status;
}

static int add_file(struct digest *digest, struct reader *reader, const struct subject *subject)
{
    if (reader_open(reader, subject->visit, subject->source, 0) < 0 || reader->moved ||
        subject->source->drifted || !is_settled(digest, &reader->stream.status) ||
        !store_may_share(reader->store, &reader->stream.status))
        return -ESTALE;
    digest->open.items = (uint32_t)document_blocks(&reader->document);
    return add_document(digest, &reader->document, true);
}

int digest_add(struct digest *digest, struct reader *reader, const struct subject *subject)
{
    digest->open = (struct record){.stamp = subject->source->stamp, .word = subject->word};
    int status = (subject->source->bundle ? add_bundle : add_file)(digest, reader, subject);
    if (status == 0)
        close_record(digest);
    digest->open = (struct record){0};
    return digest->failure;
}
