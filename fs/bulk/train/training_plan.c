#include "fs/bulk/train/training_plan.h"

#include <assert.h>

#include "codec/deflate.h"

/* A codebook is judged on about this much text, in ranges of a bounded size. */
#define TRIAL_SIZE (256 << 10)
#define TRIAL_RANGE_SIZE (32 << 10)
/* The best existing codebook is picked on ranges this short, since all of them are tried. */
#define QUICK_TRIAL_RANGE_SIZE 1024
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
    int error = sink_error(&padded);
    if (error == 0)
        error = train(&training, &(struct sample){sink_bytes(&padded), &end, 1}, &stored, why);
    sink_free(&padded);
    sink_free(&stored);
    return error;
}

int training_plan_add_file(struct training_plan *plan, const char *path, uint64_t size)
{
    int error = sampler_add(&plan->sampler, path, 0, size);
    plan->near_duplicates.insist = plan->recipe.method == METHOD_GRAMMAR;
    if (error == 0 && (plan->near_duplicates.insist || !recipe_insists(&plan->recipe)))
        error = near_duplicates_add(&plan->near_duplicates, path, size);
    return error;
}

/* The sizes of a trial's text in each form, as shares of it. */
struct trial_sizes {
    double stream;
    double stored; /* after the second stage, if the codebook has one */
};

/* Compresses an even share of the sample, taking up to `range_limit` bytes of each range. With
 * no `book`, uses deflate alone. */
static int measure(const struct codebook *book, const struct sample *sample, size_t range_limit,
                   struct trial_sizes *fit)
{
    struct sink stream = {0}, deflated = {0};
    uint64_t text = 0, streams = 0, stored = 0;
    bool quick = range_limit < TRIAL_RANGE_SIZE;
    int error = 0;
    for (size_t i = 0, start = 0; i < sample->pieces && error == 0; start = sample->ends[i++]) {
        if (text * sample->text.size > (uint64_t)TRIAL_SIZE * start)
            continue;
        size_t size = MIN(sample->ends[i] - start, TRIAL_RANGE_SIZE);
        struct bytes range = bytes_of(sample->text.data + start, MIN(size, range_limit));
        stream.size = deflated.size = 0;
        if (book)
            error = codec_encode(book, range, quick ? PARSE_GREEDY : PARSE_CHEAPEST, &stream);
        struct bytes coded = book ? sink_bytes(&stream) : range;
        if (error == 0 && (!book || (book->traits.deflate && !quick)))
            error = deflate_bytes(coded, TRIAL_DEFLATE_LEVEL, &deflated);
        text += size;
        streams += coded.size;
        stored += deflated.size > 0 ? MIN(deflated.size, coded.size) : coded.size;
    }
    *fit = (struct trial_sizes){(double)streams / (double)MAX(text, 1),
                                (double)stored / (double)MAX(text, 1)};
    sink_free(&stream);
    sink_free(&deflated);
    return error;
}

/* The choice of a codebook for one kind of text. */
struct book_choice {
    struct training training;
    const struct sample *sample;
    const struct codebook *existing; /* the best of those at hand, or NULL */
    bool existing_is_old;            /* the store had it before this plan */
    struct trial_sizes existing_fit, deflate_fit;
    double gain_min; /* over the existing codebook, as a share of the kind's text */
};

static int find_best_existing(const struct training_plan *plan, struct book_choice *choice)
{
    double best = 0;
    for (size_t i = 0; i < plan->count; i++) {
        struct trial_sizes fit = {0};
        int error = job_cancel_error(plan->job);
        if (error == 0)
            error = measure(plan->books[i], choice->sample, QUICK_TRIAL_RANGE_SIZE, &fit);
        if (error < 0)
            return error;
        if (i == 0 || fit.stream < best) {
            best = fit.stream;
            choice->existing = plan->books[i];
            choice->existing_is_old = i < plan->old_count;
        }
    }
    int error = measure(NULL, choice->sample, TRIAL_RANGE_SIZE, &choice->deflate_fit);
    if (error == 0 && choice->existing)
        error = measure(choice->existing, choice->sample, TRIAL_RANGE_SIZE, &choice->existing_fit);
    return error;
}

