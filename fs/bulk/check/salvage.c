#include "fs/bulk/check/salvage.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/read/stored_file.h"
#include "fs/store/write/file.h"

static bool slot_is_sound(const uint8_t *bytes, size_t slot_size, size_t slot)
{
    struct header header;

    header_parse(bytes_of(bytes, HEADER_SIZE), &header);
    return header.slot_size == slot_size && header.newest >= 0 &&
           (header.states[slot] == SLOT_VALID || header.states[slot] == SLOT_UNUSED);
}

/* With a few thousand tries against a 64-bit checksum, a wrong guess does not pass. */
static bool mend_slot(uint8_t *bytes, size_t size, size_t slot_size, size_t slot)
{
    size_t end = MIN((slot + 1) * slot_size, size);

    if (slot_is_sound(bytes, slot_size, slot))
        return false;
    for (size_t bit = slot * slot_size * CHAR_BIT; bit < end * CHAR_BIT; bit++) {
        bytes[bit / CHAR_BIT] ^= 1 << bit % CHAR_BIT;
        if (slot_is_sound(bytes, slot_size, slot))
            return true;
        bytes[bit / CHAR_BIT] ^= 1 << bit % CHAR_BIT;
    }
    return false;
}

/* A migrated store keeps format 1's headers until their files are written. */
static bool mend_slots(uint8_t *bytes, size_t size)
{
    static const size_t slot_sizes[] = {SLOT_SIZE, FORMAT1_SLOT_SIZE};
    bool mended = false;

    for (size_t i = 0; i < COUNT_OF(slot_sizes) && !mended; i++)
        for (size_t slot = 0; slot < 2; slot++)
            mended |= mend_slot(bytes, size, slot_sizes[i], slot);
    return mended;
}

int mend_header(struct store *store, const struct walk_entry *entry)
{
    uint8_t bytes[HEADER_SIZE] = {0};
    struct stat status;
    int fd = store_open_file(store, entry->backing_dir->fd, entry->stored, O_RDWR, &status);
    if (fd < 0)
        return fd;

    ssize_t size = storage->read(fd, (struct buffer){bytes, sizeof bytes}, 0);
    bool mended = size > 0 && mend_slots(bytes, (size_t)size);
    int error = mended ? storage->write(fd, bytes_of(bytes, (size_t)size), 0) : -EBADMSG;
    if (!error)
        error = storage->sync(fd);
    close(fd);
    return error;
}

/* Opens a loose file that stored_file_open refuses, at the newest slot that is left. */
static int open_at_sound_slot(struct store *store, const struct walk_entry *entry,
                              struct stored_file *out)
{
    uint8_t bytes[HEADER_SIZE];
    struct header header;

    *out = (struct stored_file){.store = store, .form = FORM_LOOSE};
    out->fd = store_open_file(store, entry->backing_dir->fd, entry->stored, O_RDONLY, &out->status);
    if (out->fd < 0)
        return out->fd;
    ssize_t size = storage->read(out->fd, (struct buffer){bytes, sizeof bytes}, 0);
    header_parse(bytes_of(bytes, (size_t)MAX(size, 0)), &header);
    if (header.newest < 0) {
        close(out->fd);
        return -ENODATA;
    }
    out->slot_size = header.slot_size;
    out->slot_index = header.newest;
    out->slot = header.slots[header.newest];
    block_table_init(&out->table, out->fd, blocks_in(out->slot.size), &out->slot.root,
                     out->slot.live);
    return 0;
}

struct salvager {
    struct store *store;
    struct stored_file stored_file;
    struct node *parent;
    struct file *copy; /* made when the first block has been read */
    struct salvaged *result;
    uint8_t text[BLOCK_TEXT_SIZE];
};

static int make_copy(struct salvager *salvager)
{
    const struct stat *original = &salvager->stored_file.status;
    struct creation creation = {
        .mode = S_IFREG | S_IRUSR | S_IWUSR,
        .uid = original->st_uid,
        .gid = original->st_gid,
    };
    struct node *node;
    struct stat status;
    int error = node_create(salvager->store, salvager->parent, salvager->result->name.text,
                            &creation, &node, &status, &salvager->copy);
    if (error)
        return error;
    node_release(salvager->store, node, 1);
    return file_truncate(salvager->copy, salvager->stored_file.slot.size);
}

static int put_block(struct salvager *salvager, uint64_t index, size_t size)
{
    int error = salvager->copy ? 0 : make_copy(salvager);

    for (size_t done = 0; !error && done < size;) {
        ssize_t taken = file_write(salvager->copy, index * BLOCK_TEXT_SIZE + done,
                                   bytes_of(salvager->text + done, size - done));
        if (taken < 0)
            return (int)taken;
        done += (size_t)taken;
    }
    return error;
}

static int copy_blocks(struct salvager *salvager)
{
    struct stored_file *stored_file = &salvager->stored_file;
    uint64_t size = stored_file->slot.size;
    int error = 0;

    for (uint64_t index = 0, step; !error && index < blocks_in(size); index += step) {
        struct extent extent;
        struct buffer text = {salvager->text, block_text_size(size, index)};
        int64_t run = stored_file_extent(stored_file, index, &extent);

        step = 1;
        if (run < 0) {
            step = BRANCH_WIDTH - index % BRANCH_WIDTH;
            salvager->result->lost += MIN(step * BLOCK_TEXT_SIZE, size - index * BLOCK_TEXT_SIZE);
        } else if (extent.kind == EXTENT_HOLE) {
            step = (uint64_t)run;
        } else if (stored_file_decode(stored_file, &extent, index, text) != 0) {
            salvager->result->lost += text.size;
        } else {
            error = put_block(salvager, index, text.size);
        }
    }
    if (!salvager->copy)
        return error ? error : -ENODATA;
    int closing = file_close(salvager->copy);
    return error ? error : closing;
}

/* A long name is cut, on a character boundary, to make room for the suffix. */
static void name_copy(const char *name, struct name *copy)
{
    size_t length = MIN(strlen(name), NAME_MAX - strlen(SALVAGE_SUFFIX));

    while (length > 0 && (name[length] & 0xc0) == 0x80)
        length--;
    snprintf(copy->text, sizeof copy->text, "%.*s" SALVAGE_SUFFIX, (int)length, name);
}

static int copy_beside(struct salvager *salvager, const char *path)
{
    const char *slash = strrchr(path, '/');
    char *parent = strndup(path, slash ? (size_t)(slash - path) : 0);
    int error = parent ? node_resolve(salvager->store, parent, &salvager->parent) : -ENOMEM;

    free(parent);
    if (error)
        return error;
    name_copy(slash ? slash + 1 : path, &salvager->result->name);
    error = copy_blocks(salvager);
    node_release(salvager->store, salvager->parent, 1);
    return error;
}

int salvage(struct store *store, const struct walk_entry *entry, struct salvaged *out)
{
    struct salvager *salvager = calloc(1, sizeof *salvager);
    if (!salvager)
        return -ENOMEM;
    salvager->store = store;
    salvager->result = out;

    *out = (struct salvaged){0};
    out->earlier = stored_file_open(entry->backing_dir, entry->stored, &salvager->stored_file) != 0;
    int error = !out->earlier   ? 0
                : entry->member ? -ENODATA
                                : open_at_sound_slot(store, entry, &salvager->stored_file);
    if (!error) {
        error = copy_beside(salvager, entry->path);
        stored_file_close(&salvager->stored_file);
    }
    free(salvager);
    return error;
}
