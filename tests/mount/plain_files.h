/* The middle of plain_reader, which alone includes it: block tables, headers and packs. */
#ifndef TESTS_MOUNT_PLAIN_FILES_H
#define TESTS_MOUNT_PLAIN_FILES_H

#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

#include "plain_books.h"

enum { BLOCK = 65536, FANOUT = 64, EXTENT = 36, LABEL = 16, CHECKSUM = 8, STAMP = 12, STAMPS = 4 };
enum { FORMAT1_SLOT = 100, SLOT = 172 };
enum { MOST_INDEX = 1 << 26 }; /* less than the format allows, and plenty for tests */
enum { HOLE, RAW, CODED, DEFLATED, GRAMMAR, BRANCH };
enum {
    SAME_BOOK = 16,
    SAME_MTIME = 32,
    SAME_CTIME = 64,
    SAME_EVIDENCE = 128,
    SAME_ATIME = 256,
    SAME_OWNER = 512,
    SAME_VERSION = 1024,
    SAME_PLACE = 2048,
    SAME_ATTRIBUTES = 4096,
};

struct extent {
    uint64_t kind, length, offset, id, checksum;
};

struct stamp {
    uint64_t replica, time;
};

struct version {
    struct stamp stamps[STAMPS];
};

struct file {
    struct span backing; /* the loose file or the pack that holds the payloads */
    uint64_t size, id, directory_hash, name_hash;
    struct timespec mtime;
    struct version version;
    struct extent root;
};

struct member {
    struct member *next;
    const char *name;
    uint64_t mode;
    struct file file;
};

static struct span inflated(struct span from, uint8_t *room, size_t size)
{
    z_stream z = {.next_in = from.data, .avail_in = from.size, .avail_out = size};
    z.next_out = room;
    require(inflateInit2(&z, -MAX_WBITS) == Z_OK && inflate(&z, Z_FINISH) == Z_STREAM_END &&
                z.avail_in == 0 && inflateEnd(&z) == Z_OK,
            "bad deflate stream");
    return (struct span){room, size - z.avail_out};
}

static struct extent extent_at(struct span bytes, uint64_t at)
{
    return (struct extent){field(bytes, at, 1), field(bytes, at + 2, 4), field(bytes, at + 6, 6),
                           field(bytes, at + 12, 8), field(bytes, at + 20, 8)};
}

static struct span payload_of(const struct file *file, struct extent extent)
{
    struct span payload = part(file->backing, extent.offset, extent.length);
    require(payload.size <= BLOCK && checksum(payload) == extent.checksum, "bad payload checksum");
    return payload;
}

static void write_block(const struct file *file, struct extent extent, uint64_t start, int fd)
{
    static uint8_t text[BLOCK], room[BLOCK];
    uint64_t size = file->size - start < BLOCK ? file->size - start : BLOCK;
    struct span block = {text, size};
    if (extent.kind == GRAMMAR) {
        const struct book *book = find_book(extent.id, 'G');
        require(extent.offset < book->entry_count, "no such text");
        uint32_t symbol = book->entries[extent.offset];
        require(start + size <= book->symbols[symbol].size, "text too short");
        expand(book, symbol, start, start + size, text);
    } else {
        require(extent.kind <= DEFLATED, "bad kind of extent");
        struct span payload = payload_of(file, extent);
        if (extent.kind == DEFLATED)
            payload = inflated(payload, room, size);
        if (extent.kind == RAW || (extent.kind == DEFLATED && extent.id == 0))
            block = payload;
        else
            decode(find_book(extent.id, 'C'), payload, text, size);
    }
    require(block.size == size, "block of the wrong length");
    system_call(pwrite(fd, block.data, size, (off_t)start) == (ssize_t)size);
}

/* The extent covers `reach` bytes of the file from start on. */
static void write_extent(const struct file *file, struct extent extent, uint64_t start,
                         uint64_t reach, int fd)
{
    if (extent.kind == HOLE || start >= file->size)
        return;
    if (reach == BLOCK) {
        write_block(file, extent, start, fd);
    } else if (extent.kind == GRAMMAR) {
        for (uint64_t i = 0; i < FANOUT; i++)
            write_extent(file, extent, start + i * (reach / FANOUT), reach / FANOUT, fd);
    } else {
        require(extent.kind == BRANCH, "a block in place of a branch");
        struct span branch = payload_of(file, extent);
        uint64_t count = branch.size / EXTENT;
        require(count >= 1 && count <= FANOUT && branch.size % EXTENT == 0, "bad branch");
        for (uint64_t i = 0; i < count; i++)
            write_extent(file, extent_at(branch, i * EXTENT), start + i * (reach / FANOUT),
                         reach / FANOUT, fd);
    }
}

static uint64_t checksum_of_words(uint64_t a, uint64_t b, uint64_t c)
{
    uint8_t bytes[24];
    for (unsigned i = 0; i < 8; i++) {
        bytes[i] = a >> 8 * i;
        bytes[8 + i] = b >> 8 * i;
        bytes[16 + i] = c >> 8 * i;
    }
    return checksum((struct span){bytes, sizeof bytes});
}

static struct version format1_version(const struct file *file)
{
    uint32_t replica = checksum_of_words(file->size, file->mtime.tv_sec, file->mtime.tv_nsec);
    return (struct version){{{replica, 1}}};
}

static struct version take_version(struct span *from, uint64_t count)
{
    struct version version = {0};
    require(count <= STAMPS, "too many stamps");
    for (uint64_t i = 0; i < count; i++) {
        version.stamps[i].replica = integer(from, 4);
        version.stamps[i].time = integer(from, 8);
    }
    return version;
}

