/* Works out what a backing file holds, also when a write is under way or a crash cut one short. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
#include "fs/store/disk/format1.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/read/side_files.h"
#include "fs/store/read/stored_file.h"

/* The start of a backing file at one moment. */
struct raw_header {
    uint8_t bytes[HEADER_SIZE];
    size_t size;
};

static struct bytes bytes_in(const struct raw_header *raw)
{
    return bytes_of(raw->bytes, raw->size);
}

static int read_raw_header(int fd, struct raw_header *raw)
{
    ssize_t got = storage->read(fd, (struct buffer){raw->bytes, HEADER_SIZE}, 0);
    raw->size = (size_t)MAX(got, 0);
    return (int)MIN(got, 0);
}

bool stored_file_is_current(const struct stored_file *stored_file)
{
    struct raw_header raw;
    struct stat status;
    if (stored_file->fd < 0 || read_raw_header(stored_file->fd, &raw) != 0)
        return true;
    if (checksum(bytes_in(&raw)) != stored_file->header_checksum)
        return false;
    return stored_file->form == FORM_LOOSE || fstat(stored_file->fd, &status) < 0 ||
           time_compare(status.st_mtim, stored_file->status.st_mtim) == 0;
}

/* Whether all that a commit added to the state before it has reached the disk. */
static int is_complete(int fd, const struct slot *slot, const struct slot *before)
{
    struct block_table table, earlier;
    struct sink payload = {0};
    block_table_init(&table, fd, blocks_in(slot->size), &slot->root, 0);
    block_table_init(&earlier, fd, blocks_in(before->size), &before->root, 0);
    int64_t run = 0;
    for (uint64_t index = 0; run >= 0 && index < table.blocks; index += (uint64_t)run) {
        struct extent extent, old;
        run = block_table_find(&table, index, &extent);
        if (run < 0 || extent.length == 0 ||
            (block_table_find(&earlier, index, &old) > 0 && extent_is_alike(&extent, &old) &&
             extent.offset == old.offset))
            continue;
        payload.size = 0;
        int error = storage_read_exactly(fd, extent.offset, extent.length, &payload);
        if (error || checksum(sink_bytes(&payload)) != extent.checksum)
            run = error ? error : -EBADMSG;
    }
    sink_free(&payload);
    block_table_destroy(&table);
    block_table_destroy(&earlier);
    return run == -EBADMSG ? 0 : run < 0 ? (int)run : 1;
}

/* What a file is if a crash has lost its only header. Format 1 kept a stub's length odd. */
static enum form form_before_header(const struct stored_file *stored_file)
{
    bool stub = stored_file->store->format == 1 && stored_file->status.st_size % 2 == STUB_LENGTH;
    return stub ? FORM_MEMBER : FORM_EMPTY;
}

static int choose_slot(struct stored_file *stored_file, const struct raw_header *raw)
{
    struct header header;
    header_parse(bytes_in(raw), &header);
    if (!header.ours)
        return -EMEDIUMTYPE;
    for (int i = 0; i < 2; i++)
        if (header.states[i] == SLOT_BROKEN || header.states[i] == SLOT_LATER)
            return header.states[i] == SLOT_BROKEN ? -EBADMSG : -EPROTO;
    int chosen = header.newest;
    if (chosen < 0 || raw->size < 2 * header.slot_size)
        return -EBADMSG;
    if (epoch_is_in_doubt(stored_file->store, header.slots[chosen].epoch)) {
        int complete = is_complete(stored_file->fd, &header.slots[chosen], &header.slots[!chosen]);
        if (complete < 0)
            return complete;
        stored_file->remnant = !complete;
        chosen = complete ? chosen : !chosen;
    }
    stored_file->form =
        header.states[chosen] == SLOT_VALID ? FORM_LOOSE : form_before_header(stored_file);
    stored_file->slot_size = header.slot_size;
    stored_file->slot_index = chosen;
    stored_file->has_one_slot = header.states[!chosen] == SLOT_UNUSED;
    stored_file->slot = header.slots[chosen];
    return 0;
}

