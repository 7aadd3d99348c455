#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/read/stored_file.h"
#include "tests/support/planted.h"
#include "tests/support/unit.h"

#define MIB ((uint64_t)1 << 20)

static struct scratch scratch;
static struct store *store;
static struct sink text, got;
static uint64_t seed = 1, traffic;

static ssize_t count_read(int fd, struct buffer out, uint64_t offset)
{
    __atomic_add_fetch(&traffic, out.size, __ATOMIC_RELAXED);
    return storage_posix.read(fd, out, offset);
}

static int count_write(int fd, struct bytes data, uint64_t offset)
{
    __atomic_add_fetch(&traffic, data.size, __ATOMIC_RELAXED);
    return storage_posix.write(fd, data, offset);
}

static int set_up(void **state)
{
    static struct storage counting;
    (void)state;
    counting = storage_posix;
    counting.read = count_read;
    counting.write = count_write;
    storage = &counting;
    scratch = scratch_new();
    store = store_at(&scratch, STORE_ADOPT);
    return store ? 0 : -1;
}

static int tear_down(void **state)
{
    (void)state;
    int64_t damage = count_damage(store);
    int error = store_close(store);
    scratch_remove(&scratch);
    sink_free(&text);
    sink_free(&got);
    return error || damage ? -1 : 0;
}

static void reopen_store(void)
{
    assert_ok(store_close(store));
    require((store = store_at(&scratch, STORE_WRITE)));
}

static struct bytes generated(enum text_kind kind, size_t size)
{
    text.size = 0;
    text_generate(kind, size, &seed, &text);
    return sink_bytes(&text);
}

static struct stat backing_status(const char *name)
{
    struct stat status;
    assert_ok(fstatat(store->root_fd, name, &status, 0));
    return status;
}

static struct file *open_file(const char *path)
{
    struct file *file;
    assert_ok(open_by_path(store, path, O_RDWR | O_CREAT, &file));
    return file;
}

static void put(struct file *file, uint64_t offset, struct bytes data)
{
    assert_int_equal(file_write(file, offset, data), data.size);
}

static void assert_holds(const char *path, struct bytes expected)
{
    assert_ok(read_by_path(store, path, &got));
    assert_true(bytes_equal(sink_bytes(&got), expected));
}

TEST(every_kind_of_text_comes_back_at_every_size)
{
    static const size_t sizes[] = {0, 1, 2, 199, 65535, 65536, 65537, 300000};
    for (enum text_kind kind = 0; kind < TEXT_KINDS; kind++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            assert_ok(write_by_path(store, "f", generated(kind, sizes[i])));
            assert_holds("f", sink_bytes(&text));
            assert_ok(gather_by_path(store, ""));
            reopen_store();
            assert_holds("f", sink_bytes(&text));
        }
    }
}

/* The offsets straddle the points at which the block table gains a level. */
TEST(sparse_writes_and_truncations_agree_with_a_model)
{
    static const uint64_t edges[] = {0, 4 * MIB, 256 * MIB, 16384 * MIB, FILE_SIZE_MAX - MIB};
    enum { WINDOW = 3 * BLOCK_TEXT_SIZE, HALF = WINDOW / 2 };
    static uint8_t model[COUNT_OF(edges)][WINDOW], window[WINDOW];
    uint64_t starts[COUNT_OF(edges)], size = 0;
    for (size_t i = 0; i < COUNT_OF(edges); i++)
        starts[i] = edges[i] - MIN(edges[i], HALF);
    for (int step = 0; step < 600; step++) {
        size_t edge = random_below(&seed, COUNT_OF(edges)), at = random_below(&seed, WINDOW);
        size_t length = 1 + random_below(&seed, WINDOW - at), pick = random_below(&seed, 4);
        struct file *file = open_file("f");
        if (pick == 0) {
            at = random_below(&seed, 2) ? at : HALF;
            assert_ok(file_truncate(file, size = starts[edge] + at));
            memset(&model[edge][at], 0, WINDOW - at);
            for (size_t i = edge + 1; i < COUNT_OF(edges); i++)
                memset(model[i], 0, WINDOW);
        } else if (pick == 1) {
            assert_ok(file_allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                    starts[edge] + at, length));
            memset(&model[edge][at], 0, length);
        } else {
            put(file, starts[edge] + at, generated(TEXT_RANDOM, length));
            memcpy(&model[edge][at], text.data, length);
            size = MAX(size, starts[edge] + at + length);
        }
        if (step % 2) {
            assert_ok(file_close(file));
            file = open_file("f");
        }
        for (size_t i = 0; i < COUNT_OF(edges); i++) {
            size_t expected = size > starts[i] ? MIN(size - starts[i], WINDOW) : 0;
            assert_int_equal(file_read(file, starts[i], (struct buffer){window, WINDOW}), expected);
            assert_true(memcmp(window, model[i], expected) == 0);
        }
        assert_ok(file_close(file));
    }
}

