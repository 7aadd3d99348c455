/* The policy of optimizing: which side files are replaced, and which blocks are recoded. */
#include <assert.h>
#include <stdlib.h>

#include "fs/bulk/optimize/optimizer.h"

/* A store with AUTO_BOOKS_MAX codebooks is thinned to this many, and misfits get new ones only
 * below it. The gap to AUTO_BOOKS_MAX keeps the two from undoing each other. */
#define AUTO_BOOKS_KEPT 12
/* A side file is oversized once less than one part in so many of its text is left. */
#define SHRINKAGE 4
/* Each grammar is searched separately. With more than the first number, so many of the smallest
 * are merged. */
#define GRAMMARS_MAX 6
#define MERGED_GRAMMARS 4
/* A grammar is built again only if it is smaller than one part in so many of its text, and at
 * least that part has gone. */
#define GRAMMAR_PARTS 8

static bool is_codebook(const struct side_file_use *book, enum origin origin)
{
    return book->type == BOOK_CODEBOOK && book->traits.origin == origin;
}

static struct training recipe_of(const struct codebook_traits *traits)
{
    struct code code = traits->code;
    struct training recipe = {.method = traits->method, .origin = ORIGIN_CHOSEN};
    recipe.best = traits->deflate && recipe.method != METHOD_WORD;
    if (code.high || code.bits != CHAR_BIT) {
        recipe.code_choice = CODE_GIVEN;
        recipe.code = code;
    }
    return recipe;
}

static bool same_recipe(const struct training *a, const struct training *b)
{
    return a->method == b->method && a->origin == b->origin && a->best == b->best &&
           a->code.bits == b->code.bits && a->code.stoppers == b->code.stoppers &&
           a->code.high == b->code.high;
}

static uint8_t plan_for(struct optimizer *optimizer, struct training recipe)
{
    for (size_t i = 0; i < optimizer->plan_count; i++)
        if (same_recipe(&optimizer->plans[i].recipe, &recipe))
            return (uint8_t)i;
    if (optimizer->plan_count == TRAINING_PLANS_MAX)
        return 0;
    optimizer->plans[optimizer->plan_count] =
        (struct training_plan){optimizer->store,
                               {.store = optimizer->store},
                               recipe,
                               optimizer->job,
                               .store_text = optimizer->statistics.original};
    return (uint8_t)optimizer->plan_count++;
}

static void retire_everything(struct optimizer *optimizer)
{
    bool keep_choices = optimizer->optimizing->recipe.origin != ORIGIN_CHOSEN;
    optimizer->recode_bookless = true;
    for (size_t i = 0; i < optimizer->statistics.book_count; i++) {
        const struct side_file_use *book = &optimizer->statistics.books[i];
        /* An index from a DTD holds no file's text, and could not be made again without it. */
        if ((keep_choices && book->traits.method == METHOD_DTD) || side_file_is_kept_over(book))
            continue;
        optimizer->decisions[i].retire = true;
        if (keep_choices && is_codebook(book, ORIGIN_CHOSEN))
            optimizer->decisions[i].plan = plan_for(optimizer, recipe_of(&book->traits));
    }
}

/* An index from a DTD waits for the files that come later. */
static bool is_unused_or_oversized(const struct side_file_use *book)
{
    if (book->usage.text == 0)
        return book->traits.method != METHOD_DTD && !side_file_is_kept_over(book);
    return is_codebook(book, ORIGIN_AUTO) && book->size > book->usage.payload &&
           book->usage.text < book->traits.population / SHRINKAGE;
}

/* A grammar cannot be added to. It is built again once most of its texts are gone, or once many are
 * and as much text waits: edited versions, or those that a cancelled run did not reach. One that
 * found few repeats must be the user's choice, and stays. */
