#include "fs/bulk/batch.h"

#include <stdlib.h>

#include "codec/base/parallel.h"

static int seal_one(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct batch *batch = context;
    int result = job_status(batch->job);
    if (result == 0)
        result = batch->seal(batch->context, &batch->blocks[index]);
    batch->blocks[index].wanted = result > 0;
    return MIN(result, 0);
}

static int flush(struct batch *batch)
{
    int result = parallel_for(batch->count, seal_one, batch);
    for (size_t i = 0; i < batch->count && result == 0; i++) {
        const struct batch_block *block = &batch->blocks[i];
        if (!block->wanted)
            continue;
        result = file_put_block(batch->file, block->index, &block->sealed,
                                batch->recoding ? &block->old : NULL);
        batch->put += result == 0;
    }
    batch->count = 0;
    return result;
}

int batch_add(struct batch *batch, uint64_t index, const struct extent *old)
{
    if (!batch->blocks && !(batch->blocks = calloc(BATCH_BLOCKS, sizeof *batch->blocks)))
        return -ENOMEM;
    struct batch_block *block = &batch->blocks[batch->count++];
    block->index = index;
    if (old)
        block->old = *old;
    return batch->count == BATCH_BLOCKS ? flush(batch) : 0;
}

int batch_end(struct batch *batch, int result)
{
    if (!batch->blocks)
        return result;
    if (result == 0)
        result = flush(batch);
    for (size_t i = 0; i < BATCH_BLOCKS; i++)
        sink_free(&batch->blocks[i].sealed.payload);
    free(batch->blocks);
    batch->blocks = NULL;
    return result;
}
