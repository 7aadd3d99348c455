#include "fs/store/disk/pack.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/deflate.h"
#include "fs/store/disk/pack_format.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"

/* Most indexes are short enough to come with the first label, in one read of this much. */
#define FIRST_READ 1024

/* Reads the deflated index that the first or the last label describes. */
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
    bool ours =
        bytes_equal(cursor_take(&label, PACK_MAGIC_SIZE), bytes_of(PACK_MAGIC, PACK_MAGIC_SIZE));
    uint64_t length = cursor_int(&label, 4), sum = cursor_int(&label, 8);
    if (!ours || length > MIN(rest, PACK_INDEX_SIZE_MAX))
        return -EBADMSG;
    index->size = MIN(label.rest.size, length);
    memmove(index->data, label.rest.data, index->size);
    if (index->size < length)
        error = storage_read_exactly(fd, (last ? rest - length : PACK_LABEL_SIZE) + index->size,
                                     length - index->size, index);
    return error || checksum(sink_bytes(index)) == sum ? error : -EBADMSG;
}

static struct timespec take_time(struct cursor *cursor, struct timespec before)
{
    uint64_t zigzag = cursor_varint(cursor);
    uint64_t seconds = (uint64_t)before.tv_sec + (zigzag >> 1 ^ -(zigzag & 1));
    return time_checked(seconds, cursor_int(cursor, 4), cursor);
}

static uint64_t take_evidence(struct cursor *cursor)
{
    uint64_t verdict = cursor_int(cursor, 1);
    if (verdict == MEMBER_EVIDENCE_FOLLOWS)
        return cursor_int(cursor, 8);
    cursor->failed |= verdict >= ENCODINGS_OF_FORMAT_1;
    return cursor->failed ? 0 : encoding_old_verdict((enum encoding)verdict);
}

/* `member` starts as the one before. */
static void take_member(struct cursor *cursor, struct member *member, uint64_t *next_offset)
{
    struct extent *extent = &member->extent;
    unsigned flags = (unsigned)cursor_int(cursor, 1);
    extent->kind = flags & MEMBER_KIND;
    extent->optimized = flags & MEMBER_OPTIMIZED;
    member->size = cursor_varint(cursor);
    if (!(flags & MEMBER_SAME_BOOK))
        extent->book = cursor_int(cursor, 8);
    if (!(flags & MEMBER_SAME_MTIME))
        member->mtime = take_time(cursor, member->mtime);
    if (!(flags & MEMBER_SAME_CTIME))
        member->ctime = take_time(cursor, member->ctime);
    if (!(flags & MEMBER_SAME_ENCODING))
        extent->evidence = take_evidence(cursor);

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

/* The index is a count, that many names each ended by a NUL, and then the members' fields. */
static int parse_index(struct bytes index, uint64_t first_offset, struct pack *pack)
{
    struct cursor cursor = {.rest = index};
    uint64_t count = cursor_varint(&cursor);
    struct bytes names = cursor_take(&cursor, cursor_varint(&cursor));
    if (cursor.failed || count == 0 || count > names.size / 2 || count > cursor.rest.size / 2 ||
        names.data[names.size - 1] != 0)
        return -EBADMSG;
    pack->members = malloc(count * sizeof *pack->members);
    pack->names = malloc(names.size);
    if (!pack->members || !pack->names)
        return -ENOMEM;
    memcpy(pack->names, names.data, names.size);

    struct member member = {.name = ""};
    size_t at = 0;
    for (; pack->count < count; pack->count++) {
        if (at == names.size || strcmp(member.name, pack->names + at) >= 0)
            return -EBADMSG;
        member.name = pack->names + at;
        at += strlen(member.name) + 1;
        take_member(&cursor, &member, &first_offset);
        pack->members[pack->count] = member;
    }
    return cursor.failed || cursor.rest.size > 0 || at != names.size ? -EBADMSG : 0;
}

static void free_pack(struct pack *pack)
{
    free(pack->members);
    free(pack->names);
    free(pack);
}

int pack_read(int fd, const struct stat *status, struct pack **out)
{
    struct pack *pack = calloc(1, sizeof *pack);
    if (!pack)
        return -ENOMEM;
    struct sink deflated = {0}, index = {0};
    pack->references = 1;
    pack->status = *status;
    int error = read_copy(fd, (uint64_t)status->st_size, false, &deflated);
    if (error == -EBADMSG || error == -EIO)
        error = read_copy(fd, (uint64_t)status->st_size, true, &deflated);
    if (!error)
        error = inflate_bytes(sink_bytes(&deflated), PACK_INDEX_SIZE_MAX, &index);
    if (!error)
        error = parse_index(sink_bytes(&index), PACK_LABEL_SIZE + deflated.size, pack);
    pack->id = checksum(sink_bytes(&deflated));
    sink_free(&deflated);
    sink_free(&index);
    if (error)
        free_pack(pack);
    *out = error ? NULL : pack;
    return error;
}

int pack_verify_index(int fd, const struct stat *status)
{
    struct sink index = {0};
    int error = read_copy(fd, (uint64_t)status->st_size, false, &index);
    if (!error)
        error = read_copy(fd, (uint64_t)status->st_size, true, &index);
    sink_free(&index);
    return error;
}

struct pack *pack_hold(struct pack *pack)
{
    if (pack)
        pack->references++;
    return pack;
}

void pack_release(struct pack *pack)
{
    if (pack && --pack->references == 0)
        free_pack(pack);
}

static int compare_to_member(const void *name, const void *member)
{
    return strcmp(name, ((const struct member *)member)->name);
}

const struct member *pack_find(const struct pack *pack, const char *name)
{
    return bsearch(name, pack->members, pack->count, sizeof *pack->members, compare_to_member);
}
