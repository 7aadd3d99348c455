#include "fs/store/read/side_files.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "codec/base/locks.h"
#include "fs/store/disk/backing_dir.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "search/matcher.h"

#define SIDE_FILE_SIZE_MAX ((size_t)1 << 30)
#define ID_DIGITS 16

static const char *const copies[] = {SIDE_FILES_DIRECTORY, SPARE_DIRECTORY};

/* What is known of one id. It has a codebook or a grammar once loading has succeeded. */
struct loaded_side_file {
    struct loaded_side_file *next;
    uint64_t id;
    struct codebook *book;
    struct grammar *grammar;
    bool retired, loading;
    time_t failed_at; /* spares a damaged file from being read again for every block */
};

struct side_files {
    pthread_mutex_t lock;
    pthread_cond_t loaded; /* signalled when an item stops `loading` */
    struct loaded_side_file *items;
    struct loaded_side_file *removed; /* freed once nobody is between enter and leave */
    unsigned users;                   /* between enter and leave */
    bool listed;                      /* every codebook on disk is loaded */
};

static struct name name_of(uint64_t id)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%016" PRIx64, id);
    return name;
}

static void free_items(struct loaded_side_file *item)
{
    for (struct loaded_side_file *next; item; item = next) {
        next = item->next;
        if (item->book) {
            matcher_forget(item->book);
            codebook_free(item->book);
        }
        if (item->grammar) {
            matcher_forget(item->grammar);
            grammar_free(item->grammar);
        }
        free(item);
    }
}

int side_files_open(struct store *store)
{
    store->side_files = malloc(sizeof *store->side_files);
    if (!store->side_files)
        return -ENOMEM;
    *store->side_files =
        (struct side_files){.lock = PTHREAD_MUTEX_INITIALIZER, .loaded = PTHREAD_COND_INITIALIZER};
    return 0;
}

void side_files_close(struct store *store)
{
    if (!store->side_files)
        return;
    free_items(store->side_files->items);
    free_items(store->side_files->removed);
    pthread_mutex_destroy(&store->side_files->lock);
    pthread_cond_destroy(&store->side_files->loaded);
    free(store->side_files);
}

void side_files_enter(struct store *store)
{
    pthread_mutex_lock(&store->side_files->lock);
    store->side_files->users++;
    pthread_mutex_unlock(&store->side_files->lock);
}

void side_files_leave(struct store *store)
{
    struct side_files *side_files = store->side_files;
    struct loaded_side_file *unused = NULL;
    pthread_mutex_lock(&side_files->lock);
    assert(side_files->users > 0);
    if (--side_files->users == 0) {
        unused = side_files->removed;
        side_files->removed = NULL;
    }
    pthread_mutex_unlock(&side_files->lock);
    free_items(unused);
}

static struct loaded_side_file **link_to(struct side_files *side_files, uint64_t id)
{
    assert(mutex_is_locked(&side_files->lock));
    struct loaded_side_file **link = &side_files->items;
    while (*link && (*link)->id != id)
        link = &(*link)->next;
    return link;
}

static struct loaded_side_file *find_or_add(struct side_files *side_files, uint64_t id)
{
    struct loaded_side_file **link = link_to(side_files, id);
    if (!*link && (*link = calloc(1, sizeof **link)))
        (*link)->id = id;
    return *link;
}

/* Replaces the contents of stored. A missing copy is a damaged one. */
static int read_copy(const struct store *store, size_t copy, uint64_t id, struct sink *stored)
{
    int dir = store_open_inner(store, copies[copy], false);
    stored->size = 0;
    int error = dir < 0 ? dir : storage_load(dir, name_of(id).text, SIDE_FILE_SIZE_MAX, stored);
    if (dir >= 0)
        close(dir);
    if (!error && checksum(sink_bytes(stored)) != id)
        return -EBADMSG;
    return error == -ENOENT || error == -ENOTDIR || error == -ELOOP ? -EBADMSG : error;
}

