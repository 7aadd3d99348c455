#include "fs/store/write/pack_writer.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/deflate.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/pack_format.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/xattrs.h"
#include "fs/store/write/tombstone.h"

#define INDEX_DEFLATE_LEVEL 6
#define UNFINISHED_NAME_SIZE 48

struct written_pack {
    uint64_t id;
    char unfinished[UNFINISHED_NAME_SIZE]; /* "" once it is installed */
};

struct pack_writer {
    struct store *store;
    bool durable, salted;
    const struct pack *sole;
    struct sink written; /* of struct written_pack */

    /* The pack at hand. */
    size_t count;
    struct member last; /* its attributes are in last_xattrs */
    size_t last_name;   /* where in `names` */
    struct sink names, fields, payloads, last_xattrs;
};

int pack_writer_new(struct store *store, bool durable, struct pack_writer **out)
{
    *out = malloc(sizeof **out);
    if (!*out)
        return -ENOMEM;
    **out = (struct pack_writer){.store = store, .durable = durable};
    return 0;
}

void pack_writer_salt(struct pack_writer *writer, const struct pack *sole)
{
    writer->salted = true;
    writer->sole = sole;
}

static void start_anew(struct pack_writer *writer)
{
    sink_free(&writer->names);
    sink_free(&writer->fields);
    sink_free(&writer->payloads);
    sink_free(&writer->last_xattrs);
    writer->count = 0;
    writer->last = (struct member){0};
}

void pack_writer_free(struct pack_writer *writer)
{
    if (!writer)
        return;
    for (size_t i = 0; i < LIST_COUNT(writer->written, struct written_pack); i++) {
        const char *unfinished = LIST_ITEMS(writer->written, struct written_pack)[i].unfinished;
        if (*unfinished)
            storage->remove(writer->store->inner_fd, unfinished, false);
    }
    start_anew(writer);
    sink_free(&writer->written);
    free(writer);
}

static void put_step(uint64_t value, uint64_t before, struct sink *out)
{
    uint64_t step = value - before;
    sink_put_varint(out, step << 1 ^ -(step >> 63));
}

static void put_time(struct timespec time, struct timespec before, struct sink *out)
{
    put_step((uint64_t)time.tv_sec, (uint64_t)before.tv_sec, out);
    sink_put_int(out, (uint64_t)time.tv_nsec, 4);
}

static bool is_same_version(const struct version *a, const struct version *b)
{
    bool same = true;
    for (size_t i = 0; i < VERSION_STAMPS; i++)
        same &=
            a->stamps[i].replica == b->stamps[i].replica && a->stamps[i].time == b->stamps[i].time;
    return same;
}

static unsigned flags_for(const struct pack_writer *writer, const struct member *member)
{
    const struct member *last = &writer->last;
    const struct extent *extent = &member->extent;
    bool same_access = writer->count > 0 && member->mode == last->mode &&
                       member->uid == last->uid && member->gid == last->gid;
    return extent->kind | (extent->optimized ? MEMBER_OPTIMIZED : 0) |
           (extent->book == last->extent.book ? MEMBER_SAME_BOOK : 0) |
           (time_compare(member->mtime, last->mtime) == 0 ? MEMBER_SAME_MTIME : 0) |
           (time_compare(member->ctime, last->ctime) == 0 ? MEMBER_SAME_CTIME : 0) |
           (extent->evidence == last->extent.evidence ? MEMBER_SAME_EVIDENCE : 0) |
           (time_compare(member->atime, last->atime) == 0 ? MEMBER_SAME_ATIME : 0) |
           (same_access ? MEMBER_SAME_ACCESS : 0) |
           (is_same_version(&member->identity.version, &last->identity.version)
                ? MEMBER_SAME_VERSION
                : 0) |
           (member->identity.directory == last->identity.directory ? MEMBER_SAME_DIRECTORY : 0) |
           (bytes_equal(member->xattrs, sink_bytes(&writer->last_xattrs)) ? MEMBER_SAME_XATTRS : 0);
}

/* The pack will belong to the inner directory's owner and, if root makes it, to that one's group.
 */