static bool slot_is_used(struct span slot, unsigned format)
{
    static const uint8_t zeros[SLOT];
    uint64_t summed = slot.size - CHECKSUM;
    if (memcmp(slot.data, zeros, slot.size) == 0)
        return false;
    require(memcmp(slot.data, "DNS", 3) == 0 &&
                checksum(part(slot, 0, summed)) == field(slot, summed, CHECKSUM),
            "bad header");
    require(slot.data[3] == format, "stream of another version");
    return true;
}

static struct file open_loose(struct span bytes)
{
    unsigned format = field(bytes, 3, 1) == 1 ? 1 : 2;
    uint64_t size = format == 1 ? FORMAT1_SLOT : SLOT;
    struct span first = part(bytes, 0, size), second = part(bytes, size, size);
    bool first_used = slot_is_used(first, format), second_used = slot_is_used(second, format);
    require(first_used || second_used, "no header");
    uint32_t ahead = field(second, 12, 4) - field(first, 12, 4);
    struct span slot = second_used && (!first_used || ahead < 1U << 31) ? second : first;
    struct file file = {
        .backing = bytes,
        .size = field(slot, 16, 8),
        .mtime = {(time_t)field(slot, 24, 8), (long)field(slot, 32, 4)},
        .root = extent_at(slot, 56),
    };
    if (format == 1) {
        file.version = format1_version(&file);
        return file;
    }
    take(&slot, 92);
    file.id = integer(&slot, 8);
    file.version = take_version(&slot, STAMPS);
    file.directory_hash = integer(&slot, 4);
    file.name_hash = integer(&slot, 4);
    return file;
}

/* The deflated index, or no bytes if neither copy is sound. */
static struct span sound_index(struct span pack, unsigned format)
{
    for (int copy = 0; copy < 2 && pack.size >= LABEL; copy++) {
        struct span label = part(pack, copy ? pack.size - LABEL : 0, LABEL);
        uint64_t size = field(label, 4, 4);
        if (memcmp(label.data, "DNP", 3) != 0 || label.data[3] != format ||
            size > pack.size - LABEL)
            continue;
        struct span index = part(pack, copy ? pack.size - LABEL - size : LABEL, size);
        if (checksum(index) == field(label, 8, CHECKSUM))
            return index;
    }
    return part(pack, 0, 0);
}

static uint64_t stepped(struct span *index, uint64_t from)
{
    uint64_t v = varint(index);
    return from + (v % 2 ? ~(v / 2) : v / 2);
}

static void step_time(struct span *index, struct timespec *time)
{
    time->tv_sec = (time_t)stepped(index, time->tv_sec);
    time->tv_nsec = (long)integer(index, 4);
}

/* The fields that format 1 lacks. Owners and extended attributes are passed over. */
static void take_entry(struct span *index, uint64_t flags, struct member *member)
{
    struct timespec unused = {0};
    if (!(flags & SAME_ATIME))
        step_time(index, &unused);
    if (!(flags & SAME_OWNER)) {
        member->mode = varint(index);
        varint(index);
        varint(index);
    }
    member->file.id = stepped(index, member->file.id);
    if (!(flags & SAME_VERSION))
        member->file.version = take_version(index, integer(index, 1));
    if (!(flags & SAME_PLACE))
        member->file.directory_hash = integer(index, 4);
    if (!(flags & SAME_ATTRIBUTES))
        take(index, varint(index));
}

/* Turns the member before into the next, whose payload is at offset if it has one. */
static void take_member(struct span *index, unsigned format, uint64_t offset, struct member *member)
{
    struct file *file = &member->file;
    struct timespec unused = {0};
    uint64_t flags = integer(index, format == 1 ? 1 : 2);
    file->size = varint(index);
    file->root = (struct extent){flags & 7, 0, offset, file->root.id, 0};
    if (!(flags & SAME_BOOK))
        file->root.id = integer(index, 8);
    if (!(flags & SAME_MTIME))
        step_time(index, &file->mtime);
    if (!(flags & SAME_CTIME))
        step_time(index, &unused);
    if (!(flags & SAME_EVIDENCE))
        take(index, format == 1 ? 1 : 8);
    if (format == 1)
        file->version = format1_version(file);
    else
        take_entry(index, flags, member);
    require(file->root.kind <= GRAMMAR, "bad kind of member");
    if (file->root.kind == GRAMMAR) {
        file->root.offset = varint(index);
    } else if (file->root.kind != HOLE) {
        file->root.length = varint(index);
        file->root.checksum = integer(index, CHECKSUM);
    }
}

/* The members in the index's order, or NULL if this is no sound pack of that format. */
static struct member *members_of(struct span pack, unsigned format)
{
    static uint8_t room[MOST_INDEX];
    struct span deflated = sound_index(pack, format);
    if (deflated.size == 0)
        return NULL;
    struct span index = inflated(deflated, room, sizeof room);
    uint64_t count = varint(&index), offset = LABEL + deflated.size;
    struct span names = take(&index, varint(&index));
    require(count >= 1 && count <= names.size, "bad count of members");
    struct member *members = allocate(count, sizeof *members), member = {.file.backing = pack};
    static char *kept;
    kept = memcpy(allocate(names.size, 1), names.data, names.size);
    for (uint64_t i = 0; i < count; i++) {
        take_member(&index, format, offset, &member);
        offset += member.file.root.length;
        member.name = kept;
        kept += take(&names, strlen(kept) + 1).size;
        member.next = i + 1 < count ? &members[i + 1] : NULL;
        members[i] = member;
    }
    require((index.size == 0 || (format == 2 && index.size == 8)) && names.size == 0,
            "bytes left over in an index");
    return members;
}

#endif
