/* Texts are compared by their hashed 3-grams. A weighted sample of the excerpts is first sorted
 * into many small groups by k-means; groups are then merged into kinds until those left are unlike
 * each other, and each has enough text to pay for a codebook. The thresholds were tuned on the
 * benchmark corpora. */
#include "codec/cluster.h"

#include <errno.h>
#include <float.h>
#include <stdlib.h>

#include "codec/block/survey.h"

#define SAMPLES_MAX 2048
#define GROUPS 32
#define ROUNDS 4
#define BIN_BITS 12
#define BINS (1 << BIN_BITS)
/* Costs are in quarter bits, and capped so that those of a survey add up within 16 bits. */
#define COST_UNIT 4
#define COST_MAX 63
/* The shares of a model's bins add up to this, less a floor that keeps each above zero. */
#define SHARE_TOTAL (1u << 24)
#define SHARE_FLOOR (SHARE_TOTAL / BINS / 16)
/* Seeding looks at this much of each sample: it needs only rough distances, but many. */
#define SEEDING_SIZE 256

/* Kinds nearer than this, in thousandths of a bit of Jensen-Shannon divergence, share so many
 * tokens that two codebooks would cost more than they save. */
#define DIVERGENCE_MIN 125
/* Texts with this many repeats, such as markup, take the second stage. That recovers most of what a
 * shared codebook loses, so two such kinds must be further apart. */
#define REPETITIVE_PERCENT 47
#define REPETITIVE_DIVERGENCE_MIN 470
/* Keeping two kinds apart saves about a quarter of their stake, which is the lighter one's weight
 * times their divergence. It must be this many bytes to pay for a codebook, and this part of all
 * the text to pay for one more plan in every search. */
#define STAKE_MIN (96 * 1024)
#define STAKE_PARTS_MAX 300

/* A sample: one excerpt that stands for several that were added in a row. */
struct sampled_text {
    struct survey survey;
    uint64_t weight;
};

struct clusters {
    struct sampled_text *samples;
    size_t count;
    uint64_t run_weight; /* a sample is complete once it stands for this much */
    uint64_t random;
    int kinds;
    int kind_of[GROUPS]; /* CLUSTER_NONE for an empty group */
    uint8_t costs[BINS][GROUPS];
};

struct gram_model {
    uint64_t weight;
    uint64_t grams; /* how many were counted */
    uint64_t repetitive_weight;
    uint64_t mass[BINS];
    uint32_t shares[BINS];
};

int clusters_new(struct clusters **out)
{
    struct clusters *clusters = calloc(1, sizeof *clusters);
    struct sampled_text *samples = malloc(SAMPLES_MAX * sizeof *samples);
    if (!clusters || !samples) {
        free(clusters);
        free(samples);
        return -ENOMEM;
    }
    clusters->samples = samples;
    *out = clusters;
    return 0;
}

void clusters_free(struct clusters *clusters)
{
    if (clusters)
        free(clusters->samples);
    free(clusters);
}

/* A number from 0 up to 1, from a fixed sequence. */
static double random_fraction(struct clusters *clusters)
{
    clusters->random = clusters->random * 6364136223846793005u + 1442695040888963407u;
    return (double)(clusters->random >> 11) * 0x1p-53;
}

/* Keeps one of the two excerpts, each with a chance that follows its weight. */
static void merge_excerpts(struct clusters *clusters, struct sampled_text *into,
                           const struct sampled_text *from)
{
    into->weight += from->weight;
    if (random_fraction(clusters) * (double)into->weight < (double)from->weight)
        into->survey = from->survey;
}

static void halve_samples(struct clusters *clusters)
{
    uint64_t total = 0;
    clusters->count /= 2;
    for (size_t i = 0; i < clusters->count; i++) {
        merge_excerpts(clusters, &clusters->samples[2 * i], &clusters->samples[2 * i + 1]);
        memmove(&clusters->samples[i], &clusters->samples[2 * i], sizeof(struct sampled_text));
        total += clusters->samples[i].weight;
    }
    clusters->run_weight = total / (SAMPLES_MAX / 2);
}

int clusters_add(struct clusters *clusters, struct bytes excerpt, uint64_t weight)
{
    struct sampled_text shown = {.weight = weight};
    survey_take(excerpt, &shown.survey);
    if (weight == 0 || bytes_all_zero(excerpt) || survey_is_noise(&shown.survey))
        return 0;
    if (clusters->count == SAMPLES_MAX)
        halve_samples(clusters);
    size_t count = clusters->count;
    if (count > 0 && clusters->samples[count - 1].weight < clusters->run_weight)
        merge_excerpts(clusters, &clusters->samples[count - 1], &shown);
    else
        clusters->samples[clusters->count++] = shown;
    return 0;
}

/* Shifts a byte into the recent ones, and returns the bin of the last three. */
static inline uint32_t next_bin(uint32_t *recent, uint8_t byte)
{
    *recent = (*recent | byte) << 8;
    return (*recent >> 8) * 0x9e3779b1u >> (32 - BIN_BITS);
}

