/* Optimizing goes in rounds. Each has five steps:
 *
 *     count the store                                       statistics.c
 *     decide which side files to retire                     policy.c
 *     train for the text that is to be recoded              here, with a plan
 *     recode, compact and gather                            rewrite.c
 *     mark or remove the retired side files now unused      garbage.c
 *
 * One round can leave the next something to do, such as a codebook that has fallen out of use,
 * so rounds go on until one changes nothing. */
#include "fs/bulk/optimize/optimize.h"

#include <malloc.h>
#include <stdlib.h>

#include "fs/bulk/optimize/garbage.h"
#include "fs/bulk/optimize/optimizer.h"
#include "fs/bulk/optimize/redetection.h"
#include "fs/bulk/optimize/traces.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/write/file.h"
#include "fs/store/write/quick_codebook.h"

/* Bounds the work while the user keeps writing, or keeps a file open. */
#define ROUNDS_MAX 6
/* So much recent text is a copy rather than a file being edited, and is optimized without
 * waiting. */
#define RECENT_TEXT_MAX (2 << 20)

/* A file whose blocks are being added to the training plans that will recode them. */
struct training_input {
    struct optimizer *optimizer;
    const char *path;
    enum upkeep_claim claim;
    uint64_t size;
    size_t plan;
    uint64_t start, end; /* a run of bytes for that plan */
};

static int add_run(struct training_input *input)
{
    struct training_plan *plan = &input->optimizer->plans[input->plan];
    uint64_t size = input->end - input->start;
    if (size == input->size && size > 0)
        return training_plan_add_file(plan, input->path, size);
    return sampler_add(&plan->sampler, input->path, input->start, size);
}

static int add_blocks(struct training_input *input, struct stored_file *stored_file)
{
    uint64_t blocks = blocks_in(input->size);
    int error = 0;
    for (uint64_t index = 0; index < blocks && error == 0;) {
        struct extent extent;
        size_t plan;
        int64_t count = stored_file_extent(stored_file, index, &extent);
        if (count < 0)
            return 0;
        enum treatment treatment = optimizer_treatment(
            input->optimizer, &extent, block_text_size(input->size, index), input->claim, &plan);
        uint64_t start = index * BLOCK_TEXT_SIZE;
        index += (uint64_t)count;
        if (treatment != TREAT_BY_PLAN && treatment != TREAT_IF_BETTER)
            continue;
        if (start != input->end || plan != input->plan) {
            error = add_run(input);
            input->start = start;
            input->plan = plan;
        }
        input->end = MIN(index * BLOCK_TEXT_SIZE, input->size);
    }
    return error < 0 ? error : add_run(input);
}

struct text_lister {
    struct optimizer *optimizer;
    const struct tree_dir *directory;
};

/* The statistics have reported the files that cannot be opened. */
static int add_file(void *context, const struct walk_entry *entry)
{
    const struct text_lister *lister = context;
    struct optimizer *optimizer = lister->optimizer;
    if (!S_ISREG(entry->status.st_mode) || !store_may_share(optimizer->store, &entry->status) ||
        (entry->member && !optimizer_treats_member(optimizer, lister->directory, entry->member)))
        return 0;
    int result = links_claim(&optimizer->links, &entry->status, NULL);
    struct stored_file stored_file;
    if (result <= 0 || entry_open(entry, &stored_file) < 0)
        return MIN(result, 0);
    struct training_input input = {
        optimizer, entry->path, optimizer_claim(optimizer, lister->directory, entry, &stored_file),
        .size = stored_file.slot.size};
    result = add_blocks(&input, &stored_file);
    stored_file_close(&stored_file);
    job_advance(optimizer->job, 1);
    return result;
}

static int add_texts_to_plans(struct optimizer *optimizer)
{
    uint64_t marks = optimizer_marks(optimizer);
    bool partial = optimizer->work_filter.partial;
    int error = 0;
    /* So little is not trained for, and opening it by its path would read its directory's packs. */
    if (partial && optimizer->statistics.fresh < POPULATION_MIN)
        return 0;
    job_stage(optimizer->job, "listing", 0);
    for (size_t i = 0; i < optimizer->statistics.tree.count && error == 0; i++) {
        const struct tree_dir *directory = &optimizer->statistics.tree.directories[i];
        struct backing_dir backing_dir;
        if (directory->failed || !(directory->marks & marks) ||
            backing_dir_open(optimizer->store, directory->path, &backing_dir) < 0)
            continue;
        error = (partial ? backing_dir_each_loose
                         : backing_dir_each)(&backing_dir, directory->path, optimizer->job,
                                             add_file, &(struct text_lister){optimizer, directory});
        error = job_survive(optimizer->job, directory->path, error);
        backing_dir_close(&backing_dir);
    }
    links_clear(&optimizer->links);
    return error;
}