TEST(file_past_the_limit_is_refused)
{
    struct file *file = open_file("f");
    assert_int_equal(file_truncate(file, FILE_SIZE_MAX + 1), -EFBIG);
    assert_int_equal(file_write(file, FILE_SIZE_MAX, bytes_of_string("x")), -EFBIG);
    assert_int_equal(file_write(file, FILE_SIZE_MAX - 1, bytes_of_string("xy")), 1);
    assert_ok(file_close(file));
    assert_in_range(backing_status("f").st_size, 1, 16384);
}

TEST(seeking_finds_data_and_holes)
{
    struct file *file = open_file("f");
    put(file, 100 * MIB + 5, bytes_of_string("island"));
    assert_ok(file_truncate(file, 900 * MIB));
    for (int committed = 0; committed < 2; committed++) {
        assert_int_equal(file_seek(file, 7, SEEK_HOLE), 7);
        assert_int_equal(file_seek(file, 7, SEEK_DATA), 100 * MIB);
        assert_int_equal(file_seek(file, 100 * MIB, SEEK_HOLE), 100 * MIB + BLOCK_TEXT_SIZE);
        assert_int_equal(file_seek(file, 101 * MIB, SEEK_DATA), -ENXIO);
        assert_int_equal(file_seek(file, 900 * MIB, SEEK_HOLE), -ENXIO);
        assert_ok(file_commit(file, false));
    }
    assert_ok(file_close(file));
}

/* Bytes read and written by one small change to a file of this size, all of it data. */
static uint64_t cost_of_change(uint64_t size, uint64_t offset, size_t length)
{
    struct encoded_block block = {0};
    struct file *file = open_file("f");
    assert_ok(extent_encode_block(&(struct block_choices){0},
                                  generated(TEXT_PERIODIC, BLOCK_TEXT_SIZE), false, &block));
    assert_ok(file_truncate(file, 0));
    assert_ok(file_truncate(file, size));
    for (uint64_t i = 0; i < blocks_in(size); i++)
        assert_ok(file_put_block(file, i, &block, NULL));
    assert_ok(file_compact(file, NULL));
    assert_ok(file_close(file));
    sink_free(&block.payload);
    traffic = 0;
    file = open_file("f");
    put(file, offset, generated(TEXT_ENGLISH, length));
    assert_ok(file_close(file));
    return traffic;
}

TEST(small_change_touches_little_of_a_large_file)
{
    assert_in_range(cost_of_change(1024 * MIB, 1024 * MIB, 100), 1, 16384);
    assert_in_range(cost_of_change(1024 * MIB, 500 * MIB + 9, 4096), 1, 16384);
    assert_ok(remove_by_path(store, "f", false));
}

TEST(rewrites_leave_disk_use_within_twice_a_fresh_copy)
{
    struct sink model = {0};
    text_generate(TEXT_RANDOM, 200000, &seed, &model);
    assert_ok(write_by_path(store, "fresh", sink_bytes(&model)));
    assert_ok(write_by_path(store, "f", sink_bytes(&model)));
    for (int i = 0; i < 10000; i++) {
        size_t offset = random_below(&seed, model.size - 100);
        struct file *file = open_file("f");
        put(file, offset, generated(TEXT_RANDOM, 100));
        memcpy(model.data + offset, text.data, 100);
        assert_ok(file_close(file));
        assert_true(backing_status("f").st_blocks <= 2 * backing_status("fresh").st_blocks);
    }
    assert_holds("f", sink_bytes(&model));
    sink_free(&model);
}