static void put_access(const struct store *store, const struct member *member, struct sink *out)
{
    gid_t group =
        geteuid() == 0 || (store->inner.st_mode & S_ISGID) ? store->inner.st_gid : getegid();
    sink_put_varint(out, member->mode);
    sink_put_varint(out,
                    member->uid == store->inner.st_uid ? OWNER_OF_PACK : (uint64_t)member->uid + 1);
    sink_put_varint(out, member->gid == group ? OWNER_OF_PACK : (uint64_t)member->gid + 1);
}

static void put_member(struct pack_writer *writer, const struct member *member)
{
    const struct member *last = &writer->last;
    const struct extent *extent = &member->extent;
    const struct identity *identity = &member->identity;
    struct sink *out = &writer->fields;
    unsigned flags = flags_for(writer, member);
    sink_put_int(out, flags, 2);
    sink_put_varint(out, member->size);
    if (!(flags & MEMBER_SAME_BOOK))
        sink_put_int(out, extent->book, 8);
    if (!(flags & MEMBER_SAME_MTIME))
        put_time(member->mtime, last->mtime, out);
    if (!(flags & MEMBER_SAME_CTIME))
        put_time(member->ctime, last->ctime, out);
    if (!(flags & MEMBER_SAME_EVIDENCE))
        sink_put_int(out, extent->evidence, 8);
    if (!(flags & MEMBER_SAME_ATIME))
        put_time(member->atime, last->atime, out);
    if (!(flags & MEMBER_SAME_ACCESS))
        put_access(writer->store, member, out);
    put_step(identity->id, last->identity.id, out);
    if (!(flags & MEMBER_SAME_VERSION)) {
        sink_put_int(out, version_length(&identity->version), 1);
        version_write(&identity->version, version_length(&identity->version), out);
    }
    if (!(flags & MEMBER_SAME_DIRECTORY))
        sink_put_int(out, identity->directory, 4);
    if (!(flags & MEMBER_SAME_XATTRS)) {
        sink_put_varint(out, member->xattrs.size);
        sink_put(out, member->xattrs.data, member->xattrs.size);
    }
    if (extent->kind == EXTENT_GRAMMAR) {
        sink_put_varint(out, extent->offset);
    } else if (extent->kind != EXTENT_HOLE) {
        sink_put_varint(out, extent->length);
        sink_put_int(out, extent->checksum, 8);
    }
}

int pack_writer_add(struct pack_writer *writer, const struct member *member, struct bytes payload)
{
    const char *before = writer->count ? (const char *)writer->names.data + writer->last_name : "";
    uint64_t size_max = payload.size > 0 ? BLOCK_TEXT_SIZE : FILE_SIZE_MAX;
    if (strcmp(before, member->name) > 0 || payload.size != member->extent.length ||
        payload.size > member->size || member->size > size_max || member->identity.id == 0 ||
        (member->mode & ~(mode_t)(ACCESSPERMS | S_ISVTX)) || !xattrs_fit_pack(member->xattrs) ||
        member->extent.kind == EXTENT_BRANCH || !extent_is_valid(&member->extent))
        return -EINVAL;
    writer->last_name = writer->names.size;
    sink_put(&writer->names, member->name, strlen(member->name) + 1);
    put_member(writer, member);
    sink_put(&writer->payloads, payload.data, payload.size);
    writer->last_xattrs.size = 0;
    sink_put(&writer->last_xattrs, member->xattrs.data, member->xattrs.size);
    if (writer->names.failed || writer->fields.failed || writer->payloads.failed ||
        writer->last_xattrs.failed)
        return -ENOMEM;
    writer->last = *member;
    bool full = ++writer->count == PACK_MEMBERS_MAX || writer->payloads.size >= PACK_PAYLOADS_MAX;
    return full ? pack_writer_finish(writer) : 0;
}

/* Upkeep that can do nothing for a pack, as for one with a damaged member, must come to rest. */
static void put_salt(const struct pack_writer *writer, struct sink *index)
{
    struct bytes old = writer->sole ? sink_bytes(&writer->sole->index) : (struct bytes){0};
    if (old.size >= index->size && old.size <= index->size + PACK_SALT_SIZE &&
        bytes_equal(bytes_of(old.data, index->size), sink_bytes(index)))
        sink_put(index, old.data + index->size, old.size - index->size);
    else
        sink_put_int(index, store_new_id(writer->store), PACK_SALT_SIZE);
}

