#include "fs/bulk/optimize/statistics.h"

#include <assert.h>
#include <stdlib.h>

#include "fs/bulk/optimize/counter.h"
#include "fs/store/read/side_files.h"

/* A block fits its codebook badly if it is this much less dense than the text it was made for. */
#define MISFIT_PERCENT 150
/* The density of less text is mostly chance. */
#define MISFIT_SIZE_MIN 512
/* What a true codebook usually gains on a quick one. */
#define QUICK_GAIN_PERCENT 10

static int compare_books(const void *left, const void *right)
{
    const struct side_file_use *a = left, *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

struct side_file_use *statistics_book(const struct statistics *statistics, uint64_t id)
{
    struct side_file_use key = {.id = id};
    return bsearch(&key, statistics->books, statistics->book_count, sizeof key, compare_books);
}

uint64_t statistics_book_mark(const struct statistics *statistics, const struct side_file_use *book)
{
    assert(book >= statistics->books && book < statistics->books + statistics->book_count);
    size_t last = (size_t)__builtin_ctzll(MARK_BOOKLESS) - 1;
    return UINT64_C(1) << MIN((size_t)(book - statistics->books), last);
}

bool block_is_misfit(const struct extent *extent, uint32_t text_size,
                     const struct side_file_use *book)
{
    if (!extent->optimized)
        return false;
    if (!extent->book)
        return extent->kind == EXTENT_DEFLATED;
    return book && text_size >= MISFIT_SIZE_MIN && book->type == BOOK_CODEBOOK &&
           book->traits.origin == ORIGIN_AUTO &&
           (uint64_t)extent->length * DENSITY_UNIT * 100 >
               (uint64_t)text_size * book->traits.density * MISFIT_PERCENT;
}

static void identify(struct store *store, struct side_file_use *book)
{
    const struct codebook *codebook;
    const struct grammar *grammar;
    book->type = BOOK_DAMAGED;
    int error = side_files_codebook(store, book->id, &codebook);
    book->missing = error == -ENOLINK;
    if (error == 0) {
        book->type = BOOK_CODEBOOK;
        book->traits = codebook->traits;
        /* `auto` is no method of its own. */
        book->method = book->traits.method == METHOD_AUTO ? METHOD_PAIR : book->traits.method;
        book->tokens = codebook->count;
    } else if (side_files_grammar(store, book->id, &grammar) == 0) {
        book->type = BOOK_GRAMMAR;
        book->method = METHOD_GRAMMAR;
        for (uint32_t text = 0; text < grammar_texts(grammar); text++)
            book->traits.population += grammar_text_size(grammar, text);
    }
}

struct side_file_use *counter_book(const struct statistics_counter *counter, uint64_t id)
{
    struct side_file_use *book = statistics_book(counter->statistics, id);
    if (book && book->type == BOOK_UNSEEN)
        identify(counter->store, book);
    return book;
}

static enum interest interest_in(const struct statistics_counter *counter, const char *path)
{
    const struct work_filter *work_filter = counter->work_filter;
    enum interest interest =
        work_filter->changes ? changes_interest(work_filter->changes, path) : INTEREST_HERE;
    return work_filter->partial ? interest : INTEREST_HERE;
}

/* The scan only finds the directories, since it would list all members. */
static enum interest scan_interest(void *counter, const char *path)
{
    return interest_in(counter, path) == INTEREST_NONE ? INTEREST_NONE : INTEREST_BELOW;
}

static int count_directories(struct statistics_counter *counter)
{
    struct dir_tree *tree = &counter->statistics->tree;
    struct tree_scanner scanner = {.context = counter, .interest = scan_interest};
    int error =
        tree_scan(&(struct tree_root){.store = counter->store}, &scanner, counter->job, tree);
    for (size_t i = 0; i < tree->count && error == 0; i++) {
        struct tree_dir *directory = &tree->directories[i];
        if (directory->failed || interest_in(counter, directory->path) != INTEREST_HERE)
            continue;
        error = job_cancel_error(counter->job);
        if (error == 0)
            error = count_directory(counter, directory);
        directory->failed = error < 0;
        error = error == -ENOENT ? 0 : job_survive(counter->job, directory->path, error);
        job_advance(counter->job, 1);
    }
    return error;
}

static int list_books(struct store *store, struct statistics *statistics)
{
    struct side_file *files;
    size_t count;
    int error = side_files_list(store, &files, &count);
    if (error < 0)
        return error;
    statistics->books = calloc(count + 1, sizeof *statistics->books);
    for (size_t i = 0; i < count && statistics->books; i++)
        statistics->books[statistics->book_count++] = (struct side_file_use){
            files[i].id, files[i].size, .unused_since = files[i].unused_since};
    free(files);
    if (!statistics->books)
        return -ENOMEM;
    qsort(statistics->books, count, sizeof *statistics->books, compare_books);
    return 0;
}

static int count_inner_file(void *context, struct tree_dir *directory,
                            const struct walk_entry *entry)
{
    struct statistics *statistics = context;
    uint64_t size = S_ISREG(entry->status.st_mode) ? (uint64_t)entry->status.st_size : 0;
    statistics->stored += size;
    statistics->disk_use += disk_use_of(&entry->status);
    if (strcmp(directory->path, SIDE_FILES_DIRECTORY) == 0 ||
        strcmp(directory->path, SPARE_DIRECTORY) == 0)
        statistics->parts.books += size;
    else if (strncmp(directory->path, SUMMARY_DIRECTORY, strlen(SUMMARY_DIRECTORY)) == 0)
        statistics->parts.summary += size;
    else
        statistics->parts.other += size;
    return 0;
}

static int count_inner_files(struct statistics_counter *counter)
{
    struct statistics *statistics = counter->statistics;
    struct tree_scanner scanner = {.context = statistics, .visit = count_inner_file};
    struct dir_tree tree;
    int error = tree_scan(&(struct tree_root){.fd = counter->store->inner_fd}, &scanner,
                          counter->job, &tree);
    for (size_t i = 0; i < tree.count; i++) {
        statistics->directory_use += disk_use_of(&tree.directories[i].status);
        statistics->disk_use += disk_use_of(&tree.directories[i].status);
    }
    tree_free(&tree);
    return error;
}

static void count_books(const struct statistics_counter *counter)
{
    struct statistics *statistics = counter->statistics;
    for (size_t i = 0; i < statistics->book_count; i++) {
        struct side_file_use *book = &statistics->books[i];
        bool kept_over = side_file_is_kept_over(book);
        if (book->type == BOOK_UNSEEN && !kept_over)
            identify(counter->store, book);
        statistics->kept_over += kept_over ? book->size : 0;
        if (kept_over && side_file_has_expired(book->unused_since))
            statistics->gain += book->size;
        else if (book->type == BOOK_CODEBOOK && book->traits.origin == ORIGIN_QUICK)
            statistics->gain += book->usage.payload * QUICK_GAIN_PERCENT / 100;
    }
}

int statistics_gather(struct store *store, const struct work_filter *work_filter, struct job *job,
                      struct statistics *out)
{
    struct statistics_counter counter = {
        store, work_filter, job, out, .links = LINKS_INITIALIZER, .trail = TRAIL_INITIALIZER};
    *out = (struct statistics){.format = store->format};
    job_stage(job, "counting", 0);
    side_files_enter(store);
    int error = list_books(store, out);
    if (error == 0)
        error = count_directories(&counter);
    if (error == 0 && !work_filter->partial)
        error = count_inner_files(&counter);
    count_books(&counter);
    side_files_leave(store);
    links_clear(&counter.links);
    trail_clear(&counter.trail);
    return error;
}

void statistics_free(struct statistics *statistics)
{
    tree_free(&statistics->tree);
    free(statistics->books);
    statistics->books = NULL;
    statistics->book_count = 0;
}
