/* Documents in memory. They are as strict as the contract allows: a stream is wiped and freed as
 * soon as DOCUMENT_BLOCKS_HELD other blocks have been fetched, and its padding is rubbish. */
#ifndef TESTS_SUPPORT_DOCUMENTS_H
#define TESTS_SUPPORT_DOCUMENTS_H

#include "search/document.h"

struct stored_block {
    struct block block;  /* its stream is owned, and a test may damage it */
    uint64_t first, end; /* the blocks that it stands for: more than one only for a hole */
};

struct test_document {
    struct document document;
    struct stored_block *stored;
    size_t stored_count;
    uint64_t fetches;
    int failure; /* if not 0, what fetching failing_block returns */
    uint64_t failing_block;
    struct lent_stored_file {
        uint64_t index;
        struct buffer copy;
    } lent[DOCUMENT_BLOCKS_HELD]; /* the most recent first */
};

/* All of these abort if memory runs out. The encoding starts as UTF-8. */

/* Block i is coded with books[i % count], or is raw if that is NULL or count is 0. A block of zeros
 * is a hole. A stream is kept even if it is longer than its text. */
void test_document_init(struct test_document *document, struct bytes text,
                        const struct codebook *const *books, size_t count);

/* Append to a document whose size is a multiple of BLOCK_TEXT_SIZE, such as an empty one. */
void test_document_add_text(struct test_document *document, struct bytes text,
                            const struct codebook *book, enum parse parse);
void test_document_add_hole(struct test_document *document, uint64_t size);
/* Copies the stream. */
void test_document_add_block(struct test_document *document, const struct block *block);

void test_document_free(struct test_document *document);

#endif
