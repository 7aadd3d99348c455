/* A grammar's size follows the number of distinct substrings of its texts, and that of codewords
 * follows their length. So this samples 64-byte windows by their hash, which takes the same ones
 * wherever they occur, and shares the cost of each distinct sample among the texts that hold it. */
#include "codec/grammar/repeats.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* A byte has left the rolling hash after this many shifts. */
#define WINDOW 64

/* One window in `spacing` is sampled. Closer ones could judge smaller texts, and take longer. */
#define SPACING_MIN 256
/* 32 MiB of samples, and as much again to sort them. The spacing is set to fill half. */
#define SAMPLES_MAX (UINT32_C(1) << 22)
#define SAMPLES_BATCH 256

/* The two stored copies of a grammar cost four to five times what codewords do for each new byte,
 * so it is clearly smaller once a byte is used this many times. */
#define USES_MIN 8
/* New text that should have had this many samples has none once in ten million times. */
#define SAMPLES_MISSED_BY_CHANCE 16
/* Fewer samples than this say too little about the rest of a text. */
#define SAMPLES_MIN 8
/* Less text than this does not repay another side file, which every one-shot search must load. */
#define CHOSEN_BYTES_MIN (UINT64_C(256) << 10)
/* Rejecting a text raises the shares of the others. This bounds how long that is followed. */
#define ROUNDS_MAX 16

struct window_sample {
    uint32_t fingerprint;
    uint32_t text;
};

struct text_tally {
    uint64_t windows;
    uint32_t samples; /* distinct ones */
    float share;      /* each of those, divided by the number of chosen texts that hold it */
};

struct repeats {
    uint64_t gears[256];
    uint64_t spacing;
    size_t text_count;

    pthread_mutex_t lock; /* guards the rest */
    struct text_tally *tallies;
    struct window_sample *samples;
    size_t sample_count;
    uint32_t thinning; /* samples with any of these bits set are dropped, to keep within bounds */
};

static uint64_t mix(uint64_t value)
{
    value = (value ^ value >> 32) * UINT64_C(0x9E3779B97F4A7C15);
    value = (value ^ value >> 29) * UINT64_C(0xD6E8FEB86659FD93);
    return value ^ value >> 32;
}

int repeats_new(uint64_t population, size_t texts, struct repeats **out)
{
    struct repeats *repeats = texts <= UINT32_MAX ? calloc(1, sizeof *repeats) : NULL;
    if (!repeats)
        return -ENOMEM;
    if (pthread_mutex_init(&repeats->lock, NULL) != 0) {
        free(repeats);
        return -ENOMEM;
    }
    for (size_t byte = 0; byte < COUNT_OF(repeats->gears); byte++)
        repeats->gears[byte] = mix(byte + 1);
    repeats->spacing = MAX(population / (SAMPLES_MAX / 2), SPACING_MIN);
    repeats->text_count = texts;
    repeats->tallies = calloc(MAX(texts, 1), sizeof *repeats->tallies);
    repeats->samples = malloc(SAMPLES_MAX * sizeof *repeats->samples);
    if (!repeats->tallies || !repeats->samples) {
        repeats_free(repeats);
        return -ENOMEM;
    }
    *out = repeats;
    return 0;
}

void repeats_free(struct repeats *repeats)
{
    if (!repeats)
        return;
    pthread_mutex_destroy(&repeats->lock);
    free(repeats->tallies);
    free(repeats->samples);
    free(repeats);
}

static inline uint64_t sample_key(struct window_sample sample)
{
    return (uint64_t)sample.fingerprint << 32 | sample.text;
}

/* A radix sort, whose even number of passes ends where it began. */
static int sort_samples(struct window_sample *samples, size_t count)
{
    enum { DIGIT_BITS = 11, DIGITS = 1 << DIGIT_BITS };
    struct window_sample *spare = calloc(MAX(count, 1), sizeof *spare);
    if (!spare)
        return -ENOMEM;
    for (unsigned shift = 0; shift < 64; shift += DIGIT_BITS) {
        bool outward = shift / DIGIT_BITS % 2 == 0;
        struct window_sample *from = outward ? samples : spare, *to = outward ? spare : samples;
        uint32_t starts[DIGITS + 1] = {0};
        for (size_t i = 0; i < count; i++)
            starts[(sample_key(from[i]) >> shift) % DIGITS + 1]++;
        for (size_t digit = 1; digit < DIGITS; digit++)
            starts[digit] += starts[digit - 1];
        for (size_t i = 0; i < count; i++)
            to[starts[(sample_key(from[i]) >> shift) % DIGITS]++] = from[i];
    }
    free(spare);
    return 0;
}