static int write_copy(const struct store *store, size_t copy, uint64_t id, struct bytes stored)
{
    int dir = store_open_inner(store, copies[copy], true);
    if (dir < 0)
        return dir;
    int error = store_save_private(store, dir, name_of(id).text, stored);
    close(dir);
    return error;
}

static int remove_copies(const struct store *store, uint64_t id)
{
    int error = 0;
    for (size_t copy = 0; copy < COUNT_OF(copies) && !error; copy++) {
        int dir = store_open_inner(store, copies[copy], false);
        error = dir < 0 ? dir : storage->remove(dir, name_of(id).text, false);
        error = error == -ENOENT ? 0 : error;
        if (dir >= 0)
            close(dir);
    }
    return error;
}

/* A grammar can be large, and its first byte tells it from a codebook. */
static bool seems_grammar(const struct store *store, uint64_t id)
{
    struct stat status;
    uint8_t first;
    int dir = store_open_inner(store, SIDE_FILES_DIRECTORY, false);
    int fd = dir < 0 ? dir : storage_open(dir, name_of(id).text, O_RDONLY, &status);
    bool seems = fd >= 0 && storage->read(fd, (struct buffer){&first, 1}, 0) == 1 &&
                 grammar_is_stored_in(bytes_of(&first, 1));
    if (fd >= 0)
        close(fd);
    if (dir >= 0)
        close(dir);
    return seems;
}

static int read_item(struct store *store, struct loaded_side_file *item, bool grammar_too)
{
    if (!grammar_too && seems_grammar(store, item->id))
        return 0;
    struct sink stored = {0};
    int error = read_copy(store, 0, item->id, &stored);
    if (error && read_copy(store, 1, item->id, &stored) == 0) {
        store_log(store, "%s: %s/%s/%s is damaged; using its spare. Run 'densefs check --repair'",
                  store->path, INNER_NAME, SIDE_FILES_DIRECTORY, name_of(item->id).text);
        error = 0;
    }
    if (!error && !grammar_is_stored_in(sink_bytes(&stored)))
        error = codebook_load(sink_bytes(&stored), &item->book);
    else if (!error && grammar_too)
        error = grammar_load(sink_bytes(&stored), &item->grammar);
    sink_free(&stored);
    return error;
}

/* Gives the item of an id, or NULL, once nobody is loading it. */
static struct loaded_side_file *wait_for_loader(struct side_files *side_files, uint64_t id)
{
    struct loaded_side_file *item;
    while ((item = *link_to(side_files, id)) && item->loading)
        pthread_cond_wait(&side_files->loaded, &side_files->lock);
    return item;
}

/* Lets go of the lock meanwhile, so that several files can load at once. */
static int load(struct store *store, struct loaded_side_file *item, bool grammar_too)
{
    assert(mutex_is_locked(&store->side_files->lock));
    struct side_files *side_files = store->side_files;
    side_files->users++;
    while (item->loading)
        pthread_cond_wait(&side_files->loaded, &side_files->lock);
    bool lacking = !item->book && !item->grammar;
    int error = lacking && item->failed_at == time_now().tv_sec ? -EBADMSG : 0;
    if (lacking && !error) {
        struct loaded_side_file read = {.id = item->id};
        item->loading = true;
        pthread_mutex_unlock(&side_files->lock);
        error = read_item(store, &read, grammar_too);
        pthread_mutex_lock(&side_files->lock);
        item->loading = false;
        item->book = read.book;
        item->grammar = read.grammar;
        item->failed_at = error == -EBADMSG ? time_now().tv_sec : 0;
        pthread_cond_broadcast(&side_files->loaded);
    }
    side_files->users--;
    return error;
}

