#include "fs/store/migrate.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/format1.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/walk.h"
#include "fs/store/write/file_identity.h"
#include "fs/store/write/gather.h"
#include "fs/store/write/location.h"

#define MARK_NAME "migrating"

struct migration {
    struct store *store;
    bool unfinished;
};

int migration_mark(struct store *store)
{
    int fd = store_create_private(store, store->inner_fd, MARK_NAME);
    if (fd < 0)
        return fd;
    close(fd);
    return storage->sync(store->inner_fd);
}

static int take_only_stubs(void *context, const char *stored, struct stored_file *stored_file,
                           struct encoded_block *recoded)
{
    (void)context, (void)stored, (void)recoded;
    return stored_file->form == FORM_MEMBER ? GATHER_AS_IT_IS : GATHER_NOT;
}

static int loosen_stub(struct store *store, struct node *directory, const char *stored)
{
    struct name name;
    struct node *node;
    struct file *file;
    int error = name_from_stored(stored, &name)
                    ? node_lookup(store, directory, name.text, &node, NULL)
                    : -EINVAL;
    if (error)
        return error;
    error = file_open(store, node, O_RDONLY, &file);
    if (!error) {
        node_lock(node, true);
        error = file_loosen(file);
        node_unlock(node);
        file_close(file);
    }
    node_release(store, node, 1);
    return error == -EMEDIUMTYPE ? 0 : error;
}

static int loosen_stubs(struct store *store, struct node *directory, int fd)
{
    struct listing listing;
    int error = listing_read(fd, false, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        struct stat status;
        int failed = error_of(fstatat(fd, listing.entries[i].name, &status, AT_SYMLINK_NOFOLLOW));
        if (!failed && S_ISREG(status.st_mode) && status.st_size == STUB_LENGTH)
            failed = loosen_stub(store, directory, listing.entries[i].name);
        error = error ? error : failed;
    }
    listing_free(&listing);
    return error;
}

/* A conflict copy may hold the only text of an edit, so only the pack itself is removed. */
static int remove_old_pack(struct store *store, struct node *directory)
{
    struct location location;
    struct unseen_change change;
    names_lock(store, true);
    int error = location_in(store, directory, NULL, &location);
    if (!error) {
        if ((error = unseen_change_begin(&location, &change)) == 0) {
            error = storage->remove(location.backing_dir.fd, PACK_NAME, false);
            store->pack_changes++;
            unseen_change_end(&location, &change);
        }
        location_release(&location);
    }
    names_unlock(store);
    return error == -ENOENT ? 0 : error;
}

static int note_failure(void *context, const char *path, int error)
{
    struct migration *migration = context;
    store_log(migration->store, "%s: not migrated yet: %s", *path ? path : ".", describe(error));
    migration->unfinished = true;
    return error == -ENOSPC || error == -EDQUOT ? error : 0;
}

int migrate_directory(struct store *store, struct node *directory)
{
    int fd = node_open_directory(store, directory);
    if (fd < 0)
        return fd;
    int error = gather(store, directory, &(struct gathering){.choose = take_only_stubs});
    if (!error)
        error = loosen_stubs(store, directory, fd);
    close(fd);
    return error ? error : remove_old_pack(store, directory);
}

static int leave_directory(void *context, const struct walk_entry *entry)
{
    struct store *store = ((struct migration *)context)->store;
    struct node *directory;
    int error = backing_dir_load_packs(entry->backing_dir, false);
    if (!error && entry->backing_dir->packs->format1_packs.size == 0)
        return 0;
    if (!error && (error = node_resolve(store, entry->path, &directory)) == 0) {
        error = migrate_directory(store, directory);
        node_release(store, directory, 1);
    }
    return error ? note_failure(context, entry->path, error) : 0;
}

void migrate(struct store *store)
{
    struct migration migration = {.store = store};
    if (faccessat(store->inner_fd, MARK_NAME, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
        return;
    store_remove_inner(store, SUMMARY_DIRECTORY); /* if this fails, it only takes room */
    int error = walk(store, "",
                     &(struct walker){&migration, .leave = leave_directory, .fail = note_failure});
    if (!error && !migration.unfinished && storage->remove(store->inner_fd, MARK_NAME, false) == 0)
        store_log(store, "%s: migrated", store->path);
}
