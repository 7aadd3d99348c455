/* Works out what a backing file holds, also when a write is under way or a crash cut one short. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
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
    if (read_raw_header(stored_file->fd, &raw) != 0)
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

static enum form form_by_length(const struct stored_file *stored_file)
{
    return stored_file->status.st_size % 2 == STUB_LENGTH ? FORM_STUB : FORM_EMPTY;
}

static int choose_slot(struct stored_file *stored_file, const struct raw_header *raw)
{
    struct header header;
    header_parse(bytes_in(raw), &header);
    for (int i = 0; i < 2; i++)
        if (header.states[i] == SLOT_BROKEN || header.states[i] == SLOT_FOREIGN)
            return header.states[i] == SLOT_BROKEN ? -EBADMSG : -EPROTO;
    int chosen = header.newest;
    if (chosen < 0 || raw->size < HEADER_SIZE)
        return -EBADMSG;
    if (epoch_is_in_doubt(stored_file->store, header.slots[chosen].epoch)) {
        int complete = is_complete(stored_file->fd, &header.slots[chosen], &header.slots[!chosen]);
        if (complete < 0)
            return complete;
        stored_file->remnant = !complete;
        chosen = complete ? chosen : !chosen;
    }
    stored_file->form =
        header.states[chosen] == SLOT_VALID ? FORM_LOOSE : form_by_length(stored_file);
    stored_file->slot_index = chosen;
    stored_file->slot = header.slots[chosen];
    return 0;
}

static int choose_form(struct stored_file *stored_file, const char *stored,
                       const struct raw_header *raw)
{
    bool blank = bytes_all_zero(bytes_in(raw));
    bool marked = raw->size > 0 && raw->bytes[0] == STUB_MARK;
    if (raw->size != (size_t)MIN(stored_file->status.st_size, HEADER_SIZE))
        return -ESTALE;
    stored_file->form = marked ? FORM_STUB : form_by_length(stored_file);
    if ((raw->size == STUB_LENGTH && (blank || marked)) || (raw->size == EMPTY_LENGTH && blank))
        return 0;
    if (raw->size > EMPTY_LENGTH && !blank && !marked)
        return choose_slot(stored_file, raw);
    if (raw->size == 0 && epoch_is_noted_stub(stored_file->store, stored))
        stored_file->form = FORM_STUB;
    stored_file->remnant = true;
    /* A length reaches the disk together with its mtime, so a blank file with an old mtime is
     * damage. Data may get there before either, so the mtime of a file that has some proves
     * nothing. */
    bool recent = !blank || epoch_covers(stored_file->store, stored_file->status.st_mtim);
    return recent && epoch_is_unclean(stored_file->store) ? 0 : -EBADMSG;
}

static struct slot slot_of_member(const struct member *member)
{
    return (struct slot){.synced = true,
                         .size = member->size,
                         .mtime = member->mtime,
                         .ctime = member->ctime,
                         .live = member->extent.length,
                         .root = member->extent};
}

/* A payload that is cut short is filled out; its checksum tells when it is read. */
static int load_member(struct stored_file *stored_file, struct backing_dir *backing_dir,
                       const char *stored)
{
    const struct member *member;
    int fd = backing_dir_find_member(backing_dir, stored, &member);
    if (fd < 0)
        return fd;
    uint8_t *room = sink_reserve(&stored_file->member, member->extent.length);
    ssize_t got = -ENOMEM;
    if (room) {
        struct buffer payload = {room, member->extent.length};
        got = storage->read(fd, payload, member->extent.offset);
        if (got >= 0)
            memset(room + got, 0, payload.size - (size_t)got);
        stored_file->member.size = payload.size;
        stored_file->slot = slot_of_member(member);
    }
    close(fd);
    return (int)MIN(got, 0);
}

/* Loads the side file that a member needs while the pack still says so. Damage shows on reading. */
static int load_side_file(const struct stored_file *stored_file, struct backing_dir *backing_dir,
                          const char *stored)
{
    const struct extent *root = &stored_file->slot.root;
    if (root->book == 0 || side_files_has(stored_file->store, root->book))
        return 0;
    const struct member *member;
    int fd = backing_dir_find_member(backing_dir, stored, &member);
    if (fd >= 0)
        close(fd);
    return fd >= 0 && member->extent.book == root->book ? 0 : -ESTALE;
}

