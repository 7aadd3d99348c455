#include "tests/support/searches.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/bulk/optimize/optimize.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/view.h"
#include "tests/support/unit.h"

static atomic_ullong bytes_read;

static ssize_t read_and_count(int fd, struct buffer out, uint64_t offset)
{
    ssize_t size = storage_posix.read(fd, out, offset);
    bytes_read += (uint64_t)MAX(size, 0);
    return size;
}

uint64_t fixture_bytes_read(void)
{
    return atomic_exchange(&bytes_read, 0);
}

static int skip_sync(int fd)
{
    (void)fd;
    return 0;
}

struct search_fixture *fixture_new(size_t cache_size)
{
    static struct storage counting;
    counting = storage_posix;
    counting.read = read_and_count;
    counting.sync = counting.sync_all = skip_sync;
    storage = &counting;

    struct search_fixture *fixture = calloc(1, sizeof *fixture);
    require(fixture);
    fixture->scratch = scratch_new();
    fixture->store = store_at(&fixture->scratch, STORE_ADOPT);
    require(fixture->store);
    fixture_new_searcher(fixture, cache_size);
    return fixture;
}

void fixture_new_searcher(struct search_fixture *fixture, size_t cache_size)
{
    searcher_free(fixture->searcher);
    require(searcher_new(fixture->store, cache_size, &fixture->searcher) == 0);
}

void fixture_open_anew(struct search_fixture *fixture, enum store_mode mode)
{
    searcher_free(fixture->searcher);
    assert_ok(store_close(fixture->store));
    require((fixture->store = store_at(&fixture->scratch, mode)));
    require(searcher_new(fixture->store, 0, &fixture->searcher) == 0);
}

void fixture_free(struct search_fixture *fixture)
{
    searcher_free(fixture->searcher);
    assert_ok(store_close(fixture->store));
    scratch_remove(&fixture->scratch);
    for (size_t i = 0; i < fixture->count; i++)
        sink_free(&fixture->files[i].text);
    sink_free(&fixture->answer);
    free(fixture);
}

static void write_model(struct search_fixture *fixture, const char *path, uint64_t offset,
                        struct bytes text)
{
    struct fixture_file *file = fixture->files, *end = file + fixture->count;
    while (file < end && strcmp(file->path, path) < 0)
        file++;
    if (file == end || strcmp(file->path, path) != 0) {
        require(fixture->count++ < FIXTURE_FILES_MAX);
        memmove(file + 1, file, (size_t)(end - file) * sizeof *file);
        *file = (struct fixture_file){0};
        snprintf(file->path, sizeof file->path, "%s", path);
    }
    size_t growth = MAX(offset + text.size, file->text.size) - file->text.size;
    uint8_t *room = sink_reserve(&file->text, growth);
    require(room);
    memset(room, 0, growth);
    file->text.size += growth;
    memcpy(file->text.data + offset, text.data, text.size);
}

void fixture_write(struct search_fixture *fixture, const char *path, uint64_t offset,
                   struct bytes text)
{
    write_model(fixture, path, offset, text);
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        char directory[sizeof fixture->files->path];
        snprintf(directory, sizeof directory, "%.*s", (int)(slash - path), path);
        int error = make_directory(fixture->store, directory);
        assert_true(error == 0 || error == -EEXIST);
    }
    struct file *file;
    require(open_by_path(fixture->store, path, O_WRONLY | O_CREAT, &file) == 0);
    assert_int_equal(file_write(file, offset, text), text.size);
    assert_ok(file_close(file));
}

void fixture_optimize(struct search_fixture *fixture, enum method method)
{
    struct optimize_options optimizing = {.recipe = {.method = method, .origin = ORIGIN_CHOSEN}};
    struct job job = {0};
    struct optimize_outcome optimized;
    struct sink why = {0};
    assert_ok(optimize(fixture->store, &optimizing, &job, &optimized, &why));
    assert_int_equal(job.problems, 0);
    assert_ok(summary_update(fixture->store, false, NULL, NULL, NULL));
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

int fixture_search(struct search_fixture *fixture, const char *directory, const struct term *terms,
                   size_t count)
{
    struct search search = {directory, terms, count, .caller = &(struct caller){0}};
    struct listener listener = {&fixture->answer, .on_file = note_file, .on_trouble = note_trouble};
    fixture->answer.size = 0;
    sink_printf(&fixture->answer, "%s", "");
    int error = searcher_run(fixture->searcher, &search, &listener);
    sink_free(&search.why);
    return error;
}

const char *fixture_find(struct search_fixture *fixture, const char *directory, const char *pattern)
{
    fixture_search(fixture, directory, &(struct term){0, bytes_of_string(pattern)}, 1);
    return (const char *)fixture->answer.data;
}

void fixture_check(struct search_fixture *fixture, struct bytes pattern)
{
    struct sink expected = {0};
    sink_printf(&expected, "%s", "");
    for (const struct fixture_file *file = fixture->files; file < fixture->files + fixture->count;
         file++) {
        if (memmem(file->text.data, file->text.size, pattern.data, pattern.size))
            sink_printf(&expected, "%s\n", file->path);
    }
    assert_ok(fixture_search(fixture, "", &(struct term){TERM_BYTES, pattern}, 1));
    assert_string_equal(fixture->answer.data, expected.data);
    sink_free(&expected);
}

void fixture_check_many(struct search_fixture *fixture, size_t patterns, uint64_t *seed)
{
    while (patterns > 0) {
        const struct sink *text = &fixture->files[random_below(seed, fixture->count)].text;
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
        fixture_check(fixture, bytes_of(pattern, size));
    }
}

void fixture_damage(struct search_fixture *fixture, const char *backing_path, off_t offset)
{
    int fd = openat(fixture->store->root_fd, backing_path, O_RDWR | O_CLOEXEC);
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

void fixture_overwrite(struct search_fixture *fixture, const char *from, const char *to)
{
    struct sink bytes = {0};
    struct stat status;
    assert_ok(storage_load(fixture->store->root_fd, from, SIZE_MAX / 2, &bytes));
    int fd = openat(fixture->store->root_fd, to, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    require(fd >= 0 && fstat(fd, &status) == 0);
    assert_int_equal(write(fd, bytes.data, bytes.size), bytes.size);
    assert_ok(ftruncate(fd, (off_t)bytes.size));
    assert_ok(futimens(fd, (struct timespec[]){status.st_atim, status.st_mtim}));
    close(fd);
    sink_free(&bytes);
}

const char *fixture_pack(struct search_fixture *fixture, const char *directory)
{
    static char path[PATH_MAX];
    struct backing_dir backing_dir;
    require(backing_dir_open(fixture->store, directory, &backing_dir) == 0);
    require(backing_dir_load_packs(&backing_dir, true) == 0 &&
            pack_set_count(backing_dir.packs) > 0);
    snprintf(path, sizeof path, "%s/%s", directory, pack_set_at(backing_dir.packs, 0)->name);
    backing_dir_close(&backing_dir);
    return path;
}
