/* A file as a search sees it: blocks to be fetched. One thread uses a document at a time. */
#ifndef SEARCH_DOCUMENT_H
#define SEARCH_DOCUMENT_H

#include <stdatomic.h>

#include "codec/block.h"
#include "codec/encoding.h"

/* A fetched stream stays valid until this many other blocks have been fetched since. */
#define DOCUMENT_BLOCKS_HELD 4

struct grammar;

struct document {
    uint64_t size;
    uint64_t evidence; /* of its encoding */

    /* NULL, or a byte that starts as 0 and lasts from one search of this text to the next. It
     * spares reading the text's start again to see which escapes it has. */
    atomic_uchar *memo;

    /* Set if the whole file is one text of a grammar. `fetch` then gives expanded, raw blocks. */
    const struct grammar *grammar;
    uint32_t grammar_text;

    /* Gives a block as a hole, raw or coded, never deflated. Returns a negative errno, which the
     * search passes on, or else how many blocks from this one on are known to be alike: more than
     * 1 only for holes. The stream's checksum is right, but it may be forged and malformed. */
    int64_t (*fetch)(struct document *document, uint64_t index, struct block *block);
};

static inline uint64_t document_blocks(const struct document *document)
{
    return (document->size + BLOCK_TEXT_SIZE - 1) / BLOCK_TEXT_SIZE;
}

#endif