TEST(compacting_leaves_no_trace_of_overwritten_text)
{
    uint8_t secret[32];
    memcpy(secret, generated(TEXT_RANDOM, 500000).data + 70000, sizeof secret);
    struct file *file = open_file("f");
    put(file, 0, sink_bytes(&text));
    assert_ok(file_commit(file, true));
    put(file, 70000, generated(TEXT_RANDOM, sizeof secret));
    assert_ok(file_compact(file, NULL));
    assert_ok(file_close(file));
    assert_ok(storage_load(store->root_fd, "f", MIB, &got));
    assert_null(memmem(got.data, got.size, secret, sizeof secret));
    assert_in_range(got.size, 500000, 500000 + HEADER_SIZE + 8 * EXTENT_SIZE);
}

TEST(gathering_keeps_inode_and_times_and_leaves_no_backing_file)
{
    struct stat before, after;
    assert_ok(write_by_path(store, "f", generated(TEXT_ENGLISH, 3000)));
    assert_ok(stat_by_path(store, "f", &before));
    struct stat root = backing_status(".");
    assert_ok(gather_by_path(store, ""));
    assert_ok(stat_by_path(store, "f", &after));
    assert_int_equal(faccessat(store->root_fd, "f", F_OK, 0), -1);
    assert_int_equal(after.st_ino, before.st_ino);
    assert_int_equal(after.st_size, 3000);
    assert_true(after.st_blocks > 0);
    assert_memory_equal(&after.st_mtim, &before.st_mtim, sizeof after.st_mtim);
    assert_memory_equal(&after.st_ctim, &before.st_ctim, sizeof after.st_ctim);
    assert_int_equal(backing_status(".").st_mtim.tv_nsec, root.st_mtim.tv_nsec);
}

TEST(new_file_never_takes_a_dead_member_of_its_name)
{
    assert_ok(write_by_path(store, "keeps the pack", bytes_of_string("alive")));
    assert_ok(write_by_path(store, "f", generated(TEXT_ENGLISH, 3000)));
    assert_ok(gather_by_path(store, ""));
    assert_ok(remove_by_path(store, "f", false));
    assert_ok(file_close(open_file("f")));
    reopen_store();
    assert_holds("f", bytes_of("", 0));
}

TEST(member_survives_being_unlinked_and_repacked_while_open)
{
    assert_ok(write_by_path(store, "f", generated(TEXT_ENGLISH, 3000)));
    assert_ok(gather_by_path(store, ""));
    struct file *file = open_file("f");
    assert_ok(remove_by_path(store, "f", false));
    assert_ok(gather_by_path(store, ""));
    put(file, 3000, bytes_of_string("!"));
    sink_printf(&text, "!");
    assert_ok(read_whole(file, &got));
    assert_true(bytes_equal(sink_bytes(&got), sink_bytes(&text)));
    assert_ok(file_close(file));
}

TEST(members_of_a_pack_from_another_copy_are_found)
{
    assert_ok(write_by_path(store, "ours", bytes_of_string("from here")));
    assert_ok(gather_by_path(store, ""));
    plant_member(store, "", foreign_member("theirs", 1, 10), bytes_of_string("from there"));
    for (int repacked = 0; repacked < 2; repacked++) {
        assert_holds("theirs", bytes_of_string("from there"));
        assert_holds("ours", bytes_of_string("from here"));
        assert_ok(repack_by_path(store, ""));
    }
}

TEST(reader_is_told_when_the_writer_has_moved_on)
{
    struct store *reader = store_at(&scratch, STORE_READ);
    struct backing_dir backing_dir;
    struct stored_file stored_file;
    uint8_t byte;
    require(reader);
    assert_ok(write_by_path(store, "f", generated(TEXT_RANDOM, 50000)));
    assert_ok(backing_dir_open(reader, "", &backing_dir));
    assert_ok(stored_file_open(&backing_dir, "f", &stored_file));
    assert_ok(write_by_path(store, "f", generated(TEXT_RANDOM, 40000)));
    assert_int_equal(stored_file_read(&stored_file, 0, (struct buffer){&byte, 1}), -ESTALE);
    stored_file_close(&stored_file);
    backing_dir_close(&backing_dir);
    assert_ok(store_close(reader));
}

static uint32_t epoch_of(const char *name)
{
    struct header header;
    got.size = 0;
    assert_ok(storage_load(store->root_fd, name, MIB, &got));
    header_parse(sink_bytes(&got), &header);
    return header.slots[header.newest].epoch;
}

