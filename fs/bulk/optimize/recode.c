#include "fs/bulk/optimize/recode.h"

#include <stdlib.h>

#include "codec/encoding.h"
#include "fs/bulk/batch.h"
#include "fs/bulk/optimize/redetection.h"

static int encode_with_book(struct store *store, uint64_t id, struct bytes text, bool first,
                            struct encoded_block *out)
{
    const struct codebook *book;
    int error = side_files_codebook(store, id, &book);
    if (error < 0)
        return error;
    return extent_encode_block(&(struct block_choices){&book, 1, PARSE_CHEAPEST, true}, text, first,
                               out);
}

/* Returns 1 if the block is to be replaced by `out`, and 0 if it stays. */
static int treat_block(const struct file_recoder *recoder, uint64_t index, const struct extent *old,
                       struct encoded_block *out)
{
    struct optimizer *optimizer = recoder->optimizer;
    uint32_t size = block_text_size(recoder->stored_file->slot.size, index);
    size_t number;
    enum treatment treatment = optimizer_treatment(optimizer, old, size, recoder->claim, &number);
    if (treatment == TREAT_NOT)
        return 0;
    uint8_t *text = malloc(size + PADDING);
    if (!text)
        return -ENOMEM;
    const struct training_plan *plan = &optimizer->plans[number];
    int error = stored_file_decode(recoder->stored_file, old, index, (struct buffer){text, size});
    if (error == 0 && treatment == TREAT_SAME_BOOK)
        error =
            encode_with_book(optimizer->store, old->book, bytes_of(text, size), index == 0, out);
    else if (error == 0)
        error = training_plan_encode(plan, bytes_of(text, size), index == 0, out);
    free(text);
    if (error < 0)
        return error;
    if (treatment == TREAT_IF_BETTER)
        return training_plan_made(plan, out->extent.book) &&
               (!old->book || out->extent.length < old->length);
    return !old->optimized || old->kind != out->extent.kind || old->book != out->extent.book ||
           old->checksum != out->extent.checksum;
}

static bool is_redetected(const struct file_recoder *recoder, const struct extent *extent)
{
    return recoder->redetects && extent->kind != EXTENT_HOLE && encoding_is_old(extent->evidence);
}

static int recode_block(const struct file_recoder *recoder, uint64_t index,
                        const struct extent *old, struct encoded_block *out)
{
    int result = treat_block(recoder, index, old, out);
    if (result != 0 || !is_redetected(recoder, old))
        return result;
    result = redetect_block(recoder->stored_file, index, old, out);
    return result < 0 ? result : 1;
}

/* Whether a new grammar has the file, and the file does not say so yet. */
static bool takes_grammar(const struct file_recoder *recoder, struct extent *text)
{
    const struct optimizer *optimizer = recoder->optimizer;
    const struct extent *root = &recoder->stored_file->slot.root;
    for (size_t i = 0; i < optimizer->plan_count; i++)
        if (near_duplicates_find(&optimizer->plans[i].near_duplicates, recoder->path,
                                 stored_file_version(recoder->stored_file), text))
            return root->kind != EXTENT_GRAMMAR || root->book != text->book ||
                   root->offset != text->offset;
    return false;
}

static int encode_for_batch(void *recoder, struct batch_block *block)
{
    return recode_block(recoder, block->index, &block->old, &block->encoded);
}

/* Adds the blocks that are to be recoded to the batch. If `batch` is NULL, only returns 1 if
 * there are any. */
static int find_blocks(const struct file_recoder *recoder, struct batch *batch)
{
    uint64_t size = recoder->stored_file->slot.size, blocks = blocks_in(size);
    int result = 0;
    for (uint64_t index = 0; index < blocks && result == 0;) {
        struct extent extent;
        size_t plan;
        int64_t count = stored_file_extent(recoder->stored_file, index, &extent);
        if (count < 0)
            return (int)count;
        uint64_t end = MIN(index + (uint64_t)count, blocks);
        if (is_redetected(recoder, &extent) ||
            optimizer_treatment(recoder->optimizer, &extent, block_text_size(size, index),
                                recoder->claim, &plan) != TREAT_NOT)
            while (index < end && result == 0)
                result = batch ? batch_add(batch, index++, &extent) : 1;
        index = end;
    }
    return result;
}

static int has_old_evidence(void *context, const struct extent *extent)
{
    (void)context;
    return extent->kind != EXTENT_HOLE && encoding_is_old(extent->evidence);
}

/* A grammar's text has one extent, with the evidence of all its blocks. */
static int start_redetecting(struct file_recoder *recoder)
{
    struct stored_file *stored_file = recoder->stored_file;
    bool thrifty = recoder->optimizer->work_filter.thrifty;
    bool whole = stored_file->slot.root.kind == EXTENT_GRAMMAR && !recoder->treats_blocks;
    uint64_t evidence = 0;
    int result = stored_file_each_extent(stored_file, has_old_evidence, NULL);
    if (result > 0 && (thrifty || whole)) {
        result = redetect_file(stored_file, recoder->optimizer->job, &evidence);
        result = result == 0 ? !thrifty : result;
    }
    recoder->redetects = result > 0;
    recoder->to_grammar = result > 0 && whole;
    recoder->grammar_text = stored_file->slot.root;
    recoder->grammar_text.evidence = evidence;
    return result;
}

int recoder_start(struct file_recoder *recoder)
{
    if (recoder->claim < CLAIM_LIMITED)
        return 0;
    recoder->to_grammar = takes_grammar(recoder, &recoder->grammar_text);
    int result = recoder->to_grammar ? 1 : find_blocks(recoder, NULL);
    if (result < 0 || recoder->to_grammar || !recoder->optimizer->redetects)
        return result;
    recoder->treats_blocks = result > 0;
    result = start_redetecting(recoder);
    return result < 0 ? result : recoder->treats_blocks || recoder->redetects;
}

int recoder_encode(const struct file_recoder *recoder, struct encoded_block *out)
{
    struct extent extent;
    if (recoder->to_grammar) {
        out->extent = recoder->grammar_text;
        out->payload.size = 0;
        return 1;
    }
    if (blocks_in(recoder->stored_file->slot.size) != 1)
        return 0;
    int64_t count = stored_file_extent(recoder->stored_file, 0, &extent);
    return count < 0 ? (int)count : recode_block(recoder, 0, &extent, out);
}

int recoder_rewrite(struct file_recoder *recoder, struct file *file)
{
    uint64_t version = stored_file_version(recoder->stored_file);
    if (recoder->to_grammar) {
        int error = file_put_grammar(file, &recoder->grammar_text, &version);
        return error < 0 ? error : (int)blocks_in(recoder->stored_file->slot.size);
    }
    struct batch batch = {file, recoder->optimizer->job, encode_for_batch, recoder,
                          .recoding = true};
    int error = batch_end(&batch, find_blocks(recoder, &batch));
    return error < 0 ? error : (int)batch.put;
}
