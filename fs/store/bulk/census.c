#include "fs/store/bulk/census.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/bulk/links.h"
#include "fs/store/draft.h"
#include "fs/store/gather.h"
#include "fs/store/shelf.h"
#include "fs/store/storage.h"
#include "fs/store/summary.h"

#define DISK_BLOCK_SIZE 4096
/* A stream's length is padded to be odd or even. */
#define PARITY_SLACK 1
/* A block fits its codebook badly if it is this much less dense than the text it was made for. */
#define MISFIT_PERCENT 150
/* The density of less text is mostly chance. */
#define MISFIT_SIZE_MIN 512
#define DENSITY_UNIT 10000
/* What the cheapest parse usually gains on the greedy one, and a true codebook on a quick one. */
#define FRESH_GAIN_PERCENT 8
#define QUICK_GAIN_PERCENT 10

struct counting {
    struct store *store;
    const struct standard *standard;
    struct job *job;
    struct census *census;
    struct links links;

    /* Of the directory at hand. */
    bool pack_tried;
    uint64_t stubs, member_bytes, loose_gain, loose_files;
};

static uint64_t disk_use_of(const struct stat *status)
{
    return (uint64_t)status->st_blocks * S_BLKSIZE;
}

static int compare_books(const void *left, const void *right)
{
    const struct book_use *a = left, *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

struct book_use *census_book(const struct census *census, uint64_t id)
{
    struct book_use key = {.id = id};
    return bsearch(&key, census->books, census->book_count, sizeof key, compare_books);
}

uint64_t census_book_mark(const struct census *census, const struct book_use *book)
{
    size_t last = (size_t)__builtin_ctzll(MARK_BOOKLESS) - 1;
    return UINT64_C(1) << MIN((size_t)(book - census->books), last);
}

/* A large raw block was found not to shrink, which no parse will change. */
bool block_is_fresh(const struct extent *extent, uint32_t text_size)
{
    if (extent->kind == EXTENT_RAW)
        return !extent->settled && text_size < DISK_BLOCK_SIZE;
    return !extent->settled && (extent->kind == EXTENT_CODED || extent->kind == EXTENT_DEFLATED);
}

bool block_is_misfit(const struct extent *extent, uint32_t text_size, const struct book_use *book)
{
    if (!extent->settled)
        return false;
    if (!extent->book)
        return extent->kind == EXTENT_DEFLATED;
    return book && text_size >= MISFIT_SIZE_MIN && book->type == BOOK_CODEBOOK &&
           book->traits.origin == ORIGIN_AUTO &&
           (uint64_t)extent->length * DENSITY_UNIT * 100 >
               (uint64_t)text_size * book->traits.density * MISFIT_PERCENT;
}

bool stream_is_recent(const struct standard *standard, const struct stream *stream)
{
    time_t written = stream->status.st_ctim.tv_sec;
    return standard->recent && stream->form == FORM_STREAM && written >= standard->recent &&
           written <= time(NULL);
}

static int add_length(void *used, uint64_t index, const struct extent *extent)
{
    (void)index;
    *(uint64_t *)used += round_to_even(extent->length);
    return 0;
}

static uint64_t slack_of(struct stream *stream)
{
    uint64_t size = (uint64_t)stream->status.st_size, used = HEADER_SIZE;
    if (stream->form != FORM_STREAM || table_each(&stream->table, add_length, &used) < 0)
        return 0;
    return size > used + PARITY_SLACK ? size - used : 0;
}

bool stream_has_slack(const struct standard *standard, struct stream *stream)
{
    uint64_t slack = slack_of(stream);
    if (!standard->thrifty)
        return slack > 0;
    return slack >= DISK_BLOCK_SIZE && slack * THRIFT_RATIO >= stream->slot.live;
}

static void identify(struct store *store, struct book_use *book)
{
    const struct codebook *codebook;
    const struct grammar *grammar;
    book->type = BOOK_DAMAGED;
    if (shelf_codebook(store, book->id, &codebook) == 0) {
        book->type = BOOK_CODEBOOK;
        book->traits = codebook->traits;
        /* `auto` is no method of its own. */
        book->method = book->traits.method == METHOD_AUTO ? METHOD_PAIR : book->traits.method;
        book->tokens = codebook->count;
    } else if (shelf_grammar(store, book->id, &grammar) == 0) {
        book->type = BOOK_GRAMMAR;
        book->method = METHOD_GRAMMAR;
        for (uint32_t text = 0; text < grammar_texts(grammar); text++)
            book->traits.population += grammar_text_size(grammar, text);
    }
}

/* Counts `text` bytes that share an extent. A recent file asks for nothing yet. */
static void count_extent(struct counting *counting, struct directory *directory,
                         const struct extent *extent, uint64_t text, bool recent)
{
    struct census *census = counting->census;
    if (extent->kind == EXTENT_HOLE)
        return;
    struct book_use *book = extent->book ? census_book(census, extent->book) : NULL;
    if (book && book->type == BOOK_UNSEEN)
        identify(counting->store, book);
    struct usage *usage = book                         ? &book->usage
                          : extent->kind == EXTENT_RAW ? &census->raw
                                                       : &census->deflated;
    usage->text += text;
    usage->payload += extent->length;
    directory->marks |= book ? census_book_mark(census, book) : MARK_BOOKLESS;
    directory->weight += text;

    uint32_t text_size = (uint32_t)MIN(text, BLOCK_TEXT_SIZE);
    if (recent) {
        census->recent += block_is_fresh(extent, text_size) ? text : 0;
    } else if (block_is_fresh(extent, text_size)) {
        directory->marks |= MARK_FRESH;
        census->fresh += text;
        census->gain += extent->length * FRESH_GAIN_PERCENT / 100;
    } else if (block_is_misfit(extent, text_size, book)) {
        directory->marks |= MARK_MISFIT;
        census->misfit += text;
    }
}

static void count_member(struct counting *counting, struct directory *directory,
                         const struct extent *extent, uint64_t size)
{
    counting->census->original += size;
    counting->census->packed_files++;
    counting->stubs++;
    counting->member_bytes += extent->length;
    count_extent(counting, directory, extent, size, false);
}

static int count_blocks(struct counting *counting, struct directory *directory,
                        struct stream *stream, uint64_t *payload)
{
    uint64_t size = stream->slot.size, blocks = blocks_in(size);
    bool recent = stream_is_recent(counting->standard, stream);
    directory->marks |= recent ? MARK_RECENT : 0;
    for (uint64_t index = 0; index < blocks;) {
        struct extent extent;
        int64_t count = stream_extent(stream, index, &extent);
        if (count < 0 || job_status(counting->job) < 0)
            return count < 0 ? (int)count : -ECANCELED;
        uint64_t end = MIN(index + (uint64_t)count, blocks);
        count_extent(counting, directory, &extent,
                     MIN(end * BLOCK_TEXT_SIZE, size) - index * BLOCK_TEXT_SIZE, recent);
        *payload += extent.length;
        index = end;
    }
    return 0;
}

static int count_stream(struct counting *counting, struct directory *directory,
                        struct stream *stream)
{
    struct census *census = counting->census;
    uint64_t size = (uint64_t)stream->status.st_size, use = disk_use_of(&stream->status);
    if (stream->form == FORM_STUB) {
        count_member(counting, directory, &stream->slot.root, stream->slot.size);
        directory->marks |= MARK_FILLED;
        census->parts.tables += size;
        census->gain += use;
        return 0;
    }
    uint64_t payload = 0, slack = slack_of(stream);
    int result = count_blocks(counting, directory, stream, &payload);
    census->original += stream->slot.size;
    census->parts.streams += payload;
    census->parts.dead += slack;
    census->parts.tables += size - MIN(size, payload + slack);
    if (result < 0 || stream->form == FORM_EMPTY || stream_is_recent(counting->standard, stream))
        return result;
    if (gather_accepts(counting->store, &stream->status, &stream->slot)) {
        counting->loose_files++;
        counting->loose_gain += use - MIN(use, payload);
    } else {
        census->gain += MIN(slack, use);
    }
    directory->marks |= stream_has_slack(counting->standard, stream) ? MARK_SLACK : 0;
    return 0;
}

static void load_pack(struct counting *counting, struct folder *folder)
{
    int fd = counting->pack_tried ? -1 : folder_open_pack(folder);
    if (fd >= 0)
        close(fd);
    counting->pack_tried = true;
}

static int count_file(struct counting *counting, struct directory *directory,
                      const struct walk_entry *entry)
{
    if (is_plain_stub(&entry->status)) {
        load_pack(counting, entry->folder);
        const struct pack *pack = entry->folder->pack;
        const struct member *member = pack ? pack_find(pack, entry->stored) : NULL;
        if (member) {
            counting->census->parts.tables += STUB_LENGTH;
            count_member(counting, directory, &member->extent, member->size);
            return 0;
        }
    }
    struct stream stream;
    int result = -ESTALE;
    for (int tries = 0; tries < STALE_TRIES && result == -ESTALE; tries++)
        result = stream_open(entry->folder, entry->stored, &stream);
    if (result < 0)
        return result;
    result = count_stream(counting, directory, &stream);
    stream_close(&stream);
    return result;
}

static int count_entry(void *context, struct directory *directory, const struct walk_entry *entry)
{
    struct counting *counting = context;
    struct census *census = counting->census;
    int result = links_claim(&counting->links, &entry->status, NULL);
    if (result <= 0)
        return result;
    census->disk_use += disk_use_of(&entry->status);
    if (!S_ISREG(entry->status.st_mode)) {
        census->others++;
        return 0;
    }
    census->files++;
    census->stored += (uint64_t)entry->status.st_size;
    result = count_file(counting, directory, entry);
    census->damaged += result == -EBADMSG;
    /* The writer has just changed or removed it, which is no fault. */
    return result == -ESTALE || result == -ENOENT ? 0 : result;
}

/* Returns how many bytes the dead members take. */
static uint64_t count_pack(struct counting *counting, const struct pack *pack)
{
    struct census *census = counting->census;
    uint64_t size = (uint64_t)pack->status.st_size, payloads = 0;
    for (size_t i = 0; i < pack->count; i++)
        payloads += pack->members[i].extent.length;
    uint64_t live = MIN(counting->member_bytes, payloads), index = size - MIN(size, payloads);
    uint64_t dead_members = pack->count - MIN(counting->stubs, pack->count);
    uint64_t dead_index = pack->count ? index / pack->count * dead_members : 0;
    census->stored += size;
    census->disk_use += disk_use_of(&pack->status);
    census->parts.packs += live;
    census->parts.tables += index - dead_index;
    census->parts.dead += payloads - live + dead_index;
    return payloads - live + dead_index;
}

static int count_directory(void *context, struct directory *directory, struct folder *folder)
{
    struct counting *counting = context;
    struct census *census = counting->census;
    census->directories++;
    census->directory_use += disk_use_of(&directory->status);
    census->disk_use += disk_use_of(&directory->status);

    /* Opening a stub may have left a conflict copy of the pack in the folder. */
    counting->pack_tried = false;
    load_pack(counting, folder);
    uint64_t dead = folder->pack ? count_pack(counting, folder->pack) : 0;
    uint64_t gain = dead + counting->loose_gain;
    bool worth = !counting->standard->thrifty || gain * THRIFT_RATIO >= counting->member_bytes;
    bool shut = faccessat(folder->fd, ".", W_OK, AT_EACCESS) < 0 && errno == EACCES;
    directory->marks |= (shut ? MARK_SHUT : 0) | (folder->pack ? MARK_PACK : 0);
    if ((dead > 0 || counting->loose_files > 0) && worth && !shut)
        directory->marks |= MARK_GATHER;
    census->gain += shut ? 0 : gain;
    counting->pack_tried = false;
    counting->stubs = counting->member_bytes = counting->loose_gain = counting->loose_files = 0;
    return 0;
}

static enum interest interest_in(void *context, ino_t parent, const struct stat *directory)
{
    struct changes *changes = ((struct counting *)context)->standard->changes;
    return changes ? changes_interest(changes, parent, directory->st_ino) : INTEREST_HERE;
}

static int list_books(struct store *store, struct census *census)
{
    struct side_file *files;
    size_t count;
    int result = shelf_list(store, &files, &count);
    if (result < 0)
        return result;
    census->books = calloc(count + 1, sizeof *census->books);
    for (size_t i = 0; i < count && census->books; i++)
        census->books[census->book_count++] = (struct book_use){files[i].id, .size = files[i].size};
    free(files);
    if (!census->books)
        return -ENOMEM;
    qsort(census->books, count, sizeof *census->books, compare_books);
    return 0;
}

static int count_side_file(void *context, struct directory *directory,
                           const struct walk_entry *entry)
{
    struct census *census = context;
    uint64_t size = S_ISREG(entry->status.st_mode) ? (uint64_t)entry->status.st_size : 0;
    census->stored += size;
    census->disk_use += disk_use_of(&entry->status);
    if (strcmp(directory->path, SHELF_DIRECTORY) == 0 ||
        strcmp(directory->path, SPARE_DIRECTORY) == 0)
        census->parts.books += size;
    else if (strncmp(directory->path, SUMMARY_DIRECTORY, strlen(SUMMARY_DIRECTORY)) == 0)
        census->parts.summary += size;
    else
        census->parts.other += size;
    return 0;
}

static int count_side_files(struct counting *counting)
{
    struct census *census = counting->census;
    struct scanner scanner = {.context = census, .visit = count_side_file};
    struct tree tree;
    int result =
        tree_scan(&(struct root){NULL, counting->store->inner_fd}, &scanner, counting->job, &tree);
    for (size_t i = 0; i < tree.count; i++) {
        census->directory_use += disk_use_of(&tree.directories[i].status);
        census->disk_use += disk_use_of(&tree.directories[i].status);
    }
    tree_free(&tree);

    for (size_t i = 0; i < census->book_count; i++) {
        struct book_use *book = &census->books[i];
        if (book->type == BOOK_UNSEEN)
            identify(counting->store, book);
        if (book->usage.text == 0 && book->traits.method != METHOD_DTD)
            census->gain += book->size;
        else if (book->type == BOOK_CODEBOOK && book->traits.origin == ORIGIN_QUICK)
            census->gain += book->usage.payload * QUICK_GAIN_PERCENT / 100;
    }
    return result;
}

int census_take(struct store *store, const struct standard *standard, struct job *job,
                struct census *out)
{
    struct counting counting = {store, standard, job, out, .links = LINKS_INITIALIZER};
    struct scanner scanner = {&counting, interest_in, count_entry, count_directory};
    *out = (struct census){0};
    job_stage(job, "counting", 0);
    shelf_enter(store);
    int result = list_books(store, out);
    if (result == 0)
        result = tree_scan(&(struct root){store, -1}, &scanner, job, &out->tree);
    if (result == 0)
        result = count_side_files(&counting);
    shelf_leave(store);
    links_clear(&counting.links);
    return result;
}

void census_free(struct census *census)
{
    tree_free(&census->tree);
    free(census->books);
    census->books = NULL;
    census->book_count = 0;
}