static void gram_model_add(struct gram_model *model, const struct sampled_text *sample)
{
    uint64_t each = sample->weight * 16 / sample->survey.size + 1;
    uint32_t recent = 0;
    model->weight += sample->weight;
    model->repetitive_weight +=
        sample->weight * survey_repeats(&sample->survey) / sample->survey.size;
    model->grams += sample->survey.size;
    for (size_t i = 0; i < sample->survey.size; i++)
        model->mass[next_bin(&recent, sample->survey.text[i])] += each;
}

static void gram_model_normalise(struct gram_model *model)
{
    uint64_t total = 1;
    for (size_t bin = 0; bin < BINS; bin++)
        total += model->mass[bin];
    double scale = SHARE_TOTAL / (double)total;
    for (size_t bin = 0; bin < BINS; bin++)
        model->shares[bin] = (uint32_t)((double)model->mass[bin] * scale) + SHARE_FLOOR;
}

static void set_costs(struct clusters *clusters, unsigned group, struct gram_model *model)
{
    gram_model_normalise(model);
    for (size_t bin = 0; bin < BINS; bin++) {
        uint32_t bits = fixed_log2(SHARE_TOTAL + SHARE_FLOOR) - fixed_log2(model->shares[bin]);
        clusters->costs[bin][group] = (uint8_t)MIN(bits / (LOG_UNIT / COST_UNIT), COST_MAX);
    }
    clusters->kind_of[group] = model->weight > 0 ? (int)group : CLUSTER_NONE;
}

static unsigned nearest_group(const struct clusters *clusters, const struct survey *survey)
{
    uint16_t totals[GROUPS] = {0};
    uint32_t recent = 0;
    for (size_t i = 0; i < survey->size; i++) {
        const uint8_t *costs = clusters->costs[next_bin(&recent, survey->text[i])];
#pragma GCC unroll 2
        for (unsigned half = 0; half < GROUPS; half += GROUPS / 2)
            for (unsigned group = 0; group < GROUPS / 2; group++)
                totals[half + group] += costs[half + group];
    }
    unsigned best = 0;
    for (unsigned group = 1; group < GROUPS; group++)
        if (clusters->kind_of[group] != CLUSTER_NONE &&
            (clusters->kind_of[best] == CLUSTER_NONE || totals[group] < totals[best]))
            best = group;
    return best;
}

/* The share of a sample's 3-grams that a seed lacks, raised to a power that favours distant
 * samples. */
static double distance_to_seed(const struct survey *survey, const struct gram_model *seed)
{
    size_t size = MIN(survey->size, SEEDING_SIZE), missing = 0;
    uint32_t recent = 0;
    for (size_t i = 0; i < size; i++)
        missing += seed->mass[next_bin(&recent, survey->text[i])] == 0;
    double share = (double)missing / (double)size;
    return share * share * share * share;
}

/* As in k-means++, each seed is drawn by weight and by distance from the seeds before it. */
static void seed_groups(struct clusters *clusters, struct gram_model *models)
{
    double odds[SAMPLES_MAX] = {0};
    for (size_t i = 0; i < clusters->count; i++)
        odds[i] = (double)clusters->samples[i].weight;
    for (unsigned group = 0; group < GROUPS; group++) {
        double total = 0;
        for (size_t i = 0; i < clusters->count; i++)
            total += odds[i];
        double left = total * random_fraction(clusters);
        size_t seed = 0;
        for (; seed + 1 < clusters->count && left >= odds[seed]; seed++)
            left -= odds[seed];
        gram_model_add(&models[group], &clusters->samples[seed]);
        set_costs(clusters, group, &models[group]);
        for (size_t i = 0; i < clusters->count; i++) {
            const struct sampled_text *sample = &clusters->samples[i];
            double far = (double)sample->weight * distance_to_seed(&sample->survey, &models[group]);
            odds[i] = MIN(odds[i], far);
        }
    }
}

static void refine_groups(struct clusters *clusters, struct gram_model *models)
{
    memset(models, 0, GROUPS * sizeof *models);
    for (size_t i = 0; i < clusters->count; i++) {
        const struct sampled_text *sample = &clusters->samples[i];
        gram_model_add(&models[nearest_group(clusters, &sample->survey)], sample);
    }
    for (unsigned group = 0; group < GROUPS; group++)
        set_costs(clusters, group, &models[group]);
}

/* Jensen-Shannon divergence in thousandths of a bit: 0 for equal models, 1,000 for disjoint ones.
 * Two samples of one text differ too, by 1000 / (8 ln 2) for each bin over the 3-grams counted. */
