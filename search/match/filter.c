/* Each shape starts as a ninth bucket, and then the two buckets that lose least by it merge. */
#include "search/match/filter.h"

#include <float.h>

/* The work that a coarse scan saves pays for false marks at this share of the symbols. */
#define COARSE_RATE_MAX 0.0007f

#define INLINE static inline __attribute__((always_inline))

static bool scans_nibbles(enum cpu_level level)
{
    return level == CPU_AVX2 || level == CPU_NEON;
}

static void project_nibbles(struct filter_bucket *bucket)
{
    for (unsigned place = 0; place < FILTER_WIDTH; place++) {
        for (unsigned high = 0; high < 16; high++) {
            uint64_t lows = bucket->shape.places[place].bits[high / 4] >> (high % 4 * 16) & 0xffff;
            bucket->nibbles[0] |= lows << (16 * place);
            bucket->nibbles[1] |= (uint64_t)(lows != 0) << (16 * place + high);
        }
    }
}

INLINE float joint_volume(const struct filter_bucket *a, const struct filter_bucket *b,
                          bool nibbles)
{
    uint64_t volume = 1;
    for (unsigned place = 0; place < FILTER_WIDTH; place++) {
        if (nibbles) {
            for (unsigned half = 0; half < 2; half++)
                volume *= (unsigned)__builtin_popcount(
                    (uint16_t)((a->nibbles[half] | b->nibbles[half]) >> (16 * place)));
        } else {
            const uint64_t *x = a->shape.places[place].bits, *y = b->shape.places[place].bits;
            volume *=
                (unsigned)(__builtin_popcountll(x[0] | y[0]) + __builtin_popcountll(x[1] | y[1]) +
                           __builtin_popcountll(x[2] | y[2]) + __builtin_popcountll(x[3] | y[3]));
        }
    }
    return (float)(int64_t)volume;
}

INLINE void measure_with(struct filter_builder *builder, size_t index)
{
    bool nibbles = scans_nibbles(builder->level);
    struct filter_bucket *bucket = &builder->buckets[index];
    bucket->volume = joint_volume(bucket, bucket, nibbles);
    for (size_t i = 0; i < builder->count; i++) {
        const struct filter_bucket *other = &builder->buckets[i];
        builder->growth[i][index] = builder->growth[index][i] =
            joint_volume(bucket, other, nibbles) - bucket->volume - other->volume;
    }
}

#if defined(__x86_64__)
__attribute__((target("popcnt"))) static void measure_popcnt(struct filter_builder *builder,
                                                             size_t index)
{
    measure_with(builder, index);
}
#endif

/* Brings a bucket's volume, and its growth with each other bucket, up to date. */
static void measure(struct filter_builder *builder, size_t index)
{
#if defined(__x86_64__)
    if (builder->level >= CPU_AVX2) {
        measure_popcnt(builder, index);
        return;
    }
#endif
    measure_with(builder, index);
}

static void merge_closest(struct filter_builder *builder)
{
    size_t kept = 0, dropped = 1;
    float least = FLT_MAX;
    for (size_t j = 1; j <= FILTER_BUCKETS; j++) {
        for (size_t i = 0; i < j; i++) {
            if (builder->growth[j][i] < least) {
                least = builder->growth[j][i];
                kept = i;
                dropped = j;
            }
        }
    }
    struct filter_bucket *buckets = builder->buckets;
    shape_merge(&buckets[kept].shape, &buckets[dropped].shape);
    buckets[kept].nibbles[0] |= buckets[dropped].nibbles[0];
    buckets[kept].nibbles[1] |= buckets[dropped].nibbles[1];
    builder->count = FILTER_BUCKETS;
    if (dropped < FILTER_BUCKETS) {
        buckets[dropped] = buckets[FILTER_BUCKETS];
        measure(builder, dropped);
    }
    measure(builder, kept);
}

void filter_begin(struct filter_builder *builder)
{
    builder->level = cpu_level();
    builder->count = 0;
}

void filter_add(struct filter_builder *builder, const struct shape *shape)
{
    size_t index = builder->count++;
    builder->buckets[index] = (struct filter_bucket){.shape = *shape};
    if (scans_nibbles(builder->level))
        project_nibbles(&builder->buckets[index]);
    measure(builder, index);
    if (builder->count > FILTER_BUCKETS)
        merge_closest(builder);
}

/* How many times more rows pass a bucket in a coarse scan. */
static float coarsening(const struct filter_bucket *bucket, enum cpu_level level)
{
    if (scans_nibbles(level)) {
        int first = __builtin_popcount((uint16_t)bucket->nibbles[0]) *
                    __builtin_popcount((uint16_t)bucket->nibbles[1]);
        return BYTE_VALUES / (float)MAX(first, 1);
    }
    float factor = 1;
    for (size_t place = 0; place < FILTER_WIDTH; place++) {
        const uint64_t *bits = bucket->shape.places[place].bits;
        int either =
            __builtin_popcountll(bits[0] | bits[2]) + __builtin_popcountll(bits[1] | bits[3]);
        int both =
            __builtin_popcountll(bits[0] & bits[2]) + __builtin_popcountll(bits[1] & bits[3]);
        factor *= 2 * (float)either / (float)MAX(either + both, 1);
    }
    return factor;
}

static void derive_tables(struct filter *filter)
{
    for (size_t place = 0; place < FILTER_WIDTH; place++) {
        for (size_t symbol = 0; symbol < BYTE_VALUES; symbol++) {
            uint8_t buckets = filter->exact[place][symbol];
            filter->folded[place][symbol % (BYTE_VALUES / 2)] |= buckets;
            filter->low[place][symbol % 16] |= buckets;
            filter->high[place][symbol / 16] |= buckets;
            filter->mismatches[symbol] |= (uint32_t)(uint8_t)~buckets << (8 * place);
        }
    }
}

void filter_finish(const struct filter_builder *builder, unsigned symbol_bits,
                   struct filter *filter)
{
    *filter = (struct filter){.level = builder->level};
    float coarse_rate = 0;
    for (size_t i = 0; i < builder->count; i++) {
        const struct filter_bucket *bucket = &builder->buckets[i];
        float rate = bucket->volume / (float)(UINT64_C(1) << symbol_bits * FILTER_WIDTH);
        filter->pass_rate += rate;
        coarse_rate += rate * coarsening(bucket, builder->level);
        for (size_t place = 0; place < FILTER_WIDTH; place++) {
            struct set_members symbols;
            set_list(bucket->shape.places[place], &symbols);
            for (size_t j = 0; j < symbols.count; j++)
                filter->exact[place][symbols.each[j]] |= 1u << i;
        }
    }
    filter->coarse = coarse_rate - filter->pass_rate < COARSE_RATE_MAX;
    derive_tables(filter);
}