/* A file that starts with zeros or the tip of a header, or in format 1 with a stub's mark, and is
 * neither empty nor a stub. A length reaches the disk together with its mtime, so a blank file with
 * an old mtime is no remnant. Data may get there before either, so the mtime of a file that has
 * some proves nothing.
 */
static int choose_remnant(struct stored_file *stored_file, const char *stored,
                          const struct raw_header *raw)
{
    const struct store *store = stored_file->store;
    off_t length = stored_file->status.st_size;
    bool blank = raw->size == 0 || raw->bytes[0] == 0;
    bool marked = !blank && raw->bytes[0] == STUB_MARK;
    bool stub =
        store->format == 1 && (marked || (length == 0 && epoch_is_noted_stub(store, stored)));
    stored_file->form = stub ? FORM_MEMBER : form_before_header(stored_file);
    stored_file->remnant = true;
    bool possible =
        store->format == 1 || length <= EMPTY_LENGTH || length % UNBORN_STEP == EMPTY_LENGTH;
    if (possible && epoch_expects_remnant(store, blank ? &stored_file->status.st_mtim : NULL))
        return 0;
    return length <= EMPTY_LENGTH || marked ? -EBADMSG : -EMEDIUMTYPE;
}

static int choose_form(struct stored_file *stored_file, const char *stored,
                       const struct raw_header *raw)
{
    bool format1 = stored_file->store->format == 1;
    struct bytes start =
        bytes_of(raw->bytes, MIN(raw->size, format1 ? 2 * FORMAT1_SLOT_SIZE : HEADER_SIZE));
    if (raw->size != (size_t)MIN(stored_file->status.st_size, HEADER_SIZE))
        return -ESTALE;
    stored_file->form = is_stub(start) ? FORM_MEMBER : FORM_EMPTY;
    if (is_stub(start) || (start.size == EMPTY_LENGTH && bytes_all_zero(start)))
        return 0;
    /* A first header may reach the disk before the file's new length does. */
    bool cut_header = bytes_equal(start, bytes_of(SLOT_MAGIC, EMPTY_LENGTH)) ||
                      (format1 && bytes_equal(start, bytes_of(SLOT_MAGIC, STUB_LENGTH)));
    if (bytes_all_zero(start) || cut_header || (format1 && start.data[0] == STUB_MARK))
        return choose_remnant(stored_file, stored, raw);
    int error = choose_slot(stored_file, raw);
    /* Too short to tell, and more likely what is left of one of ours. */
    return error == -EMEDIUMTYPE && start.size <= EMPTY_LENGTH &&
                   (start.data[0] == 0 || start.data[start.size - 1] == 0)
               ? -EBADMSG
               : error;
}

static struct slot slot_of_member(const struct member *member)
{
    return (struct slot){.synced = true,
                         .size = member->size,
                         .mtime = member->mtime,
                         .ctime = member->ctime,
                         .live = member->extent.length,
                         .root = member->extent,
                         .identity = member->identity};
}

/* A payload that is cut short is filled out; its checksum tells when it is read. */
static int load_member(struct stored_file *stored_file, int dir, const struct set_pack *pack,
                       const struct member *member)
{
    struct buffer payload = {sink_reserve(&stored_file->payload, member->extent.length),
                             member->extent.length};
    struct stat status;
    stored_file->pack = pack_hold(pack->pack);
    stored_file->member = member;
    stored_file->slot = slot_of_member(member);
    if (!payload.data || payload.size == 0)
        return payload.data ? 0 : -ENOMEM;
    int fd = storage_open(dir, pack->name, O_RDONLY, &status);
    if (fd < 0)
        return fd == -ENOENT ? -ESTALE : fd;
    /* Format 1's pack is replaced under the same name. */
    bool replaced =
        pack->pack->format == 1 && time_compare(status.st_ctim, pack->pack->status.st_ctim) != 0;
    ssize_t got = replaced ? -ESTALE : storage->read(fd, payload, member->extent.offset);
    close(fd);
    if (got >= 0)
        memset(payload.data + got, 0, payload.size - (size_t)got);
    stored_file->payload.size = payload.size;
    return (int)MIN(got, 0);
}

