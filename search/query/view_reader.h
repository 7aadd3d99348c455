/* Decodes a document from some offset on, a little at a time, into the text of a pattern's view.
 *
 * After view_reader_start, repeat while the passage's end is open: view_reader_more to decode,
 * view_reader_passage to get the text so far, and view_reader_drop to forget what has been
 * searched. A reader belongs to one thread. It holds no memory but the caller's two sinks, so there
 * is nothing to free. */
#ifndef SEARCH_QUERY_VIEW_READER_H
#define SEARCH_QUERY_VIEW_READER_H

#include "search/query/text_pattern.h"

struct view_reader {
    struct document *document;
    const struct text_pattern *pattern;
    struct sink *stored, *text; /* lent by the caller */
    uint64_t next_block;
    size_t skip;     /* stored bytes to leave out at the start of the next block */
    uint64_t zeros;  /* how many hole blocks in a row were just read */
    uint64_t base;   /* how much text was dropped */
    size_t ready;    /* the text after this may yet change */
    size_t resolved; /* how much of that has had its escapes resolved */
    bool mark_ahead; /* a byte order mark may come next */
    bool open_start; /* there is text before what is held */
};

/* Removes the first `size` bytes. */
void sink_remove_start(struct sink *sink, size_t size);

/* Appends a block's stored bytes. Returns what `fetch` does, or an error of decoding. */
int64_t append_block_text(struct document *document, uint64_t index, struct sink *out, bool *hole);

/* The offset is where a character starts. */
void view_reader_start(struct view_reader *reader, struct document *document,
                       const struct text_pattern *pattern, uint64_t offset, struct sink *stored,
                       struct sink *text);

/* Reads a block, or more if much text is held, so that going over all of it again after each call
 * takes linear time. A long hole is shortened to more than the pattern can span. */
int view_reader_more(struct view_reader *reader);

/* Forgets this much of the start of the text that is ready. */
void view_reader_drop(struct view_reader *reader, size_t size);

struct passage view_reader_passage(const struct view_reader *reader);

/* Replaces `text` by the view of stored bytes that start with a character. `at_start` and `at_end`
 * say that the file, or for the end a line, does so too. Returns 0 or -ENOMEM. */
int view_of(struct view view, struct bytes stored, bool at_start, bool at_end, struct sink *text);

#endif
