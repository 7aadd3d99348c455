#include "fs/store/read/history.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/permissions.h"
#include "fs/store/disk/times.h"

/* Also one that a member supersedes. It works on a copy, since a stub may load the packs anew. */
static int open_backing_file(const struct backing_dir *backing_dir, const char *stored,
                             struct stored_file *out)
{
    struct stat status;
    int fd = store_open_file(backing_dir->store, backing_dir->fd, stored, O_RDONLY, &status);
    if (fd < 0)
        return fd == -ENOENT ? -ESTALE : fd;
    struct backing_dir copy = {backing_dir->store, backing_dir->fd,
                               pack_set_hold(backing_dir->packs)};
    int error = stored_file_adopt(&copy, stored, fd, out);
    pack_set_release(copy.packs);
    if (error)
        close(fd);
    return error;
}

/* One version can lie in several packs, and be loose besides. It is listed once, as it shows. */
static void add_version(struct sink *list, const struct kept_version *added)
{
    for (size_t i = 0; i < LIST_COUNT(*list, struct kept_version); i++) {
        struct kept_version *each = &LIST_ITEMS(*list, struct kept_version)[i];
        if (each->error || !version_equals(&each->version, &added->version))
            continue;
        if (added->standing < each->standing)
            *each = *added;
        return;
    }
    list_add(list, added, sizeof *added);
}

static void add_backing_file(const struct backing_dir *backing_dir, const char *stored,
                             const struct name_view *view, struct sink *out)
{
    struct stored_file file;
    struct kept_version kept = {view->backing_holds ? STANDING_HOLDER : STANDING_SUPERSEDED,
                                open_backing_file(backing_dir, stored, &file),
                                (uint64_t)view->backing.st_size, .mtime = view->backing.st_mtim};
    if (!kept.error) {
        kept.size = file.slot.size;
        kept.mtime = file.slot.mtime;
        kept.version = file.slot.identity.version;
        stored_file_close(&file);
    }
    add_version(out, &kept);
}

static void add_packed(const struct set_pack *pack, const struct member *member,
                       enum standing standing, struct sink *out)
{
    struct identity identity =
        pack->id != 0 ? member->identity : identity_derive(0, member->size, member->mtime);
    add_version(out, &(struct kept_version){standing, 0, member->size, member->mtime,
                                            identity.version, pack, member});
}

static int compare_versions(const void *left, const void *right)
{
    const struct kept_version *a = left, *b = right;
    struct version_stamp first = a->version.stamps[0], second = b->version.stamps[0];
    if ((a->standing == STANDING_HOLDER) != (b->standing == STANDING_HOLDER))
        return a->standing == STANDING_HOLDER ? -1 : 1;
    if (first.time != second.time)
        return first.time > second.time ? -1 : 1;
    int order = time_compare(b->mtime, a->mtime);
    return order != 0 ? order : (first.replica > second.replica) - (first.replica < second.replica);
}

int history_list(struct backing_dir *backing_dir, const char *stored, struct sink *out)
{
    struct name_view view;
    int error = view_name(backing_dir, stored, &view);
    if (!error && view.has_backing && S_ISREG(view.backing.st_mode))
        add_backing_file(backing_dir, stored, &view, out);
    for (size_t i = 0; !error && i < LIST_COUNT(view.members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[i];
        add_packed(each->pack, each->member, each->standing, out);
    }
    const struct pack_set *set = backing_dir->packs;
    for (size_t i = 0; !error && i < LIST_COUNT(set->format1_packs, struct set_pack); i++) {
        const struct set_pack *each = &LIST_ITEMS(set->format1_packs, struct set_pack)[i];
        const struct member *member = each->pack ? pack_find(each->pack, stored) : NULL;
        bool has_name = view.has_backing || view.members.size > 0;
        if (member)
            add_packed(each, member, has_name ? STANDING_SUPERSEDED : STANDING_REMOVED, out);
    }
    name_view_free(&view);
    LIST_SORT(*out, struct kept_version, compare_versions);
    return error ? error : sink_error(out);
}

int history_open(const struct backing_dir *backing_dir, const char *stored,
                 const struct kept_version *version, struct stored_file *out)
{
    if (version->error)
        return version->error;
    if (version->member)
        return stored_file_open_member(backing_dir, version->pack, version->member, out);
    int error = open_backing_file(backing_dir, stored, out);
    if (error || version_equals(&out->slot.identity.version, &version->version))
        return error;
    stored_file_close(out);
    return -ESTALE;
}
