/* Takes the input as a loose file of either format, and then reads, changes and packs it.
 * Checksums would stop nearly every input at once, so those that the input refers to are set. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/read/stored_file.h"
#include "tests/support/stores.h"

#define SLOT_ROOT_AT 56
#define SLOT_ID_AT 92
#define EXTENT_CHECKSUM_AT 20
/* A forged table may describe a terabyte of data with a few bytes. */
#define FORGERIES_MAX 200
#define CHANGED_SIZE_MAX ((uint64_t)64 << 20)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct scratch scratch;
static struct store *store;

static void put_checksum(uint8_t *at, struct bytes of)
{
    uint64_t sum = checksum(of);
    for (size_t i = 0; i < sizeof sum; i++)
        at[i] = (uint8_t)(sum >> 8 * i);
}

static void forge_extent(struct sink *file, size_t at, int depth, int *budget)
{
    struct cursor cursor = {.rest = bytes_of(file->data + at, EXTENT_SIZE)};
    struct extent extent = extent_read(&cursor);
    if (cursor.failed || extent.offset + extent.length > file->size || --*budget < 0)
        return;
    for (size_t i = 0; extent.kind == EXTENT_BRANCH && depth < 5 && i < extent.length;
         i += EXTENT_SIZE)
        forge_extent(file, extent.offset + i, depth + 1, budget);
    put_checksum(file->data + at + EXTENT_CHECKSUM_AT,
                 bytes_of(file->data + extent.offset, extent.length));
}

/* A slot's first byte says whether it is sealed, unused or left as it is, and the first slot's
 * fourth byte picks the format. */
static void forge(struct sink *file)
{
    uint8_t format = file->size > 4 && file->data[3] % 2 ? 1 : STORE_FORMAT;
    size_t slot_size = format == 1 ? FORMAT1_SLOT_SIZE : SLOT_SIZE;
    int budget = FORGERIES_MAX;
    if (file->size <= 4 || file->data[0] % 2)
        return;
    while (file->size < 2 * slot_size && !file->failed)
        sink_put_int(file, file->size == slot_size || file->size == SLOT_ID_AT, 1);
    for (size_t at = 0; at < 2 * slot_size; at += slot_size) {
        if (file->data[at] == 1)
            memset(file->data + at, 0, slot_size);
        if (at > 0 && (file->data[at] == 0 || file->data[at] % 2))
            continue;
        memcpy(file->data + at, (uint8_t[]){'D', 'N', 'S', format}, 4);
        forge_extent(file, at + SLOT_ROOT_AT, 0, &budget);
        put_checksum(file->data + at + slot_size - 8, bytes_of(file->data + at, slot_size - 8));
    }
}

static void use(struct file *file)
{
    static uint8_t text[70000];
    struct stat status;
    if (node_stat(store, file_node(file), &status) != 0)
        abort();
    uint64_t size = (uint64_t)status.st_size;
    file_read(file, 0, (struct buffer){text, sizeof text});
    file_read(file, size / 2, (struct buffer){text, sizeof text});
    file_read(file, size - MIN(size, 10), (struct buffer){text, sizeof text});
    if (size > CHANGED_SIZE_MAX)
        return;
    file_seek(file, 0, SEEK_HOLE);
    file_write(file, size / 3, bytes_of_string("text"));
    file_truncate(file, size % 2 ? size / 2 : size * 70);
    file_compact(file, NULL);
}

static void clean_up(void)
{
    store_close(store);
    scratch_remove(&scratch);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!store) {
        scratch = scratch_new();
        if (!(store = store_at(&scratch, STORE_ADOPT)) || atexit(clean_up) != 0)
            abort();
    }
    struct sink bytes = {0};
    struct file *file;
    sink_put(&bytes, data, size);
    forge(&bytes);
    int fd = store_create_private(store, store->root_fd, "f");
    if (fd < 0 || storage->write(fd, sink_bytes(&bytes), 0) != 0)
        abort();
    close(fd);
    sink_free(&bytes);
    if (open_by_path(store, "f", O_RDONLY, &file) == 0) {
        use(file);
        file_close(file);
    }
    gather_by_path(store, "");
    if (remove_by_path(store, "f", false) != 0)
        abort();
    return 0;
}