/* A member belongs to a name, so the name must still be this file's once it has been read. */
static int check_name(const struct stored_file *stored_file, const struct backing_dir *backing_dir,
                      const char *stored)
{
    struct stat status;
    int error = error_of(fstatat(backing_dir->fd, stored, &status, AT_SYMLINK_NOFOLLOW));
    return error || status.st_ino == stored_file->status.st_ino ? error : -ESTALE;
}

static int examine(struct stored_file *stored_file, struct backing_dir *backing_dir,
                   const char *stored)
{
    struct raw_header raw = {.size = STUB_LENGTH};
    int error = is_plain_stub(&stored_file->status) ? 0 : read_raw_header(stored_file->fd, &raw);
    if (error)
        return error;
    stored_file->header_checksum = checksum(bytes_in(&raw));
    error = choose_form(stored_file, stored, &raw);
    if (!error && stored_file->form == FORM_EMPTY) {
        stored_file->slot = (struct slot){.mtime = stored_file->status.st_mtim};
    } else if (!error && stored_file->form == FORM_STUB) {
        error = load_member(stored_file, backing_dir, stored);
        /* The writer may recode a member, and drop its codebook, and leave the stub as it is. */
        if (!error && !stored_file->store->writable)
            error = load_side_file(stored_file, backing_dir, stored);
        int moved = check_name(stored_file, backing_dir, stored);
        error = moved ? moved : error;
    }
    bool doubtful = error == -EBADMSG || (!error && stored_file->remnant);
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
        error = examine(out, backing_dir, stored);
        if (error)
            sink_free(&out->member);
    }
    if (!error)
        block_table_init(&out->table, fd, blocks_in(out->slot.size), &out->slot.root,
                         out->slot.live);
    return error;
}

int stored_file_adopt(struct backing_dir *backing_dir, const char *stored, int fd,
                      struct stored_file *out)
{
    return adopt(backing_dir, stored, fd, NULL, out);
}

int stored_file_open(struct backing_dir *backing_dir, const char *stored, struct stored_file *out)
{
    int error = -ESTALE;
    for (int tries = 0; error == -ESTALE && tries < STALE_TRIES; tries++) {
        struct stat status;
        int fd = store_open_file(backing_dir->store, backing_dir->fd, stored, O_RDONLY, &status);
        if (fd < 0)
            return fd;
        error = adopt(backing_dir, stored, fd, &status, out);
        if (error)
            close(fd);
    }
    return error;
}

void stored_file_close(struct stored_file *stored_file)
{
    block_table_destroy(&stored_file->table);
    sink_free(&stored_file->member);
    close(stored_file->fd);
}

/* Recoding is a write to the backing file, which sets both its times alike. If they differ, then
 * something like chmod came later, and the backing ctime is the user's. */
void slot_stat(const struct slot *slot, struct stat *status)
{
    if (slot->ctime.tv_sec != 0 && time_compare(status->st_ctim, status->st_mtim) == 0)
        status->st_ctim = slot->ctime;
    status->st_mtim = slot->mtime;
    status->st_size = (off_t)slot->size;
    status->st_blocks = (blkcnt_t)((slot->live + S_BLKSIZE - 1) / S_BLKSIZE);
    /* tar does not read a file with no blocks, yet a hole may have data in a mapping's pages. */
    if (slot->size > 0)
        status->st_blocks = MAX(status->st_blocks, 1);
}

/* Answers for a stub from the pack's index alone. */
static bool stat_member(struct backing_dir *backing_dir, const char *stored, struct stat *status)
{
    const struct member *member = backing_dir_known_member(backing_dir, stored);
    if (!member) {
        int fd = backing_dir_find_member(backing_dir, stored, &member);
        if (fd < 0)
            return false;
        close(fd);
    }
    struct slot slot = slot_of_member(member);
    slot_stat(&slot, status);
    return true;
}

int stored_file_stat(struct backing_dir *backing_dir, const char *stored, struct stat *status)
{
    if (is_plain_stub(status) && stat_member(backing_dir, stored, status))
        return 0;
    struct stored_file stored_file;
    int error = stored_file_open(backing_dir, stored, &stored_file);
    if (error)
        return error;
    slot_stat(&stored_file.slot, status);
    stored_file_close(&stored_file);
    return 0;
}
