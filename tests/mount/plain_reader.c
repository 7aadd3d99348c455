/* plain_reader STORE DEST: unpacks a clean store, and exits 1 at the first thing that is wrong.
 *
 * It is written from docs/format.md alone and shares no code with densefs, so that it tests the
 * page. Keep it so: change the page first, then this. */
/* NOLINTBEGIN(clang-analyzer-unix.Malloc): what it reads lasts until it exits */
#include <dirent.h>

#include "plain_files.h"

enum { HEX = 16, LONGEST_EXTENSION = 16 };

struct directory {
    const char *path, *to;
    struct dirent **entries; /* in byte order of their names */
    int count;
    struct member *members; /* those that are not removed */
};

/* The rest of name, or NULL if it does not start so. */
static const char *after(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0 ? name + strlen(prefix) : NULL;
}

static uint64_t take_hex(const char **text, size_t digits)
{
    char copy[HEX + 1] = "";
    require(strspn(*text, "0123456789abcdef") == digits, "bad number in a name");
    memcpy(copy, *text, digits);
    *text += digits + ((*text)[digits] == '-');
    return strtoull(copy, NULL, 16);
}

static struct version version_in(const char *text)
{
    struct version version = {0};
    for (size_t i = 0; i < STAMPS && *text; i++) {
        version.stamps[i].replica = take_hex(&text, 8);
        version.stamps[i].time = take_hex(&text, HEX);
    }
    return version;
}

static bool includes(struct version a, struct version b)
{
    for (size_t i = 0; i < STAMPS && a.stamps[i].time; i++)
        if (a.stamps[i].replica == b.stamps[0].replica && a.stamps[i].time >= b.stamps[0].time)
            return true;
    return b.stamps[0].time == 0;
}

static bool equal(struct version a, struct version b)
{
    return a.stamps[0].replica == b.stamps[0].replica && a.stamps[0].time == b.stamps[0].time;
}

static uint64_t time_of(const struct member *member)
{
    return member->file.version.stamps[0].time;
}

static uint64_t key_of(const struct member *member)
{
    uint8_t bytes[STAMP + NAME_MAX];
    struct stamp first = member->file.version.stamps[0];
    size_t size = strlen(member->name);
    require(size <= NAME_MAX, "name too long");
    for (unsigned i = 0; i < STAMP; i++)
        bytes[i] = i < 4 ? first.replica >> 8 * i : first.time >> 8 * (i - 4);
    memcpy(bytes + STAMP, member->name, size);
    return checksum((struct span){bytes, STAMP + size});
}

static bool has_entry(const struct directory *directory, const char *name)
{
    for (int i = 0; i < directory->count; i++)
        if (strcmp(directory->entries[i]->d_name, name) == 0)
            return true;
    return false;
}

static bool has_pack(const struct directory *directory, uint64_t pack)
{
    char name[NAME_MAX];
    (void)snprintf(name, sizeof name, ".densefs-pack-%016" PRIx64, pack);
    return has_entry(directory, name);
}

static bool is_void(const struct directory *directory, uint64_t pack, struct version tombstone)
{
    for (int i = 0; i < directory->count; i++) {
        const char *marker = after(directory->entries[i]->d_name, ".densefs-has-");
        if (marker && take_hex(&marker, HEX) == pack && includes(tombstone, version_in(marker)) &&
            !equal(tombstone, version_in(marker)))
            return true;
    }
    return false;
}

static bool is_removed(const struct directory *directory, uint64_t pack, uint64_t key)
{
    for (int i = 0; i < directory->count; i++) {
        const char *rest = after(directory->entries[i]->d_name, ".densefs-removed-");
        if (!rest)
            continue;
        uint64_t from = take_hex(&rest, HEX);
        if (take_hex(&rest, HEX) == key && (from == pack || !has_pack(directory, from)) &&
            !is_void(directory, from, version_in(rest)))
            return true;
    }
    return false;
}

static void read_packs(struct directory *directory)
{
    struct member **end = &directory->members;
    for (int i = 0; i < directory->count; i++) {
        const char *name = directory->entries[i]->d_name, *rest = after(name, ".densefs-has-");
        if (rest) {
            uint64_t pack = take_hex(&rest, HEX);
            require(*rest || has_pack(directory, pack), "a pack is missing");
        }
        rest = after(name, ".densefs-pack-");
        if (!rest || strlen(rest) != HEX)
            continue;
        uint64_t pack = take_hex(&rest, HEX);
        struct member *member = members_of(map(directory->path, name), 2);
        require(member != NULL, "a pack cannot be read");
        for (; member; member = member->next) {
            if (is_removed(directory, pack, key_of(member)))
                continue;
            *end = member;
            end = &member->next;
        }
    }
    *end = NULL;
}

