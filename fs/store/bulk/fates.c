/* The policy of optimizing: which side files are replaced, and which blocks are recoded. */
#include <stdlib.h>

#include "fs/store/bulk/optimizer.h"

/* A full shelf is thinned to this many codebooks, and misfits get new ones only below it. The gap
 * to AUTO_BOOKS_MAX keeps the two from undoing each other. */
#define AUTO_BOOKS_KEPT 12
/* A side file is oversized once less than one part in so many of its text is left. */
#define SHRINKAGE 4
/* One grammar too many makes so many of them one. */
#define GRAMMARS_MAX 6
#define MERGED_GRAMMARS 4
/* One part in so many of a grammar's text is much. */
#define GRAMMAR_PARTS 8

static bool is_codebook(const struct book_use *book, enum origin origin)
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

static uint8_t scheme_for(struct optimizer *optimizer, struct training recipe)
{
    for (size_t i = 0; i < optimizer->scheme_count; i++)
        if (same_recipe(&optimizer->schemes[i].recipe, &recipe))
            return (uint8_t)i;
    if (optimizer->scheme_count == SCHEMES_MAX)
        return 0;
    optimizer->schemes[optimizer->scheme_count] =
        (struct scheme){optimizer->store,
                        {optimizer->store, -1},
                        recipe,
                        optimizer->job,
                        .store_text = optimizer->census.original};
    return (uint8_t)optimizer->scheme_count++;
}

static void doom_everything(struct optimizer *optimizer)
{
    bool keep_choices = optimizer->optimizing->recipe.origin != ORIGIN_CHOSEN;
    optimizer->afresh = true;
    for (size_t i = 0; i < optimizer->census.book_count; i++) {
        const struct book_use *book = &optimizer->census.books[i];
        /* An index from a DTD holds no file's text, and could not be made again without it. */
        if (keep_choices && book->traits.method == METHOD_DTD)
            continue;
        optimizer->fates[i].doomed = true;
        if (keep_choices && is_codebook(book, ORIGIN_CHOSEN))
            optimizer->fates[i].scheme = scheme_for(optimizer, recipe_of(&book->traits));
    }
}

/* An index from a DTD waits for the files that come later. */
static bool is_spent(const struct book_use *book)
{
    if (book->usage.text == 0)
        return book->traits.method != METHOD_DTD;
    return is_codebook(book, ORIGIN_AUTO) && book->size > book->usage.payload &&
           book->usage.text < book->traits.population / SHRINKAGE;
}

/* A grammar cannot be added to. It is built again once most of its texts are gone, or once many are
 * and as much text waits: edited drafts, or those that a cancelled run did not reach. One that
 * found few repeats must be the user's choice, and stays. */
static bool is_outdated_grammar(const struct book_use *book, uint64_t waiting)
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
    const struct book_use *books = optimizer->census.books;
    size_t count = 0;
    for (size_t i = 0; i < optimizer->census.book_count; i++) {
        if (!is_codebook(&books[i], ORIGIN_AUTO) || optimizer->fates[i].doomed)
            continue;
        if (count++ == 0 || books[i].usage.text < books[*least_used].usage.text)
            *least_used = i;
    }
    return count;
}

/* Training starts over whenever the text has doubled, which costs twice the work in the long run
 * and keeps the codebooks as good as a fresh import's. */
static bool has_doubled(const struct census *census, uint64_t waiting)
{
    uint64_t trained_for = 0;
    for (size_t i = 0; i < census->book_count; i++)
        if (is_codebook(&census->books[i], ORIGIN_AUTO))
            trained_for += census->books[i].traits.population;
    return waiting >= POPULATION_MIN && waiting > trained_for;
}

/* Merges the smaller grammars once there are too many. Their files keep the method. */
static void merge_grammars(struct optimizer *optimizer)
{
    const struct census *census = &optimizer->census;
    struct training recipe = {.method = METHOD_GRAMMAR, .origin = ORIGIN_AUTO};
    size_t count = 0;
    for (size_t i = 0; i < census->book_count; i++)
        count += census->books[i].type == BOOK_GRAMMAR && census->books[i].usage.text > 0;
    for (size_t i = 0; i < census->book_count && count > GRAMMARS_MAX; i++) {
        size_t larger = 0;
        for (size_t other = 0; other < census->book_count; other++)
            larger += census->books[other].type == BOOK_GRAMMAR &&
                      census->books[other].usage.text > 0 &&
                      census->books[other].size > census->books[i].size;
        if (census->books[i].type == BOOK_GRAMMAR && larger + MERGED_GRAMMARS > GRAMMARS_MAX)
            optimizer->fates[i] = (struct fate){true, scheme_for(optimizer, recipe)};
    }
}

