#include "search/match/guards.h"

#include "codec/base/list.h"
#include "search/match/swar.h"

#define REACH 8

static struct eight_byte_test test_at(const uint8_t *masks, const uint8_t *values, size_t position)
{
    return (struct eight_byte_test){load_eight(masks + position), load_eight(values + position)};
}

static void loosen(struct eight_byte_test *tests, struct eight_byte_test other)
{
    tests->mask &= other.mask & ~(tests->value ^ other.value);
    tests->value &= tests->mask;
}

void guards_init(struct guards *guards, const struct codebook *book)
{
    struct code code = book->traits.code;
    guards->book = book;
    for (unsigned i = 0; i < code.stoppers; i++)
        guards->weights[0][code_first_stopper(code) + i] = i;
    for (unsigned i = 0; i < code_continuers(code); i++) {
        uint32_t weight = (i + 1) * code.stoppers;
        guards->weights[1][code_first_continuer(code) + i] = weight;
        guards->weights[2][code_first_continuer(code) + i] = weight * code_continuers(code);
    }
}

int guards_add(struct guards *guards, const struct pattern *pattern, const struct cover *covers,
               size_t count)
{
    uint8_t masks[REACH + PATTERN_HEAD_MAX + REACH] = {0}, values[sizeof(masks)] = {0};
    for (size_t i = 0; i < pattern->head; i++) {
        struct byte_test test = pattern_byte_test(pattern, (ptrdiff_t)i);
        masks[REACH + i] = test.mask;
        values[REACH + i] = test.value;
    }
    if (!sink_reserve(&guards->each, MIN(count, GUARD_SLOTS) * sizeof(struct guard)))
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        size_t end = cover_end(guards->book, covers[i]);
        struct guard guard = {test_at(masks, values, (size_t)MAX(covers[i].start, 0)),
                              test_at(masks, values, REACH + MIN(end, pattern->head))};
        guards->guarded[covers[i].rank % GUARD_RANKS / 64] |= UINT64_C(1) << covers[i].rank % 64;
        uint16_t *slot = &guards->slots[covers[i].rank % GUARD_SLOTS];
        if (*slot) {
            struct guard *shared = LIST_ITEMS(guards->each, struct guard) + *slot - 1;
            loosen(&shared->before, guard.before);
            loosen(&shared->after, guard.after);
        } else {
            list_add(&guards->each, &guard, sizeof(guard));
            *slot = (uint16_t)LIST_COUNT(guards->each, struct guard);
        }
    }
    return 0;
}

void guards_free(struct guards *guards)
{
    sink_free(&guards->each);
}

/* Codeword lengths cannot be predicted, so from here on masks stand in for branches. */

static inline uint32_t rank_ending_at(const struct guards *guards, const uint8_t *stopper)
{
    uint32_t low = guards->weights[1][stopper[-1]], high = guards->weights[2][stopper[-2]];
    return guards->weights[0][*stopper] + low + (high & -(uint32_t)(low != 0));
}

/* From one stopper to the next, forwards or backwards. */
static inline const uint8_t *step(const struct guards *guards, const uint8_t *stopper,
                                  ptrdiff_t way)
{
    ptrdiff_t first = guards->weights[1][stopper[way]] != 0;
    ptrdiff_t second = guards->weights[1][stopper[2 * way]] != 0;
    return stopper + way * (1 + first + (first & second));
}

static inline struct bytes neighbour(const struct guards *guards, const uint8_t *stopper,
                                     ptrdiff_t way)
{
    uint32_t rank = rank_ending_at(guards, step(guards, stopper, way));
    return codebook_token(guards->book, MIN(rank, guards->book->count - 1));
}

static inline bool may_follow(struct eight_byte_test tests, struct bytes token)
{
    unsigned absent = 8 * (REACH - (unsigned)MIN(token.size, REACH));
    return ((load_eight(token.data) ^ tests.value) & tests.mask) << absent == 0;
}

static inline bool may_precede(struct eight_byte_test tests, struct bytes token)
{
    size_t size = MIN(token.size, REACH);
    unsigned absent = 8 * (REACH - (unsigned)size);
    return may_follow((struct eight_byte_test){tests.mask >> absent, tests.value >> absent},
                      bytes_of(token.data + token.size - size, size));
}

static inline size_t is_guarded(const struct guards *guards, const uint8_t *stopper)
{
    uint32_t rank = rank_ending_at(guards, stopper);
    return guards->guarded[rank % GUARD_RANKS / 64] >> rank % 64 & 1;
}

static inline bool passes(const struct guards *guards, const uint8_t *stopper)
{
    size_t slot = guards->slots[rank_ending_at(guards, stopper) % GUARD_SLOTS];
    const struct guard *guard = LIST_ITEMS(guards->each, struct guard) + slot - 1;
    /* The padding may be taken for the next token, but then no head lies within the block that
     * would go on into it. */
    bool before = may_precede(guard->before, neighbour(guards, stopper, -1));
    bool after = may_follow(guard->after, neighbour(guards, stopper, 1));
    return before & after;
}

size_t guards_apply(const struct guards *guards, const uint8_t *stream, size_t start,
                    uint16_t *places, size_t count)
{
    size_t first = 0; /* of those that have room for two codewords before them */
    while (first < count && start + places[first] < 2 * SHORT_CODEWORD_MAX - 1)
        first++;
    stream += start;
    size_t guarded = first, kept = first;
    for (size_t i = first; i < count; i++) {
        uint16_t place = places[guarded] = places[i];
        guarded += is_guarded(guards, stream + place);
    }
    for (size_t i = first; i < guarded; i++) {
        uint16_t place = places[kept] = places[i];
        kept += passes(guards, stream + place);
    }
    return kept;
}