static bool find_in_format1_pack(const char *directory, const char *pack, const char *name,
                                 struct file *file)
{
    const struct member *member = members_of(map(directory, pack), 1);
    while (member && !(member->name && strcmp(member->name, name) == 0))
        member = member->next;
    if (member)
        *file = member->file;
    return member != NULL;
}

static bool open_stub(const struct directory *directory, const char *name, struct file *file)
{
    bool found = find_in_format1_pack(directory->path, ".densefs-pack", name, file);
    for (int i = 0; !found && i < directory->count; i++) {
        const char *pack = directory->entries[i]->d_name;
        found =
            after(pack, ".densefs-pack") && find_in_format1_pack(directory->path, pack, name, file);
    }
    return found;
}

static void destination(char *path, const struct directory *directory, const char *stored)
{
    const char *escaped = after(stored, ".densefs+");
    require(snprintf(path, PATH_MAX, "%s/%s%s", directory->to, escaped ? ".densefs" : "",
                     escaped ? escaped : stored) < PATH_MAX,
            "path too long");
}

static void set_mode_and_time(const char *path, uint64_t mode, struct timespec mtime)
{
    struct timespec times[2] = {mtime, mtime};
    system_call(S_ISLNK(mode) || chmod(path, mode & ACCESSPERMS) == 0);
    system_call(utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW) == 0);
}

static void write_file(const struct directory *directory, const char *name, const struct file *file,
                       uint64_t mode)
{
    char to[PATH_MAX];
    destination(to, directory, name);
    require(file->size <= 1ULL << 40, "too large");
    uint64_t reach = BLOCK;
    while (reach < file->size)
        reach *= FANOUT;
    int fd = open(to, O_WRONLY | O_CREAT | O_EXCL, 0600);
    system_call(fd >= 0 && ftruncate(fd, (off_t)file->size) == 0);
    write_extent(file, file->root, 0, reach, fd);
    system_call(close(fd) == 0);
    set_mode_and_time(to, mode, file->mtime);
}

static bool file_includes(const struct file *a, const struct file *b)
{
    bool apart = a->directory_hash && b->directory_hash && a->directory_hash != b->directory_hash;
    return includes(a->version, b->version) && (!apart || equal(a->version, b->version));
}

/* Step 1 of the view. */
static bool is_left(const struct directory *directory, const struct member *member)
{
    bool before = true;
    for (const struct member *other = directory->members; other; other = other->next) {
        before &= other != member;
        if (strcmp(other->name, member->name) != 0)
            continue;
        struct version ours = member->file.version, theirs = other->file.version;
        if ((time_of(other) > time_of(member) && file_includes(&other->file, &member->file)) ||
            (before && equal(theirs, ours)))
            return false;
    }
    return true;
}

static bool is_foremost(const struct directory *directory, const struct member *member)
{
    for (const struct member *other = directory->members; other; other = other->next) {
        if (strcmp(other->name, member->name) != 0 || !is_left(directory, other))
            continue;
        if (!other->file.size != !member->file.size ? other->file.size != 0
            : time_of(other) != time_of(member)     ? time_of(other) > time_of(member)
                                                    : key_of(other) > key_of(member))
            return false;
    }
    return true;
}

static uint64_t place_hash(const char *name)
{
    return (uint32_t)checksum((struct span){(const uint8_t *)name, strlen(name)}) | 1;
}

/* Step 2. With no file, the backing entry is an empty file or a stub without a member. */
static bool is_hidden(const struct directory *directory, const char *name, const struct file *file,
                      bool stub)
{
    for (const struct member *member = directory->members; member; member = member->next) {
        if (strcmp(member->name, name) != 0 || !is_left(directory, member) ||
            (member->file.size == 0 && !is_foremost(directory, member)))
            continue;
        if (!file)
            return stub || member->file.size > 0;
        bool belongs = file->id == member->file.id || file->name_hash == 0 ||
                       file->name_hash == place_hash(name);
        if (belongs && file_includes(&member->file, file) &&
            !equal(member->file.version, file->version))
            return true;
    }
    return false;
}

/* Step 3. */
static void drop_included(struct directory *directory, const char *name, const struct file *file)
{
    for (struct member **link = &directory->members; *link;) {
        if (strcmp((*link)->name, name) == 0 && file_includes(file, &(*link)->file))
            *link = (*link)->next;
        else
            link = &(*link)->next;
    }
}

static void unpack_regular(struct directory *directory, const char *name, const struct stat *status)
{
    struct span bytes = map(directory->path, name);
    struct file file = {.mtime = status->st_mtim};
    bool stub = bytes.size == 1 && (bytes.data[0] == 0 || bytes.data[0] == 0xBB);
    bool blank = stub ? !open_stub(directory, name, &file) : bytes.size == 2 && !field(bytes, 0, 2);
    if (!stub && !blank)
        file = open_loose(bytes);
    if (is_hidden(directory, name, blank ? NULL : &file, stub))
        return;
    require(!(stub && blank), "no sound pack has it");
    drop_included(directory, name, &file);
    write_file(directory, name, &file, status->st_mode);
}

