/* Works out what a backing file holds, also when a write is under way or a crash cut one short. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/store/epoch.h"
#include "fs/store/shelf.h"
#include "fs/store/storage.h"
#include "fs/store/stream.h"
#include "fs/store/times.h"

/* The start of a backing file at one moment. */
struct glance {
    uint8_t bytes[HEADER_SIZE];
    size_t size;
};

static struct bytes bytes_in(const struct glance *glance)
{
    return bytes_of(glance->bytes, glance->size);
}

static int glance_at(int fd, struct glance *glance)
{
    ssize_t got = storage->read(fd, (struct buffer){glance->bytes, HEADER_SIZE}, 0);
    glance->size = (size_t)MAX(got, 0);
    return (int)MIN(got, 0);
}

bool stream_is_current(const struct stream *stream)
{
    struct glance glance;
    struct stat status;
    if (glance_at(stream->fd, &glance) != 0)
        return true;
    if (checksum(bytes_in(&glance)) != stream->seen)
        return false;
    return stream->form == FORM_STREAM || fstat(stream->fd, &status) < 0 ||
           time_compare(status.st_mtim, stream->status.st_mtim) == 0;
}

/* Whether all that a commit added to the state before it has reached the disk. */
static int is_complete(int fd, const struct slot *slot, const struct slot *before)
{
    struct table table, earlier;
    struct sink payload = {0};
    table_init(&table, fd, blocks_in(slot->size), &slot->root, 0);
    table_init(&earlier, fd, blocks_in(before->size), &before->root, 0);
    int64_t run = 0;
    for (uint64_t index = 0; run >= 0 && index < table.blocks; index += (uint64_t)run) {
        struct extent extent, old;
        run = table_find(&table, index, &extent);
        if (run < 0 || extent.length == 0 ||
            (table_find(&earlier, index, &old) > 0 && extent_is_alike(&extent, &old) &&
             extent.offset == old.offset))
            continue;
        payload.size = 0;
        int error = storage_read_exactly(fd, extent.offset, extent.length, &payload);
        if (error || checksum(sink_bytes(&payload)) != extent.checksum)
            run = error ? error : -EBADMSG;
    }
    sink_free(&payload);
    table_destroy(&table);
    table_destroy(&earlier);
    return run == -EBADMSG ? 0 : run < 0 ? (int)run : 1;
}

static enum form form_by_length(const struct stream *stream)
{
    return stream->status.st_size % 2 == STUB_LENGTH ? FORM_STUB : FORM_EMPTY;
}

static int choose_slot(struct stream *stream, const struct glance *glance)
{
    struct header header;
    header_parse(bytes_in(glance), &header);
    for (int i = 0; i < 2; i++)
        if (header.states[i] == SLOT_BROKEN || header.states[i] == SLOT_FOREIGN)
            return header.states[i] == SLOT_BROKEN ? -EBADMSG : -EPROTO;
    int chosen = header.newest;
    if (chosen < 0 || glance->size < HEADER_SIZE)
        return -EBADMSG;
    if (epoch_is_in_doubt(stream->store, header.slots[chosen].epoch)) {
        int complete = is_complete(stream->fd, &header.slots[chosen], &header.slots[!chosen]);
        if (complete < 0)
            return complete;
        stream->remnant = !complete;
        chosen = complete ? chosen : !chosen;
    }
    stream->form = header.states[chosen] == SLOT_VALID ? FORM_STREAM : form_by_length(stream);
    stream->slot_index = chosen;
    stream->slot = header.slots[chosen];
    stream->encoding = encoding_verdict(stream->slot.root.evidence);
    return 0;
}

