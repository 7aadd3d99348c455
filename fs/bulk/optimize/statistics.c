#include "fs/bulk/optimize/statistics.h"

#include <assert.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/links.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/storage.h"
#include "fs/store/read/side_files.h"
#include "fs/store/write/gather.h"
#include "fs/store/write/transaction.h"

#define DISK_BLOCK_SIZE 4096
/* A loose file's length is padded to be odd or even. */
#define PARITY_PADDING 1
/* A block fits its codebook badly if it is this much less dense than the text it was made for. */
#define MISFIT_PERCENT 150
/* The density of less text is mostly chance. */
#define MISFIT_SIZE_MIN 512
/* What the cheapest parse usually gains on the greedy one, and a true codebook on a quick one. */
#define FRESH_GAIN_PERCENT 8
#define QUICK_GAIN_PERCENT 10

struct statistics_counter {
    struct store *store;
    const struct work_filter *work_filter;
    struct job *job;
    struct statistics *statistics;
    struct links links;

    /* Of the directory at hand. */
    uint64_t members, member_bytes, loose_gain, loose_files;
};

static uint64_t disk_use_of(const struct stat *status)
{
    return (uint64_t)status->st_blocks * S_BLKSIZE;
}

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

/* A large raw block was found not to shrink, which no parse will change. */
bool block_is_fresh(const struct extent *extent, uint32_t text_size)
{
    if (extent->kind == EXTENT_RAW)
        return !extent->optimized && text_size < DISK_BLOCK_SIZE;
    return !extent->optimized && (extent->kind == EXTENT_CODED || extent->kind == EXTENT_DEFLATED);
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

bool stored_file_is_recent(const struct work_filter *work_filter,
                           const struct stored_file *stored_file)
{
    time_t written = stored_file->status.st_ctim.tv_sec;
    return work_filter->recent && stored_file->form == FORM_LOOSE &&
           written >= work_filter->recent && written <= time(NULL);
}

static int add_length(void *used, uint64_t index, const struct extent *extent)
{
    (void)index;
    *(uint64_t *)used += round_to_even(extent->length);
    return 0;
}

static uint64_t dead_space_of(struct stored_file *stored_file)
{
    uint64_t size = (uint64_t)stored_file->status.st_size, used = HEADER_SIZE;
    if (stored_file->form != FORM_LOOSE ||
        block_table_each(&stored_file->table, add_length, &used) < 0)
        return 0;
    return size > used + PARITY_PADDING ? size - used : 0;
}

bool stored_file_has_dead_space(const struct work_filter *work_filter,
                                struct stored_file *stored_file)
{
    uint64_t dead_space = dead_space_of(stored_file);
    if (!work_filter->thrifty)
        return dead_space > 0;
    return dead_space >= DISK_BLOCK_SIZE && dead_space * THRIFT_RATIO >= stored_file->slot.live;
}

static void identify(struct store *store, struct side_file_use *book)
{
    const struct codebook *codebook;
    const struct grammar *grammar;
    book->type = BOOK_DAMAGED;
    if (side_files_codebook(store, book->id, &codebook) == 0) {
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

/* Counts `text` bytes that share an extent. A recent file asks for nothing yet. */
static void count_extent(struct statistics_counter *counter, struct tree_dir *directory,
                         const struct extent *extent, uint64_t text, bool recent)
{
    struct statistics *statistics = counter->statistics;
    if (extent->kind == EXTENT_HOLE)
        return;
    struct side_file_use *book = extent->book ? statistics_book(statistics, extent->book) : NULL;
    if (book && book->type == BOOK_UNSEEN)
        identify(counter->store, book);
    struct text_usage *usage = book                         ? &book->usage
                               : extent->kind == EXTENT_RAW ? &statistics->raw
                                                            : &statistics->deflated;
    usage->text += text;
    usage->payload += extent->length;
    directory->marks |= book ? statistics_book_mark(statistics, book) : MARK_BOOKLESS;
    directory->weight += text;

    uint32_t text_size = (uint32_t)MIN(text, BLOCK_TEXT_SIZE);
    if (recent) {
        statistics->recent += block_is_fresh(extent, text_size) ? text : 0;
    } else if (block_is_fresh(extent, text_size)) {
        directory->marks |= MARK_FRESH;
        statistics->fresh += text;
        statistics->gain += extent->length * FRESH_GAIN_PERCENT / 100;
    } else if (block_is_misfit(extent, text_size, book)) {
        directory->marks |= MARK_MISFIT;
        statistics->misfit += text;
    }
}

static void count_member(struct statistics_counter *counter, struct tree_dir *directory,
                         const struct extent *extent, uint64_t size)
{
    counter->statistics->original += size;
    counter->statistics->packed_files++;
    counter->members++;
    counter->member_bytes += extent->length;
    count_extent(counter, directory, extent, size, false);
}

static int count_blocks(struct statistics_counter *counter, struct tree_dir *directory,
                        struct stored_file *stored_file, uint64_t *payload)
{
    uint64_t size = stored_file->slot.size, blocks = blocks_in(size);
    bool recent = stored_file_is_recent(counter->work_filter, stored_file);
    directory->marks |= recent ? MARK_RECENT : 0;
    for (uint64_t index = 0; index < blocks;) {
        struct extent extent;
        int64_t count = stored_file_extent(stored_file, index, &extent);
        if (count < 0 || job_cancel_error(counter->job) < 0)
            return count < 0 ? (int)count : -ECANCELED;
        uint64_t end = MIN(index + (uint64_t)count, blocks);
        count_extent(counter, directory, &extent,
                     MIN(end * BLOCK_TEXT_SIZE, size) - index * BLOCK_TEXT_SIZE, recent);
        *payload += extent.length;
        index = end;
    }
    return 0;
}

static int count_stored_file(struct statistics_counter *counter, struct tree_dir *directory,
                             const char *stored, struct stored_file *stored_file)
{
    struct statistics *statistics = counter->statistics;
    uint64_t size = (uint64_t)stored_file->status.st_size, use = disk_use_of(&stored_file->status);
    if (stored_file->form == FORM_MEMBER) {
        count_member(counter, directory, &stored_file->slot.root, stored_file->slot.size);
        statistics->parts.tables += size;
        statistics->gain += use;
        return 0;
    }
    uint64_t payload = 0, dead_space = dead_space_of(stored_file);
    int error = count_blocks(counter, directory, stored_file, &payload);
    statistics->original += stored_file->slot.size;
    statistics->parts.streams += payload;
    statistics->parts.dead += dead_space;
    statistics->parts.tables += size - MIN(size, payload + dead_space);
    if (error < 0 || stored_file_is_recent(counter->work_filter, stored_file))
        return error;
    if (gather_accepts(stored_file, stored)) {
        counter->loose_files++;
        counter->loose_gain += use - MIN(use, payload);
    } else {
        statistics->gain += MIN(dead_space, use);
    }
    directory->marks |=
        stored_file_has_dead_space(counter->work_filter, stored_file) ? MARK_DEAD_SPACE : 0;
    return 0;
}

static int count_file(struct statistics_counter *counter, struct tree_dir *directory,
                      const struct walk_entry *entry)
{
    struct stored_file stored_file;
    int error = -ESTALE;
    for (int tries = 0; tries < STALE_TRIES && error == -ESTALE; tries++)
        error = stored_file_open(entry->backing_dir, entry->stored, &stored_file);
    if (error < 0)
        return error;
    error = count_stored_file(counter, directory, entry->stored, &stored_file);
    stored_file_close(&stored_file);
    return error;
}

static int count_entry(void *context, struct tree_dir *directory, const struct walk_entry *entry)
{
    struct statistics_counter *counter = context;
    struct statistics *statistics = counter->statistics;
    if (entry->member) {
        statistics->files++;
        count_member(counter, directory, &entry->member->extent, entry->member->size);
        return 0;
    }
    int result = links_claim(&counter->links, &entry->status, NULL);
    if (result <= 0)
        return result;
    statistics->disk_use += disk_use_of(&entry->status);
    if (!S_ISREG(entry->status.st_mode)) {
        statistics->others++;
        return 0;
    }
    statistics->files++;
    statistics->stored += (uint64_t)entry->status.st_size;
    result = count_file(counter, directory, entry);
    statistics->damaged += result == -EBADMSG;
    if (result == -EMEDIUMTYPE && path_is_sync_tools(entry->path))
        return 0;
    /* The writer has just changed or removed it, which is no fault. */
    return result == -ESTALE || result == -ENOENT ? 0 : result;
}

/* Returns how many bytes the dead members take. */
static uint64_t count_packs(struct statistics_counter *counter, const struct pack_set *set)
{
    struct statistics *statistics = counter->statistics;
    uint64_t size = 0, payloads = 0, members = 0;
    const struct sink *lists[] = {&set->packs, &set->format1_packs};
    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        for (size_t at = 0; at < LIST_COUNT(*lists[list], struct set_pack); at++) {
            const struct pack *pack = LIST_ITEMS(*lists[list], struct set_pack)[at].pack;
            for (size_t i = 0; pack && i < pack->count; i++)
                payloads += pack->members[i].extent.length;
            members += pack ? pack->count : 0;
            size += pack ? (uint64_t)pack->status.st_size : 0;
            statistics->disk_use += pack ? disk_use_of(&pack->status) : 0;
        }
    }
    uint64_t live = MIN(counter->member_bytes, payloads), index = size - MIN(size, payloads);
    uint64_t dead_members = members - MIN(counter->members, members);
    uint64_t dead_index = members ? index / members * dead_members : 0;
    statistics->stored += size;
    statistics->parts.packs += live;
    statistics->parts.tables += index - dead_index;
    statistics->parts.dead += payloads - live + dead_index;
    return payloads - live + dead_index;
}

static int count_directory(void *context, struct tree_dir *directory,
                           struct backing_dir *backing_dir)
{
    struct statistics_counter *counter = context;
    struct statistics *statistics = counter->statistics;
    statistics->directories++;
    statistics->directory_use += disk_use_of(&directory->status);
    statistics->disk_use += disk_use_of(&directory->status);

    uint64_t dead = backing_dir->packs ? count_packs(counter, backing_dir->packs) : 0;
    uint64_t gain = dead + counter->loose_gain;
    bool worth = !counter->work_filter->thrifty || gain * THRIFT_RATIO >= counter->member_bytes;
    if ((dead > 0 || counter->loose_files > 0) && worth)
        directory->marks |= MARK_GATHER;
    statistics->gain += gain;
    counter->members = counter->member_bytes = counter->loose_gain = counter->loose_files = 0;
    return 0;
}

static enum interest interest_in(void *context, const char *path)
{
    struct changes *changes = ((struct statistics_counter *)context)->work_filter->changes;
    return changes ? changes_interest(changes, path) : INTEREST_HERE;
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
        statistics->books[statistics->book_count++] =
            (struct side_file_use){files[i].id, .size = files[i].size};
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

    for (size_t i = 0; i < statistics->book_count; i++) {
        struct side_file_use *book = &statistics->books[i];
        if (book->type == BOOK_UNSEEN)
            identify(counter->store, book);
        if (book->usage.text == 0 && book->traits.method != METHOD_DTD)
            statistics->gain += book->size;
        else if (book->type == BOOK_CODEBOOK && book->traits.origin == ORIGIN_QUICK)
            statistics->gain += book->usage.payload * QUICK_GAIN_PERCENT / 100;
    }
    return error;
}

int statistics_gather(struct store *store, const struct work_filter *work_filter, struct job *job,
                      struct statistics *out)
{
    struct statistics_counter counter = {store, work_filter, job, out, .links = LINKS_INITIALIZER};
    struct tree_scanner scanner = {&counter, interest_in, count_entry, .leave = count_directory};
    *out = (struct statistics){0};
    job_stage(job, "counting", 0);
    side_files_enter(store);
    int error = list_books(store, out);
    if (error == 0)
        error = tree_scan(&(struct tree_root){.store = store}, &scanner, job, &out->tree);
    if (error == 0)
        error = count_inner_files(&counter);
    side_files_leave(store);
    links_clear(&counter.links);
    return error;
}

void statistics_free(struct statistics *statistics)
{
    tree_free(&statistics->tree);
    free(statistics->books);
    statistics->books = NULL;
    statistics->book_count = 0;
}