/* Whether an old codebook fits so well that training is not worth its time. */
static bool existing_suffices(const struct book_choice *choice)
{
    if (!choice->existing)
        return false;
    /* No new one is likely to take less than half of what deflate does. */
    if (choice->existing_fit.stored - choice->deflate_fit.stored / 2 < choice->gain_min)
        return true;
    if (!choice->existing_is_old)
        return false;
    const struct codebook_traits *traits = &choice->existing->traits;
    uint64_t population = choice->training.population;
    bool near_deflate =
        choice->existing_fit.stored * 100 <= choice->deflate_fit.stored * SPEED_ALLOWANCE_PERCENT;
    if (traits->method == METHOD_DTD)
        return near_deflate;
    bool outgrown = traits->population < train_sample_size(&choice->training) &&
                    traits->population < population / 2;
    return !outgrown && (near_deflate || recipe_insists(&choice->training)) &&
           choice->existing_fit.stream * DENSITY_UNIT * 100 <=
               (double)traits->density * FIT_PERCENT;
}

/* Returns 1 if a new codebook, with its spare, does better than what there is. */
static int book_pays(const struct book_choice *choice, struct bytes stored)
{
    bool insists = recipe_insists(&choice->training);
    if (!choice->existing && choice->training.method == METHOD_DTD)
        return 1;
    struct codebook *book;
    struct trial_sizes fit;
    int error = codebook_load(stored, &book);
    if (error < 0)
        return error;
    error = measure(book, choice->sample, TRIAL_RANGE_SIZE, &fit);
    codebook_free(book);
    double cost = fit.stored + 2.0 * (double)stored.size / (double)choice->training.population;
    if (choice->existing && cost + choice->gain_min >= choice->existing_fit.stored)
        return error;
    /* No block would take a codebook that does not shrink it, such as `char` for ASCII. */
    if (fit.stored >= 1)
        return error;
    bool pays = insists || choice->training.population >= POPULATION_AMPLE ||
                cost * 100 <= choice->deflate_fit.stored * SPEED_ALLOWANCE_PERCENT;
    return error < 0 ? error : pays;
}

static int add_book(struct training_plan *plan, int kind, struct bytes stored)
{
    assert(plan->count < COUNT_OF(plan->books));
    uint64_t id;
    int error = side_files_add(plan->store, stored, &id);
    if (error == 0)
        error = side_files_codebook(plan->store, id, &plan->book_of_kind[kind]);
    if (error == 0)
        plan->books[plan->count++] = plan->book_of_kind[kind];
    return error;
}

static int reuse_or_train(struct training_plan *plan, int kind, struct book_choice *choice,
                          struct sink *why)
{
    int result = find_best_existing(plan, choice);
    if (result < 0 || existing_suffices(choice)) {
        plan->book_of_kind[kind] = choice->existing;
        return result;
    }
    struct sink stored = {0};
    result = train(&choice->training, choice->sample, &stored, why);
    if (result == 0)
        result = book_pays(choice, sink_bytes(&stored));
    if (result > 0)
        result = add_book(plan, kind, sink_bytes(&stored));
    sink_free(&stored);
    return result;
}

static int choose_for_kind(struct training_plan *plan, int kind, uint64_t population,
                           uint64_t gain_min, struct sink *why)
{
    struct drawn_sample drawn = {0};
    struct book_choice choice = {.training = training_for(&plan->recipe, population),
                                 .sample = &drawn.sample,
                                 .gain_min = (double)gain_min / (double)MAX(population, 1)};
    choice.training.cancel = plan->job->cancel;
    int error = sampler_draw(&plan->sampler, &plan->root, plan->job, kind,
                             train_sample_size(&choice.training), &drawn);
    if (error == 0 && drawn.sample.pieces > 0)
        error = reuse_or_train(plan, kind, &choice, why);
    drawn_sample_free(&drawn);
    return error;
}

