#include "tests/support/searches.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/bulk/optimize/optimize.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/storage.h"
#include "tests/support/unit.h"

static atomic_ullong bytes_read;

static ssize_t read_and_count(int fd, struct buffer out, uint64_t offset)
{
    ssize_t size = storage_posix.read(fd, out, offset);
    bytes_read += (uint64_t)MAX(size, 0);
    return size;
}

uint64_t site_bytes_read(void)
{
    return atomic_exchange(&bytes_read, 0);
}

static int skip_sync(int fd)
{
    (void)fd;
    return 0;
}

struct site *site_new(size_t cache_size)
{
    static struct storage counting;
    counting = storage_posix;
    counting.read = read_and_count;
    counting.sync = counting.sync_all = skip_sync;
    storage = &counting;

    struct site *site = calloc(1, sizeof *site);
    require(site);
    site->scratch = scratch_new();
    site->store = store_at(&site->scratch, STORE_ADOPT);
    require(site->store);
    site_new_searcher(site, cache_size);
    return site;
}

void site_new_searcher(struct site *site, size_t cache_size)
{
    searcher_free(site->searcher);
    require(searcher_new(site->store, cache_size, &site->searcher) == 0);
}

void site_free(struct site *site)
{
    searcher_free(site->searcher);
    assert_ok(store_close(site->store));
    scratch_remove(&site->scratch);
    for (size_t i = 0; i < site->count; i++)
        sink_free(&site->files[i].text);
    sink_free(&site->answer);
    free(site);
}

static void write_model(struct site *site, const char *path, uint64_t offset, struct bytes text)
{
    struct site_file *file = site->files, *end = file + site->count;
    while (file < end && strcmp(file->path, path) < 0)
        file++;
    if (file == end || strcmp(file->path, path) != 0) {
        require(site->count++ < SITE_FILES_MAX);
        memmove(file + 1, file, (size_t)(end - file) * sizeof *file);
        *file = (struct site_file){0};
        snprintf(file->path, sizeof file->path, "%s", path);
    }
    size_t growth = MAX(offset + text.size, file->text.size) - file->text.size;
    uint8_t *room = sink_reserve(&file->text, growth);
    require(room);
    memset(room, 0, growth);
    file->text.size += growth;
    memcpy(file->text.data + offset, text.data, text.size);
}

void site_write(struct site *site, const char *path, uint64_t offset, struct bytes text)
{
    write_model(site, path, offset, text);
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        char directory[sizeof site->files->path];
        snprintf(directory, sizeof directory, "%.*s", (int)(slash - path), path);
        int status = make_directory(site->store, directory);
        assert_true(status == 0 || status == -EEXIST);
    }
    struct file *file;
    require(open_by_path(site->store, path, O_WRONLY | O_CREAT, &file) == 0);
    assert_int_equal(file_write(file, offset, text), text.size);
    assert_ok(file_close(file));
}

void site_optimize(struct site *site, enum method method)
{
    struct optimize_options optimizing = {.recipe = {.method = method, .origin = ORIGIN_CHOSEN}};
    struct job job = {0};
    struct optimize_outcome optimized;
    struct sink why = {0};
    assert_ok(optimize(site->store, &optimizing, &job, &optimized, &why));
    assert_int_equal(job.problems, 0);
    assert_ok(summary_update(site->store, false, NULL, NULL, NULL));
}

static int note_file(void *answer, struct bytes path, uint64_t lines)
{
    (void)lines;
    sink_printf(answer, "%s\n", (const char *)path.data);
    return 0;
}

static int note_trouble(void *answer, struct bytes path, int error)
{
    (void)error;
    sink_printf(answer, "%s!\n", (const char *)path.data);
    return 0;
}

int site_search(struct site *site, const char *directory, const struct term *terms, size_t count)
{
    struct search search = {directory, terms, count, .caller = &(struct caller){0}};
    struct listener listener = {&site->answer, .on_file = note_file, .on_trouble = note_trouble};
    site->answer.size = 0;
    sink_printf(&site->answer, "%s", "");
    int status = searcher_run(site->searcher, &search, &listener);
    sink_free(&search.why);
    return status;
}

void site_check(struct site *site, struct bytes pattern)
{
    struct sink expected = {0};
    sink_printf(&expected, "%s", "");
    for (const struct site_file *file = site->files; file < site->files + site->count; file++) {
        if (memmem(file->text.data, file->text.size, pattern.data, pattern.size))
            sink_printf(&expected, "%s\n", file->path);
    }
    assert_ok(site_search(site, "", &(struct term){TERM_BYTES, pattern}, 1));
    assert_string_equal(site->answer.data, expected.data);
    sink_free(&expected);
}

void site_check_many(struct site *site, size_t patterns, uint64_t *seed)
{
    while (patterns > 0) {
        const struct sink *text = &site->files[random_below(seed, site->count)].text;
        uint8_t pattern[100];
        size_t size = 1 + random_below(seed, patterns % 2 ? sizeof pattern : 24);
        size_t seams = text->size / BLOCK_TEXT_SIZE;
        if (text->size < size || (patterns % 3 == 0 && seams == 0))
            continue;
        size_t start = random_below(seed, text->size);
        if (patterns % 3 == 0)
            start = (1 + random_below(seed, seams)) * BLOCK_TEXT_SIZE - random_below(seed, size);
        memcpy(pattern, text->data + MIN(start, text->size - size), size);
        pattern[random_below(seed, size)] ^= patterns-- % 5 == 0;
        site_check(site, bytes_of(pattern, size));
    }
}

void site_damage(struct site *site, const char *backing_path, off_t offset)
{
    int fd = openat(site->store->root_fd, backing_path, O_RDWR | O_CLOEXEC);
    struct stat status;
    require(fd >= 0 && fstat(fd, &status) == 0);
    offset += offset < 0 ? status.st_size : 0;
    uint8_t byte = 0;
    assert_int_equal(pread(fd, &byte, 1, offset), 1);
    byte ^= 4;
    assert_int_equal(pwrite(fd, &byte, 1, offset), 1);
    assert_ok(futimens(fd, (struct timespec[]){status.st_atim, status.st_mtim}));
    close(fd);
}
