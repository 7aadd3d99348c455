#include "tests/support/fixture.h"

#include <fcntl.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"

struct store_fixture fixture;

int fixture_set_up(void **state)
{
    (void)state;
    fixture.scratch = scratch_new();
    fixture.store = store_at(&fixture.scratch, STORE_ADOPT);
    return fixture.store ? 0 : -1;
}

int fixture_tear_down(void **state)
{
    (void)state;
    int error = store_close(fixture.store);
    scratch_remove(&fixture.scratch);
    return error;
}

void fixture_reopen(void)
{
    assert_ok(store_close(fixture.store));
    require((fixture.store = store_at(&fixture.scratch, STORE_WRITE)));
}

void put_text(const char *path, const char *text)
{
    assert_ok(write_by_path(fixture.store, path, bytes_of_string(text)));
}

void assert_text(const char *path, const char *text)
{
    struct sink got = {0};
    assert_ok(read_by_path(fixture.store, path, &got));
    sink_printf(&got, "%s", "");
    assert_string_equal(got.data, text);
    assert_int_equal(got.size, strlen(text));
    sink_free(&got);
}

bool has_backing_file(const char *path)
{
    return faccessat(fixture.store->root_fd, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

void copy_backing_file(const char *from, const char *to)
{
    struct sink contents = {0};
    assert_ok(storage_load(fixture.store->root_fd, from, SIZE_MAX, &contents));
    plant_file(fixture.store, to, sink_bytes(&contents));
    sink_free(&contents);
}