/* The index comes first, so that a truncated pack loses only its last members, and again last, so
 * that no one fault loses them all. */
static int make_pack(const struct pack_writer *writer, struct sink *out, uint64_t *id)
{
    struct sink index = {0}, deflated = {0};
    sink_put_varint(&index, writer->count);
    sink_put_varint(&index, writer->names.size);
    sink_put(&index, writer->names.data, writer->names.size);
    sink_put(&index, writer->fields.data, writer->fields.size);
    if (writer->salted)
        put_salt(writer, &index);
    int error = sink_error(&index);
    if (!error)
        error = deflate_bytes(sink_bytes(&index), INDEX_DEFLATE_LEVEL, &deflated);
    *id = checksum(sink_bytes(&deflated));
    pack_put_label(sink_bytes(&deflated), out);
    sink_put(out, deflated.data, deflated.size);
    sink_put(out, writer->payloads.data, writer->payloads.size);
    sink_put(out, deflated.data, deflated.size);
    pack_put_label(sink_bytes(&deflated), out);
    sink_free(&index);
    sink_free(&deflated);
    return error ? error : sink_error(out);
}

static int write_unfinished(struct pack_writer *writer, struct written_pack *written,
                            struct bytes pack)
{
    struct name name;
    int fd = store_create_unfinished(writer->store, &name);
    if (fd < 0)
        return fd;
    memcpy(written->unfinished, name.text, MIN(strlen(name.text), UNFINISHED_NAME_SIZE - 1));
    int error = storage->write(fd, pack, 0);
    if (!error && writer->durable)
        error = storage->sync(fd);
    close(fd);
    return error;
}

int pack_writer_finish(struct pack_writer *writer)
{
    if (writer->count == 0)
        return 0;
    struct written_pack *written = LIST_ADD_ZEROED(writer->written, struct written_pack);
    struct sink pack = {0};
    int error = written ? make_pack(writer, &pack, &written->id) : -ENOMEM;
    if (!error && (error = epoch_enter(writer->store)) == 0) {
        error = write_unfinished(writer, written, sink_bytes(&pack));
        epoch_leave(writer->store);
    }
    sink_free(&pack);
    start_anew(writer);
    return error;
}

bool pack_writer_made(const struct pack_writer *writer, uint64_t id)
{
    for (size_t i = 0; i < LIST_COUNT(writer->written, struct written_pack); i++) {
        if (LIST_ITEMS(writer->written, struct written_pack)[i].id == id)
            return true;
    }
    return false;
}

/* The marker follows its pack, which would otherwise seem to be missing after a crash. A pack that
 * is there already keeps its markers, and with them its tombstones. */
static int install_one(const struct location *location, struct written_pack *written)
{
    struct store *store = location->backing_dir.store;
    struct name name = inner_name_write(&(struct inner_name){INNER_PACK, .pack = written->id});
    struct stat status;
    if (fstatat(location->backing_dir.fd, name.text, &status, AT_SYMLINK_NOFOLLOW) == 0)
        return 0;
    int error = storage->rename(store->inner_fd, written->unfinished, location->backing_dir.fd,
                                name.text, 0);
    store->pack_changes++;
    if (error)
        return error;
    written->unfinished[0] = '\0';
    return make_inner_name(location, &(struct inner_name){INNER_MARKER, .pack = written->id});
}

int pack_writer_install_at(struct pack_writer *writer, const struct location *location)
{
    int error = epoch_enter(writer->store);
    if (error)
        return error;
    for (size_t i = 0; i < LIST_COUNT(writer->written, struct written_pack) && !error; i++)
        error = install_one(location, &LIST_ITEMS(writer->written, struct written_pack)[i]);
    epoch_leave(writer->store);
    return error;
}

int pack_writer_install(struct pack_writer *writer, struct node *directory)
{
    struct location location;
    struct unseen_change change;
    if (writer->written.size == 0)
        return 0;
    names_lock(writer->store, true);
    int error = location_in(writer->store, directory, NULL, &location);
    if (!error) {
        error = unseen_change_begin(&location, &change);
        if (!error) {
            error = pack_writer_install_at(writer, &location);
            unseen_change_end(&location, &change);
        }
        location_release(&location);
    }
    names_unlock(writer->store);
    return error;
}
