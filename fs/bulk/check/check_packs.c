/* Checks the packs of one directory as files; their members are checked like any other file. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/check/checker.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/write/tombstone.h"

/* In the inner directory. It keeps the packs that were given up, and nothing reads them. */
#define LOST_DIRECTORY "lost"
#define WAY_OUT "let any sync finish, or copy it from a backup; else see 'check --accept-loss'"

struct pack_check {
    struct check *check;
    const struct walk_entry *directory;
    const struct set_pack *pack;
    const char *path;
};

/* Copies of a pack in several directories have one name, so the time is added. */
static int set_aside(const struct location *location, const struct set_pack *pack)
{
    struct name name;
    int lost = store_open_inner(location->backing_dir.store, LOST_DIRECTORY, true);
    if (lost < 0)
        return lost;
    snprintf(name.text, sizeof name.text, "%016" PRIx64 "-%" PRIu64, pack->id,
             time_in_nanoseconds(time_now()));
    int error = storage->rename(location->backing_dir.fd, pack->name, lost, name.text, 0);
    close(lost);
    return error;
}

static int give_up_at(struct location *location, const struct set_pack *pack)
{
    struct unseen_change change;
    int error = unseen_change_begin(location, &change);
    if (error)
        return error;
    if (pack->error != -ENOLINK)
        error = set_aside(location, pack);
    if (!error)
        error = remove_pack(location, pack);
    unseen_change_end(location, &change);
    return error ? error : storage->sync_all(location->backing_dir.store->root_fd);
}

static int give_up(const struct pack_check *each)
{
    struct store *store = each->check->store;
    struct node *node;
    struct location location;
    int error = node_resolve(store, each->directory->path, &node);
    if (error)
        return error;
    names_lock(store, true);
    error = location_in(store, node, NULL, &location);
    if (!error) {
        error = give_up_at(&location, each->pack);
        location_release(&location);
    }
    names_unlock(store);
    node_release(store, node, 1);
    return error;
}

/* For a pack of which not even the names can be had. */
static void report_lost(const struct pack_check *each, enum check_verdict verdict,
                        const char *detail)
{
    struct check *check = each->check;
    bool accepted = check->options->accept_loss;
    int error = accepted ? give_up(each) : 0;

    if (error)
        report_error(check, each->path, error, "it could not be given up");
    if (!accepted || error)
        report(check, verdict, each->path, detail);
    else if (verdict == VERDICT_MISSING)
        report(check, VERDICT_REPAIRED, each->path, "given up; its files show if it ever comes");
    else
        report(check, VERDICT_REPAIRED, each->path,
               "given up, and moved to " INNER_NAME "/" LOST_DIRECTORY);
}

static int verify_index(const struct pack_check *each)
{
    struct stat status;
    int fd = storage_open(each->directory->backing_dir->fd, each->pack->name, O_RDONLY, &status);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;

    int error = pack_verify_index(fd, &status);
    close(fd);
    return error;
}

static bool mend_index(const struct pack_check *each)
{
    struct stat status;
    int fd = storage_open(each->directory->backing_dir->fd, each->pack->name, O_RDWR, &status);
    if (fd < 0)
        return false;

    int error = pack_mend_index(fd, each->pack->pack);
    close(fd);
    each->check->store->pack_changes++;
    return !error && verify_index(each) == 0;
}

static void check_readable(const struct pack_check *each)
{
    struct check *check = each->check;
    const struct pack *pack = each->pack->pack;
    bool is_short = (uint64_t)pack->status.st_size < pack->payloads_end;
    int error = pack->whole ? verify_index(each) : -EBADMSG;

    if (is_short && check->options->accept_loss && mend_index(each))
        report(check, VERDICT_REPAIRED, each->path,
               "its lost end is given up; the files that lay there stay damaged");
    else if (is_short)
        report(check, VERDICT_DAMAGED, each->path, "it is cut short; " WAY_OUT);
    else if (is_damage(error))
        report_mendable(check, check->options->repair && mend_index(each), each->path,
                        "one of the two copies of its index was bad");
    else if (error)
        report_error(check, each->path, error, NULL);
}

static void check_pack(const struct pack_check *each)
{
    const struct set_pack *pack = each->pack;

    if (pack->error == -ENOLINK)
        report_lost(each, VERDICT_MISSING, "its directory lacks the small files in it; " WAY_OUT);
    else if (is_damage(pack->error))
        report_lost(each, VERDICT_DAMAGED, "both copies of its index are bad; " WAY_OUT);
    else if (pack->error)
        report_error(each->check, each->path, pack->error, NULL);
    else if (pack->id != 0 && pack->id != pack->pack->checksum)
        report_lost(each, VERDICT_DAMAGED, "another pack has taken its place; " WAY_OUT);
    else
        check_readable(each);
}

static int check_list(struct check *check, const struct walk_entry *directory,
                      const struct sink *packs)
{
    for (size_t i = 0; i < LIST_COUNT(*packs, struct set_pack); i++) {
        const struct set_pack *pack = &LIST_ITEMS(*packs, struct set_pack)[i];
        char *path = path_join(directory->path, pack->name);
        if (!path)
            return -ENOMEM;
        if (pack->id == 0 && strcmp(pack->name, PACK_NAME) != 0)
            report(check, VERDICT_CONFLICT, path,
                   "of a pack of format 1; 'densefs cat --versions' shows its files' texts");
        else
            check_pack(&(struct pack_check){check, directory, pack, path});
        free(path);
    }
    return 0;
}

/* Nothing tells whether the pack was replaced by another copy of the store, or lost. */
static int note_orphans(struct check *check, const struct walk_entry *directory,
                        const struct sink *orphans)
{
    for (size_t i = 0; i < LIST_COUNT(*orphans, struct inner_name); i++) {
        const struct inner_name *orphan = &LIST_ITEMS(*orphans, struct inner_name)[i];
        if (orphan->kind != INNER_MARKER)
            continue;
        struct name name = inner_name_write(&(struct inner_name){INNER_PACK, .pack = orphan->pack});
        char *path = path_join(directory->path, name.text);
        if (!path)
            return -ENOMEM;
        report(check, VERDICT_NOTE, path,
               "it is gone, which is no loss if a synced copy of the store has replaced it");
        free(path);
    }
    return 0;
}

int check_packs(void *context, const struct walk_entry *directory)
{
    struct check *check = context;
    const struct pack_set *set = directory->backing_dir->packs;

    for (size_t i = 0; i < pack_set_count(set); i++)
        check->packs_to_pass += pack_set_at(set, i)->error != 0;
    int error = check_list(check, directory, &set->packs);
    if (!error)
        error = check_list(check, directory, &set->format1_packs);
    return error ? error : note_orphans(check, directory, &set->orphans);
}
