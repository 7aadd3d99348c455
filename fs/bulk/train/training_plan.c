#include "fs/bulk/train/training_plan.h"

#include "codec/deflate.h"

/* A codebook is judged on about this much text, in pieces of a bounded size. */
#define TRIAL_SIZE (256 << 10)
#define TRIAL_PIECE_SIZE (32 << 10)
#define AUDITION_PIECE_SIZE 1024
#define TRIAL_DEFLATE_LEVEL 6
/* An old codebook fits new text that it stores within this share of its own text's density. */
#define FIT_PERCENT 110
/* Codewords are searched and read several times as fast as deflated text, and may be this much
 * larger for it. */
#define SPEED_ALLOWANCE_PERCENT 125
/* So much text pays for a codebook whatever deflate would do with it. */
#define POPULATION_AMPLE (1 << 20)
/* One more codebook slows every search a little, so it must save one part in this many of the
 * store's text, or else this much. */
#define GAIN_PARTS 1000
#define GAIN_AMPLE (256 << 10)

bool recipe_insists(const struct training *recipe)
{
    return (recipe->method != METHOD_AUTO && recipe->method != METHOD_GRAMMAR) ||
           recipe->code_choice != CODE_AUTO;
}

/* What a grammar does not take is left to `auto`. */
static struct training training_for(const struct training *recipe, uint64_t population)
{
    struct training training = *recipe;
    if (training.method == METHOD_GRAMMAR)
        training.method = METHOD_AUTO;
    training.population = population;
    return training;
}

int recipe_check(const struct training *recipe, struct sink *why)
{
    if (!recipe_insists(recipe))
        return 0;
    struct bytes text = bytes_of_string("a trial");
    uint32_t end = (uint32_t)text.size;
    struct sink padded = {0}, stored = {0};
    sink_put(&padded, text.data, text.size);
    struct training training = training_for(recipe, text.size);
    int result = sink_status(&padded);
    if (result == 0)
        result = train(&training, &(struct sample){sink_bytes(&padded), &end, 1}, &stored, why);
    sink_free(&padded);
    sink_free(&stored);
    return result;
}

int training_plan_add_file(struct training_plan *training_plan, const char *path, uint64_t size)
{
    int result = sampler_add(&training_plan->sampler, path, 0, size);
    training_plan->near_duplicates.insist = training_plan->recipe.method == METHOD_GRAMMAR;
    if (result == 0 &&
        (training_plan->near_duplicates.insist || !recipe_insists(&training_plan->recipe)))
        result = near_duplicates_add(&training_plan->near_duplicates, path, size);
    return result;
}

/* The sizes of a trial's text in each form, as shares of it. */
struct fit {
    double stream;
    double stored; /* after the second stage, if the codebook has one */
};

/* Without a codebook, measures deflate. */
static int measure(const struct codebook *book, const struct sample *sample,
                   size_t sample_range_limit, struct fit *fit)
{
    struct sink stream = {0}, deflated = {0};
    uint64_t text = 0, streams = 0, stored = 0;
    bool quick = sample_range_limit < TRIAL_PIECE_SIZE;
    int result = 0;
    for (size_t i = 0, start = 0; i < sample->pieces && result == 0; start = sample->ends[i++]) {
        if (text * sample->text.size > (uint64_t)TRIAL_SIZE * start)
            continue;
        size_t size = MIN(sample->ends[i] - start, TRIAL_PIECE_SIZE);
        struct bytes sample_range =
            bytes_of(sample->text.data + start, MIN(size, sample_range_limit));
        stream.size = deflated.size = 0;
        if (book)
            result =
                codec_encode(book, sample_range, quick ? PARSE_GREEDY : PARSE_CHEAPEST, &stream);
        struct bytes coded = book ? sink_bytes(&stream) : sample_range;
        if (result == 0 && (!book || (book->traits.deflate && !quick)))
            result = deflate_bytes(coded, TRIAL_DEFLATE_LEVEL, &deflated);
        text += size;
        streams += coded.size;
        stored += deflated.size > 0 ? MIN(deflated.size, coded.size) : coded.size;
    }
    *fit =
        (struct fit){(double)streams / (double)MAX(text, 1), (double)stored / (double)MAX(text, 1)};
    sink_free(&stream);
    sink_free(&deflated);
    return result;
}

/* The choice of a codebook for one kind of text. */
struct contest {
    struct training training;
    const struct sample *sample;
    const struct codebook *rival; /* the best of those at hand, or NULL */
    bool rival_is_old;
    struct fit rival_fit, deflate_fit;
    double gain_min; /* over the rival, as a share of the kind's text */
};