static int fetch(struct store *store, uint64_t id, struct loaded_side_file *copy)
{
    pthread_mutex_lock(&store->side_files->lock);
    struct loaded_side_file *item = find_or_add(store->side_files, id);
    int error = item ? load(store, item, true) : -ENOMEM;
    *copy = error ? (struct loaded_side_file){0} : *item;
    pthread_mutex_unlock(&store->side_files->lock);
    return error;
}

int side_files_codebook(struct store *store, uint64_t id, const struct codebook **out)
{
    struct loaded_side_file item;
    int error = fetch(store, id, &item);
    *out = item.book;
    return error || item.book ? error : -EBADMSG;
}

int side_files_grammar(struct store *store, uint64_t id, const struct grammar **out)
{
    struct loaded_side_file item;
    int error = fetch(store, id, &item);
    *out = item.grammar;
    return error || item.grammar ? error : -EBADMSG;
}

bool side_files_has(struct store *store, uint64_t id)
{
    struct loaded_side_file item;
    return fetch(store, id, &item) == 0;
}

const struct codebook *side_files_if_codebook(struct store *store, uint64_t id)
{
    pthread_mutex_lock(&store->side_files->lock);
    struct loaded_side_file *item = find_or_add(store->side_files, id);
    const struct codebook *book = item && load(store, item, false) == 0 ? item->book : NULL;
    pthread_mutex_unlock(&store->side_files->lock);
    return book;
}

int side_files_add(struct store *store, struct bytes stored, uint64_t *id)
{
    struct side_files *side_files = store->side_files;
    *id = checksum(stored);
    if (!side_files_is_retired(store, *id) &&
        side_files_verify(store, *id, false) == COUNT_OF(copies) && side_files_has(store, *id))
        return 0;
    int error = epoch_enter(store);
    if (error)
        return error;
    pthread_mutex_lock(&side_files->lock);
    struct loaded_side_file *item = find_or_add(side_files, *id);
    if (item)
        item->retired = false;
    pthread_mutex_unlock(&side_files->lock);

    int sound = item ? side_files_verify(store, *id, true) : -ENOMEM;
    for (size_t copy = 0; copy < COUNT_OF(copies) && sound == 0 && !error; copy++)
        error = write_copy(store, copy, *id, stored);
    if (error)
        remove_copies(store, *id);
    epoch_leave(store);
    if (error || sound < 0)
        return error ? error : sound;

    pthread_mutex_lock(&side_files->lock);
    wait_for_loader(side_files, *id);
    item->failed_at = 0;
    error = load(store, item, false);
    pthread_mutex_unlock(&side_files->lock);
    return error;
}

static bool goes_before(const struct codebook *a, const struct codebook *b)
{
    if (a->traits.origin != b->traits.origin)
        return a->traits.origin > b->traits.origin;
    return a->traits.population > b->traits.population;
}

/* A codebook that fails to load is simply not on offer. */
static void load_all(struct store *store)
{
    struct side_file *files;
    size_t count;
    if (side_files_list(store, &files, &count) != 0)
        return;
    for (size_t i = 0; i < count; i++) {
        struct loaded_side_file *item = find_or_add(store->side_files, files[i].id);
        if (item)
            load(store, item, false);
    }
    free(files);
    store->side_files->listed = true;
}

size_t side_files_offers(struct store *store, const struct codebook *books[SIDE_FILES_OFFERS_MAX])
{
    size_t count = 0;
    pthread_mutex_lock(&store->side_files->lock);
    if (!store->side_files->listed)
        load_all(store);
    for (const struct loaded_side_file *item = store->side_files->items; item; item = item->next) {
        if (!item->book || item->retired)
            continue;
        size_t at = count;
        for (; at > 0 && goes_before(item->book, books[at - 1]); at--)
            if (at < SIDE_FILES_OFFERS_MAX)
                books[at] = books[at - 1];
        if (at < SIDE_FILES_OFFERS_MAX)
            books[at] = item->book;
        count = MIN(count + 1, SIDE_FILES_OFFERS_MAX);
    }
    pthread_mutex_unlock(&store->side_files->lock);
    return count;
}