static bool is_outdated_grammar(const struct side_file_use *book, uint64_t waiting)
{
    uint64_t population = book->traits.population;
    uint64_t gone = population - MIN(population, book->usage.text);
    if (book->type != BOOK_GRAMMAR || book->size > population / GRAMMAR_PARTS)
        return false;
    return book->usage.text < population / SHRINKAGE ||
           (gone >= population / GRAMMAR_PARTS && waiting >= gone / 2);
}

static size_t count_kept(const struct optimizer *optimizer, size_t *least_used)
{
    const struct side_file_use *books = optimizer->statistics.books;
    size_t count = 0;
    for (size_t i = 0; i < optimizer->statistics.book_count; i++) {
        if (!is_codebook(&books[i], ORIGIN_AUTO) || optimizer->decisions[i].retire)
            continue;
        if (count++ == 0 || books[i].usage.text < books[*least_used].usage.text)
            *least_used = i;
    }
    return count;
}

/* Training starts over whenever the text has doubled, which costs twice the work in the long run
 * and keeps the codebooks as good as a fresh import's. */
static bool has_doubled(const struct statistics *statistics, uint64_t waiting)
{
    uint64_t trained_for = 0;
    for (size_t i = 0; i < statistics->book_count; i++)
        if (is_codebook(&statistics->books[i], ORIGIN_AUTO))
            trained_for += statistics->books[i].traits.population;
    return waiting >= POPULATION_MIN && waiting > trained_for;
}

/* Merges the smaller grammars once there are too many. Their files keep the method. */
static void merge_grammars(struct optimizer *optimizer)
{
    const struct statistics *statistics = &optimizer->statistics;
    struct training recipe = {.method = METHOD_GRAMMAR, .origin = ORIGIN_AUTO};
    size_t count = 0;
    for (size_t i = 0; i < statistics->book_count; i++)
        count += statistics->books[i].type == BOOK_GRAMMAR && statistics->books[i].usage.text > 0;
    for (size_t i = 0; i < statistics->book_count && count > GRAMMARS_MAX; i++) {
        size_t larger = 0;
        for (size_t other = 0; other < statistics->book_count; other++)
            larger += statistics->books[other].type == BOOK_GRAMMAR &&
                      statistics->books[other].usage.text > 0 &&
                      statistics->books[other].size > statistics->books[i].size;
        if (statistics->books[i].type == BOOK_GRAMMAR && larger + MERGED_GRAMMARS > GRAMMARS_MAX)
            optimizer->decisions[i] =
                (struct side_file_decision){true, plan_for(optimizer, recipe)};
    }
}

static void decide_for_whole_store(struct optimizer *optimizer)
{
    const struct statistics *statistics = &optimizer->statistics;
    uint64_t on_quick_books = 0;
    for (size_t i = 0; i < statistics->book_count; i++)
        if (is_codebook(&statistics->books[i], ORIGIN_QUICK)) {
            optimizer->decisions[i].retire = true;
            on_quick_books += statistics->books[i].usage.text;
        }
    uint64_t waiting = MAX(statistics->fresh, on_quick_books);
    optimizer->recode_bookless = has_doubled(statistics, waiting);
    for (size_t i = 0; i < statistics->book_count; i++) {
        const struct side_file_use *book = &statistics->books[i];
        /* While much text waits, an unused codebook may be one that was just made for it. */
        if ((optimizer->recode_bookless && is_codebook(book, ORIGIN_AUTO)) ||
            (waiting < POPULATION_MIN && is_unused_or_oversized(book)) ||
            is_outdated_grammar(book, waiting))
            optimizer->decisions[i].retire = true;
    }
    merge_grammars(optimizer);
    size_t least_used = 0;
    if (waiting >= POPULATION_MIN && count_kept(optimizer, &least_used) >= AUTO_BOOKS_MAX)
        while (count_kept(optimizer, &least_used) > AUTO_BOOKS_KEPT)
            optimizer->decisions[least_used].retire = true;
    optimizer->mend_misfits = !optimizer->optimizing->ignore_misfits &&
                              statistics->misfit + waiting >= POPULATION_MIN &&
                              count_kept(optimizer, &least_used) < AUTO_BOOKS_KEPT;
}