static int find_rival(const struct training_plan *training_plan, struct contest *contest)
{
    double best = 0;
    for (size_t i = 0; i < training_plan->count; i++) {
        struct fit fit = {0};
        int result = job_status(training_plan->job);
        if (result == 0)
            result = measure(training_plan->books[i], contest->sample, AUDITION_PIECE_SIZE, &fit);
        if (result < 0)
            return result;
        if (i == 0 || fit.stream < best) {
            best = fit.stream;
            contest->rival = training_plan->books[i];
            contest->rival_is_old = i < training_plan->old_count;
        }
    }
    int result = measure(NULL, contest->sample, TRIAL_PIECE_SIZE, &contest->deflate_fit);
    if (result == 0 && contest->rival)
        result = measure(contest->rival, contest->sample, TRIAL_PIECE_SIZE, &contest->rival_fit);
    return result;
}

/* Whether an old codebook fits so well that training is not worth its time. */
static bool rival_suffices(const struct contest *contest)
{
    if (!contest->rival)
        return false;
    /* No new one is likely to take less than half of what deflate does. */
    if (contest->rival_fit.stored - contest->deflate_fit.stored / 2 < contest->gain_min)
        return true;
    if (!contest->rival_is_old)
        return false;
    const struct codebook_traits *traits = &contest->rival->traits;
    uint64_t population = contest->training.population;
    bool near_deflate =
        contest->rival_fit.stored * 100 <= contest->deflate_fit.stored * SPEED_ALLOWANCE_PERCENT;
    if (traits->method == METHOD_DTD)
        return near_deflate;
    bool outgrown = traits->population < train_sample_size(&contest->training) &&
                    traits->population < population / 2;
    return !outgrown && (near_deflate || recipe_insists(&contest->training)) &&
           contest->rival_fit.stream * DENSITY_UNIT * 100 <= (double)traits->density * FIT_PERCENT;
}

/* Returns 1 if a new codebook, with its spare, does better than what there is. */
static int book_pays(const struct contest *contest, struct bytes stored)
{
    bool insists = recipe_insists(&contest->training);
    if (!contest->rival && contest->training.method == METHOD_DTD)
        return 1;
    struct codebook *book;
    struct fit fit;
    int result = codebook_load(stored, &book);
    if (result < 0)
        return result;
    result = measure(book, contest->sample, TRIAL_PIECE_SIZE, &fit);
    codebook_free(book);
    double cost = fit.stored + 2.0 * (double)stored.size / (double)contest->training.population;
    if (contest->rival && cost + contest->gain_min >= contest->rival_fit.stored)
        return result;
    /* No block would take a codebook that does not shrink it, such as `char` for ASCII. */
    if (fit.stored >= 1)
        return result;
    bool pays = insists || contest->training.population >= POPULATION_AMPLE ||
                cost * 100 <= contest->deflate_fit.stored * SPEED_ALLOWANCE_PERCENT;
    return result < 0 ? result : pays;
}

static int adopt(struct training_plan *training_plan, int kind, struct bytes stored)
{
    uint64_t id;
    int result = side_files_add(training_plan->store, stored, &id);
    if (result == 0)
        result = side_files_codebook(training_plan->store, id, &training_plan->book_of_kind[kind]);
    if (result == 0)
        training_plan->books[training_plan->count++] = training_plan->book_of_kind[kind];
    return result;
}

static int hold_contest(struct training_plan *training_plan, int kind, struct contest *contest,
                        struct sink *why)
{
    int result = find_rival(training_plan, contest);
    if (result < 0 || rival_suffices(contest)) {
        training_plan->book_of_kind[kind] = contest->rival;
        return result;
    }
    struct sink stored = {0};
    result = train(&contest->training, contest->sample, &stored, why);
    if (result == 0)
        result = book_pays(contest, sink_bytes(&stored));
    if (result > 0)
        result = adopt(training_plan, kind, sink_bytes(&stored));
    sink_free(&stored);
    return result;
}

static int provide_for(struct training_plan *training_plan, int kind, uint64_t population,
                       uint64_t gain_min, struct sink *why)
{
    struct drawn drawn = {0};
    struct contest contest = {.training = training_for(&training_plan->recipe, population),
                              .sample = &drawn.sample,
                              .gain_min = (double)gain_min / (double)MAX(population, 1)};
    contest.training.cancel = training_plan->job->cancel;
    int result = sampler_draw(&training_plan->sampler, &training_plan->root, training_plan->job,
                              kind, train_sample_size(&contest.training), &drawn);
    if (result == 0 && drawn.sample.pieces > 0)
        result = hold_contest(training_plan, kind, &contest, why);
    drawn_free(&drawn);
    return result;
}