static bool is_to_be_retired(void *context, uint64_t id)
{
    const struct optimizer *optimizer = context;
    const struct side_file_use *book = statistics_book(&optimizer->statistics, id);
    return book && optimizer->decisions[book - optimizer->statistics.books].retire;
}

/* Training may give a side file that is there already, whose blocks can then stay as they are. */
static int make_training_plans(struct optimizer *optimizer, struct sink *why)
{
    const struct statistics *statistics = &optimizer->statistics;
    int error = add_texts_to_plans(optimizer);
    bool anything_new = false;
    for (size_t i = 0; i < optimizer->plan_count && error == 0; i++) {
        struct training_plan *plan = &optimizer->plans[i];
        error = training_plan_make(plan, is_to_be_retired, optimizer, why);
        anything_new |= plan->count > plan->old_count || plan->near_duplicates.grammar;
    }
    optimizer->mend_misfits &= anything_new;
    for (size_t i = 0; i < statistics->book_count && error == 0; i++) {
        struct side_file_decision *decision = &optimizer->decisions[i];
        for (size_t plan = 0; plan < optimizer->plan_count; plan++)
            decision->retire &=
                !training_plan_made(&optimizer->plans[plan], statistics->books[i].id);
        if (decision->retire)
            error = side_files_retire(optimizer->store, statistics->books[i].id);
    }
    return error;
}

/* With no room for a codebook, what is left is to free some with those that there are. */
static int train_and_rewrite(struct optimizer *optimizer, struct sink *why)
{
    int error = make_training_plans(optimizer, why);
    if (error != -ENOSPC && error != -EDQUOT)
        return error < 0 ? error : optimizer_rewrite(optimizer);
    memset(optimizer->decisions, 0,
           optimizer->statistics.book_count * sizeof *optimizer->decisions);
    optimizer->recode_bookless = optimizer->mend_misfits = false;
    optimizer->out_of_space = true;
    return optimizer_rewrite(optimizer);
}

static int collect_garbage(struct optimizer *optimizer)
{
    const struct statistics *statistics = &optimizer->statistics;
    bool any = false;
    for (size_t i = 0; i < statistics->book_count; i++)
        any |= optimizer->decisions[i].retire;
    if (!any || !optimizer->tends)
        return 0;
    job_stage(optimizer->job, "sweeping", 0);
    int removed =
        garbage_collect_side_files(optimizer->store, optimizer->forgets, optimizer->job->cancel);
    if (removed > 0)
        optimizer->changed = true;
    if (removed == -EAGAIN)
        optimizer->unfinished = true;
    /* Whatever hid a file from the collector has been reported by the statistics. */
    return removed == -ECANCELED || removed == -ENOMEM ? removed : 0;
}

static int take_statistics(struct optimizer *optimizer)
{
    struct statistics *statistics = &optimizer->statistics;
    int error =
        statistics_gather(optimizer->store, &optimizer->work_filter, optimizer->job, statistics);
    if (error < 0 || statistics->recent < RECENT_TEXT_MAX)
        return error;
    statistics_free(statistics);
    optimizer->work_filter.recent = 0;
    return statistics_gather(optimizer->store, &optimizer->work_filter, optimizer->job, statistics);
}

static void note_postponed(const struct optimizer *optimizer, struct optimize_outcome *out)
{
    for (size_t i = 0; i < optimizer->statistics.tree.count; i++) {
        const struct tree_dir *directory = &optimizer->statistics.tree.directories[i];
        if (!(directory->marks & MARK_RECENT))
            continue;
        out->postponed = true;
        out->unfinished |= optimizer->redetects && (directory->marks & MARK_OLD_EVIDENCE);
        if (optimizer->work_filter.changes)
            changes_note(optimizer->work_filter.changes, directory->path);
    }
}

static bool has_mark(const struct statistics *statistics, uint64_t mark)
{
    bool found = false;
    for (size_t i = 0; i < statistics->tree.count && !found; i++)
        found = statistics->tree.directories[i].marks & mark;
    return found;
}

static void begin_run(struct optimizer *optimizer, struct optimize_outcome *out)
{
    const struct statistics *statistics = &optimizer->statistics;
    const struct work_filter *work_filter = &optimizer->work_filter;
    out->disk_before = statistics->disk_use;
    out->files = statistics->files;
    out->text = statistics->original;
    out->fresh = statistics->fresh;
    optimizer->tends = !work_filter->partial && (!work_filter->thrifty || statistics->fresh > 0 ||
                                                 optimizer->store->activity > 0);
    if (work_filter->thrifty)
        optimizer->redetects = !work_filter->partial && has_mark(statistics, MARK_OLD_EVIDENCE) &&
                               !redetection_is_done(optimizer->store);
    note_postponed(optimizer, out);
}

