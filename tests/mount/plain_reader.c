/* plain_reader STORE DEST: unpacks a settled store, and exits 1 at the first thing that is wrong.
 *
 * It is written from docs/format.md alone and shares no code with densefs, so that it tests the
 * page. Keep it so: change the page first, then this. */
#include <dirent.h>
#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

#include "plain_books.h"

enum { BLOCK = 65536, FANOUT = 64, SLOT = 100, EXTENT = 36, LABEL = 16, CHECKSUM = 8 };
enum { MOST_INDEX = 1 << 26 }; /* less than the format allows, and plenty for tests */
enum { HOLE, RAW, CODED, DEFLATED, GRAMMAR, BRANCH };
enum { SAME_ID = 16, SAME_MTIME = 32, SAME_CTIME = 64, SAME_ENCODING = 128 };

struct extent {
    uint64_t kind, length, offset, id, checksum;
};

struct file {
    struct span backing; /* the stream or the pack that holds the payloads */
    uint64_t size;
    struct timespec mtime;
    struct extent root;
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

static bool slot_is_used(struct span slot)
{
    static const uint8_t zeros[SLOT];
    if (memcmp(slot.data, zeros, SLOT) == 0)
        return false;
    require(memcmp(slot.data, "DNS", 3) == 0 &&
                checksum(part(slot, 0, SLOT - CHECKSUM)) == field(slot, SLOT - CHECKSUM, CHECKSUM),
            "bad header");
    require(slot.data[3] == 1, "stream of another version");
    return true;
}

static struct file open_stream(struct span stream)
{
    struct span first = part(stream, 0, SLOT), second = part(stream, SLOT, SLOT);
    bool first_used = slot_is_used(first), second_used = slot_is_used(second);
    require(first_used || second_used, "no header");
    uint32_t ahead = field(second, 12, 4) - field(first, 12, 4);
    struct span slot = second_used && (!first_used || ahead < 1U << 31) ? second : first;
    struct timespec mtime = {(time_t)field(slot, 24, 8), (long)field(slot, 32, 4)};
    return (struct file){stream, field(slot, 16, 8), mtime, extent_at(slot, 56)};
}

/* The deflated index, or no bytes if neither copy is sound. */
static struct span sound_index(struct span pack)
{
    for (int copy = 0; copy < 2 && pack.size >= LABEL; copy++) {
        struct span label = part(pack, copy ? pack.size - LABEL : 0, LABEL);
        uint64_t size = field(label, 4, 4);
        if (memcmp(label.data, "DNP\1", 4) != 0 || size > pack.size - LABEL)
            continue;
        struct span index = part(pack, copy ? pack.size - LABEL - size : LABEL, size);
        if (checksum(index) == field(label, 8, CHECKSUM))
            return index;
    }
    return part(pack, 0, 0);
}

static void step_time(struct span *index, struct timespec *time)
{
    uint64_t v = varint(index);
    time->tv_sec = (time_t)((uint64_t)time->tv_sec + (v % 2 ? ~(v / 2) : v / 2));
    time->tv_nsec = (long)integer(index, 4);
}

static bool find_member(struct span pack, const char *name, struct file *file)
{
    static uint8_t room[MOST_INDEX];
    struct span deflated = sound_index(pack);
    if (deflated.size == 0)
        return false;
    struct span index = inflated(deflated, room, sizeof room);
    uint64_t count = varint(&index), offset = LABEL + deflated.size;
    struct span names = take(&index, varint(&index));
    struct timespec changed = {0};
    *file = (struct file){.backing = pack};
    while (count-- > 0) {
        uint64_t flags = integer(&index, 1);
        file->size = varint(&index);
        struct extent root = {flags & 7, 0, offset, file->root.id, 0};
        if (!(flags & SAME_ID))
            root.id = integer(&index, 8);
        if (!(flags & SAME_MTIME))
            step_time(&index, &file->mtime);
        if (!(flags & SAME_CTIME))
            step_time(&index, &changed);
        if (!(flags & SAME_ENCODING) && field(take(&index, 1), 0, 1) == 255)
            take(&index, 8);
        require(root.kind <= GRAMMAR, "bad kind of member");
        if (root.kind == GRAMMAR) {
            root.offset = varint(&index);
        } else if (root.kind != HOLE) {
            root.length = varint(&index);
            root.checksum = integer(&index, CHECKSUM);
        }
        file->root = root;
        offset += root.length;
        struct span stored = take(&names, strnlen((const char *)names.data, names.size) + 1);
        if (strcmp((const char *)stored.data, name) == 0)
            return true;
    }
    return false;
}

static bool starts_with(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

static DIR *open_listing(const char *directory)
{
    DIR *listing = opendir(directory);
    if (!listing)
        err(1, "%s", directory);
    return listing;
}

static struct file open_stub(const char *directory, const char *name)
{
    struct file file;
    bool found = find_member(map(directory, ".densefs-pack"), name, &file);
    DIR *listing = open_listing(directory);
    for (const struct dirent *entry; !found && (entry = readdir(listing));)
        found = starts_with(entry->d_name, ".densefs-pack") &&
                find_member(map(directory, entry->d_name), name, &file);
    closedir(listing);
    require(found, "no sound pack has it");
    return file;
}

/* Replaces mtime, the backing file's, if the file has one of its own. */
static void unpack_file(const char *directory, const char *name, const char *to,
                        struct timespec *mtime)
{
    struct span bytes = map(directory, name);
    struct file file = {.mtime = *mtime};
    if (bytes.size == 1 && (bytes.data[0] == 0 || bytes.data[0] == 0xBB))
        file = open_stub(directory, name);
    else if (bytes.size != 2 || field(bytes, 0, 2) != 0)
        file = open_stream(bytes);
    require(file.size <= 1ULL << 40, "too large");
    uint64_t reach = BLOCK;
    while (reach < file.size)
        reach *= FANOUT;
    int fd = open(to, O_WRONLY | O_CREAT | O_EXCL, 0600);
    system_call(fd >= 0 && ftruncate(fd, (off_t)file.size) == 0);
    write_extent(&file, file.root, 0, reach, fd);
    system_call(close(fd) == 0);
    *mtime = file.mtime;
}

static void unpack(const char *directory, const char *name, const char *to);

static void unpack_directory(const char *from, const char *to)
{
    DIR *listing = open_listing(from);
    system_call(mkdir(to, 0700) == 0);
    for (const struct dirent *entry; (entry = readdir(listing));) {
        const char *stored = entry->d_name;
        char name[NAME_MAX + 1], path[PATH_MAX];
        if (starts_with(stored, ".densefs+"))
            (void)snprintf(name, sizeof name, ".densefs%s", stored + strlen(".densefs+"));
        else if (starts_with(stored, ".densefs") || !strcmp(stored, ".") || !strcmp(stored, ".."))
            continue;
        else
            (void)snprintf(name, sizeof name, "%s", stored);
        join(path, to, name);
        unpack(from, stored, path);
    }
    closedir(listing);
}

/* Hard links become copies, and special files are left out. */
static void unpack(const char *directory, const char *name, const char *to)
{
    char from[PATH_MAX], target[PATH_MAX] = "";
    struct stat status = {0};
    join(from, directory, name);
    join(subject, directory, name);
    system_call(lstat(from, &status) == 0);
    struct timespec times[2] = {status.st_atim, status.st_mtim};
    if (S_ISDIR(status.st_mode))
        unpack_directory(from, to);
    else if (S_ISREG(status.st_mode))
        unpack_file(directory, name, to, &times[1]);
    else if (S_ISLNK(status.st_mode))
        system_call(readlink(from, target, sizeof target - 1) > 0 && symlink(target, to) == 0);
    else
        return;
    system_call(S_ISLNK(status.st_mode) || chmod(to, status.st_mode & ACCESSPERMS) == 0);
    system_call(utimensat(AT_FDCWD, to, times, AT_SYMLINK_NOFOLLOW) == 0);
}

int main(int argc, char **argv)
{
    static const char line[] = "densefs 1\n";
    if (argc != 3)
        errx(2, "usage: plain_reader STORE DEST");
    store = argv[1];
    join(subject, store, ".densefs");
    struct span format = map(store, ".densefs/format"), state = map(store, ".densefs/state");
    require(format.size == strlen(line) && memcmp(format.data, line, format.size) == 0,
            "not a store of format 1");
    if (state.size >= 8 + CHECKSUM && checksum(part(state, 0, 8)) == field(state, 8, CHECKSUM))
        require(!(field(state, 0, 8) >> 32 & 1), "the store is unsettled");
    unpack(store, ".", argv[2]);
    return 0;
}
