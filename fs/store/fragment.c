#include "fs/store/fragment.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/header.h"
#include "fs/store/disk/listing.h"
#include "fs/store/disk/pack.h"
#include "fs/store/disk/pack_names.h"
#include "fs/store/disk/storage.h"

/* These bound what a plain folder costs. */
#define FILES_MAX 32
#define DIRECTORIES_MAX 256
#define DEPTH_MAX 64

struct census {
    size_t coded, plain; /* a pack counts for its members */
    unsigned files, directories;
};

static bool is_store(int directory)
{
    return faccessat(directory, INNER_NAME "/" FORMAT_NAME, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

/* Empty files, markers and stubs look the same in any folder. */
static void count_file(struct census *census, int directory, const char *name)
{
    uint8_t start[HEADER_SIZE];
    struct stat status;
    struct header header;
    struct pack *pack;
    int fd = storage_open(directory, name, O_RDONLY, &status);
    if (fd < 0)
        return;
    ssize_t size = storage_posix.read(fd, (struct buffer){start, sizeof start}, 0);
    header_parse(bytes_of(start, (size_t)MAX(size, 0)), &header);
    if (strncmp(name, PACK_NAME, strlen(PACK_NAME)) == 0 && pack_read(fd, &status, &pack) == 0) {
        census->coded += pack->count;
        pack_release(pack);
    } else if (header.newest >= 0) {
        census->coded++;
    } else if (size > EMPTY_LENGTH && !path_is_sync_tools(name)) {
        census->plain++;
    }
    census->files++;
    close(fd);
}

static unsigned char type_of(int directory, const struct listing_entry *entry)
{
    struct stat status;
    if (entry->type != DT_UNKNOWN || fstatat(directory, entry->name, &status, AT_SYMLINK_NOFOLLOW))
        return entry->type;
    return IFTODT(status.st_mode);
}

/* What cannot be read has no say. A tool's directory, such as .git, may be plain in any store. */
static void count_directory(struct census *census, int parent, const char *name, unsigned depth)
{
    struct listing listing = {0};
    int fd = storage_open_directory(parent, name);
    if (fd < 0)
        return;
    if (census->directories++ >= DIRECTORIES_MAX || is_store(fd) ||
        listing_read(fd, true, &listing) != 0)
        listing.count = 0;
    for (size_t i = 0; i < listing.count && census->files < FILES_MAX; i++) {
        if (type_of(fd, &listing.entries[i]) == DT_REG)
            count_file(census, fd, listing.entries[i].name);
    }
    for (size_t i = 0; i < listing.count && census->files < FILES_MAX && depth < DEPTH_MAX; i++) {
        const struct listing_entry *entry = &listing.entries[i];
        if (type_of(fd, entry) == DT_DIR && !path_is_sync_tools(entry->name))
            count_directory(census, fd, entry->name, depth + 1);
    }
    listing_free(&listing);
    close(fd);
}

/* Returns the path of the store that the directory lies in, to be freed; or NULL. */
static char *store_above(const char *path)
{
    char *above = realpath(path, NULL), *slash;
    while (above && (slash = strrchr(above, '/')) && slash > above) {
        *slash = '\0';
        int fd = open(above, O_PATH | O_DIRECTORY | O_CLOEXEC);
        bool found = fd >= 0 && is_store(fd);
        if (fd >= 0)
            close(fd);
        if (found)
            return above;
    }
    free(above);
    return NULL;
}

bool store_is_fragment(int directory, const char *path, struct sink *why)
{
    struct census census = {0};
    count_directory(&census, directory, ".", 0);
    if (census.coded <= census.plain)
        return false;
    char *store = store_above(path);
    if (store)
        sink_printf(why, "%s: is inside the store %s; name that, or a mount of it", path, store);
    else
        sink_printf(why,
                    "%s: a store that lacks its " INNER_NAME " directory; copy it again with its "
                    "dot-files, as 'cp -a STORE/. %s' does, or let its sync finish",
                    path, path);
    free(store);
    return true;
}
