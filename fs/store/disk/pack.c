#include "fs/store/disk/pack.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/deflate.h"
#include "codec/encoding.h"
#include "fs/store/disk/names.h"
#include "fs/store/disk/pack_format.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/xattrs.h"

/* Most indexes are short enough to come with the first label, in one read of this much. */
#define FIRST_READ 1024

/* Reads the deflated index that the first or the last label describes. Returns its format. */
static int read_copy(int fd, uint64_t pack_size, bool last, struct sink *index)
{
    if (pack_size < PACK_LABEL_SIZE)
        return -EBADMSG;
    uint64_t rest = pack_size - PACK_LABEL_SIZE;
    index->size = 0;
    int error = storage_read_exactly(fd, last ? rest : 0,
                                     last ? PACK_LABEL_SIZE : MIN(pack_size, FIRST_READ), index);
    if (error)
        return error;
    struct cursor label = {.rest = sink_bytes(index)};
    bool ours = bytes_equal(cursor_take(&label, PACK_MAGIC_SIZE), bytes_of_string(PACK_MAGIC));
    uint64_t format = cursor_int(&label, 1);
    uint64_t length = cursor_int(&label, 4), sum = cursor_int(&label, 8);
    if (!ours || format == 0 || format > STORE_FORMAT || length > MIN(rest, PACK_INDEX_SIZE_MAX))
        return -EBADMSG;
    index->size = MIN(label.rest.size, length);
    memmove(index->data, label.rest.data, index->size);
    if (index->size < length)
        error = storage_read_exactly(fd, (last ? rest - length : PACK_LABEL_SIZE) + index->size,
                                     length - index->size, index);
    return error ? error : checksum(sink_bytes(index)) == sum ? (int)format : -EBADMSG;
}

static uint64_t take_step(struct cursor *cursor, uint64_t before)
{
    uint64_t zigzag = cursor_varint(cursor);
    return before + (zigzag >> 1 ^ -(zigzag & 1));
}

static struct timespec take_time(struct cursor *cursor, struct timespec before)
{
    uint64_t seconds = take_step(cursor, (uint64_t)before.tv_sec);
    return time_checked(seconds, cursor_int(cursor, 4), cursor);
}

/* Format 1 kept only the verdict. */
static uint64_t take_format1_evidence(struct cursor *cursor)
{
    uint64_t verdict = cursor_int(cursor, 1);
    cursor->failed |= verdict >= ENCODINGS_OF_FORMAT_1;
    return cursor->failed ? 0 : encoding_old_verdict((enum encoding)verdict);
}

/* Only root can keep other people's files, so in anyone else's copy they are all that user's. */
static void take_access(struct cursor *cursor, const struct stat *pack, struct member *member)
{
    uint64_t mode = cursor_varint(cursor), uid = cursor_varint(cursor), gid = cursor_varint(cursor);
    cursor->failed |=
        (mode & ~(uint64_t)(ACCESSPERMS | S_ISVTX)) || uid > UINT32_MAX || gid > UINT32_MAX;
    member->mode = (mode_t)mode;
    member->uid = uid == OWNER_OF_PACK || pack->st_uid != 0 ? pack->st_uid : (uid_t)(uid - 1);
    member->gid = gid == OWNER_OF_PACK ? pack->st_gid : (gid_t)(gid - 1);
}

static void take_entry(struct cursor *cursor, unsigned flags, const struct stat *pack,
                       struct member *member)
{
    struct identity *identity = &member->identity;
    if (!(flags & MEMBER_SAME_ATIME))
        member->atime = take_time(cursor, member->atime);
    if (!(flags & MEMBER_SAME_ACCESS))
        take_access(cursor, pack, member);
    identity->id = take_step(cursor, identity->id);
    if (!(flags & MEMBER_SAME_VERSION))
        identity->version = version_read(cursor, cursor_int(cursor, 1));
    if (!(flags & MEMBER_SAME_DIRECTORY))
        identity->directory = (uint32_t)cursor_int(cursor, 4);
    if (!(flags & MEMBER_SAME_XATTRS)) {
        member->xattrs = cursor_take(cursor, cursor_varint(cursor));
        cursor->failed |= !xattrs_fit_pack(member->xattrs);
    }
    cursor->failed |= flags >= MEMBER_FLAGS_END || identity->id == 0;
}

