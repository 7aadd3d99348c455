#include "fs/store/write/file_identity.h"

#include <assert.h>
#include <errno.h>
#include <unistd.h>

#include "codec/base/locks.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/write/loosen.h"

/* Whether the entry is the member or stub that the file has open. */
static bool is_open_member(const struct stored_file *open, const struct dir_entry *entry)
{
    if (open->fd >= 0)
        return !entry->member && entry->status.st_size == open->status.st_size &&
               entry->status.st_ino == open->status.st_ino;
    return entry->member && member_key(entry->member) == member_key(open->member);
}

/* Returns 1 if the file has no name left, or -ESTALE if that now has another version of it. */
static int install(struct file *file, const char *unfinished)
{
    struct location location;
    struct dir_entry entry;
    names_lock(file->store, true);
    int result = location_of(file->store, file->node, &location, &entry);
    if (result == 0) {
        bool same = is_open_member(&file->transaction.stored_file, &entry);
        result = same ? loosen_install(&location, &entry, unfinished) : -ESTALE;
        location_release(&location);
    } else if (result == -ESTALE) {
        result = 1;
    }
    names_unlock(file->store);
    return result;
}

/* Returns -ESTALE if the file has to be opened anew. */
static int loosen_member(struct file *file)
{
    struct store *store = file->store;
    const struct stored_file *member = &file->transaction.stored_file;
    struct identity identity = member->slot.identity;
    struct name unfinished;
    struct stored_file loose;
    identity.id = file->node->id;
    int fd = loosen_write(member, &identity, &unfinished);
    if (fd < 0)
        return fd;
    int result = install(file, unfinished.text);
    if (result != 0)
        storage->remove(store->inner_fd, unfinished.text, false);
    if (result >= 0)
        result = stored_file_adopt(&(struct backing_dir){store, -1, NULL}, "", fd, &loose);
    if (result < 0) {
        close(fd);
        return result;
    }
    file_replace_stored(file, &loose, true);
    return 0;
}

int file_loosen(struct file *file)
{
    assert(rwlock_is_locked_exclusively(&file->node->lock));
    int error = file->store->writable ? 0 : -EROFS;
    for (int tries = 0; !error && file->transaction.stored_file.form == FORM_MEMBER; tries++) {
        error = tries < STALE_TRIES ? epoch_enter(file->store) : -EBUSY;
        if (error)
            break;
        error = loosen_member(file);
        epoch_leave(file->store);
        node_note_change(file->store, file->node, 1);
        if (error == -ESTALE)
            error = file_reopen(file);
    }
    return error ? error : file_make_writable(file);
}

/* What a name has had, for a file that is to take it. */
struct name_history {
    struct identity identity; /* a version that includes it all, and the place */
    bool has_members, has_conflicts, has_covered;
    bool supersedes; /* some member is neither removed nor in conflict */
};

