/* ledger write|verify DIRECTORY BOOK SEED
 *
 * `write` saves numbered versions of a few files, in the ways that programs do, until the mount
 * dies, and keeps in the plain file BOOK which were closed. `verify` insists that each file is
 * whole, and is the last version closed or the one then under way. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "tests/support/texts.h"

#define FILES 12
#define LOG_VERSIONS 200

enum way { OVERWRITE, REPLACE, APPEND, WAYS };

/* Version 0 is an empty or missing file. A log's versions grow, and now and then begin anew. */
static void make_version(int file, uint64_t version, struct sink *text)
{
    static const size_t sizes[] = {3000, 3000, 40000, 400000};
    bool log = file % WAYS == APPEND;
    uint64_t seed = (log ? version / LOG_VERSIONS : version) * FILES + (uint64_t)file;
    size_t size = log ? version % LOG_VERSIONS * 700 : 1 + random_below(&seed, sizes[file / WAYS]);
    text->size = 0;
    text_generate(file % 2 ? TEXT_ENGLISH : TEXT_JAPANESE, version ? size : 0, &seed, text);
}

/* Writes what the file lacks of the text. */
static bool save(int dir, const char *name, enum way way, struct bytes text, bool sync)
{
    const char *target = way == REPLACE ? "new" : name;
    int fd =
        openat(dir, target, O_WRONLY | O_CREAT | (way == APPEND && text.size ? 0 : O_TRUNC), 0644);
    off_t end = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
    bool saved = end >= 0 && (size_t)end <= text.size &&
                 storage_posix.write(fd, bytes_of(text.data + end, text.size - (size_t)end),
                                     (uint64_t)end) == 0 &&
                 (!sync || fsync(fd) == 0);
    saved &= fd >= 0 && close(fd) == 0;
    return saved && (way != REPLACE || renameat(dir, target, dir, name) == 0);
}

static int write_until_failure(int dir, uint64_t *closed, uint64_t seed)
{
    struct sink text = {0};
    for (bool saved = true; saved;) {
        /* Each run leaves some files alone, for upkeep to gather. */
        int file = (int)random_below(&seed, FILES);
        char name[] = {(char)('a' + file), 0};
        if ((file + getpid()) % 4 == 0)
            continue;
        make_version(file, closed[file] + 1, &text);
        saved = save(dir, name, file % WAYS, sink_bytes(&text), random_below(&seed, 8) == 0);
        closed[file] += saved;
    }
    sink_free(&text);
    return 0;
}

static bool is_prefix(const struct sink *part, const struct sink *whole)
{
    return part->size <= whole->size &&
           bytes_equal(sink_bytes(part), bytes_of(whole->data, part->size));
}

static bool verify_file(int dir, int file, uint64_t *closed)
{
    struct sink found = {0}, last = {0}, next = {0};
    char name[] = {(char)('a' + file), 0};
    int error = storage_load(dir, name, SIZE_MAX, &found);
    make_version(file, *closed, &last);
    make_version(file, *closed + 1, &next);
    bool is_last = bytes_equal(sink_bytes(&found), sink_bytes(&last));
    bool is_next = !is_last && bytes_equal(sink_bytes(&found), sink_bytes(&next));
    /* The daemon also commits open files now and then, so the next version may be there in part. */
    bool in_part = !is_last && !is_next && file % WAYS != REPLACE && is_prefix(&found, &next) &&
                   (file % WAYS == OVERWRITE || found.size > last.size);
    bool sound = (!error || error == -ENOENT) && (is_last || is_next || in_part);
    if (!sound)
        fprintf(stderr, "ledger: %s: error %d, %zu bytes; version %llu has %zu\n", name, error,
                found.size, (unsigned long long)*closed, last.size);
    if (sound && in_part)
        sound = save(dir, name, file % WAYS, sink_bytes(&next), false);
    *closed += is_next || in_part;
    sink_free(&found);
    sink_free(&last);
    sink_free(&next);
    return sound;
}

int main(int argc, char **argv)
{
    int dir = argc == 5 ? open(argv[2], O_RDONLY | O_DIRECTORY) : -1;
    int book = dir < 0 ? -1 : open(argv[3], O_RDWR | O_CREAT, 0644);
    size_t size = FILES * sizeof(uint64_t);
    if (book < 0 || ftruncate(book, (off_t)size) < 0)
        return 2;
    uint64_t *closed = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, book, 0);
    if (closed == MAP_FAILED)
        return 2;
    if (strcmp(argv[1], "write") == 0)
        return write_until_failure(dir, closed, strtoull(argv[4], NULL, 10));
    bool sound = true;
    for (int file = 0; file < FILES; file++)
        sound &= verify_file(dir, file, &closed[file]);
    return !sound;
}
