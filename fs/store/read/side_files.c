#include "fs/store/read/side_files.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "codec/base/locks.h"
#include "fs/store/disk/backing_dir.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_copies.h"
#include "search/matcher.h"

/* Between two log lines about one side file that is missing. */
#define COMPLAINT_MS 60000

/* What is known of one id. It has a codebook or a grammar once loading has succeeded. */
struct loaded_side_file {
    struct loaded_side_file *next;
    uint64_t id;
    struct codebook *book;
    struct grammar *grammar;
    bool retired, loading;
    bool withheld; /* from offer: it is marked as unused, or another program has removed it */
    /* A failure stands until a copy changes, or for a second, so that a damaged file is not read
     * again for every block. */
    int error;
    uint64_t failed_state, failed_until_ms, silent_until_ms;
};

struct side_files {
    pthread_mutex_t lock;
    pthread_cond_t loaded; /* signalled when an item stops `loading` */
    struct loaded_side_file *items;
    struct loaded_side_file *removed; /* freed once nobody is between enter and leave */
    unsigned users;                   /* between enter and leave */
    uint64_t listed_until_ms;         /* till then, the offers are taken to be those on disk */
};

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

static int read_item(struct store *store, struct loaded_side_file *item, bool grammar_too)
{
    if (!grammar_too && side_copies_seem_grammar(store, item->id))
        return 0;
    struct sink stored = {0};
    int error = side_copy_read(store, 0, item->id, &stored);
    int spare = error ? side_copy_read(store, 1, item->id, &stored) : 0;
    if (error && !spare)
        store_log(store, "%s: %s/%s/%s is %s; using its spare. Run 'densefs check --repair'",
                  store->path, INNER_NAME, SIDE_FILES_DIRECTORY, side_file_name(item->id).text,
                  error == -ENOLINK ? "missing" : "damaged");
    /* A bad copy without the other is what a copying of the store leaves halfway. */
    if (!spare || error == -ENOLINK || (error == -EBADMSG && spare == -ENOLINK))
        error = spare == -EBADMSG ? -ENOLINK : spare;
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
    int error = 0;
    if (!item->book && !item->grammar) {
        struct loaded_side_file read = {.id = item->id};
        item->loading = true;
        pthread_mutex_unlock(&side_files->lock);
        uint64_t state = side_copies_state(store, item->id), now = now_ms();
        bool known = state == item->failed_state && now < item->failed_until_ms;
        error = known ? item->error : read_item(store, &read, grammar_too);
        pthread_mutex_lock(&side_files->lock);
        item->loading = false;
        item->book = read.book;
        item->grammar = read.grammar;
        if (!known) {
            item->error = error;
            item->failed_state = state;
            item->failed_until_ms = error == -EBADMSG || error == -ENOLINK ? now + FOLLOW_MS : 0;
        }
        pthread_cond_broadcast(&side_files->loaded);
    }
    side_files->users--;
    return error;
}

static int fetch(struct store *store, uint64_t id, bool needed, struct loaded_side_file *copy)
{
    pthread_mutex_lock(&store->side_files->lock);
    struct loaded_side_file *item = find_or_add(store->side_files, id);
    int error = item ? load(store, item, true) : -ENOMEM;
    *copy = error ? (struct loaded_side_file){0} : *item;
    bool complains = needed && error == -ENOLINK && now_ms() >= item->silent_until_ms;
    if (complains)
        item->silent_until_ms = now_ms() + COMPLAINT_MS;
    pthread_mutex_unlock(&store->side_files->lock);
    if (complains)
        store_log(store,
                  "%s: %s/%s/%s is missing or incomplete; its files can be read once it is there",
                  store->path, INNER_NAME, SIDE_FILES_DIRECTORY, side_file_name(id).text);
    return error;
}

int side_files_codebook(struct store *store, uint64_t id, const struct codebook **out)
{
    struct loaded_side_file item;
    int error = fetch(store, id, true, &item);
    *out = item.book;
    return error || item.book ? error : -EBADMSG;
}

int side_files_grammar(struct store *store, uint64_t id, const struct grammar **out)
{
    struct loaded_side_file item;
    int error = fetch(store, id, true, &item);
    *out = item.grammar;
    return error || item.grammar ? error : -EBADMSG;
}

