/* Fetches blocks, and reads text by its offset. */
#include <assert.h>
#include <stdlib.h>

#include "codec/grammar/grammar.h"
#include "search/match/codewords.h"
#include "search/match/match_run.h"

/* Walking over this much text a token at a time is still quicker than decoding a block. */
#define WALK_MAX 1024

int run_fetch(struct match_run *run, uint64_t index)
{
    if (run->fetched == index)
        return 0;
    struct block *block = &run->block;
    run->fetched = NO_BLOCK;
    run->alike = run->document->fetch(run->document, index, block);
    if (run->alike < 0)
        return (int)run->alike;
    size_t size = MIN(run->document->size - index * BLOCK_TEXT_SIZE, BLOCK_TEXT_SIZE);
    bool sound = block->kind == BLOCK_CODED ? block->book && block->text_size == size
                 : block->kind == BLOCK_RAW ? block->stream.size == size
                                            : block->kind == BLOCK_HOLE;
    if (!sound)
        return -EBADMSG;
    block->text_size = (uint32_t)size;
    run->fetched = index;
    return 0;
}

/* Copies whatever part of a token at one offset falls within the text wanted from another. */
static void copy_overlap(struct bytes token, size_t offset, struct buffer out, size_t from)
{
    size_t first = MAX(offset, from), end = MIN(offset + token.size, from + out.size);
    if (first < end)
        memcpy(out.data + (first - from), token.data + (first - offset), end - first);
}

static int walk_from_start(const struct block *block, size_t from, struct buffer out)
{
    struct codewords codewords = codewords_of(block);
    struct bytes token;
    for (size_t at = 0, offset = 0; offset < from + out.size; offset += token.size) {
        if (codewords_next(&codewords, &at, &token) <= 0)
            return -EBADMSG;
        copy_overlap(token, offset, out, from);
    }
    return 0;
}

static int walk_from_end(const struct block *block, size_t from, struct buffer out)
{
    struct codewords codewords = codewords_of(block);
    for (size_t at = codewords_boundary(&codewords, codewords.size), offset = block->text_size;
         offset > from;) {
        struct bytes token;
        if (codewords_previous(&codewords, &at, &token) <= 0 || token.size > offset)
            return -EBADMSG;
        offset -= token.size;
        copy_overlap(token, offset, out, from);
    }
    return 0;
}

static int decode_fetched(struct match_run *run)
{
    if (!run->text)
        run->text = malloc(BLOCK_TEXT_SIZE);
    int error = run->text ? block_decode(&run->block, run->text) : -ENOMEM;
    run->decoded = error == 0 ? run->fetched : NO_BLOCK;
    return error;
}

static int read_in_block(struct match_run *run, uint64_t index, size_t from, struct buffer out)
{
    if (run->decoded != index) {
        int error = run_fetch(run, index);
        if (error < 0)
            return error;
        const struct block *block = &run->block;
        if (block->kind == BLOCK_HOLE) {
            memset(out.data, 0, out.size);
            return 0;
        }
        if (block->kind == BLOCK_RAW) {
            memcpy(out.data, block->stream.data + from, out.size);
            return 0;
        }
        if (from + out.size <= WALK_MAX)
            return walk_from_start(block, from, out);
        if (block->text_size - from <= WALK_MAX)
            return walk_from_end(block, from, out);
        error = decode_fetched(run);
        if (error < 0)
            return error;
    }
    memcpy(out.data, run->text + from, out.size);
    return 0;
}

int document_head(struct document *document, struct buffer head)
{
    struct match_run run;
    run.document = document;
    run.fetched = run.decoded = NO_BLOCK;
    run.text = NULL;
    int error = run_read(&run, 0, head);
    free(run.text);
    return error;
}

int run_read(struct match_run *run, uint64_t offset, struct buffer out)
{
    assert(offset + out.size <= run->document->size);
    if (run->document->grammar)
        return grammar_read(run->document->grammar, run->document->grammar_text, offset, out);
    for (size_t done = 0; done < out.size;) {
        size_t from = (offset + done) % BLOCK_TEXT_SIZE;
        struct buffer piece = {out.data + done, MIN(out.size - done, BLOCK_TEXT_SIZE - from)};
        int error = read_in_block(run, (offset + done) / BLOCK_TEXT_SIZE, from, piece);
        if (error < 0)
            return error;
        done += piece.size;
    }
    return 0;
}
