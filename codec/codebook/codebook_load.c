/* Reads a stored codebook. Every search of an unmounted store waits for this, so a token costs two
 * numbers and two fixed-width copies, straight to its final place. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "codec/codebook/codebook_tables.h"

/* No valid number has more bits after its zeros. */
#define NUMBER_BITS_MAX (STRING_BITS + 2)
#define COPY_WIDTH 16
/* Parts are looked up this many strings ahead of their copying, which hides the cache misses. */
#define BATCH 64

struct bit_reader {
    struct bytes bytes;
    size_t position;
};

/* Within a group, each string's parts are told from those of the one before. */
struct string_group {
    size_t size;
    size_t left_size;
    uint32_t left, next_right;
};

struct string_parts {
    uint32_t left, right; /* offsets in the text */
    uint32_t left_size;
};

struct codebook_loader {
    struct bit_reader reader;
    struct golomb_levels levels;
    size_t tiers; /* ranked ones; the parts are in the tier after them */
    size_t longest;
    uint32_t weights[TIERS_MAX];
    uint32_t *group_sizes;               /* by string size, then by tier */
    uint32_t firsts[TOKEN_SIZE_MAX + 2]; /* the number of the first string of each size */
    uint32_t tier_counts[TIERS_MAX + 1]; /* strings */
    uint32_t tier_starts[TIERS_MAX + 2]; /* in the text */
    uint8_t *text;
    uint32_t *offsets; /* in the text, by string number */
};

/* At least 57 bits, and zeros past the end. */
static inline uint64_t peek_bits(const struct bit_reader *reader)
{
    size_t at = reader->position / 8;
    uint64_t word = 0;
    if (__builtin_expect(at + sizeof word <= reader->bytes.size, 1)) {
        memcpy(&word, reader->bytes.data + at, sizeof word);
        word = le64toh(word);
    } else {
        for (size_t i = reader->bytes.size; i > at; i--)
            word = word << 8 | reader->bytes.data[i - 1];
    }
    return word >> reader->position % 8;
}

/* A malformed number reads as STRINGS_MAX, which is too large for any role. */
static inline uint32_t read_number(struct bit_reader *reader, uint32_t *level)
{
    uint64_t bits = peek_bits(reader);
    unsigned order = *level / LEVELS_PER_ORDER;
    unsigned zeros = (unsigned)__builtin_ctzll(bits | UINT64_C(1) << 32);
    unsigned width = order + zeros;
    if (__builtin_expect(width > NUMBER_BITS_MAX, 0))
        return STRINGS_MAX;
    reader->position += zeros + 1 + width;
    *level = next_level(*level, zeros);
    uint32_t top = 1u << width;
    return ((uint32_t)(bits >> (zeros + 1)) & (top - 1)) + top - (1u << order);
}

static bool read_header(struct cursor *in, struct codebook_traits *traits,
                        struct codebook_loader *loader)
{
    uint64_t magic = cursor_int(in, 1), method = cursor_int(in, 1), origin = cursor_int(in, 1);
    traits->code.bits = (uint8_t)cursor_int(in, 1);
    traits->code.stoppers = (uint8_t)cursor_int(in, 1);
    uint64_t flags = cursor_int(in, 1);
    traits->density = (uint16_t)cursor_int(in, 2);
    traits->population = cursor_varint(in);
    loader->longest = cursor_int(in, 1);
    uint64_t tiers = cursor_varint(in);
    if (magic != CODEBOOK_MAGIC || method >= METHOD_GRAMMAR || origin > ORIGIN_CHOSEN ||
        flags > (FLAG_HIGH | FLAG_DEFLATE) || !code_is_valid(traits->code) ||
        loader->longest == 0 || tiers == 0 || tiers > TIERS_MAX)
        return false;
    traits->method = (enum method)method;
    traits->origin = (enum origin)origin;
    traits->code.high = flags & FLAG_HIGH;
    traits->deflate = flags & FLAG_DEFLATE;
    loader->tiers = tiers;
    for (size_t tier = 0; tier < tiers; tier++) {
        uint64_t weight = cursor_varint(in);
        if (weight == 0 || weight > WEIGHT_TOTAL)
            return false;
        loader->weights[tier] = (uint32_t)weight;
    }
    return !in->failed;
}

static uint32_t *group_size(const struct codebook_loader *loader, size_t size, size_t tier)
{
    return &loader->group_sizes[(size - 1) * (loader->tiers + 1) + tier];
}