/* Takes the kinds from the largest down, so that a small one may share a large one's codebook. */
static int provide_for_kinds(struct training_plan *training_plan, int kinds, struct sink *why)
{
    uint64_t populations[CLUSTERS_MAX] = {0}, total = 0;
    for (int kind = 0; kind < kinds; kind++)
        total += populations[kind] = sampler_population(&training_plan->sampler, kind);
    uint64_t gain_min = MIN(MAX(total, training_plan->store_text) / GAIN_PARTS, GAIN_AMPLE);
    job_stage(training_plan->job, "training", total);
    for (int done = 0; done < kinds; done++) {
        int kind = 0;
        for (int other = 1; other < kinds; other++)
            if (populations[other] > populations[kind])
                kind = other;
        bool needed = recipe_insists(&training_plan->recipe) &&
                      training_plan->count == training_plan->old_count && done == 0;
        if (!needed &&
            (populations[kind] < POPULATION_MIN || training_plan->count >= AUTO_BOOKS_MAX))
            break;
        int result = provide_for(training_plan, kind, populations[kind], gain_min, why);
        if (result < 0)
            return result;
        job_advance(training_plan->job, populations[kind]);
        populations[kind] = 0;
    }
    return 0;
}

/* Whether the recipe could have made this codebook. An index serves any XML that it fits. */
static bool suits(const struct training *recipe, const struct codebook_traits *traits)
{
    if (recipe->origin != ORIGIN_CHOSEN)
        return traits->origin == ORIGIN_AUTO || traits->method == METHOD_DTD;
    if (traits->origin != ORIGIN_CHOSEN || (recipe->best && !traits->deflate) ||
        traits->method != training_for(recipe, 0).method)
        return false;
    struct code code = traits->code;
    if (recipe->code_choice == CODE_GIVEN)
        return code.bits == recipe->code.bits && code.stoppers == recipe->code.stoppers &&
               code.high == recipe->code.high;
    return !code.high && (recipe->code_choice == CODE_BEST || code.bits == CHAR_BIT);
}

int training_plan_make(struct training_plan *training_plan,
                       bool (*shunned)(void *context, uint64_t id), void *context, struct sink *why)
{
    const struct codebook *offers[SIDE_FILES_OFFERS_MAX];
    size_t count = side_files_offers(training_plan->store, offers);
    for (size_t i = 0; i < count; i++)
        if (suits(&training_plan->recipe, &offers[i]->traits) &&
            !(shunned && shunned(context, offers[i]->id)))
            training_plan->books[training_plan->count++] = offers[i];
    training_plan->old_count = training_plan->count;

    int result = near_duplicates_build(&training_plan->near_duplicates, training_plan->store,
                                       &training_plan->root, training_plan->job);
    if (result < 0)
        return result;
    sampler_drop(&training_plan->sampler, near_duplicates_hold, &training_plan->near_duplicates);
    int kinds = 1;
    if (training_plan->recipe.method != METHOD_DTD &&
        sampler_population(&training_plan->sampler, 0) >= POPULATION_MIN) {
        result = clusters_new(&training_plan->clusters);
        kinds = result < 0 ? result
                           : sampler_sort(&training_plan->sampler, &training_plan->root,
                                          training_plan->job, training_plan->clusters);
    }
    result = kinds < 0 ? kinds : provide_for_kinds(training_plan, kinds, why);
    sampler_free(&training_plan->sampler);
    return result;
}

bool training_plan_made(const struct training_plan *training_plan, uint64_t id)
{
    for (size_t i = training_plan->old_count; i < training_plan->count; i++)
        if (training_plan->books[i]->id == id)
            return true;
    return id != 0 && id == training_plan->near_duplicates.grammar;
}

int training_plan_seal(const struct training_plan *training_plan, struct bytes text, bool first,
                       struct sealed *out)
{
    const struct codebook *books[COUNT_OF(training_plan->books)];
    int kind = 0;
    if (training_plan->count > 1 && training_plan->clusters)
        kind = clusters_find(training_plan->clusters, excerpt_of(text));
    /* The codebook of the text's own kind is tried first. */
    for (size_t i = 0; i < training_plan->count; i++) {
        books[i] = training_plan->books[i];
        if (kind != CLUSTER_NONE && books[i] == training_plan->book_of_kind[kind]) {
            books[i] = books[0];
            books[0] = training_plan->books[i];
        }
    }
    struct block_choices choices = {books, training_plan->count, PARSE_CHEAPEST,
                                    recipe_insists(&training_plan->recipe)};
    return seal_block(&choices, text, first, out);
}

void training_plan_free(struct training_plan *training_plan)
{
    sampler_free(&training_plan->sampler);
    near_duplicates_free(&training_plan->near_duplicates);
    if (training_plan->clusters)
        clusters_free(training_plan->clusters);
    training_plan->clusters = NULL;
}