static int64_t divergence(const struct gram_model *a, const struct gram_model *b)
{
    const int64_t chance = 180;
    int64_t sum = 0, bins = 0;
    for (size_t bin = 0; bin < BINS; bin++) {
        int64_t p = a->shares[bin], q = b->shares[bin];
        bins += a->mass[bin] > 0 || b->mass[bin] > 0;
        sum += p * fixed_log2(2 * (uint64_t)p) + q * fixed_log2(2 * (uint64_t)q) -
               (p + q) * fixed_log2((uint64_t)(p + q));
    }
    return sum * 1000 / (2 * (int64_t)SHARE_TOTAL * LOG_UNIT) - chance * bins / (int64_t)a->grams -
           chance * bins / (int64_t)b->grams;
}

static bool is_repetitive(const struct gram_model *model)
{
    return model->repetitive_weight * 100 >= model->weight * REPETITIVE_PERCENT;
}

static int64_t divergence_min(const struct gram_model *a, const struct gram_model *b)
{
    return is_repetitive(a) && is_repetitive(b) ? REPETITIVE_DIVERGENCE_MIN : DIVERGENCE_MIN;
}

struct group_merger {
    struct gram_model *models; /* one that has been merged away has no weight */
    int64_t divergences[GROUPS][GROUPS];
    double stake_min;
    int kinds;
};

/* Finds the pair that should most be one kind: the nearest of those alike, or else the one with the
 * least at stake, if that is little or there are too many kinds. */
static bool pick_pair(const struct group_merger *merger, unsigned *into, unsigned *from)
{
    double least = merger->kinds > CLUSTERS_MAX ? DBL_MAX : merger->stake_min;
    bool found = false;
    for (unsigned a = 0; a < GROUPS; a++) {
        for (unsigned b = 0; b < a; b++) {
            uint64_t lighter = MIN(merger->models[a].weight, merger->models[b].weight);
            double excess = (double)(merger->divergences[a][b] -
                                     divergence_min(&merger->models[a], &merger->models[b]));
            double stake = (double)lighter * (double)merger->divergences[a][b] / 1000;
            double loss = excess < 0 ? excess : stake;
            if (lighter > 0 && loss < least) {
                least = loss;
                *into = b;
                *from = a;
                found = true;
            }
        }
    }
    return found;
}

static void merge_pair(struct group_merger *merger, unsigned into, unsigned from)
{
    struct gram_model *models = merger->models;
    for (size_t bin = 0; bin < BINS; bin++)
        models[into].mass[bin] += models[from].mass[bin];
    models[into].weight += models[from].weight;
    models[into].grams += models[from].grams;
    models[into].repetitive_weight += models[from].repetitive_weight;
    models[from].weight = 0;
    merger->kinds--;
    gram_model_normalise(&models[into]);
    for (unsigned other = 0; other < GROUPS; other++)
        if (other != into && models[other].weight > 0)
            merger->divergences[MAX(into, other)][MIN(into, other)] =
                divergence(&models[into], &models[other]);
}

static void merge_groups(struct clusters *clusters, struct gram_model *models)
{
    struct group_merger merger = {.models = models};
    uint64_t total = 0;
    for (unsigned a = 0; a < GROUPS; a++) {
        total += models[a].weight;
        merger.kinds += models[a].weight > 0;
        for (unsigned b = 0; b < a; b++)
            if (models[a].weight > 0 && models[b].weight > 0)
                merger.divergences[a][b] = divergence(&models[a], &models[b]);
    }
    merger.stake_min = (double)MAX(STAKE_MIN, total / STAKE_PARTS_MAX);
    for (unsigned into = 0, from = 0; pick_pair(&merger, &into, &from);) {
        merge_pair(&merger, into, from);
        for (unsigned group = 0; group < GROUPS; group++)
            if (clusters->kind_of[group] == (int)from)
                clusters->kind_of[group] = (int)into;
    }
}

/* A kind is so far named by its first group. Numbers the kinds from 0 instead. */
static void number_kinds(struct clusters *clusters)
{
    clusters->kinds = 0;
    for (int group = 0; group < GROUPS; group++) {
        int first = clusters->kind_of[group];
        if (first != CLUSTER_NONE)
            clusters->kind_of[group] =
                first == group ? clusters->kinds++ : clusters->kind_of[first];
    }
}

int clusters_finish(struct clusters *clusters)
{
    if (clusters->count == 0)
        return 0;
    struct gram_model *models = calloc(GROUPS, sizeof *models);
    if (!models)
        return -ENOMEM;
    seed_groups(clusters, models);
    for (int round = 0; round < ROUNDS; round++)
        refine_groups(clusters, models);
    merge_groups(clusters, models);
    number_kinds(clusters);
    free(models);
    return clusters->kinds;
}

int clusters_find(const struct clusters *clusters, struct bytes excerpt)
{
    struct survey survey;
    survey_take(excerpt, &survey);
    if (clusters->kinds == 0 || survey_is_noise(&survey))
        return CLUSTER_NONE;
    return clusters->kinds == 1 ? 0 : clusters->kind_of[nearest_group(clusters, &survey)];
}
