/* Reads the input as a pack, and as the index of a pack whose label is right. */
#include <stdlib.h>
#include <sys/mman.h>

#include "codec/deflate.h"
#include "fs/store/disk/pack.h"
#include "fs/store/disk/pack_format.h"
#include "fs/store/disk/storage.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_pack(struct bytes bytes)
{
    static int fd = -1;
    struct stat status;
    struct pack *pack;
    if (fd < 0)
        fd = memfd_create("pack", 0);
    if (storage->truncate(fd, 0) || storage->write(fd, bytes, 0) || fstat(fd, &status))
        abort();
    pack_verify_index(fd, &status);
    if (pack_read(fd, &status, &pack) != 0)
        return;
    for (size_t i = 0; i < pack->count; i++) {
        const struct member *member = &pack->members[i];
        if (pack_find(pack, member->name) != member || !extent_is_valid(&member->extent) ||
            member->extent.length > member->size)
            abort();
    }
    pack_release(pack);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sink index = {0}, pack = {0};
    read_pack(bytes_of(data, size));
    if (deflate_bytes(bytes_of(data, size), 1, &index) != 0)
        abort();
    pack_put_label(sink_bytes(&index), &pack);
    sink_put(&pack, index.data, index.size);
    read_pack(sink_bytes(&pack));
    sink_free(&index);
    sink_free(&pack);
    return 0;
}