/* The sizes of the groups fix the place of every string. */
static bool read_layout(struct codebook_loader *loader)
{
    /* A string takes a bit at the least, so a short forgery cannot ask for much memory. */
    uint64_t strings_max = MIN(STRINGS_MAX - 1, 8 * (uint64_t)loader->reader.bytes.size);
    uint64_t strings = 0, text_size = 0;
    for (size_t size = 1; size <= loader->longest; size++) {
        for (size_t tier = 0; tier <= loader->tiers; tier++) {
            uint32_t count = read_number(&loader->reader, &loader->levels.group_size);
            strings += count;
            text_size += (uint64_t)count * size;
            if (strings > strings_max || text_size > STRING_TEXT_MAX)
                return false;
            *group_size(loader, size, tier) = count;
            loader->tier_counts[tier] += count;
            loader->tier_starts[tier + 1] += count * (uint32_t)size;
        }
        loader->firsts[size + 1] = (uint32_t)strings;
    }
    for (size_t tier = 0; tier <= loader->tiers; tier++)
        loader->tier_starts[tier + 1] += loader->tier_starts[tier];
    return loader->firsts[2] == SINGLE_BYTES && *group_size(loader, 1, loader->tiers) == 0;
}

static bool read_single_bytes(struct codebook_loader *loader)
{
    bool seen[SINGLE_BYTES] = {0};
    uint32_t number = 0;
    for (size_t tier = 0; tier < loader->tiers; tier++) {
        uint32_t byte = 0;
        for (uint32_t i = 0; i < *group_size(loader, 1, tier); i++) {
            byte += read_number(&loader->reader, &loader->levels.left_step);
            if (byte >= SINGLE_BYTES || seen[byte])
                return false;
            seen[byte] = true;
            loader->offsets[number++] = loader->tier_starts[tier] + i;
            loader->text[loader->tier_starts[tier] + i] = (uint8_t)byte++;
        }
    }
    return true;
}

/* May write up to COPY_WIDTH bytes too many, but never at or past `end`. */
static inline void copy_part(uint8_t *to, const uint8_t *from, size_t size, const uint8_t *end)
{
    if (__builtin_expect((size_t)(end - to) < size + COPY_WIDTH, 0)) {
        memcpy(to, from, size);
        return;
    }
    size_t done = 0;
    do
        memmove(to + done, from + done, COPY_WIDTH);
    while ((done += COPY_WIDTH) < size);
}

static bool read_parts(struct codebook_loader *loader, struct string_group *group,
                       struct string_parts *restrict parts, size_t count)
{
    /* Copies stay in registers. */
    struct bit_reader reader = loader->reader;
    struct string_group at = *group;
    uint32_t left_level = loader->levels.left_step;
    for (size_t i = 0; i < count; i++) {
        uint32_t step = read_number(&reader, &left_level);
        for (at.left += step; at.left >= loader->firsts[at.left_size + 1];)
            if (++at.left_size == at.size)
                return false;
        size_t right_size = at.size - at.left_size;
        uint32_t right = at.next_right & -(uint32_t)(step == 0);
        right += read_number(&reader, &loader->levels.right[right_size][step == 0]);
        at.next_right = right + 1;
        right += loader->firsts[right_size];
        if (right >= loader->firsts[right_size + 1])
            return false;
        parts[i] = (struct string_parts){loader->offsets[at.left], loader->offsets[right],
                                         (uint32_t)at.left_size};
        __builtin_prefetch(loader->text + parts[i].left);
        __builtin_prefetch(loader->text + parts[i].right);
    }
    loader->reader = reader;
    *group = at;
    loader->levels.left_step = left_level;
    return true;
}

/* Reads the strings of one size and tier, from the given string number and text offset on. */
static bool read_group(struct codebook_loader *loader, size_t size, size_t tier, uint32_t number,
                       uint32_t offset)
{
    struct string_group group = {.size = size, .left_size = 1};
    uint32_t *offsets = loader->offsets;
    uint8_t *text = loader->text;
    const uint8_t *end = text + loader->tier_starts[tier + 1];
    for (size_t unread = *group_size(loader, size, tier); unread > 0;
         unread -= MIN(unread, BATCH)) {
        struct string_parts parts[BATCH];
        size_t count = MIN(unread, BATCH);
        if (!read_parts(loader, &group, parts, count))
            return false;
        for (size_t i = 0; i < count; i++, offset += (uint32_t)size) {
            size_t cut = parts[i].left_size;
            copy_part(text + offset, text + parts[i].left, cut, end);
            copy_part(text + offset + cut, text + parts[i].right, size - cut, end);
            offsets[number++] = offset;
        }
    }
    return true;
}