static int load_stub(struct stored_file *stored_file, struct backing_dir *backing_dir,
                     const char *stored, bool again)
{
    const struct set_pack *pack = NULL;
    const struct member *member = NULL;
    int error = backing_dir->fd < 0 ? -EBADF : backing_dir_load_packs(backing_dir, again);
    if (!error && !(member = pack_set_find_stub(backing_dir->packs, stored, &pack)))
        error = again ? -EBADMSG : -ESTALE;
    return error ? error : load_member(stored_file, backing_dir->fd, pack, member);
}

static void drop_member(struct stored_file *stored_file)
{
    sink_free(&stored_file->payload);
    pack_release(stored_file->pack);
    stored_file->pack = NULL;
}

static void finish_opening(struct stored_file *stored_file)
{
    struct slot *slot = &stored_file->slot;
    stored_file->anonymous = slot->identity.id == 0;
    if (stored_file->anonymous)
        slot->identity = identity_derive(stored_file->status.st_ino, slot->size, slot->mtime);
    block_table_init(&stored_file->table, stored_file->fd, blocks_in(slot->size), &slot->root,
                     slot->live);
}

static int examine(struct stored_file *stored_file, struct backing_dir *backing_dir,
                   const char *stored, bool again)
{
    struct raw_header raw;
    int error = read_raw_header(stored_file->fd, &raw);
    if (error)
        return error;
    stored_file->header_checksum = checksum(bytes_in(&raw));
    error = choose_form(stored_file, stored, &raw);
    if (!error && stored_file->form == FORM_EMPTY)
        stored_file->slot = (struct slot){.mtime = stored_file->status.st_mtim};
    else if (!error && stored_file->form == FORM_MEMBER)
        error = load_stub(stored_file, backing_dir, stored, again);
    bool doubtful = error == -EBADMSG || error == -EMEDIUMTYPE || (!error && stored_file->remnant);
    return doubtful && !stored_file_is_current(stored_file) ? -ESTALE : error;
}

static int adopt(struct backing_dir *backing_dir, const char *stored, int fd,
                 const struct stat *known, struct stored_file *out)
{
    int error = -ESTALE;
    for (int tries = 0; error == -ESTALE && tries < STALE_TRIES; tries++) {
        *out = (struct stored_file){.store = backing_dir->store, .fd = fd};
        if (known && tries == 0)
            out->status = *known;
        else if (fstat(fd, &out->status) < 0)
            return error_of(-1);
        error = examine(out, backing_dir, stored, tries > 0);
        if (error)
            drop_member(out);
    }
    if (!error)
        finish_opening(out);
    return error;
}

int stored_file_adopt(struct backing_dir *backing_dir, const char *stored, int fd,
                      struct stored_file *out)
{
    return adopt(backing_dir, stored, fd, NULL, out);
}

int stored_file_open_member(const struct backing_dir *backing_dir, const struct set_pack *pack,
                            const struct member *member, struct stored_file *out)
{
    *out = (struct stored_file){.store = backing_dir->store, .fd = -1, .form = FORM_MEMBER};
    member_stat(pack->pack, member, &out->status);
    int error = load_member(out, backing_dir->fd, pack, member);
    if (error) {
        drop_member(out);
        return error;
    }
    out->slot.identity.name = place_hash(member->name);
    finish_opening(out);
    return 0;
}

/* Returns -ESTALE if the backing file has gone, as it does when it is packed or migrated. */
static int open_backing(struct backing_dir *backing_dir, const char *stored, int access,
                        struct stored_file *out)
{
    struct stat status;
    int fd = store_open_file(backing_dir->store, backing_dir->fd, stored, access, &status);
    if (fd < 0)
        return fd == -ENOENT ? -ESTALE : fd;
    int error = adopt(backing_dir, stored, fd, &status, out);
    if (error == -EBADMSG && fstat(fd, &status) == 0 && status.st_nlink == 0)
        error = -ESTALE;
    if (error)
        close(fd);
    return error;
}

