#include "fs/bulk/optimize/redetection.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/encoding.h"
#include "fs/store/disk/inner_dir.h"

#define DONE_NAME "redetected"

static int take_evidence(struct stored_file *stored_file, uint64_t index,
                         const struct extent *extent, uint64_t *evidence)
{
    uint32_t size = block_text_size(stored_file->slot.size, index);
    uint8_t *text = malloc(size + PADDING);
    if (!text)
        return -ENOMEM;
    int error = stored_file_decode(stored_file, extent, index, (struct buffer){text, size});
    *evidence = error ? 0 : encoding_evidence(bytes_of(text, size), index == 0);
    free(text);
    return error;
}

int redetect_file(struct stored_file *stored_file, const struct job *job, uint64_t *evidence)
{
    uint64_t old = 0;
    *evidence = 0;
    for (uint64_t index = 0; index < blocks_in(stored_file->slot.size);) {
        struct extent extent;
        uint64_t found = 0;
        int64_t run = stored_file_extent(stored_file, index, &extent);
        int error = run < 0 ? (int)run : job_cancel_error(job);
        if (!error && extent.kind != EXTENT_HOLE)
            error = take_evidence(stored_file, index, &extent, &found);
        if (error)
            return error;
        old = encoding_merge(old, extent.evidence);
        *evidence = encoding_merge(*evidence, found);
        index += extent.kind == EXTENT_HOLE ? (uint64_t)run : 1;
    }
    return encoding_candidates(old) != encoding_candidates(*evidence);
}

int redetect_block(struct stored_file *stored_file, uint64_t index, const struct extent *old,
                   struct encoded_block *out)
{
    out->extent = *old;
    out->payload.size = 0;
    int error = take_evidence(stored_file, index, old, &out->extent.evidence);
    return error || old->length == 0 ? error : stored_file_payload(stored_file, old, &out->payload);
}

bool redetection_is_done(const struct store *store)
{
    return faccessat(store->inner_fd, DONE_NAME, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

int redetection_mark_done(const struct store *store)
{
    int fd = store_create_private(store, store->inner_fd, DONE_NAME);
    if (fd >= 0)
        close(fd);
    return MIN(fd, 0);
}