static bool read_strings(struct codebook_loader *loader)
{
    uint32_t next_offsets[TIERS_MAX + 1] = {0}, number = SINGLE_BYTES;
    if (!read_single_bytes(loader))
        return false;
    for (size_t tier = 0; tier <= loader->tiers; tier++)
        next_offsets[tier] = loader->tier_starts[tier] + *group_size(loader, 1, tier);
    for (size_t size = 2; size <= loader->longest; size++) {
        for (size_t tier = 0; tier <= loader->tiers; tier++) {
            if (!read_group(loader, size, tier, number, next_offsets[tier]))
                return false;
            number += *group_size(loader, size, tier);
            next_offsets[tier] += *group_size(loader, size, tier) * (uint32_t)size;
        }
    }
    return (loader->reader.position + 7) / 8 == loader->reader.bytes.size;
}

/* Once all strings are read, the array of their offsets is reused as the codebook's `starts`. */
static void rank_tokens(const struct codebook_loader *loader, struct tier *tiers)
{
    uint32_t *starts = loader->offsets, rank = 0, offset = 0;
    for (size_t tier = 0; tier < loader->tiers; tier++) {
        for (uint32_t size = 1; size <= loader->longest; size++)
            for (uint32_t left = *group_size(loader, size, tier); left > 0; left--, offset += size)
                starts[rank++] = offset;
        float share = (float)loader->weights[tier] / WEIGHT_TOTAL;
        tiers[tier] = (struct tier){rank, share / (float)MAX(loader->tier_counts[tier], 1)};
    }
    starts[rank] = offset;
}

/* One call costs less than a fault for each page. Kernels that lack it just take the faults. */
static void prefault(void *memory, size_t size)
{
#ifdef MADV_POPULATE_WRITE
    size_t lead = (uintptr_t)memory % (size_t)sysconf(_SC_PAGESIZE);
    (void)madvise((void *)((uintptr_t)memory - lead), lead + size, MADV_POPULATE_WRITE);
#else
    (void)memory;
    (void)size;
#endif
}

/* The codebook, its tables, its starts and its text are one allocation. */
static int load_tokens(struct codebook_loader *loader, struct codebook *header,
                       struct codebook **out)
{
    uint32_t strings = loader->firsts[loader->longest + 1];
    header->count = strings - loader->tier_counts[loader->tiers];
    if (header->count > CODEBOOK_TOKENS_MAX ||
        header->count > code_capacity(header->traits.code, CODEWORD_SYMBOLS_MAX))
        return -EBADMSG;
    size_t size = sizeof *header + sizeof *header->tables + (strings + 1) * sizeof(uint32_t) +
                  loader->tier_starts[loader->tiers + 1] + PADDING;
    /* Not in a huge page: getting one can take longer than the rest of a search. */
    struct codebook *book = malloc(size);
    if (!book)
        return -ENOMEM;
    prefault(book, size);
    memset(book, 0, size);
    *book = *header;
    book->tables = (struct codebook_tables *)(book + 1);
    book->starts = loader->offsets = (uint32_t *)(book->tables + 1);
    book->text = loader->text = (uint8_t *)(loader->offsets + strings + 1);
    int error = read_strings(loader) ? -pthread_mutex_init(&book->tables->lock, NULL) : -EBADMSG;
    if (error < 0) {
        free(book);
        return error;
    }
    rank_tokens(loader, book->tables->tiers);
    *out = book;
    return 0;
}

int codebook_load(struct bytes stored, struct codebook **out)
{
    struct cursor in = {.rest = stored};
    struct codebook header = {.id = checksum(stored)};
    struct codebook_loader loader = {0};
    if (!read_header(&in, &header.traits, &loader))
        return -EBADMSG;
    loader.reader.bytes = in.rest;
    loader.group_sizes = calloc(loader.longest * (loader.tiers + 1), sizeof(uint32_t));
    if (!loader.group_sizes)
        return -ENOMEM;
    int error = read_layout(&loader) ? load_tokens(&loader, &header, out) : -EBADMSG;
    free(loader.group_sizes);
    return error;
}