/* The writer may recode a member into a new pack, and then drop the old codebook. A reader loads
 * that while the pack still stands for it. Damage shows on reading. */
static bool has_lost_side_file(const struct backing_dir *backing_dir, const struct dir_entry *entry)
{
    uint64_t book = entry->member->extent.book;
    return !backing_dir->store->writable && book != 0 &&
           !side_files_has(backing_dir->store, book) &&
           faccessat(backing_dir->fd, entry->pack->name, F_OK, AT_SYMLINK_NOFOLLOW) < 0;
}

int stored_file_open_for(struct backing_dir *backing_dir, const char *stored, int access,
                         struct stored_file *out)
{
    int error = -ESTALE;
    for (int tries = 0; error == -ESTALE && tries < STALE_TRIES; tries++) {
        struct dir_entry entry;
        error = tries > 0 ? backing_dir_load_packs(backing_dir, true) : 0;
        if (!error)
            error = view_find(backing_dir, stored, &entry);
        if (!error && !entry.member)
            error = open_backing(backing_dir, stored, access, out);
        else if (!error)
            error = has_lost_side_file(backing_dir, &entry)
                        ? -ESTALE
                        : stored_file_open_member(backing_dir, entry.pack, entry.member, out);
    }
    return error;
}

int stored_file_open(struct backing_dir *backing_dir, const char *stored, struct stored_file *out)
{
    return stored_file_open_for(backing_dir, stored, O_RDONLY, out);
}

void stored_file_close(struct stored_file *stored_file)
{
    block_table_destroy(&stored_file->table);
    drop_member(stored_file);
    if (stored_file->fd >= 0)
        close(stored_file->fd);
}

/* The user's own write sets both backing times alike, and upkeep's notes how late it may have set
 * the ctime. Any other backing ctime came from something like chmod, and is the user's. */
void slot_stat(const struct slot *slot, struct stat *status)
{
    if (slot->ctime.tv_sec != 0 && (time_compare(status->st_ctim, status->st_mtim) == 0 ||
                                    time_in_nanoseconds(status->st_ctim) <= slot->quiet_until))
        status->st_ctim = slot->ctime;
    status->st_mtim = slot->mtime;
    status->st_size = (off_t)slot->size;
    status->st_blocks = (blkcnt_t)((slot->live + S_BLKSIZE - 1) / S_BLKSIZE);
    /* tar does not read a file with no blocks, yet a hole may have data in a mapping's pages. */
    if (slot->size > 0)
        status->st_blocks = MAX(status->st_blocks, 1);
}

void stored_file_stat(const struct stored_file *stored_file, struct entry_status *out)
{
    bool backed = stored_file->fd >= 0;
    *out = (struct entry_status){stored_file->status, backed ? stored_file->status.st_ino : 0,
                                 stored_file->anonymous};
    if (backed)
        slot_stat(&stored_file->slot, &out->status);
    out->status.st_ino = stored_file->slot.identity.id;
}

static int stat_once(struct backing_dir *backing_dir, const char *stored, struct entry_status *out)
{
    struct dir_entry entry;
    struct stored_file stored_file;
    int error = view_find(backing_dir, stored, &entry);
    if (error)
        return error;
    *out =
        (struct entry_status){entry.status, entry.member ? 0 : entry.status.st_ino, !entry.member};
    if (entry.member || !S_ISREG(entry.status.st_mode))
        return 0;
    error = open_backing(backing_dir, stored, O_RDONLY, &stored_file);
    if (!error) {
        stored_file_stat(&stored_file, out);
        stored_file_close(&stored_file);
    }
    bool unreadable = is_unreadable(error) || error == -EACCES;
    return unreadable ? 0 : error;
}

int entry_stat(struct backing_dir *backing_dir, const char *stored, struct entry_status *out)
{
    int error = stat_once(backing_dir, stored, out);
    for (int tries = 1; error == -ESTALE && tries < STALE_TRIES; tries++) {
        error = backing_dir_load_packs(backing_dir, true);
        if (!error)
            error = stat_once(backing_dir, stored, out);
    }
    return error;
}