bool side_files_has(struct store *store, uint64_t id)
{
    struct loaded_side_file item;
    return fetch(store, id, false, &item) == 0;
}

const struct codebook *side_files_if_codebook(struct store *store, uint64_t id)
{
    pthread_mutex_lock(&store->side_files->lock);
    struct loaded_side_file *item = find_or_add(store->side_files, id);
    const struct codebook *book = item && load(store, item, false) == 0 ? item->book : NULL;
    pthread_mutex_unlock(&store->side_files->lock);
    return book;
}

/* The lock keeps a listing from coming between the marker and the flags. */
static int set_unused(struct store *store, uint64_t id, bool unused)
{
    pthread_mutex_lock(&store->side_files->lock);
    struct loaded_side_file *item = find_or_add(store->side_files, id);
    int error = !item                      ? -ENOMEM
                : unused && !item->retired ? 0
                                           : side_copies_mark(store, id, unused);
    if (!error && (!unused || item->retired)) {
        item->withheld = unused;
        item->retired = false;
    }
    pthread_mutex_unlock(&store->side_files->lock);
    return error;
}

int side_files_mark_unused(struct store *store, uint64_t id)
{
    return set_unused(store, id, true);
}

int side_files_revive(struct store *store, uint64_t id)
{
    return set_unused(store, id, false);
}

int side_files_add(struct store *store, struct bytes stored, uint64_t *id)
{
    struct side_files *side_files = store->side_files;
    *id = checksum(stored);
    int error = side_files_revive(store, *id);
    if (error ||
        (side_files_verify(store, *id, false) == SIDE_COPIES && side_files_has(store, *id)))
        return error;
    error = epoch_enter(store);
    if (error)
        return error;
    int sound = side_files_verify(store, *id, true);
    for (size_t copy = 0; copy < SIDE_COPIES && sound == 0 && !error; copy++)
        error = side_copy_write(store, copy, *id, stored);
    if (error)
        side_copies_remove(store, *id);
    epoch_leave(store);
    if (error || sound < 0)
        return error ? error : sound;

    pthread_mutex_lock(&side_files->lock);
    wait_for_loader(side_files, *id);
    struct loaded_side_file *item = find_or_add(side_files, *id);
    if (item) {
        item->failed_until_ms = 0;
        item->withheld = false;
    }
    error = item ? load(store, item, false) : -ENOMEM;
    pthread_mutex_unlock(&side_files->lock);
    return error;
}

static bool goes_before(const struct codebook *a, const struct codebook *b)
{
    if (a->traits.origin != b->traits.origin)
        return a->traits.origin > b->traits.origin;
    return a->traits.population > b->traits.population;
}

/* Follows what other programs have brought or taken. A codebook that fails to load is simply not
 * on offer. */
static void renew_offers(struct store *store)
{
    struct side_files *side_files = store->side_files;
    struct side_file *files;
    size_t count;
    if (side_files_list(store, &files, &count) != 0)
        return;
    for (struct loaded_side_file *item = side_files->items; item; item = item->next)
        item->withheld = true;
    for (size_t i = 0; i < count; i++) {
        struct loaded_side_file *item = find_or_add(side_files, files[i].id);
        if (item)
            item->withheld = files[i].unused_since != 0;
    }
    /* Loading lets go of the lock, so all flags are set before it. */
    for (size_t i = 0; i < count; i++) {
        struct loaded_side_file *item = *link_to(side_files, files[i].id);
        if (item && !item->withheld)
            load(store, item, false);
    }
    free(files);
    side_files->listed_until_ms = now_ms() + FOLLOW_MS;
}

size_t side_files_offers(struct store *store, const struct codebook *books[SIDE_FILES_OFFERS_MAX])
{
    size_t count = 0;
    pthread_mutex_lock(&store->side_files->lock);
    if (now_ms() >= store->side_files->listed_until_ms)
        renew_offers(store);
    for (const struct loaded_side_file *item = store->side_files->items; item; item = item->next) {
        if (!item->book || item->retired || item->withheld)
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
    if (item && item->retired && (error = side_copies_remove(store, id)) == 0) {
        *link = item->next;
        item->next = side_files->removed;
        side_files->removed = item;
    }
    pthread_mutex_unlock(&side_files->lock);
    side_files_leave(store);
    epoch_leave(store);
    return error;
}
