/* Ranks tokens into tiers and writes the stored form of a codebook. */
#include <errno.h>
#include <stdlib.h>

#include "codec/codebook/codebook_format.h"
#include "codec/codebook/joins.h"

/* Tiers end where codewords grow, and between those at ranks this many times apart. Finer tiers
 * would tell frequencies better, and each doubling of their number costs a bit a token. */
#define TIER_GROWTH 4
#define FIRST_TIER_SIZE 16

struct bit_writer {
    struct sink *sink;
    uint64_t held;
    unsigned count;
};

/* A string, in the order in which it is stored. */
struct stored_string {
    uint32_t tier;
    uint32_t left, right; /* string numbers; a single byte has its value on the left */
    uint32_t join;
};

struct codebook_builder {
    struct token *tokens; /* by falling count */
    size_t count;
    uint32_t tier_ends[TIERS_MAX];
    size_t tiers;
    struct join *joins;
    size_t strings;
    struct stored_string *entries;
    uint32_t firsts[TOKEN_SIZE_MAX + 2]; /* the number of the first string of each size */
    size_t longest;
    struct bit_writer writer;
    struct golomb_levels levels;
};

static void write_number(struct bit_writer *writer, uint32_t value, uint32_t *level)
{
    unsigned order = *level / LEVELS_PER_ORDER;
    uint64_t raised = value + (UINT64_C(1) << order);
    unsigned width = 63 - (unsigned)__builtin_clzll(raised), zeros = width - order;
    uint64_t code = ((raised - (UINT64_C(1) << width)) * 2 + 1) << zeros;
    *level = next_level(*level, zeros);
    writer->held |= code << writer->count;
    writer->count += zeros + 1 + width;
    sink_put_int(writer->sink, writer->held, writer->count / 8);
    writer->held >>= writer->count / 8 * 8;
    writer->count %= 8;
}

static int by_falling_count(const void *left, const void *right)
{
    const struct token *a = left, *b = right;
    if (a->count != b->count)
        return a->count > b->count ? -1 : 1;
    if (a->text.size != b->text.size)
        return a->text.size < b->text.size ? -1 : 1;
    return memcmp(a->text.data, b->text.data, a->text.size);
}

/* `alphabet` lends its text to the single bytes that are added. */
static int gather_tokens(struct codebook_builder *builder, const struct token *tokens, size_t count,
                         uint8_t alphabet[SINGLE_BYTES])
{
    bool present[SINGLE_BYTES] = {0};
    builder->tokens = malloc((count + SINGLE_BYTES) * sizeof *tokens);
    if (!builder->tokens)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        if (tokens[i].text.size == 0 || tokens[i].text.size > TOKEN_SIZE_MAX)
            return -EINVAL;
        if (tokens[i].text.size == 1)
            present[tokens[i].text.data[0]] = true;
        builder->tokens[i] = tokens[i];
    }
    for (unsigned byte = 0; byte < SINGLE_BYTES; byte++) {
        alphabet[byte] = (uint8_t)byte;
        if (!present[byte])
            builder->tokens[count++] = (struct token){bytes_of(alphabet + byte, 1), 0};
    }
    builder->count = count;
    qsort(builder->tokens, count, sizeof *tokens, by_falling_count);
    return 0;
}

static void choose_tiers(struct codebook_builder *builder, struct code code)
{
    for (size_t end = 0; end < builder->count;) {
        size_t limit = MIN(code_capacity(code, code_length(code, (uint32_t)end)), builder->count);
        end = MAX(end * TIER_GROWTH, FIRST_TIER_SIZE);
        if (end + end / 2 > limit)
            end = limit;
        builder->tier_ends[builder->tiers++] = (uint32_t)end;
    }
}

static int by_tier_and_parts(const void *left, const void *right)
{
    const struct stored_string *a = left, *b = right;
    if (a->tier != b->tier)
        return a->tier < b->tier ? -1 : 1;
    if (a->left != b->left)
        return a->left < b->left ? -1 : 1;
    return (a->right > b->right) - (a->right < b->right);
}

static int sort_by_size(struct codebook_builder *builder)
{
    uint32_t next[TOKEN_SIZE_MAX + 2];
    size_t text_size = 0;
    for (size_t i = 0; i < builder->strings; i++) {
        size_t size = builder->joins[i].text.size;
        builder->firsts[size + 1]++;
        builder->longest = MAX(builder->longest, size);
        text_size += size;
    }
    for (size_t size = 1; size <= TOKEN_SIZE_MAX; size++)
        builder->firsts[size + 1] += builder->firsts[size];
    memcpy(next, builder->firsts, sizeof next);
    for (uint32_t i = 0, tier = 0; i < builder->strings; i++) {
        if (tier < builder->tiers && i == builder->tier_ends[tier])
            tier++;
        builder->entries[next[builder->joins[i].text.size]++] =
            (struct stored_string){.tier = tier, .join = i};
    }
    return text_size <= STRING_TEXT_MAX ? 0 : -ERANGE;
}