static bool is_taken(const struct directory *directory, const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    destination(path, directory, name);
    return lstat(path, &status) == 0;
}

/* Step 5. */
static void conflict_name(const struct member *member, char name[NAME_MAX + 1])
{
    const char *stored = member->name, *extension = strrchr(stored, '.');
    if (!extension || extension == stored || strlen(extension) > LONGEST_EXTENSION)
        extension = stored + strlen(stored);
    size_t stem = extension - stored;
    size_t room = NAME_MAX - strlen(".conflict-01234567") - strlen(extension);
    if (stem > room)
        for (stem = room; stem > 0 && (stored[stem] & 0xC0) == 0x80;)
            stem--;
    (void)snprintf(name, NAME_MAX + 1, "%.*s.conflict-%08" PRIx32 "%s", (int)stem, stored,
                   (uint32_t)key_of(member), extension);
}

/* Those that hold their names come first, since a conflict name gives way. */
static void unpack_members(const struct directory *directory)
{
    struct member *losers = NULL;
    for (const struct member *member = directory->members; member; member = member->next) {
        join(subject, directory->path, member->name);
        if (!is_left(directory, member))
            continue;
        if (is_foremost(directory, member) && !is_taken(directory, member->name)) {
            write_file(directory, member->name, &member->file, member->mode);
        } else if (member->file.size > 0) {
            struct member *loser = memcpy(allocate(1, sizeof *loser), member, sizeof *loser);
            loser->next = losers;
            losers = loser;
        }
    }
    for (; losers; losers = losers->next) {
        char name[NAME_MAX + 1];
        conflict_name(losers, name);
        if (!is_taken(directory, name))
            write_file(directory, name, &losers->file, losers->mode);
    }
}

static void unpack_directory(const char *from, const char *to);

/* Hard links become copies, and special files are left out. */
static void unpack_entry(struct directory *directory, const char *name)
{
    char from[PATH_MAX], to[PATH_MAX], target[PATH_MAX] = "";
    struct stat status = {0};
    join(from, directory->path, name);
    join(subject, directory->path, name);
    destination(to, directory, name);
    system_call(lstat(from, &status) == 0);
    if (S_ISREG(status.st_mode))
        unpack_regular(directory, name, &status);
    else if (S_ISDIR(status.st_mode))
        unpack_directory(from, to);
    else if (S_ISLNK(status.st_mode))
        system_call(readlink(from, target, sizeof target - 1) > 0 && symlink(target, to) == 0);
    if (S_ISDIR(status.st_mode) || S_ISLNK(status.st_mode))
        set_mode_and_time(to, status.st_mode, status.st_mtim);
}

static int in_byte_order(const struct dirent **a, const struct dirent **b)
{
    return strcmp((*a)->d_name, (*b)->d_name);
}

static struct directory listed(const char *path, const char *to)
{
    struct directory directory = {.path = path, .to = to};
    join(subject, path, ".");
    directory.count = scandir(path, &directory.entries, NULL, in_byte_order);
    system_call(directory.count >= 0);
    return directory;
}

static void free_listing(const struct directory *directory)
{
    for (int i = 0; i < directory->count; i++)
        free(directory->entries[i]);
    free(directory->entries);
}

static void unpack_directory(const char *from, const char *to)
{
    struct directory directory = listed(from, to);
    system_call(mkdir(to, 0700) == 0);
    read_packs(&directory);
    for (int i = 0; i < directory.count; i++) {
        const char *name = directory.entries[i]->d_name;
        if (after(name, ".densefs") ? after(name, ".densefs+") != NULL
                                    : strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
            unpack_entry(&directory, name);
    }
    unpack_members(&directory);
    free_listing(&directory);
}

static void require_clean_store(void)
{
    char path[PATH_MAX];
    join(path, store, ".densefs");
    struct directory own = listed(path, NULL);
    struct span format = map(path, "format");
    require(format.size == strlen("densefs 2\n") &&
                (!memcmp(format.data, "densefs 1\n", format.size) ||
                 !memcmp(format.data, "densefs 2\n", format.size)),
            "not a store of format 1 or 2");
    for (int i = 0; i < own.count; i++) {
        if (!after(own.entries[i]->d_name, "state"))
            continue;
        struct span state = map(path, own.entries[i]->d_name);
        if (state.size >= 8 + CHECKSUM && checksum(part(state, 0, 8)) == field(state, 8, CHECKSUM))
            require(!(field(state, 0, 8) >> 32 & 1), "the store is unclean");
    }
    free_listing(&own);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: plain_reader STORE DEST");
    store = argv[1];
    require_clean_store();
    unpack_directory(store, argv[2]);
    return 0;
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */
