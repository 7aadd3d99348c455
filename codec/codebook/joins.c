#include "codec/codebook/joins.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/codebook/codebook_format.h"

#define ABSENT UINT32_MAX
/* Taking short ends off a longer string one by one would add text as the square of its size. */
#define PEELED_SIZE_MAX 32

struct join_slot {
    uint32_t hash;
    uint32_t index_after; /* 0 in an empty slot */
};

struct joiner {
    struct join *joins;
    size_t count;
    size_t capacity; /* a power of two; there are twice as many slots */
    struct join_slot *slots;
};

static uint32_t find(const struct joiner *joiner, struct bytes text)
{
    uint32_t hash = (uint32_t)checksum(text);
    size_t mask = 2 * joiner->capacity - 1;
    for (size_t at = hash & mask; joiner->slots[at].index_after; at = (at + 1) & mask) {
        uint32_t index = joiner->slots[at].index_after - 1;
        if (joiner->slots[at].hash == hash && bytes_equal(joiner->joins[index].text, text))
            return index;
    }
    return ABSENT;
}

static void enter(struct joiner *joiner, size_t index)
{
    uint32_t hash = (uint32_t)checksum(joiner->joins[index].text);
    size_t mask = 2 * joiner->capacity - 1, at = hash & mask;
    while (joiner->slots[at].index_after)
        at = (at + 1) & mask;
    joiner->slots[at] = (struct join_slot){hash, (uint32_t)index + 1};
}

static int grow(struct joiner *joiner, size_t capacity)
{
    if (capacity > STRINGS_MAX)
        return -ERANGE;
    struct join *joins = realloc(joiner->joins, capacity * sizeof *joins);
    if (!joins)
        return -ENOMEM;
    joiner->joins = joins;
    free(joiner->slots);
    joiner->slots = calloc(2 * capacity, sizeof *joiner->slots);
    if (!joiner->slots)
        return -ENOMEM;
    joiner->capacity = capacity;
    for (size_t index = 0; index < joiner->count; index++)
        enter(joiner, index);
    return 0;
}

static int add(struct joiner *joiner, struct bytes text)
{
    int error = joiner->count + 1 < joiner->capacity ? 0 : grow(joiner, 2 * joiner->capacity);
    if (error < 0)
        return error;
    joiner->joins[joiner->count] = (struct join){.text = text};
    enter(joiner, joiner->count++);
    return 0;
}

static int find_or_add(struct joiner *joiner, struct bytes text, uint32_t *index)
{
    *index = find(joiner, text);
    if (*index != ABSENT)
        return 0;
    *index = (uint32_t)joiner->count;
    return add(joiner, text);
}

static struct bytes after(struct bytes text, size_t cut)
{
    return bytes_of(text.data + cut, text.size - cut);
}

/* Where to cut a string that needs a new part. A new left part costs less to name than a right one,
 * so the known end is taken off unless a known start is much longer. */
static size_t peeling_cut(const struct joiner *joiner, struct bytes text, size_t end_size)
{
    size_t cut = text.size - 1;
    while (cut > 2 * end_size && find(joiner, bytes_of(text.data, cut)) == ABSENT)
        cut--;
    bool by_start = cut > 2 * end_size;
    if (text.size > PEELED_SIZE_MAX && (by_start ? cut : end_size) < text.size / 8)
        return text.size / 2;
    return by_start ? cut : text.size - end_size;
}

/* Where to cut a string: if possible between two known ones, the more frequent the better. */
static size_t best_cut(const struct joiner *joiner, struct bytes text)
{
    size_t best = 0, longest_end = text.size - 1;
    double least = 0;
    for (size_t cut = text.size - 1; cut > 0; cut--) {
        uint32_t right = find(joiner, after(text, cut));
        if (right == ABSENT)
            continue;
        longest_end = cut;
        uint32_t left = find(joiner, bytes_of(text.data, cut));
        if (left == ABSENT)
            continue;
        double cost = (left + 1.0) * (right + 1.0) * (right + 1.0);
        if (best == 0 || cost < least) {
            least = cost;
            best = cut;
        }
    }
    return best > 0 ? best : peeling_cut(joiner, text, text.size - longest_end);
}

static int split(struct joiner *joiner, size_t index)
{
    struct join join = joiner->joins[index];
    if (join.text.size == 1)
        return 0;
    size_t cut = best_cut(joiner, join.text);
    int error = find_or_add(joiner, bytes_of(join.text.data, cut), &join.left);
    if (error == 0)
        error = find_or_add(joiner, after(join.text, cut), &join.right);
    joiner->joins[index] = join;
    return error;
}

int joins_find(const struct token *tokens, size_t count, struct join **out)
{
    struct joiner joiner = {0};
    size_t capacity = SINGLE_BYTES;
    while (capacity < count + count / 4)
        capacity *= 2;
    int error = grow(&joiner, capacity);
    for (size_t i = 0; i < count && error == 0; i++)
        error = find(&joiner, tokens[i].text) == ABSENT ? add(&joiner, tokens[i].text) : -EINVAL;
    for (size_t i = 0; i < joiner.count && error == 0; i++)
        error = split(&joiner, i);
    free(joiner.slots);
    if (error < 0) {
        free(joiner.joins);
        return error;
    }
    *out = joiner.joins;
    return (int)joiner.count;
}
