/* A round counts the store, judges its side files, trains for the text that is to be recoded,
 * rewrites it, and sweeps. What one round does can leave the next something to do, such as a
 * codebook that has fallen out of use, so rounds go on until one changes nothing. */
#include <malloc.h>
#include <stdlib.h>

#include "fs/store/bulk/optimizer.h"
#include "fs/store/file.h"
#include "fs/store/learner.h"
#include "fs/store/summary.h"
#include "fs/store/sweep.h"

/* Bounds the work while the user keeps writing, or keeps a file open. */
#define ROUNDS_MAX 5
/* So much recent text is a copy rather than a file being edited, and is not left to cool. */
#define BULK_SIZE (2 << 20)

struct offering {
    struct optimizer *optimizer;
    const char *path;
    uint64_t size;
    size_t scheme;
    uint64_t start, end; /* a run of bytes for that scheme */
};

static int offer_run(struct offering *offering)
{
    struct scheme *scheme = &offering->optimizer->schemes[offering->scheme];
    uint64_t size = offering->end - offering->start;
    if (size == offering->size && size > 0)
        return scheme_add_file(scheme, offering->path, size);
    return pieces_add(&scheme->pieces, offering->path, offering->start, size);
}

static int offer_blocks(struct offering *offering, struct stream *stream)
{
    uint64_t blocks = blocks_in(offering->size);
    int result = 0;
    for (uint64_t index = 0; index < blocks && result == 0;) {
        struct extent extent;
        size_t scheme;
        int64_t count = stream_extent(stream, index, &extent);
        if (count < 0)
            return 0;
        enum treatment treatment = optimizer_treatment(
            offering->optimizer, &extent, block_text_size(offering->size, index), &scheme);
        uint64_t start = index * BLOCK_TEXT_SIZE;
        index += (uint64_t)count;
        if (treatment != TREAT_BY_SCHEME && treatment != TREAT_IF_BETTER)
            continue;
        if (start != offering->end || scheme != offering->scheme) {
            result = offer_run(offering);
            offering->start = start;
            offering->scheme = scheme;
        }
        offering->end = MIN(index * BLOCK_TEXT_SIZE, offering->size);
    }
    return result < 0 ? result : offer_run(offering);
}

/* The census has reported the files that cannot be opened. */
static int offer_file(void *context, const struct walk_entry *entry)
{
    struct optimizer *optimizer = context;
    if (!S_ISREG(entry->status.st_mode) || !store_may_share(optimizer->store, &entry->status))
        return 0;
    int result = links_claim(&optimizer->links, &entry->status, NULL);
    struct stream stream;
    if (result <= 0 || stream_open(entry->folder, entry->stored, &stream) < 0)
        return MIN(result, 0);
    struct offering offering = {optimizer, entry->path, .size = stream.slot.size};
    result = stream_is_recent(&optimizer->standard, &stream) ? 0 : offer_blocks(&offering, &stream);
    stream_close(&stream);
    job_advance(optimizer->job, 1);
    return result;
}

static int offer_texts(struct optimizer *optimizer)
{
    uint64_t marks = optimizer_marks(optimizer);
    int result = 0;
    job_stage(optimizer->job, "listing", 0);
    for (size_t i = 0; i < optimizer->census.tree.count && result == 0; i++) {
        const struct directory *directory = &optimizer->census.tree.directories[i];
        struct folder folder;
        if (directory->failed || !(directory->marks & marks) ||
            folder_open(optimizer->store, directory->path, &folder) < 0)
            continue;
        result = folder_each(&folder, directory->path, optimizer->job, offer_file, optimizer);
        result = job_survive(optimizer->job, directory->path, result);
        folder_close(&folder);
    }
    links_clear(&optimizer->links);
    return result;
}

static bool is_doomed(void *context, uint64_t id)
{
    const struct optimizer *optimizer = context;
    const struct book_use *book = census_book(&optimizer->census, id);
    return book && optimizer->fates[book - optimizer->census.books].doomed;
}

/* Training may give a side file that is there already, whose blocks can then stay as they are. */
static int make_schemes(struct optimizer *optimizer, struct sink *why)
{
    const struct census *census = &optimizer->census;
    int result = offer_texts(optimizer);
    bool anything_new = false;
    for (size_t i = 0; i < optimizer->scheme_count && result == 0; i++) {
        struct scheme *scheme = &optimizer->schemes[i];
        result = scheme_make(scheme, is_doomed, optimizer, why);
        anything_new |= scheme->count > scheme->old_count || scheme->drafts.grammar;
    }
    optimizer->mend_misfits &= anything_new;
    for (size_t i = 0; i < census->book_count && result == 0; i++) {
        struct fate *fate = &optimizer->fates[i];
        for (size_t scheme = 0; scheme < optimizer->scheme_count; scheme++)
            fate->doomed &= !scheme_made(&optimizer->schemes[scheme], census->books[i].id);
        if (fate->doomed)
            result = shelf_retire(optimizer->store, census->books[i].id);
    }
    return result;
}

/* With no room for a codebook, what is left is to free some with those that there are. */
static int train_and_rewrite(struct optimizer *optimizer, struct sink *why)
{
    int result = make_schemes(optimizer, why);
    if (result != -ENOSPC && result != -EDQUOT)
        return result < 0 ? result : optimizer_rewrite(optimizer);
    memset(optimizer->fates, 0, optimizer->census.book_count * sizeof *optimizer->fates);
    optimizer->afresh = optimizer->mend_misfits = false;
    optimizer->out_of_space = true;
    return optimizer_rewrite(optimizer);
}