/* Sorts the samples, and drops duplicates and those that are thinned out. */
static int compact(struct repeats *repeats)
{
    struct window_sample *samples = repeats->samples;
    int error = sort_samples(samples, repeats->sample_count);
    if (error < 0)
        return error;
    size_t kept = 0;
    for (size_t i = 0; i < repeats->sample_count; i++) {
        bool repeated = kept > 0 && sample_key(samples[kept - 1]) == sample_key(samples[i]);
        if (!repeated && !(samples[i].fingerprint & repeats->thinning))
            samples[kept++] = samples[i];
    }
    repeats->sample_count = kept;
    return 0;
}

static int make_room(struct repeats *repeats)
{
    int error = compact(repeats);
    while (error == 0 && repeats->sample_count > SAMPLES_MAX / 4 * 3) {
        if (repeats->thinning == UINT32_MAX)
            return -ENOMEM;
        repeats->thinning = repeats->thinning << 1 | 1;
        error = compact(repeats);
    }
    return error;
}

static int record(struct repeats *repeats, size_t text, size_t windows,
                  const uint32_t *fingerprints, size_t count)
{
    pthread_mutex_lock(&repeats->lock);
    repeats->tallies[text].windows += windows;
    int error = repeats->sample_count + count > SAMPLES_MAX ? make_room(repeats) : 0;
    for (size_t i = 0; error == 0 && i < count; i++) {
        if (!(fingerprints[i] & repeats->thinning))
            repeats->samples[repeats->sample_count++] =
                (struct window_sample){fingerprints[i], text};
    }
    pthread_mutex_unlock(&repeats->lock);
    return error;
}

int repeats_add(struct repeats *repeats, size_t text, struct bytes piece)
{
    if (text >= repeats->text_count)
        return -EINVAL;
    if (piece.size < WINDOW)
        return 0;
    const uint64_t *gears = repeats->gears;
    uint64_t hash = 0, threshold = UINT64_MAX / repeats->spacing;
    size_t at = 0;
    for (; at < WINDOW - 1; at++)
        hash = 2 * hash + gears[piece.data[at]];

    int error = 0;
    while (error == 0 && at < piece.size) {
        uint32_t fingerprints[SAMPLES_BATCH];
        size_t count = 0, start = at;
        while (at < piece.size) {
            hash = 2 * hash + gears[piece.data[at++]];
            if (__builtin_expect(hash >= threshold, true))
                continue;
            /* A short period can make a sample of every few bytes, always the same one. */
            uint32_t fingerprint = (uint32_t)mix(hash);
            if (count == 0 || fingerprints[count - 1] != fingerprint)
                fingerprints[count++] = fingerprint;
            if (count == SAMPLES_BATCH)
                break;
        }
        error = record(repeats, text, at - start, fingerprints, count);
    }
    return error;
}

static void share_samples(struct repeats *repeats, const bool *chosen)
{
    for (size_t text = 0; text < repeats->text_count; text++) {
        repeats->tallies[text].samples = 0;
        repeats->tallies[text].share = 0;
    }
    const struct window_sample *samples = repeats->samples;
    for (size_t first = 0, end = 0; first < repeats->sample_count; first = end) {
        size_t holders = 0;
        while (end < repeats->sample_count &&
               samples[end].fingerprint == samples[first].fingerprint)
            holders += chosen[samples[end++].text];
        for (size_t i = first; holders > 0 && i < end; i++) {
            repeats->tallies[samples[i].text].samples++;
            repeats->tallies[samples[i].text].share += 1 / (float)holders;
        }
    }
}

/* A text is worth including if its samples are widely shared, or if it has far fewer distinct ones
 * than its length would give, as a text that repeats itself does. */
static bool is_worth_including(const struct repeats *repeats, const struct text_tally *tally)
{
    double spacing = (double)repeats->spacing * ((double)repeats->thinning + 1);
    double worth = (double)tally->windows / spacing - SAMPLES_MISSED_BY_CHANCE;
    if (tally->samples >= SAMPLES_MIN)
        worth = MAX(worth, tally->samples);
    return tally->share * USES_MIN < worth;
}

int repeats_choose(struct repeats *repeats, bool *chosen)
{
    int error = compact(repeats);
    if (error < 0)
        return error;
    for (size_t text = 0; text < repeats->text_count; text++)
        chosen[text] = true;

    uint64_t chosen_bytes = 0;
    bool unchanged = false;
    for (unsigned round = 0; !unchanged && round < ROUNDS_MAX; round++) {
        share_samples(repeats, chosen);
        unchanged = true;
        chosen_bytes = 0;
        for (size_t text = 0; text < repeats->text_count; text++) {
            if (chosen[text] && !is_worth_including(repeats, &repeats->tallies[text]))
                chosen[text] = unchanged = false;
            chosen_bytes += chosen[text] ? repeats->tallies[text].windows : 0;
        }
    }
    for (size_t text = 0; chosen_bytes < CHOSEN_BYTES_MIN && text < repeats->text_count; text++)
        chosen[text] = false;
    return 0;
}