/* `member` starts as the one before. */
static void take_member(struct cursor *cursor, const struct pack *pack, struct member *member,
                        uint64_t *next_offset)
{
    struct extent *extent = &member->extent;
    unsigned flags = (unsigned)cursor_int(cursor, pack->format == 1 ? 1 : 2);
    extent->kind = flags & MEMBER_KIND;
    extent->optimized = flags & MEMBER_OPTIMIZED;
    member->size = cursor_varint(cursor);
    if (!(flags & MEMBER_SAME_BOOK))
        extent->book = cursor_int(cursor, 8);
    if (!(flags & MEMBER_SAME_MTIME))
        member->mtime = take_time(cursor, member->mtime);
    if (!(flags & MEMBER_SAME_CTIME))
        member->ctime = take_time(cursor, member->ctime);
    if (!(flags & MEMBER_SAME_EVIDENCE))
        extent->evidence =
            pack->format == 1 ? take_format1_evidence(cursor) : cursor_int(cursor, 8);
    if (pack->format > 1)
        take_entry(cursor, flags, &pack->status, member);

    bool grammar = extent->kind == EXTENT_GRAMMAR;
    bool payload = !grammar && extent->kind != EXTENT_HOLE;
    uint64_t length = payload ? cursor_varint(cursor) : 0;
    extent->length = (uint32_t)length;
    extent->checksum = payload ? cursor_int(cursor, 8) : 0;
    extent->offset = grammar ? cursor_varint(cursor) : *next_offset;
    *next_offset += extent->length;
    if (member->size > (payload ? BLOCK_TEXT_SIZE : FILE_SIZE_MAX) || length > member->size ||
        extent->kind == EXTENT_BRANCH || !extent_is_valid(extent))
        cursor->failed = true;
}

/* A name with a slash, or "..", would lead out of the directory. */
static bool is_member_name(const char *stored)
{
    struct name name;
    return name_from_stored(stored, &name);
}

/* The index is a count, that many names each ended by a NUL, and then the members' fields. */
static int parse_index(struct pack *pack, uint64_t deflated_size)
{
    struct cursor cursor = {.rest = sink_bytes(&pack->index)};
    uint64_t count = cursor_varint(&cursor), offset = PACK_LABEL_SIZE + deflated_size;
    struct bytes names = cursor_take(&cursor, cursor_varint(&cursor));
    if (cursor.failed || count == 0 || count > names.size / 2 || count > cursor.rest.size / 2 ||
        names.data[names.size - 1] != 0)
        return -EBADMSG;
    pack->members = malloc(count * sizeof *pack->members);
    if (!pack->members)
        return -ENOMEM;

    struct member member = {.name = "", .uid = pack->status.st_uid, .gid = pack->status.st_gid};
    if (pack->format == 1)
        member.extent.evidence = encoding_old_verdict(ENCODING_UNKNOWN);
    size_t at = 0;
    for (; pack->count < count && !cursor.failed; pack->count++) {
        const char *name = (const char *)names.data + at;
        if (at == names.size || strcmp(member.name, name) > 0 || !is_member_name(name))
            return -EBADMSG;
        member.name = name;
        at += strlen(name) + 1;
        take_member(&cursor, pack, &member, &offset);
        pack->members[pack->count] = member;
    }
    pack->payloads_end = offset;
    pack->whole = offset + deflated_size + PACK_LABEL_SIZE == (uint64_t)pack->status.st_size;
    if (pack->format > 1 && cursor.rest.size == PACK_SALT_SIZE)
        cursor_take(&cursor, PACK_SALT_SIZE);
    return cursor.failed || cursor.rest.size > 0 || at != names.size ? -EBADMSG : 0;
}

static int read_index(int fd, bool last, struct pack *pack)
{
    struct sink deflated = {0};
    free(pack->members);
    pack->members = NULL;
    pack->count = pack->index.size = 0;
    pack->format = read_copy(fd, (uint64_t)pack->status.st_size, last, &deflated);
    int error = MIN(pack->format, 0);
    if (!error)
        error = inflate_bytes(sink_bytes(&deflated), PACK_INDEX_SIZE_MAX, &pack->index);
    if (!error)
        error = parse_index(pack, deflated.size);
    pack->checksum = checksum(sink_bytes(&deflated));
    sink_free(&deflated);
    return error;
}