static int sweep(struct optimizer *optimizer)
{
    const struct census *census = &optimizer->census;
    bool any = false;
    for (size_t i = 0; i < census->book_count; i++)
        any |= optimizer->fates[i].doomed;
    if (!any || optimizer->optimizing->partial)
        return 0;
    job_stage(optimizer->job, "sweeping", 0);
    int removed = sweep_side_files(optimizer->store, optimizer->job->cancel);
    if (removed > 0)
        optimizer->changed = true;
    if (removed == -EAGAIN)
        optimizer->unfinished = true;
    /* Whatever hid a file from the sweep has been reported by the census. */
    return removed == -ECANCELED || removed == -ENOMEM ? removed : 0;
}

static int take_census(struct optimizer *optimizer)
{
    struct census *census = &optimizer->census;
    int result = census_take(optimizer->store, &optimizer->standard, optimizer->job, census);
    if (result < 0 || census->recent < BULK_SIZE)
        return result;
    census_free(census);
    optimizer->standard.recent = 0;
    return census_take(optimizer->store, &optimizer->standard, optimizer->job, census);
}

static void note_postponed(const struct optimizer *optimizer, struct optimized *out)
{
    for (size_t i = 0; i < optimizer->census.tree.count; i++) {
        const struct directory *directory = &optimizer->census.tree.directories[i];
        if (!(directory->marks & MARK_RECENT))
            continue;
        out->postponed = true;
        if (optimizer->standard.changes)
            changes_note(optimizer->standard.changes, directory->status.st_ino);
    }
}

/* Returns 1 if another round may find more to do. */
static int run_round(struct optimizer *optimizer, struct optimized *out, struct sink *why)
{
    const struct census *census = &optimizer->census;
    int result = take_census(optimizer);
    out->disk_after = census->disk_use;
    if (optimizer->is_first_round) {
        out->disk_before = census->disk_use;
        out->files = census->files;
        out->text = census->original;
        out->fresh = census->fresh;
        note_postponed(optimizer, out);
    }
    if (result == 0)
        result = optimizer_judge(optimizer);
    shelf_enter(optimizer->store);
    if (result == 0)
        result = train_and_rewrite(optimizer, why);
    for (size_t i = 0; i < optimizer->scheme_count; i++)
        scheme_free(&optimizer->schemes[i]);
    shelf_leave(optimizer->store);
    if (result == 0)
        result = sweep(optimizer);
    free(optimizer->fates);
    census_free(&optimizer->census);
    out->changed |= optimizer->changed;
    return result < 0 ? result : optimizer->changed || optimizer->unfinished;
}

/* Later rounds meet the same problems as the first, and keep quiet about them. One that ran
 * out of space may have freed some, and is tried again. */
static int run_rounds(struct store *store, const struct optimizing *optimizing, struct job *job,
                      struct optimized *out, struct sink *why)
{
    struct job quiet = {job->context, job->progress, .cancel = job->cancel};
    struct optimizing plain = *optimizing;
    plain.recipe = OPTIMIZING_DEFAULT.recipe;
    plain.retrain = false;
    plain.ignore_misfits |= optimizing->recipe.origin == ORIGIN_CHOSEN;
    struct standard standard = optimizing->standard;
    bool out_of_space = false;
    int result = 1;
    for (int round = 0; round < (optimizing->partial ? 1 : ROUNDS_MAX) && result > 0; round++) {
        struct optimizer optimizer = {.store = store,
                                      .optimizing =
                                          round == 0 || out_of_space ? optimizing : &plain,
                                      .is_first_round = round == 0,
                                      .standard = standard,
                                      .job = round == 0 ? job : &quiet,
                                      .links = LINKS_INITIALIZER};
        result = run_round(&optimizer, out, why);
        out_of_space = optimizer.out_of_space;
        standard = optimizer.standard;
    }
    return result < 0 ? result : out_of_space ? -ENOSPC : 0;
}

/* Someone who retrains to be rid of a text has to know if that may have failed. */
static int report_survivors(struct store *store, struct job *job)
{
    struct side_file *files;
    size_t count, survivors = 0;
    int result = shelf_list(store, &files, &count);
    if (result < 0)
        return result;
    for (size_t i = 0; i < count; i++)
        survivors += shelf_is_retired(store, files[i].id);
    free(files);
    if (survivors > 0) {
        job->problems++;
        job_note(job, NULL,
                 "old codebooks remain for files that are in use, damaged or unreadable; see to "
                 "those, and retrain again");
    }
    return 0;
}

int optimize(struct store *store, const struct optimizing *optimizing, struct job *job,
             struct optimized *out, struct sink *why)
{
    *out = (struct optimized){0};
    if (!store->writable)
        return -EROFS;
    if (optimizing->retrain)
        learner_forget(store);
    /* A file that cannot be committed is merely in use. */
    if (!optimizing->standard.thrifty)
        (void)files_commit_all(store);
    int result = run_rounds(store, optimizing, job, out, why);
    if (result == 0 && optimizing->retrain)
        result = report_survivors(store, job);
    job_stage(job, "summarizing", 0);
    if (result == 0 && !optimizing->partial)
        result = summary_update(store, optimizing->retrain, job->cancel, job_follow, job);
#ifdef __GLIBC__
    /* A daemon would otherwise keep the memory of training for good. */
    malloc_trim(0);
#endif
    return result < 0 ? result : store_checkpoint(store);
}
