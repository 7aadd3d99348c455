#include "fs/bulk/batch.h"

#include <assert.h>
#include <stdlib.h>

#include "codec/base/parallel.h"

static int encode_one(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct batch *batch = context;
    int result = job_cancel_error(batch->job);
    if (result == 0)
        result = batch->encode(batch->context, &batch->blocks[index]);
    batch->blocks[index].wanted = result > 0;
    return MIN(result, 0);
}

static int flush(struct batch *batch)
{
    int error = parallel_for(batch->count, encode_one, batch);
    for (size_t i = 0; i < batch->count && error == 0; i++) {
        const struct batch_block *block = &batch->blocks[i];
        if (!block->wanted)
            continue;
        error = file_put_block(batch->file, block->index, &block->encoded,
                               batch->recoding ? &block->old : NULL);
        batch->put += error == 0;
    }
    batch->count = 0;
    return error;
}

int batch_add(struct batch *batch, uint64_t index, const struct extent *old)
{
    assert(batch->recoding == (old != NULL));
    if (!batch->blocks && !(batch->blocks = calloc(BATCH_BLOCKS, sizeof *batch->blocks)))
        return -ENOMEM;
    struct batch_block *block = &batch->blocks[batch->count++];
    block->index = index;
    if (old)
        block->old = *old;
    return batch->count == BATCH_BLOCKS ? flush(batch) : 0;
}

int batch_end(struct batch *batch, int error)
{
    if (!batch->blocks)
        return error;
    if (error == 0)
        error = flush(batch);
    for (size_t i = 0; i < BATCH_BLOCKS; i++)
        sink_free(&batch->blocks[i].encoded.payload);
    free(batch->blocks);
    batch->blocks = NULL;
    return error;
}