static void judge_whole_store(struct optimizer *optimizer)
{
    const struct census *census = &optimizer->census;
    uint64_t on_quick_books = 0;
    for (size_t i = 0; i < census->book_count; i++)
        if (is_codebook(&census->books[i], ORIGIN_QUICK)) {
            optimizer->fates[i].doomed = true;
            on_quick_books += census->books[i].usage.text;
        }
    uint64_t waiting = MAX(census->fresh, on_quick_books);
    optimizer->afresh = has_doubled(census, waiting);
    for (size_t i = 0; i < census->book_count; i++) {
        const struct book_use *book = &census->books[i];
        /* While much text waits, an unused codebook may be one that was just made for it. */
        if ((optimizer->afresh && is_codebook(book, ORIGIN_AUTO)) ||
            (waiting < POPULATION_MIN && is_spent(book)) || is_outdated_grammar(book, waiting))
            optimizer->fates[i].doomed = true;
    }
    merge_grammars(optimizer);
    size_t least_used = 0;
    if (waiting >= POPULATION_MIN && count_kept(optimizer, &least_used) >= AUTO_BOOKS_MAX)
        while (count_kept(optimizer, &least_used) > AUTO_BOOKS_KEPT)
            optimizer->fates[least_used].doomed = true;
    optimizer->mend_misfits = !optimizer->optimizing->ignore_misfits &&
                              census->misfit + waiting >= POPULATION_MIN &&
                              count_kept(optimizer, &least_used) < AUTO_BOOKS_KEPT;
}

int optimizer_judge(struct optimizer *optimizer)
{
    const struct optimizing *optimizing = optimizer->optimizing;
    const struct census *census = &optimizer->census;
    optimizer->fates = calloc(census->book_count + 1, sizeof *optimizer->fates);
    if (!optimizer->fates)
        return -ENOMEM;
    scheme_for(optimizer, optimizing->recipe);
    if (optimizing_replaces_all(optimizing))
        doom_everything(optimizer);
    else if (!optimizing->partial)
        judge_whole_store(optimizer);
    for (size_t i = 0; i < census->book_count; i++) {
        const struct book_use *book = &census->books[i];
        optimizer->fates[i].doomed |= shelf_is_retired(optimizer->store, book->id);
        /* Its files cannot be recoded, and a backup may yet restore it. */
        if (book->type == BOOK_DAMAGED && book->usage.text > 0)
            optimizer->fates[i].doomed = false;
    }
    return 0;
}

uint64_t optimizer_marks(const struct optimizer *optimizer)
{
    const struct census *census = &optimizer->census;
    uint64_t marks = MARK_FRESH | (optimizer->afresh ? MARK_BOOKLESS : 0) |
                     (optimizer->mend_misfits ? MARK_MISFIT : 0);
    for (size_t i = 0; i < census->book_count; i++)
        if (optimizer->fates[i].doomed)
            marks |= census_book_mark(census, &census->books[i]);
    return marks;
}

enum treatment optimizer_treatment(const struct optimizer *optimizer, const struct extent *extent,
                                   uint32_t text_size, size_t *scheme)
{
    const struct book_use *book =
        extent->book ? census_book(&optimizer->census, extent->book) : NULL;
    const struct fate *fate = book ? &optimizer->fates[book - optimizer->census.books] : NULL;
    *scheme = 0;
    if (fate && fate->doomed) {
        *scheme = fate->scheme;
        return TREAT_BY_SCHEME;
    }
    if (block_is_fresh(extent, text_size))
        return book && is_codebook(book, ORIGIN_CHOSEN) ? TREAT_SAME_BOOK : TREAT_BY_SCHEME;
    if (optimizer->afresh && !extent->book && extent->kind != EXTENT_HOLE) {
        struct extent unsettled = *extent;
        unsettled.settled = false;
        if (block_is_fresh(&unsettled, text_size))
            return TREAT_BY_SCHEME;
    }
    return optimizer->mend_misfits && block_is_misfit(extent, text_size, book) ? TREAT_IF_BETTER
                                                                               : TREAT_NOT;
}
