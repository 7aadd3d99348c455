#include "fs/store/disk/state_file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/listing.h"
#include "fs/store/disk/storage.h"

struct name state_name(uint32_t replica)
{
    struct name name;
    snprintf(name.text, sizeof name.text, STATE_NAME "-%08" PRIx32, replica);
    return name;
}

/* Each note is a 64-bit value and its checksum. */
int note_write(int fd, enum note which, uint64_t value, bool durable)
{
    struct sink note = {0};
    sink_put_int(&note, value, 8);
    sink_put_int(&note, checksum(sink_bytes(&note)), 8);
    int error = sink_error(&note);
    if (!error)
        error = storage->write(fd, sink_bytes(&note), (uint64_t)which * NOTE_SIZE);
    sink_free(&note);
    return error || !durable ? error : storage->sync(fd);
}

bool note_read(int fd, enum note which, uint64_t *value)
{
    /* A second look tells damage from a read that failed, or raced with the writer. */
    for (int look = 0; look < 2 && fd >= 0; look++) {
        uint8_t note[NOTE_SIZE];
        if (storage->read(fd, (struct buffer){note, sizeof note}, (uint64_t)which * NOTE_SIZE) !=
            sizeof note)
            continue;
        struct cursor cursor = {.rest = bytes_of(note, sizeof note)};
        *value = cursor_int(&cursor, 8);
        if (cursor_int(&cursor, 8) == checksum(bytes_of(note, 8)))
            return true;
    }
    *value = 0;
    return false;
}

/* A crash as the migration begins leaves format 1's file in a store of format 2. */
static bool is_state_name(const char *name)
{
    if (strcmp(name, STATE_NAME) == 0)
        return true;
    return strncmp(name, STATE_NAME "-", strlen(STATE_NAME "-")) == 0 &&
           strlen(name) == strlen(state_name(0).text);
}

void state_files_each(const struct store *store,
                      bool (*visit)(void *context, const char *name, int fd,
                                    const struct stat *status),
                      void *context)
{
    struct listing listing = {0};
    int dir = storage_open_directory(store->inner_fd, ".");
    bool going = dir >= 0 && listing_read(dir, true, &listing) == 0;
    for (size_t i = 0; going && i < listing.count; i++) {
        const char *name = listing.entries[i].name;
        struct stat status;
        int fd = is_state_name(name) ? storage_open(dir, name, O_RDONLY, &status) : -1;
        if (fd < 0)
            continue;
        going = visit(context, name, fd, &status);
        close(fd);
    }
    listing_free(&listing);
    if (dir >= 0)
        close(dir);
}