int optimizer_decide(struct optimizer *optimizer)
{
    const struct optimize_options *optimizing = optimizer->optimizing;
    const struct statistics *statistics = &optimizer->statistics;
    optimizer->decisions = calloc(statistics->book_count + 1, sizeof *optimizer->decisions);
    if (!optimizer->decisions)
        return -ENOMEM;
    plan_for(optimizer, optimizing->recipe);
    if (optimizing_replaces_all(optimizing))
        retire_everything(optimizer);
    else if (optimizer->tends)
        decide_for_whole_store(optimizer);
    int error = 0;
    for (size_t i = 0; i < statistics->book_count && error == 0; i++) {
        const struct side_file_use *book = &statistics->books[i];
        bool *retire = &optimizer->decisions[i].retire;
        if (optimizer->tends && book->unused_since && book->referenced)
            error = side_files_revive(optimizer->store, book->id);
        *retire |= side_files_is_retired(optimizer->store, book->id);
        if (optimizer->tends && side_file_is_kept_over(book))
            *retire |= optimizer->forgets || side_file_has_expired(book->unused_since);
        /* Its files cannot be recoded, and a backup may yet restore it. */
        if (book->type == BOOK_DAMAGED && book->usage.text > 0)
            *retire = false;
    }
    return error;
}

uint64_t optimizer_marks(const struct optimizer *optimizer)
{
    const struct statistics *statistics = &optimizer->statistics;
    uint64_t marks = MARK_FRESH | (optimizer->recode_bookless ? MARK_BOOKLESS : 0) |
                     (optimizer->mend_misfits ? MARK_MISFIT : 0);
    for (size_t i = 0; i < statistics->book_count; i++)
        if (optimizer->decisions[i].retire)
            marks |= statistics_book_mark(statistics, &statistics->books[i]);
    return marks;
}

enum treatment optimizer_treatment(const struct optimizer *optimizer, const struct extent *extent,
                                   uint32_t text_size, enum upkeep_claim claim, size_t *plan)
{
    assert(optimizer->decisions);
    const struct side_file_use *book =
        extent->book ? statistics_book(&optimizer->statistics, extent->book) : NULL;
    const struct side_file_decision *decision =
        book ? &optimizer->decisions[book - optimizer->statistics.books] : NULL;
    *plan = 0;
    if (claim < CLAIM_LIMITED)
        return TREAT_NOT;
    if (decision && decision->retire) {
        *plan = decision->plan;
        return TREAT_BY_PLAN;
    }
    if (claim == CLAIM_FULL && block_is_fresh(extent, text_size))
        return book && is_codebook(book, ORIGIN_CHOSEN) ? TREAT_SAME_BOOK : TREAT_BY_PLAN;
    if (optimizer->recode_bookless && !extent->book && extent->kind != EXTENT_HOLE) {
        struct extent unoptimized = *extent;
        unoptimized.optimized = false;
        if (block_is_fresh(&unoptimized, text_size))
            return TREAT_BY_PLAN;
    }
    return optimizer->mend_misfits && block_is_misfit(extent, text_size, book) ? TREAT_IF_BETTER
                                                                               : TREAT_NOT;
}

bool optimizer_treats_member(const struct optimizer *optimizer, const struct tree_dir *directory,
                             const struct member *member)
{
    size_t plan;
    enum upkeep_claim claim =
        claim_of_version(&optimizer->work_filter, directory->marks & MARK_EDITED, optimizer->store,
                         &member->identity.version);
    return optimizer_treatment(optimizer, &member->extent, block_text_size(member->size, 0), claim,
                               &plan) != TREAT_NOT;
}

enum upkeep_claim optimizer_claim(const struct optimizer *optimizer,
                                  const struct tree_dir *directory, const struct walk_entry *entry,
                                  const struct stored_file *stored_file)
{
    return claim_of_file(&optimizer->work_filter, directory->marks & MARK_EDITED, entry,
                         stored_file);
}
