#include "search/match/pattern.h"

#include <errno.h>
#include <stdlib.h>

#include "search/match/byte_sets.h"

static void *copy_of(const void *data, size_t size)
{
    void *copy = malloc(size);
    return copy ? memcpy(copy, data, size) : NULL;
}

static uint64_t *tabulate_positions(const struct pattern *pattern)
{
    uint64_t *positions = calloc(BYTE_VALUES, sizeof(*positions));
    for (size_t i = 0; positions && i < pattern->size; i++) {
        struct set_members bytes;
        set_list(pattern_set(pattern, (ptrdiff_t)i), &bytes);
        for (size_t j = 0; j < bytes.count; j++)
            positions[bytes.each[j]] |= UINT64_C(1) << i;
    }
    return positions;
}

static uint32_t *tabulate_borders(const struct pattern *pattern)
{
    uint32_t *borders = calloc(pattern->size + 1, sizeof(*borders));
    uint32_t border = 0;
    for (size_t i = 1; borders && i < pattern->size; i++) {
        while (border > 0 && pattern->text[i] != pattern->text[border])
            border = borders[border];
        border += pattern->text[i] == pattern->text[border];
        borders[i + 1] = border;
    }
    return borders;
}

int pattern_init(struct pattern *pattern, const struct needle *needle)
{
    size_t size = needle->text.size;
    *pattern = (struct pattern){.size = size, .head = MIN(size, PATTERN_HEAD_MAX)};
    if (size == 0 || size > (needle->sets ? NEEDLE_SETS_MAX : INT32_MAX))
        return -EINVAL;
    pattern->text = copy_of(needle->text.data, size);
    if (needle->sets)
        pattern->sets = copy_of(needle->sets, size * sizeof(*needle->sets));
    if (!pattern->text || (needle->sets && !pattern->sets))
        return -ENOMEM;
    while (pattern->zeros < size && pattern_accepts(pattern, pattern->zeros, 0))
        pattern->zeros++;
    if (size <= NEEDLE_SETS_MAX)
        pattern->positions = tabulate_positions(pattern);
    else
        pattern->borders = tabulate_borders(pattern);
    return pattern->positions || pattern->borders ? 0 : -ENOMEM;
}

void pattern_free(struct pattern *pattern)
{
    free((void *)pattern->text);
    free((void *)pattern->sets);
    free((void *)pattern->positions);
    free((void *)pattern->borders);
}

struct byte_set pattern_set(const struct pattern *pattern, ptrdiff_t position)
{
    if (position < 0 || (size_t)position >= pattern->head)
        return set_of_range(0, BYTE_VALUES);
    return pattern->sets ? pattern->sets[position] : set_of_byte(pattern->text[position]);
}

struct byte_test pattern_byte_test(const struct pattern *pattern, ptrdiff_t position)
{
    if (position < 0 || (size_t)position >= pattern->head)
        return (struct byte_test){0, 0};
    if (!pattern->sets)
        return (struct byte_test){UINT8_MAX, pattern->text[position]};
    struct set_members bytes;
    set_list(pattern->sets[position], &bytes);
    unsigned first = bytes.count > 0 ? bytes.each[0] : 0, differing = 0;
    for (size_t i = 0; i < bytes.count; i++)
        differing |= bytes.each[i] ^ first;
    return (struct byte_test){(uint8_t)~differing, (uint8_t)(first & ~differing)};
}

/* Without a codebook to ask, blanks, the commonest letters, the lead bytes of kana and a repeat
 * of the byte before are taken to say less than other bytes. */
static unsigned rarity(const struct pattern *pattern, size_t position)
{
    static const char common[] = " \t\netaoinsr\xe3\x81\x82";
    uint8_t byte = pattern->text[position];
    if (position > 0 && pattern->text[position - 1] == byte)
        return 0;
    return memchr(common, byte, sizeof(common)) ? 1 : 2;
}

size_t pattern_rare_stretch(const struct pattern *pattern, size_t width)
{
    size_t best = 0;
    unsigned sum = 0, best_sum = 0;
    for (size_t i = 0; i < pattern->head; i++) {
        sum += rarity(pattern, i);
        if (i >= width)
            sum -= rarity(pattern, i - width);
        if (i + 1 >= width && sum > best_sum) {
            best = i + 1 - width;
            best_sum = sum;
        }
    }
    return best;
}