static int choose_form(struct stream *stream, const char *stored, const struct glance *glance)
{
    bool blank = bytes_all_zero(bytes_in(glance));
    bool marked = glance->size > 0 && glance->bytes[0] == STUB_MARK;
    if (glance->size != (size_t)MIN(stream->status.st_size, HEADER_SIZE))
        return -ESTALE;
    stream->form = marked ? FORM_STUB : form_by_length(stream);
    if ((glance->size == STUB_LENGTH && (blank || marked)) ||
        (glance->size == EMPTY_LENGTH && blank))
        return 0;
    if (glance->size > EMPTY_LENGTH && !blank && !marked)
        return choose_slot(stream, glance);
    if (glance->size == 0 && epoch_is_noted_stub(stream->store, stored))
        stream->form = FORM_STUB;
    stream->remnant = true;
    /* Data can reach the disk without the inode, but a length comes with its mtime. */
    bool recent = !blank || epoch_covers(stream->store, stream->status.st_mtim);
    return recent && epoch_is_unsettled(stream->store) ? 0 : -EBADMSG;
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
static int load_member(struct stream *stream, struct folder *folder, const char *stored)
{
    const struct member *member;
    int fd = folder_find_member(folder, stored, &member);
    if (fd < 0)
        return fd;
    uint8_t *room = sink_reserve(&stream->member, member->extent.length);
    ssize_t got = -ENOMEM;
    if (room) {
        struct buffer payload = {room, member->extent.length};
        got = storage->read(fd, payload, member->extent.offset);
        if (got >= 0)
            memset(room + got, 0, payload.size - (size_t)got);
        stream->member.size = payload.size;
        stream->slot = slot_of_member(member);
        stream->encoding = member->encoding;
    }
    close(fd);
    return (int)MIN(got, 0);
}

/* Loads the side file that a member needs while the pack still says so. Damage shows on reading. */
static int load_side_file(const struct stream *stream, struct folder *folder, const char *stored)
{
    const struct extent *root = &stream->slot.root;
    if (root->book == 0 || shelf_has(stream->store, root->book))
        return 0;
    const struct member *member;
    int fd = folder_find_member(folder, stored, &member);
    if (fd >= 0)
        close(fd);
    return fd >= 0 && member->extent.book == root->book ? 0 : -ESTALE;
}

/* A member belongs to a name, so the name must still be this file's once it has been read. */
static int check_name(const struct stream *stream, const struct folder *folder, const char *stored)
{
    struct stat status;
    int error = status_of(fstatat(folder->fd, stored, &status, AT_SYMLINK_NOFOLLOW));
    return error || status.st_ino == stream->status.st_ino ? error : -ESTALE;
}

static int examine(struct stream *stream, struct folder *folder, const char *stored)
{
    struct glance glance = {.size = STUB_LENGTH};
    int error = is_plain_stub(&stream->status) ? 0 : glance_at(stream->fd, &glance);
    if (error)
        return error;
    stream->seen = checksum(bytes_in(&glance));
    error = choose_form(stream, stored, &glance);
    if (!error && stream->form == FORM_EMPTY) {
        stream->slot = (struct slot){.mtime = stream->status.st_mtim};
        stream->encoding = encoding_verdict(0);
    } else if (!error && stream->form == FORM_STUB) {
        error = load_member(stream, folder, stored);
        /* The writer may recode a member, and drop its codebook, and leave the stub as it is. */
        if (!error && !stream->store->writable)
            error = load_side_file(stream, folder, stored);
        int moved = check_name(stream, folder, stored);
        error = moved ? moved : error;
    }
    bool doubtful = error == -EBADMSG || (!error && stream->remnant);
    return doubtful && !stream_is_current(stream) ? -ESTALE : error;
}

static int adopt(struct folder *folder, const char *stored, int fd, const struct stat *known,
                 struct stream *out)
{
    int error = -ESTALE;
    for (int tries = 0; error == -ESTALE && tries < STALE_TRIES; tries++) {
        *out = (struct stream){.store = folder->store, .fd = fd};
        if (known && tries == 0)
            out->status = *known;
        else if (fstat(fd, &out->status) < 0)
            return status_of(-1);
        error = examine(out, folder, stored);
        if (error)
            sink_free(&out->member);
    }
    if (!error)
        table_init(&out->table, fd, blocks_in(out->slot.size), &out->slot.root, out->slot.live);
    return error;
}

int stream_adopt(struct folder *folder, const char *stored, int fd, struct stream *out)
{
    return adopt(folder, stored, fd, NULL, out);
}

int stream_open(struct folder *folder, const char *stored, struct stream *out)
{
    int error = -ESTALE;
    for (int tries = 0; error == -ESTALE && tries < STALE_TRIES; tries++) {
        struct stat status;
        int fd = store_open_file(folder->store, folder->fd, stored, O_RDONLY, &status);
        if (fd < 0)
            return fd;
        error = adopt(folder, stored, fd, &status, out);
        if (error)
            close(fd);
    }
    return error;
}

void stream_close(struct stream *stream)
{
    table_destroy(&stream->table);
    sink_free(&stream->member);
    close(stream->fd);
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
    if (slot->root.kind != EXTENT_HOLE)
        status->st_blocks = MAX(status->st_blocks, 1);
}

/* Answers for a stub from the pack's index alone. */
static bool stat_member(struct folder *folder, const char *stored, struct stat *status)
{
    const struct member *member = folder_known_member(folder, stored);
    if (!member) {
        int fd = folder_find_member(folder, stored, &member);
        if (fd < 0)
            return false;
        close(fd);
    }
    struct slot slot = slot_of_member(member);
    slot_stat(&slot, status);
    return true;
}

int stream_stat(struct folder *folder, const char *stored, struct stat *status)
{
    if (is_plain_stub(status) && stat_member(folder, stored, status))
        return 0;
    struct stream stream;
    int error = stream_open(folder, stored, &stream);
    if (error)
        return error;
    slot_stat(&stream.slot, status);
    stream_close(&stream);
    return 0;
}