/* Takes the kinds from the largest down, so that a small one may share a large one's codebook. */
static int choose_for_kinds(struct training_plan *plan, int kinds, struct sink *why)
{
    uint64_t populations[CLUSTERS_MAX] = {0}, total = 0;
    for (int kind = 0; kind < kinds; kind++)
        total += populations[kind] = sampler_population(&plan->sampler, kind);
    uint64_t gain_min = MIN(MAX(total, plan->store_text) / GAIN_PARTS, GAIN_AMPLE);
    job_stage(plan->job, "training", total);
    for (int done = 0; done < kinds; done++) {
        int kind = 0;
        for (int other = 1; other < kinds; other++)
            if (populations[other] > populations[kind])
                kind = other;
        bool needed = recipe_insists(&plan->recipe) && plan->count == plan->old_count && done == 0;
        if (!needed && (populations[kind] < POPULATION_MIN || plan->count >= AUTO_BOOKS_MAX))
            break;
        int error = choose_for_kind(plan, kind, populations[kind], gain_min, why);
        if (error < 0)
            return error;
        job_advance(plan->job, populations[kind]);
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

int training_plan_make(struct training_plan *plan, bool (*excluded)(void *context, uint64_t id),
                       void *context, struct sink *why)
{
    assert(plan->count == 0);
    const struct codebook *offers[SIDE_FILES_OFFERS_MAX];
    size_t count = side_files_offers(plan->store, offers);
    for (size_t i = 0; i < count; i++)
        if (suits(&plan->recipe, &offers[i]->traits) &&
            !(excluded && excluded(context, offers[i]->id)))
            plan->books[plan->count++] = offers[i];
    plan->old_count = plan->count;

    int error = near_duplicates_build(&plan->near_duplicates, plan->store, &plan->root, plan->job);
    if (error < 0)
        return error;
    sampler_drop(&plan->sampler, near_duplicates_hold, &plan->near_duplicates);
    int kinds = 1;
    if (plan->recipe.method != METHOD_DTD &&
        sampler_population(&plan->sampler, 0) >= POPULATION_MIN) {
        error = clusters_new(&plan->clusters);
        kinds = error < 0 ? error
                          : sampler_sort(&plan->sampler, &plan->root, plan->job, plan->clusters);
    }
    error = kinds < 0 ? kinds : choose_for_kinds(plan, kinds, why);
    sampler_free(&plan->sampler);
    return error;
}

bool training_plan_made(const struct training_plan *plan, uint64_t id)
{
    for (size_t i = plan->old_count; i < plan->count; i++)
        if (plan->books[i]->id == id)
            return true;
    return id != 0 && id == plan->near_duplicates.grammar;
}

int training_plan_encode(const struct training_plan *plan, struct bytes text, bool first,
                         struct encoded_block *out)
{
    const struct codebook *books[COUNT_OF(plan->books)];
    int kind = 0;
    if (plan->count > 1 && plan->clusters)
        kind = clusters_find(plan->clusters, excerpt_of(text));
    /* The codebook of the text's own kind is tried first. */
    for (size_t i = 0; i < plan->count; i++) {
        books[i] = plan->books[i];
        if (kind != CLUSTER_NONE && books[i] == plan->book_of_kind[kind]) {
            books[i] = books[0];
            books[0] = plan->books[i];
        }
    }
    struct block_choices choices = {books, plan->count, PARSE_CHEAPEST,
                                    recipe_insists(&plan->recipe)};
    return extent_encode_block(&choices, text, first, out);
}

void training_plan_free(struct training_plan *plan)
{
    sampler_free(&plan->sampler);
    near_duplicates_free(&plan->near_duplicates);
    if (plan->clusters)
        clusters_free(plan->clusters);
    plan->clusters = NULL;
}
