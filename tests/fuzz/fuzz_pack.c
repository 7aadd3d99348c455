/* Reads the input as a pack, and as the index of a pack of each format whose label is right. */
#include <stdlib.h>
#include <sys/mman.h>

#include "codec/deflate.h"
#include "fs/store/disk/pack.h"
#include "fs/store/disk/pack_format.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/view.h"
#include "fs/store/disk/xattrs.h"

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
        const struct member *first = pack_find(pack, member->name);
        struct name name, conflict = conflict_name(member);
        if (!first || first > member || strcmp(first->name, member->name) != 0 ||
            (first > pack->members && strcmp(first[-1].name, member->name) >= 0) ||
            !extent_is_valid(&member->extent) || member->extent.length > member->size ||
            !name_from_stored(member->name, &name) || !name_from_stored(conflict.text, &name) ||
            !xattrs_fit_pack(member->xattrs) || (member->mode & (S_IFMT | S_ISUID | S_ISGID)))
            abort();
    }
    pack_release(pack);
}

static void read_index(struct bytes plain)
{
    struct sink index = {0}, pack = {0};
    if (deflate_bytes(plain, 1, &index) != 0)
        abort();
    pack_put_label(sink_bytes(&index), &pack);
    sink_put(&pack, index.data, index.size);
    for (uint8_t format = 1; format <= STORE_FORMAT && !pack.failed; format++) {
        pack.data[PACK_MAGIC_SIZE] = format;
        read_pack(sink_bytes(&pack));
    }
    sink_free(&index);
    sink_free(&pack);
}

/* Ready-made lists of names take the fuzzer straight to the members' fields. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const starts[] = {"\1\2a", "\3\6a\0b\0b"};
    static const size_t sizes[] = {4, 8};
    read_pack(bytes_of(data, size));
    read_index(bytes_of(data, size));
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        struct sink index = {0};
        sink_put(&index, starts[i], sizes[i]);
        sink_put(&index, data, size);
        read_index(sink_bytes(&index));
        sink_free(&index);
    }
    return 0;
}
