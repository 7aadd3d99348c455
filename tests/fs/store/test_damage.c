/* Flips one bit in, or cuts short, one file of a store at a time. Reads and searches must give the
 * truth or an error, and `check` must notice whatever they notice. */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/bulk/check/check.h"
#include "fs/bulk/optimize/optimize.h"
#include "fs/searcher/searcher.h"
#include "fs/store/disk/pack_names.h"
#include "fs/store/disk/storage.h"
#include "tests/support/stores.h"
#include "tests/support/unit.h"

#define FILES 12
#define TARGETS_MAX 64
#define TRIALS 1000

static struct scratch scratch;
static struct sink texts[FILES];
static char targets[TARGETS_MAX][128];
static size_t target_count;
static uint64_t seed = 5;

static struct name path_of(size_t file)
{
    struct name path;
    snprintf(path.text, sizeof path.text, "%s%c", file % 2 ? "d/" : "", (int)('a' + file));
    return path;
}

static void write_files(struct store *store, size_t first, size_t end)
{
    static const size_t sizes[] = {0, 900, 2500, 140000, 30, 70000};
    for (size_t i = first; i < end; i++) {
        texts[i].size = 0;
        text_generate(i == 5 ? TEXT_RANDOM : TEXT_ENGLISH, sizes[i % COUNT_OF(sizes)], &seed,
                      &texts[i]);
        assert_ok(write_by_path(store, path_of(i).text, sink_bytes(&texts[i])));
    }
}

static int note_target(const char *path, const struct stat *status, int type, struct FTW *where)
{
    (void)where;
    require(target_count < TARGETS_MAX);
    if (type == FTW_F && status->st_size > 0)
        snprintf(targets[target_count++], sizeof targets[0], "%s", path);
    return 0;
}

/* Members, loose files with both slots in use, dead members under live names, a tombstone, and a
 * summary. */
static void make_store(void)
{
    struct optimize_options optimizing = {
        .recipe = {.method = METHOD_WORD, .origin = ORIGIN_CHOSEN}};
    struct optimize_outcome done;
    struct job job = {0};
    struct sink why = {0};
    scratch = scratch_new();
    struct store *store = store_at(&scratch, STORE_ADOPT);
    require(store);
    assert_ok(make_directory(store, "d"));
    write_files(store, 0, FILES);
    assert_ok(optimize(store, &optimizing, &job, &done, &why));
    write_files(store, 7, FILES);
    assert_ok(write_by_path(store, "d/removed", bytes_of_string("leaves a tombstone")));
    assert_ok(write_by_path(store, "d/z", bytes_of("", 0)));
    assert_ok(repack_by_path(store, "d"));
    assert_ok(remove_by_path(store, "d/removed", false));
    write_files(store, 10, FILES);
    assert_ok(store_close(store));
    assert_ok(nftw(scratch.path, note_target, 8, FTW_PHYS));
}

struct answer {
    bool listed[FILES];
};

static int note_hit(void *context, struct bytes path, uint64_t lines)
{
    (void)lines;
    ((struct answer *)context)->listed[path.data[path.size - 1] - 'a'] = true;
    return 0;
}

static void try_search(struct store *store)
{
    const struct sink *source = &texts[random_below(&seed, 2) ? 3 : 8];
    size_t length = 3 + random_below(&seed, 12);
    struct bytes pattern = {source->data + random_below(&seed, source->size - length), length};
    struct term term = {TERM_BYTES, pattern};
    struct search search = {"", &term, 1, .caller = &(struct caller){0}};
    struct searcher *searcher;
    struct answer answer = {0};
    assert_ok(searcher_new(store, 0, &searcher));
    int error = searcher_run(searcher, &search, &(struct listener){&answer, .on_file = note_hit});
    searcher_free(searcher);
    assert_true(error == 0 || error == -EBADMSG);
    for (size_t i = 0; i < FILES; i++) {
        bool holds = memmem(texts[i].data, texts[i].size, pattern.data, pattern.size);
        assert_true(answer.listed[i] == holds || (error && holds));
    }
}

static void ignore_finding(void *context, enum check_verdict verdict, const char *path,
                           const char *detail)
{
    (void)context, (void)verdict, (void)path, (void)detail;
}

static bool has_lost_index(const char *target)
{
    struct stat status;
    struct pack *pack;
    if (!strstr(target, PACK_NAME))
        return false;
    int fd = storage_open(AT_FDCWD, target, O_RDONLY, &status);
    int error = pack_read(fd, &status, &pack);
    pack_release(pack);
    close(fd);
    return error == -EBADMSG;
}

static void try_store(const char *target)
{
    struct store *store = store_at(&scratch, STORE_READ);
    struct sink got = {0};
    struct check_totals totals = {0};
    /* A changed digit is another format's number. */
    if (!store && strstr(target, "/format"))
        return;
    require(store);
    size_t lost = 0;
    for (size_t i = 0; i < FILES; i++) {
        int error = read_by_path(store, path_of(i).text, &got);
        if (error ? error != -EBADMSG : !bytes_equal(sink_bytes(&got), sink_bytes(&texts[i])))
            fail_msg("damage to %s: %s gave error %d", target, path_of(i).text, error);
        lost += error != 0;
    }
    assert_int_not_equal(read_by_path(store, "d/removed", &got), 0);
    if (lost > (strstr(target, PACK_NAME) ? FILES / 2 : !strstr(target, INNER_NAME)))
        fail_msg("damage to %s spread to %zu files", target, lost);
    try_search(store);
    assert_ok(check_store(store, &(struct check_options){.report = ignore_finding}, &totals));
    /* Nobody can name the members of a pack that has lost its index, so that is one finding. */
    assert_true(totals.verdicts[VERDICT_DAMAGED] >= (has_lost_index(target) ? 1 : lost));
    assert_ok(store_close(store));
    sink_free(&got);
}

static void damage(int fd, struct bytes whole)
{
    /* Headers and indexes are small, so they get more than their share. */
    size_t reach = (size_t)4 << random_below(&seed, 18);
    size_t at = random_below(&seed, MIN(whole.size, reach));
    uint8_t flipped = whole.data[at] ^ (uint8_t)(1 << random_below(&seed, 8));
    if (random_below(&seed, 3) == 0)
        assert_ok(storage->truncate(fd, at));
    else
        assert_ok(storage->write(fd, bytes_of(&flipped, 1), at));
}

TEST(bit_flips_and_truncations_never_give_wrong_bytes_or_silent_misses)
{
    struct sink whole = {0};
    make_store();
    for (int trial = 0; trial < TRIALS; trial++) {
        const char *target = targets[random_below(&seed, target_count)];
        struct stat status;
        int fd = storage_open(AT_FDCWD, target, O_RDWR, &status);
        whole.size = 0;
        assert_ok(storage_load(AT_FDCWD, target, SIZE_MAX, &whole));
        damage(fd, sink_bytes(&whole));
        /* Decay leaves the mtime as it is, so the summary still trusts the file. */
        const struct timespec times[2] = {status.st_atim, status.st_mtim};
        assert_ok(futimens(fd, times));
        try_store(target);
        assert_ok(storage->write(fd, sink_bytes(&whole), 0));
        assert_ok(futimens(fd, times));
        close(fd);
    }
    scratch_remove(&scratch);
    sink_free(&whole);
    for (size_t i = 0; i < FILES; i++)
        sink_free(&texts[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bit_flips_and_truncations_never_give_wrong_bytes_or_silent_misses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