/* Parts are shorter than their join, so their numbers are known by the time that it is sorted. */
static int number_strings(struct codebook_builder *builder)
{
    uint32_t *numbers = calloc(builder->strings, sizeof *numbers);
    builder->entries = calloc(builder->strings, sizeof *builder->entries);
    int error = numbers && builder->entries ? sort_by_size(builder) : -ENOMEM;
    for (size_t size = 1; size <= builder->longest && error == 0; size++) {
        uint32_t first = builder->firsts[size], end = builder->firsts[size + 1];
        for (uint32_t i = first; i < end; i++) {
            const struct join *join = &builder->joins[builder->entries[i].join];
            builder->entries[i].left = size == 1 ? join->text.data[0] : numbers[join->left];
            builder->entries[i].right = size == 1 ? 0 : numbers[join->right];
        }
        qsort(builder->entries + first, end - first, sizeof(struct stored_string),
              by_tier_and_parts);
        for (uint32_t i = first; i < end; i++)
            numbers[builder->entries[i].join] = i;
    }
    free(numbers);
    return error;
}

/* A token that was never seen counts for a little, so that no share is zero. */
static double weight_of(const struct codebook_builder *builder, size_t first, size_t end)
{
    double weight = (double)(end - first) / 8;
    for (size_t rank = first; rank < end; rank++)
        weight += (double)builder->tokens[rank].count;
    return weight;
}

static void write_header(const struct codebook_builder *builder,
                         const struct codebook_traits *traits, struct sink *stored)
{
    sink_put_int(stored, CODEBOOK_MAGIC, 1);
    sink_put_int(stored, traits->method, 1);
    sink_put_int(stored, traits->origin, 1);
    sink_put_int(stored, traits->code.bits, 1);
    sink_put_int(stored, traits->code.stoppers, 1);
    sink_put_int(stored, (traits->code.high ? FLAG_HIGH : 0) | (traits->deflate ? FLAG_DEFLATE : 0),
                 1);
    sink_put_int(stored, traits->density, 2);
    sink_put_varint(stored, traits->population);
    sink_put_int(stored, builder->longest, 1);
    sink_put_varint(stored, builder->tiers);
    double total = weight_of(builder, 0, builder->count);
    for (size_t tier = 0, first = 0; tier < builder->tiers; first = builder->tier_ends[tier++]) {
        double share = weight_of(builder, first, builder->tier_ends[tier]) / total;
        sink_put_varint(stored, MAX((uint64_t)(share * WEIGHT_TOTAL), 1));
    }
}

static void write_group_sizes(struct codebook_builder *builder)
{
    uint32_t at = 0;
    for (size_t size = 1; size <= builder->longest; size++) {
        for (size_t tier = 0; tier <= builder->tiers; tier++) {
            uint32_t first = at;
            while (at < builder->firsts[size + 1] && builder->entries[at].tier == tier)
                at++;
            write_number(&builder->writer, at - first, &builder->levels.group_size);
        }
    }
}

static void write_strings(struct codebook_builder *builder, size_t size)
{
    uint32_t left = 0, next_right = 0, tier = 0;
    for (uint32_t i = builder->firsts[size]; i < builder->firsts[size + 1]; i++) {
        const struct stored_string *entry = &builder->entries[i];
        if (entry->tier != tier)
            left = next_right = 0;
        tier = entry->tier;
        uint32_t step = entry->left - left;
        write_number(&builder->writer, step, &builder->levels.left_step);
        left = entry->left + (size == 1);
        if (size == 1)
            continue;
        size_t right_size = builder->joins[builder->joins[entry->join].right].text.size;
        uint32_t right = entry->right - builder->firsts[right_size];
        write_number(&builder->writer, step == 0 ? right - next_right : right,
                     &builder->levels.right[right_size][step == 0]);
        next_right = right + 1;
    }
}

static int write_codebook(struct codebook_builder *builder, const struct codebook_traits *traits,
                          struct sink *stored)
{
    if (builder->count >
        MIN(CODEBOOK_TOKENS_MAX, code_capacity(traits->code, CODEWORD_SYMBOLS_MAX)))
        return -ERANGE;
    choose_tiers(builder, traits->code);
    int result = joins_find(builder->tokens, builder->count, &builder->joins);
    if (result < 0)
        return result;
    builder->strings = (size_t)result;
    result = number_strings(builder);
    if (result < 0)
        return result;
    write_header(builder, traits, stored);
    write_group_sizes(builder);
    for (size_t size = 1; size <= builder->longest; size++)
        write_strings(builder, size);
    sink_put_int(stored, builder->writer.held, (builder->writer.count + 7) / 8);
    return sink_error(stored);
}

int codebook_build(const struct token *tokens, size_t count, const struct codebook_traits *traits,
                   struct sink *stored)
{
    if (count > CODEBOOK_TOKENS_MAX || !code_is_valid(traits->code))
        return -ERANGE;
    uint8_t alphabet[SINGLE_BYTES];
    struct codebook_builder builder = {.writer.sink = stored};
    int error = gather_tokens(&builder, tokens, count, alphabet);
    if (error == 0)
        error = write_codebook(&builder, traits, stored);
    free(builder.tokens);
    free(builder.joins);
    free(builder.entries);
    return error;
}