int side_files_retire(struct store *store, uint64_t id)
{
    pthread_mutex_lock(&store->side_files->lock);
    struct loaded_side_file *item = find_or_add(store->side_files, id);
    if (item)
        item->retired = true;
    pthread_mutex_unlock(&store->side_files->lock);
    return item ? 0 : -ENOMEM;
}

bool side_files_is_retired(struct store *store, uint64_t id)
{
    pthread_mutex_lock(&store->side_files->lock);
    const struct loaded_side_file *item = *link_to(store->side_files, id);
    bool retired = item && item->retired;
    pthread_mutex_unlock(&store->side_files->lock);
    return retired;
}

int side_files_remove(struct store *store, uint64_t id)
{
    struct side_files *side_files = store->side_files;
    int error = epoch_enter(store);
    if (error)
        return error;
    side_files_enter(store);
    pthread_mutex_lock(&side_files->lock);
    struct loaded_side_file *item = wait_for_loader(side_files, id),
                            **link = link_to(side_files, id);
    if (item && item->retired && (error = remove_copies(store, id)) == 0) {
        *link = item->next;
        item->next = side_files->removed;
        side_files->removed = item;
    }
    pthread_mutex_unlock(&side_files->lock);
    side_files_leave(store);
    epoch_leave(store);
    return error;
}

static void count_copy(int dir, const char *name, struct sink *found)
{
    struct stat status;
    if (strlen(name) != ID_DIGITS || strspn(name, "0123456789abcdef") != ID_DIGITS ||
        fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return;
    struct side_file copy = {strtoull(name, NULL, 16), (uint64_t)status.st_size,
                             (uint64_t)status.st_blocks * S_BLKSIZE};
    struct side_file *files = LIST_ITEMS(*found, struct side_file);
    for (size_t i = 0; i < LIST_COUNT(*found, struct side_file); i++) {
        if (files[i].id == copy.id) {
            files[i].size += copy.size;
            files[i].disk_use += copy.disk_use;
            return;
        }
    }
    list_add(found, &copy, sizeof copy);
}

int side_files_list(struct store *store, struct side_file **files, size_t *count)
{
    struct sink found = {0};
    int error = 0;
    for (size_t copy = 0; copy < COUNT_OF(copies) && !error; copy++) {
        struct listing listing = {0};
        int dir = store_open_inner(store, copies[copy], false);
        if (dir == -ENOENT || dir == -ENOTDIR || dir == -ELOOP)
            continue;
        error = dir < 0 ? dir : listing_read(dir, false, &listing);
        for (size_t i = 0; i < listing.count; i++)
            count_copy(dir, listing.entries[i].name, &found);
        listing_free(&listing);
        if (dir >= 0)
            close(dir);
    }
    error = error ? error : sink_error(&found);
    if (error)
        sink_free(&found);
    *files = LIST_ITEMS(found, struct side_file);
    *count = LIST_COUNT(found, struct side_file);
    return error;
}

int side_files_verify(struct store *store, uint64_t id, bool repair)
{
    struct sink stored[2] = {{0}};
    int errors[2], result = 0;
    for (size_t copy = 0; copy < 2; copy++)
        errors[copy] = read_copy(store, copy, id, &stored[copy]);
    for (size_t copy = 0; copy < 2 && result >= 0; copy++) {
        bool damaged = errors[copy] == -EBADMSG || errors[copy] == -EIO;
        bool restoring = damaged && repair && errors[!copy] == 0;
        if (restoring)
            errors[copy] = write_copy(store, copy, id, sink_bytes(&stored[!copy]));
        if (restoring || !damaged)
            result = errors[copy] ? errors[copy] : result + 1;
    }
    sink_free(&stored[0]);
    sink_free(&stored[1]);
    return result;
}