static int fail_to_sync(int fd)
{
    (void)fd;
    return -EIO;
}

TEST(commit_made_durable_after_a_failed_checkpoint_stays_durable)
{
    const struct storage *working = storage;
    struct storage failing = *working;
    failing.sync_all = fail_to_sync;
    assert_ok(write_by_path(store, "f", bytes_of_string("first")));
    storage = &failing;
    assert_int_equal(store_checkpoint(store), -EIO);
    storage = working;
    assert_ok(write_by_path(store, "f", bytes_of_string("second")));
    assert_ok(store_checkpoint(store));
    assert_ok(write_by_path(store, "other", bytes_of_string("makes the store unclean")));
    assert_false(epoch_is_volatile(store, epoch_of("f")));
}

static int fail_to_remove(int dir, const char *name, bool directory)
{
    (void)dir, (void)name, (void)directory;
    return -EIO;
}

TEST(loose_file_that_cannot_be_removed_stays_whole)
{
    const struct storage *working = storage;
    struct storage failing = *working;
    failing.remove = fail_to_remove;
    assert_ok(write_by_path(store, "f", generated(TEXT_ENGLISH, 3000)));
    storage = &failing;
    assert_int_equal(gather_by_path(store, ""), -EIO);
    storage = working;
    reopen_store();
    assert_holds("f", sink_bytes(&text));
}

TEST(second_writer_is_refused)
{
    struct store *second;
    struct sink why = {0};
    assert_int_equal(store_open(scratch.path, STORE_WRITE, NULL, &second, &why), -EBUSY);
    assert_non_null(strstr((const char *)why.data, "another process is writing"));
    sink_free(&why);
}

TEST(inner_names_are_escaped_or_refused)
{
    char name[NAME_MAX + 2] = INNER_NAME;
    assert_ok(write_by_path(store, INNER_NAME, bytes_of_string("mine")));
    assert_ok(write_by_path(store, PACK_NAME, bytes_of_string("mine too")));
    assert_ok(gather_by_path(store, ""));
    assert_holds(INNER_NAME, bytes_of_string("mine"));
    assert_holds(PACK_NAME, bytes_of_string("mine too"));
    memset(name + strlen(name), 'x', NAME_MAX - strlen(name));
    assert_int_equal(write_by_path(store, name, bytes_of("", 0)), -ENAMETOOLONG);
    name[0] = 'x';
    assert_ok(write_by_path(store, name, bytes_of("", 0)));
}

TEST(paths_do_not_lead_out_of_the_store)
{
    struct backing_dir backing_dir;
    struct stat status;
    assert_ok(symlinkat("/", store->root_fd, "out"));
    assert_int_equal(stat_by_path(store, "out/etc", &status), -ENOTDIR);
    assert_int_equal(stat_by_path(store, "..", &status), -EINVAL);
    assert_int_equal(backing_dir_open(store, "out", &backing_dir), -ENOTDIR);
    assert_int_equal(backing_dir_open(store, "../..", &backing_dir), -EINVAL);
}

#define STORE_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(every_kind_of_text_comes_back_at_every_size),
        STORE_TEST(sparse_writes_and_truncations_agree_with_a_model),
        STORE_TEST(file_past_the_limit_is_refused),
        STORE_TEST(seeking_finds_data_and_holes),
        STORE_TEST(small_change_touches_little_of_a_large_file),
        STORE_TEST(rewrites_leave_disk_use_within_twice_a_fresh_copy),
        STORE_TEST(compacting_leaves_no_trace_of_overwritten_text),
        STORE_TEST(gathering_keeps_inode_and_times_and_leaves_no_backing_file),
        STORE_TEST(new_file_never_takes_a_dead_member_of_its_name),
        STORE_TEST(member_survives_being_unlinked_and_repacked_while_open),
        STORE_TEST(members_of_a_pack_from_another_copy_are_found),
        STORE_TEST(reader_is_told_when_the_writer_has_moved_on),
        STORE_TEST(commit_made_durable_after_a_failed_checkpoint_stays_durable),
        STORE_TEST(loose_file_that_cannot_be_removed_stays_whole),
        STORE_TEST(second_writer_is_refused),
        STORE_TEST(inner_names_are_escaped_or_refused),
        STORE_TEST(paths_do_not_lead_out_of_the_store),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
