#include "search/match/guards.h"

#include "search/match/eights.h"

#define REACH 8
#define CODEWORD_MAX 3

static struct eight_probes probes_at(const uint8_t *masks, const uint8_t *values, size_t position)
{
    return (struct eight_probes){load_eight(masks + position), load_eight(values + position)};
}

static void loosen(struct eight_probes *probes, struct eight_probes other)
{
    probes->mask &= other.mask & ~(probes->value ^ other.value);
    probes->value &= probes->mask;
}

int guards_add(struct guards *guards, const struct codebook *book, const struct pattern *pattern,
               const struct cover *covers, size_t count)
{
    uint8_t masks[REACH + PATTERN_HEAD_MAX + REACH] = {0}, values[sizeof(masks)] = {0};
    for (size_t i = 0; i < pattern->head; i++) {
        struct probe probe = pattern_probe(pattern, (ptrdiff_t)i);
        masks[REACH + i] = probe.mask;
        values[REACH + i] = probe.value;
    }
    if (!sink_reserve(&guards->each, MIN(count, GUARD_SLOTS) * sizeof(struct guard)))
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        size_t end = cover_end(book, covers[i]);
        struct guard guard = {probes_at(masks, values, (size_t)MAX(covers[i].start, 0)),
                              probes_at(masks, values, REACH + MIN(end, pattern->head))};
        uint16_t *slot = &guards->slots[covers[i].rank % GUARD_SLOTS];
        if (*slot) {
            struct guard *shared = (struct guard *)guards->each.data + *slot - 1;
            loosen(&shared->before, guard.before);
            loosen(&shared->after, guard.after);
        } else {
            sink_put(&guards->each, &guard, sizeof(guard));
            *slot = (uint16_t)(guards->each.size / sizeof(guard));
        }
    }
    return 0;
}

void guards_free(struct guards *guards)
{
    sink_free(&guards->each);
}

/* Codeword lengths cannot be predicted, so from here on masks stand in for branches. */

struct codeword {
    uint32_t rank;
    size_t length;
};

static inline struct codeword ending_at(const struct words *words, const uint8_t *stopper)
{
    uint32_t low = stopper[-1] - words->first_continuer,
             high = stopper[-2] - words->first_continuer;
    uint32_t has_low = low < words->continuers, has_high = has_low & (high < words->continuers);
    uint32_t prefix = ((high + 1) & -has_high) * words->continuers + ((low + 1) & -has_low);
    return (struct codeword){prefix * words->stoppers + (*stopper - words->first_stopper),
                             1 + has_low + has_high};
}

static inline const uint8_t *next_stopper(const struct words *words, const uint8_t *stopper)
{
    size_t second = !words_is_stopper(words, stopper[1]);
    return stopper + 1 + second + (second & !words_is_stopper(words, stopper[2]));
}

static inline struct bytes token_ending_at(const struct words *words, const uint8_t *stopper)
{
    uint32_t rank = ending_at(words, stopper).rank;
    return codebook_token(words->book, MIN(rank, words->book->count - 1));
}

static inline bool may_follow(struct eight_probes probes, struct bytes token)
{
    unsigned absent = 8 * (REACH - (unsigned)MIN(token.size, REACH));
    return ((load_eight(token.data) ^ probes.value) & probes.mask) << absent == 0;
}

static inline bool may_precede(struct eight_probes probes, struct bytes token)
{
    size_t size = MIN(token.size, REACH);
    unsigned absent = 8 * (REACH - (unsigned)size);
    return may_follow((struct eight_probes){probes.mask >> absent, probes.value >> absent},
                      bytes_of(token.data + token.size - size, size));
}

static inline bool passes(const struct guards *guards, const struct words *words, size_t place)
{
    const uint8_t *stopper = words->data + place;
    if (place < 2 * CODEWORD_MAX - 1)
        return true;
    struct codeword own = ending_at(words, stopper);
    size_t slot = guards->slots[own.rank % GUARD_SLOTS];
    if (slot == 0)
        return false;
    const struct guard *guard = (const struct guard *)guards->each.data + slot - 1;
    /* The padding may be taken for the next token, but only if the head ends in this one anyway. */
    bool before = may_precede(guard->before, token_ending_at(words, stopper - own.length));
    bool after = may_follow(guard->after, token_ending_at(words, next_stopper(words, stopper)));
    return before & after;
}

void guards_sift(const struct guards *guards, const struct words *words, size_t start,
                 struct marks *marks)
{
    const struct words local = *words;
    uint64_t kept_strides = 0;
    for (uint64_t strides = marks->strides; strides; strides &= strides - 1) {
        size_t stride = (size_t)__builtin_ctzll(strides);
        uint64_t kept = 0;
        for (uint64_t bits = marks->bits[stride]; bits; bits &= bits - 1) {
            size_t bit = (size_t)__builtin_ctzll(bits);
            kept |= (uint64_t)passes(guards, &local, start + stride * FILTER_STRIDE + bit) << bit;
        }
        marks->bits[stride] = kept;
        kept_strides |= (uint64_t)(kept != 0) << stride;
    }
    marks->strides = kept_strides;
}
