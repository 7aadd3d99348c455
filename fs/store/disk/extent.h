/* An extent says where a block, or a branch of the block table, is and how it is stored. */
#ifndef FS_STORE_DISK_EXTENT_H
#define FS_STORE_DISK_EXTENT_H

#include "codec/block.h"

#define EXTENT_SIZE 36

/* These values are stored. The first four are those of enum block_kind. */
enum extent_kind {
    EXTENT_HOLE,
    EXTENT_RAW,
    EXTENT_CODED,
    EXTENT_DEFLATED,
    EXTENT_GRAMMAR, /* the same range of a grammar's text; no payload */
    EXTENT_BRANCH,
};

struct extent {
    uint8_t kind;
    bool optimized;    /* upkeep has done its best with it */
    uint32_t length;   /* of the payload */
    uint64_t offset;   /* of the payload; for EXTENT_GRAMMAR, the number of the text */
    uint64_t book;     /* the id of the codebook or grammar, or 0 */
    uint64_t checksum; /* of the payload */
    uint64_t evidence; /* of the text's character encoding: see codec/encoding.h */
};

/* A block that is ready to be written. All zeros is an empty one, and it can be used again. */
struct encoded_block {
    struct extent extent; /* its offset is not known yet */
    struct sink payload;
};

/* Encodes a block's text, which is the file's first if `first`. It counts as optimized if the parse
 * is PARSE_CHEAPEST. */
int extent_encode_block(const struct block_choices *choices, struct bytes text, bool first,
                        struct encoded_block *out);

/* Whether the two hold the same block in the same way, wherever it lies. */
bool extent_is_alike(const struct extent *a, const struct extent *b);

/* Whether the fields are possible together. */
bool extent_is_valid(const struct extent *extent);

void extent_write(const struct extent *extent, struct sink *out);
/* An impossible extent fails the cursor. */
struct extent extent_read(struct cursor *cursor);

static inline uint64_t blocks_in(uint64_t size)
{
    return (size + BLOCK_TEXT_SIZE - 1) / BLOCK_TEXT_SIZE;
}

/* How much text a block holds, in a file of this size. */
static inline uint32_t block_text_size(uint64_t size, uint64_t index)
{
    uint64_t start = index * BLOCK_TEXT_SIZE;
    return start < size ? (uint32_t)MIN(size - start, BLOCK_TEXT_SIZE) : 0;
}

/* How much of a range lies in the block where it starts. */
static inline size_t block_part(uint64_t offset, uint64_t length)
{
    return (size_t)MIN(length, BLOCK_TEXT_SIZE - offset % BLOCK_TEXT_SIZE);
}

#endif
