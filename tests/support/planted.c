#include "tests/support/planted.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <unistd.h>

#include "codec/encoding.h"
#include "fs/store/disk/header.h"
#include "fs/store/disk/state_file.h"
#include "fs/store/disk/storage.h"
#include "fs/store/write/pack_writer.h"
#include "tests/support/unit.h"

struct member foreign_member(const char *name, uint32_t replica, uint64_t time)
{
    return (struct member){.name = name,
                           .mode = 0644,
                           .uid = geteuid(),
                           .gid = getegid(),
                           .identity = {id_from(place_hash(name) + (uint64_t)replica),
                                        .version = {{{replica, time}}}}};
}

static struct extent raw_extent(struct bytes text, uint64_t offset)
{
    return bytes_all_zero(text) ? (struct extent){.kind = EXTENT_HOLE}
                                : (struct extent){EXTENT_RAW, .length = (uint32_t)text.size,
                                                  .offset = offset, .checksum = checksum(text),
                                                  .evidence = encoding_evidence(text, true)};
}

void plant_member(struct store *store, const char *directory, struct member member,
                  struct bytes text)
{
    struct pack_writer *writer;
    struct node *node;
    member.size = text.size;
    member.extent = raw_extent(text, 0);
    require(node_resolve(store, directory, &node) == 0 &&
            pack_writer_new(store, true, &writer) == 0);
    assert_ok(pack_writer_add(writer, &member, bytes_of(text.data, member.extent.length)));
    assert_ok(pack_writer_finish(writer));
    assert_ok(pack_writer_install(writer, node));
    pack_writer_free(writer);
    node_release(store, node, 1);
}

void plant_file(struct store *store, const char *path, struct bytes contents)
{
    const char *unfinished = INNER_NAME "/" UNFINISHED_NAME "-planted";
    int fd = storage->create(store->root_fd, unfinished, 0644);
    require(fd >= 0);
    assert_ok(storage->write(fd, contents, 0));
    assert_ok(storage->sync(fd));
    assert_ok(storage->rename(store->root_fd, unfinished, store->root_fd, path, 0));
    close(fd);
    /* Saves waiting for FOLLOW_MS. */
    store->pack_changes++;
}

/* Format 1's slot is today's without the identity and what follows it. */
void plant_format1_file(struct store *store, const char *path, struct bytes text)
{
    struct extent root = raw_extent(text, 2 * (uint64_t)FORMAT1_SLOT_SIZE);
    struct sink file = {0};
    slot_write(&(struct slot){.synced = true, .size = text.size, .live = root.length, .root = root},
               &file);
    require(!file.failed);
    file.data[strlen(SLOT_MAGIC)] = 1;
    file.size = FORMAT1_SLOT_SIZE - sizeof(uint64_t);
    sink_put_int(&file, checksum(sink_bytes(&file)), sizeof(uint64_t));
    sink_put(&file, (const uint8_t[FORMAT1_SLOT_SIZE]){0}, FORMAT1_SLOT_SIZE);
    sink_put(&file, text.data, root.length);
    sink_put_int(&file, 0, file.size % 2);
    plant_file(store, path, sink_bytes(&file));
    sink_free(&file);
}

void claim_state(const struct scratch *scratch)
{
    char pattern[PATH_MAX];
    glob_t found;
    struct store *store = store_at(scratch, STORE_READ);
    require(store);
    snprintf(pattern, sizeof pattern, "%s/" INNER_NAME "/" STATE_NAME "-*", scratch->path);
    if (glob(pattern, 0, NULL, &found) == 0) {
        assert_int_equal(found.gl_pathc, 1);
        assert_ok(renameat(AT_FDCWD, found.gl_pathv[0], store->inner_fd,
                           state_name(store->replica).text));
    }
    globfree(&found);
    assert_ok(store_close(store));
}