static int read_history(struct location *location, struct name_history *out)
{
    struct name_view view;
    int error = view_name(&location->backing_dir, location->name.text, &view);
    *out = (struct name_history){.has_members = view.members.size > 0};
    for (size_t i = 0; !error && i < LIST_COUNT(view.members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[i];
        out->has_covered |= each->standing == STANDING_COVERED;
        if (each->standing == STANDING_CONFLICT)
            out->has_conflicts = true;
        else if (each->standing != STANDING_REMOVED)
            out->supersedes |= each->member->identity.directory != 0;
    }
    if (!error && (error = location_place(location, &out->identity)) == 0)
        name_view_history(&view, &out->identity);
    name_view_free(&view);
    return error;
}

/* With a NULL name, of the node's own. Conflicts are rare, so the lock is first taken shared. */
static int settle_name(struct store *store, struct node *node, const char *name,
                       struct name_history *out)
{
    int error = 0;
    out->has_conflicts = true;
    for (int pass = 0; pass < 2 && !error && out->has_conflicts; pass++) {
        struct location location;
        names_lock(store, pass > 0);
        error = name ? location_in(store, node, name, &location)
                     : location_of_name(store, node, &location);
        if (!error) {
            error = pass > 0 ? loosen_conflicts(&location) : 0;
            if (!error)
                error = read_history(&location, out);
            location_release(&location);
        }
        names_unlock(store);
    }
    assert(error || !out->has_conflicts); /* invariant 11 of docs/store.md */
    return error;
}

/* Where not all stamps fit, a tie goes to the name's, or the replaced member would show again. */
static void take_history(struct transaction *transaction, const struct identity *history)
{
    struct version version = history->version;
    version_merge(&version, &transaction->identity.version);
    transaction->identity.version = version;
    transaction->identity.directory = history->directory;
    transaction->identity.name = history->name;
}

int file_prepare_edit(struct file *file)
{
    int error = file_loosen(file);
    if (error || file->edited)
        return error;
    struct transaction *transaction = &file->transaction;
    struct name_history history;
    error = settle_name(file->store, file->node, NULL, &history);
    /* Its header could not be read just now, so a conflict may have been taken for its past. */
    if (!error && history.has_covered && !transaction->stored_file.remnant)
        return -EIO;
    /* A file that densefs put here keeps the mark that copies of it elsewhere have too. */
    if (!error && ((history.identity.name == transaction->identity.name && !history.supersedes) ||
                   transaction->stored_file.status.st_nlink > 1))
        history.identity.directory = transaction->identity.directory;
    if (!error)
        take_history(transaction, &history.identity);
    file->edited = !error || error == -ESTALE || error == -ENOENT;
    return file->edited ? 0 : error;
}

/* The version of the loose file that is to be replaced, which another copy may have packed. */
static void merge_replaced(struct file *file, struct node *parent, const char *name,
                           struct name_history *history)
{
    struct location location;
    struct stored_file replaced;
    names_lock(file->store, false);
    if (location_in(file->store, parent, name, &location) == 0) {
        if (stored_file_open(&location.backing_dir, location.name.text, &replaced) == 0) {
            const struct identity *past = &replaced.slot.identity;
            version_merge(&history->identity.version, &past->version);
            if (!history->supersedes && past->name == history->identity.name)
                history->identity.directory = past->directory;
            stored_file_close(&replaced);
        }
        location_release(&location);
    }
    names_unlock(file->store);
}

static int prepare_name(struct file *file, struct node *parent, const char *name, bool replaces,
                        struct identity *settled)
{
    struct transaction *transaction = &file->transaction;
    struct name_history history;
    int error = file_prepare_edit(file);
    file->left_members =
        error || settle_name(file->store, file->node, NULL, &history) != 0 || history.has_members;
    if (!error)
        error = settle_name(file->store, parent, name, &history);
    if (error)
        return error;
    if (replaces)
        merge_replaced(file, parent, name, &history);
    *settled = history.identity;
    /* Until it has moved, it has to supersede the members of both names. */
    if (history.identity.directory != transaction->identity.directory)
        history.identity.directory = 0;
    take_history(transaction, &history.identity);
    /* Only a member of the new name needs the new version at once. Otherwise a file with no header
     * of today's gets none just for this, and one that is being written waits for its close. */
    bool needed = history.has_members;
    if (needed || (!transaction->stored_file.anonymous && !transaction->by_user))
        transaction->changed = transaction->renamed = true;
    bool durable = needed || replaces;
    if (!transaction->renamed &&
        !(durable && (transaction->changed || !transaction_is_durable(transaction))))
        return 0;
    error = file_commit_locked(file, durable, WASTE_WHILE_OPEN);
    assert(error || !durable || transaction_is_durable(transaction)); /* invariant 12 */
    if (error && !transaction->by_user)
        transaction_revert(transaction);
    return !durable && (error == -ENOSPC || error == -EDQUOT) ? 0 : error;
}

int file_prepare_name(struct file *file, struct node *parent, const char *name, bool replaces,
                      struct identity *settled)
{
    node_lock(file->node, true);
    int error = prepare_name(file, parent, name, replaces, settled);
    node_unlock(file->node);
    return error;
}

/* Whether the version has another replica's stamp that `history` has not. */
static bool claims_more(const struct version *version, const struct version *history,
                        uint32_t replica)
{
    bool more = false;
    for (size_t i = 0; i < version_length(version); i++)
        more |= version->stamps[i].replica != replica &&
                !version_includes(history, &(struct version){{version->stamps[i]}});
    return more;
}

/* A power cut could keep the new header and undo the rename. The old name's members would then show
 * beside the file. */
static int make_rename_durable(struct file *file)
{
    struct location location;
    int error = location_enter(file->store, file->node, &location, NULL);
    if (!error) {
        error = location_sync(&location);
        location_leave(&location);
    }
    return error;
}

void file_settle_name(struct file *file, const struct identity *settled)
{
    struct transaction *transaction = &file->transaction;
    struct identity *own = &transaction->identity;
    struct stat status;
    node_lock(file->node, true);
    if (own->name == settled->name && fstat(transaction->stored_file.fd, &status) == 0 &&
        status.st_nlink == 1 &&
        (own->directory != settled->directory ||
         claims_more(&own->version, &settled->version, file->store->replica)) &&
        (!file->left_members || make_rename_durable(file) == 0)) {
        uint64_t time = own->version.stamps[0].time;
        own->directory = settled->directory;
        own->version = settled->version;
        version_advance(&own->version, file->store->replica, time);
        if (!transaction->stored_file.anonymous && !transaction->by_user) {
            transaction->changed = transaction->renamed = true;
            if (file_commit_locked(file, false, WASTE_WHILE_OPEN) != 0)
                transaction_revert(transaction);
        }
    }
    node_unlock(file->node);
}

int file_show_ctime(struct file *file)
{
    struct transaction *transaction = &file->transaction;
    struct timespec now = time_now();
    int error = 0;
    node_lock(file->node, true);
    if (transaction->quiet_until >= time_in_nanoseconds(now) &&
        (error = file_make_writable(file)) == 0) {
        transaction->ctime = now;
        transaction->changed = true;
        error = transaction->by_user ? 0 : file_commit_locked(file, false, WASTE_WHILE_OPEN);
    }
    node_unlock(file->node);
    return error;
}