int pack_read(int fd, const struct stat *status, struct pack **out)
{
    struct pack *pack = calloc(1, sizeof *pack);
    *out = NULL;
    if (!pack)
        return -ENOMEM;
    pack->references = 1;
    pack->status = *status;
    int error = read_index(fd, false, pack);
    if (error == -EBADMSG || error == -EIO)
        error = read_index(fd, true, pack);
    if (error)
        pack_release(pack);
    else
        *out = pack;
    return error; /* NOLINT(clang-analyzer-unix.Malloc): that was its only reference */
}

int pack_verify_index(int fd, const struct stat *status)
{
    struct sink index = {0};
    int first = read_copy(fd, (uint64_t)status->st_size, false, &index);
    int last = first < 0 ? first : read_copy(fd, (uint64_t)status->st_size, true, &index);
    sink_free(&index);
    return last < 0 ? last : first == last ? 0 : -EBADMSG;
}

int pack_mend_index(int fd, const struct pack *pack)
{
    uint64_t size = (uint64_t)pack->status.st_size;
    struct sink index = {0}, copy = {0};
    bool from_last = read_copy(fd, size, false, &index) < 0;
    /* Without the first copy, a wrong length leaves no telling where the payloads lie. */
    int error = !from_last ? 0 : pack->whole ? MIN(read_copy(fd, size, true, &index), 0) : -EBADMSG;
    if (!error && checksum(sink_bytes(&index)) != pack->checksum)
        error = -ESTALE;
    if (!error && !from_last)
        sink_put(&copy, index.data, index.size);
    if (!error)
        error = storage_read_exactly(fd, from_last ? size - PACK_LABEL_SIZE : 0, PACK_LABEL_SIZE,
                                     &copy);
    if (!error && from_last)
        sink_put(&copy, index.data, index.size);
    if (!error && (error = sink_error(&copy)) == 0)
        error = storage->write(fd, sink_bytes(&copy), from_last ? 0 : pack->payloads_end);
    if (!error && size > pack->payloads_end + copy.size)
        error = storage->truncate(fd, pack->payloads_end + copy.size);
    sink_free(&index);
    sink_free(&copy);
    return error ? error : storage->sync(fd);
}

struct pack *pack_hold(struct pack *pack)
{
    if (pack)
        pack->references++;
    return pack;
}

void pack_release(struct pack *pack)
{
    if (!pack || --pack->references > 0)
        return;
    free(pack->members);
    sink_free(&pack->index);
    free(pack);
}

const struct member *pack_find(const struct pack *pack, const char *name)
{
    size_t low = 0, high = pack->count - 1;
    /* The packs of a large directory mostly hold separate ranges of names. */
    if (strcmp(name, pack->members[low].name) < 0 || strcmp(name, pack->members[high].name) > 0)
        return NULL;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(pack->members[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return strcmp(pack->members[low].name, name) == 0 ? &pack->members[low] : NULL;
}

uint64_t member_key(const struct member *member)
{
    uint8_t bytes[STAMP_SIZE + NAME_MAX];
    struct version_stamp stamp = member->identity.version.stamps[0];
    size_t length = strnlen(member->name, NAME_MAX);
    for (size_t i = 0; i < STAMP_SIZE; i++)
        bytes[i] = (uint8_t)(i < 4 ? stamp.replica >> 8 * i : stamp.time >> 8 * (i - 4));
    memcpy(bytes + STAMP_SIZE, member->name, length);
    return checksum(bytes_of(bytes, STAMP_SIZE + length));
}

void member_stat(const struct pack *pack, const struct member *member, struct stat *status)
{
    /* tar does not read a file with no blocks. */
    blkcnt_t blocks = MAX((member->extent.length + S_BLKSIZE - 1) / S_BLKSIZE, member->size > 0);
    *status = (struct stat){.st_dev = pack->status.st_dev,
                            .st_ino = member->identity.id,
                            .st_mode = S_IFREG | member->mode,
                            .st_nlink = 1,
                            .st_uid = member->uid,
                            .st_gid = member->gid,
                            .st_size = (off_t)member->size,
                            .st_blksize = pack->status.st_blksize,
                            .st_blocks = blocks,
                            .st_atim = member->atime,
                            .st_mtim = member->mtime,
                            .st_ctim = member->ctime};
}