static int work(struct optimizer *optimizer, struct sink *why)
{
    int error = optimizer->is_first_round && optimizer->forgets
                    ? traces_remove(optimizer->store, &optimizer->statistics, optimizer->job)
                    : 0;
    if (error == 0)
        error = optimizer_decide(optimizer);
    side_files_enter(optimizer->store);
    if (error == 0)
        error = train_and_rewrite(optimizer, why);
    for (size_t i = 0; i < optimizer->plan_count; i++)
        training_plan_free(&optimizer->plans[i]);
    side_files_leave(optimizer->store);
    if (error == 0)
        error = collect_garbage(optimizer);
    free(optimizer->decisions);
    return error;
}

/* Returns 1 if another round may find more to do. */
static int run_round(struct optimizer *optimizer, struct optimize_outcome *out, struct sink *why)
{
    int error = take_statistics(optimizer);
    out->disk_after = optimizer->statistics.disk_use;
    out->stalled = optimizer->statistics.missing;
    if (optimizer->is_first_round)
        begin_run(optimizer, out);
    if (error == 0 && !out->stalled)
        error = work(optimizer, why);
    if (error == 0 && optimizer->redetects && optimizer->work_filter.thrifty && !out->stalled &&
        !out->unfinished && !optimizer->out_of_space)
        error = redetection_mark_done(optimizer->store);
    statistics_free(&optimizer->statistics);
    out->changed |= optimizer->changed;
    return error < 0 ? error : optimizer->changed || optimizer->unfinished;
}

/* Later rounds meet the same problems as the first, and keep quiet about them. One that ran
 * out of space may have freed some, and is tried again. */
static int run_rounds(struct store *store, const struct optimize_options *optimizing,
                      struct job *job, struct optimize_outcome *out, struct sink *why)
{
    struct job quiet = {job->context, job->progress, .cancel = job->cancel};
    struct optimize_options plain = *optimizing;
    plain.recipe = OPTIMIZING_DEFAULT.recipe;
    plain.retrain = false;
    plain.ignore_misfits |= optimizing->recipe.origin == ORIGIN_CHOSEN;
    struct work_filter work_filter = optimizing->work_filter;
    bool out_of_space = false, tends = false;
    int result = 1;
    for (int round = 0; round < (work_filter.partial ? 1 : ROUNDS_MAX) && result > 0; round++) {
        struct optimizer optimizer = {.store = store,
                                      .optimizing =
                                          round == 0 || out_of_space ? optimizing : &plain,
                                      .is_first_round = round == 0,
                                      .forgets = optimizing->retrain,
                                      .tends = tends,
                                      .redetects = !work_filter.thrifty,
                                      .work_filter = work_filter,
                                      .job = round == 0 ? job : &quiet,
                                      .links = LINKS_INITIALIZER};
        result = run_round(&optimizer, out, why);
        out_of_space = optimizer.out_of_space;
        tends = optimizer.tends;
        work_filter = optimizer.work_filter;
    }
    return result < 0 ? result : out_of_space ? -ENOSPC : 0;
}

int optimize(struct store *store, const struct optimize_options *optimizing, struct job *job,
             struct optimize_outcome *out, struct sink *why)
{
    *out = (struct optimize_outcome){0};
    if (!store->writable)
        return -EROFS;
    if (optimizing->retrain)
        quick_codebook_forget(store);
    /* A file that cannot be committed is merely in use. */
    if (!optimizing->work_filter.thrifty)
        (void)files_commit_all(store);
    int error = run_rounds(store, optimizing, job, out, why);
    if (error == 0 && out->stalled) {
        job->problems++;
        job_note(job, NULL,
                 "nothing is optimized while a pack or a codebook is missing; let the copying of "
                 "the store finish, or run 'densefs check'");
    } else if (error == 0 && optimizing->retrain) {
        error = traces_report_side_files(store, job);
    }
    job_stage(job, "summarizing", 0);
    if (error == 0 && !optimizing->work_filter.partial && !out->stalled)
        error = summary_update(store, optimizing->retrain, job->cancel, job_follow, job);
#ifdef __GLIBC__
    /* A daemon would otherwise keep the memory of training for good. */
    malloc_trim(0);
#endif
    return error < 0 ? error : store_checkpoint(store);
}
