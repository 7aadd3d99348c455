#include "codec/block.h"

#include <errno.h>

#include "codec/deflate.h"
#include "codec/fit.h"

/* A stream's size, in percent of what its book's density promises. Up to the first, no other book
 * is tried. Past the second the text is foreign to the book, and plain deflate is tried. */
#define USUAL_PERCENT 115
#define FOREIGN_PERCENT 150
/* Search must inflate and scan all of a block that has no book, so it has to be this much smaller.
 */
#define BOOKLESS_PERCENT 85
/* Shrinking by less than one part in this many is not worth the decoding. */
#define SAVING_PARTS 32
/* zlib levels. Higher ones find nothing more in codewords. */
#define FAST_LEVEL 1
#define SMALL_LEVEL 6

/* The best form so far is in room, and each rival is made in `trial`. */
struct attempt {
    const struct block_choices *choices;
    struct bytes text;
    struct block *block;
    struct sink *room;
    struct sink trial;
};

static size_t best_size(const struct attempt *attempt)
{
    return attempt->block->kind == BLOCK_RAW ? attempt->text.size : attempt->room->size;
}

/* Takes the trial if it is smaller than `limit`. */
static int offer(struct attempt *attempt, enum block_kind kind, const struct codebook *book,
                 size_t limit)
{
    size_t size = attempt->trial.size;
    attempt->trial.size = 0;
    if (size >= limit)
        return 0;
    attempt->room->size = 0;
    sink_put(attempt->room, attempt->trial.data, size);
    attempt->block->kind = kind;
    attempt->block->book = book;
    return sink_status(attempt->room);
}

static int try_book(struct attempt *attempt, const struct codebook *book)
{
    int result = codec_encode(book, attempt->text, attempt->choices->parse, &attempt->trial);
    return result < 0 ? result : offer(attempt, BLOCK_CODED, book, best_size(attempt));
}

static bool is_coded_within(const struct attempt *attempt, uint64_t percent)
{
    const struct codebook *book = attempt->block->book;
    return book && (uint64_t)attempt->room->size * DENSITY_UNIT * 100 <=
                       percent * book->traits.density * attempt->text.size;
}

static int try_books(struct attempt *attempt, const struct survey *survey)
{
    struct shortlist list;
    int result = fit_shortlist(attempt->choices, survey, &list);
    if (result < 0)
        return result;
    const struct codebook *first = attempt->choices->books[0], *best;
    bool first_fits = list.books[0] == first;
    if (first_fits) {
        result = try_book(attempt, first);
        if (result < 0 || is_coded_within(attempt, USUAL_PERCENT))
            return result;
    }
    result = fit_best(&list, survey, &best);
    return result < 0 || best == first ? result : try_book(attempt, best);
}

static int level_of(const struct attempt *attempt)
{
    return attempt->choices->parse == PARSE_GREEDY ? FAST_LEVEL : SMALL_LEVEL;
}

static int try_second_stage(struct attempt *attempt)
{
    int result = deflate_bytes(sink_bytes(attempt->room), level_of(attempt), &attempt->trial);
    return result < 0 ? result
                      : offer(attempt, BLOCK_DEFLATED, attempt->block->book, best_size(attempt));
}

static int try_without_book(struct attempt *attempt)
{
    size_t size = best_size(attempt);
    size_t limit =
        attempt->block->book ? size * BOOKLESS_PERCENT / 100 : size - size / SAVING_PARTS;
    int result = deflate_bytes(attempt->text, level_of(attempt), &attempt->trial);
    return result < 0 ? result : offer(attempt, BLOCK_DEFLATED, NULL, limit);
}

static int shrink(struct attempt *attempt)
{
    const struct block_choices *choices = attempt->choices;
    bool forced = choices->forced && choices->count > 0;
    struct survey survey;
    survey_take(attempt->text, &survey);
    if (!forced && survey_is_noise(&survey))
        return 0;
    int result = choices->count > 0 ? try_books(attempt, &survey) : 0;
    const struct codebook *book = attempt->block->book;
    bool settled = forced ? book != NULL : is_coded_within(attempt, FOREIGN_PERCENT);
    if (result == 0 && book && book->traits.deflate)
        result = try_second_stage(attempt);
    return result < 0 || settled ? result : try_without_book(attempt);
}

int block_encode(const struct block_choices *choices, struct bytes text, struct sink *room,
                 struct block *block)
{
    *block = (struct block){.kind = BLOCK_HOLE, .text_size = (uint32_t)text.size};
    room->size = 0;
    if (bytes_all_zero(text))
        return 0;
    block->kind = BLOCK_RAW;
    struct attempt attempt = {.choices = choices, .text = text, .block = block, .room = room};
    int result = shrink(&attempt);
    sink_free(&attempt.trial);
    if (block->kind == BLOCK_RAW)
        sink_put(room, text.data, text.size);
    block->stream = sink_bytes(room);
    return result < 0 ? result : sink_status(room);
}

int block_inflate(struct block *block, struct sink *room)
{
    if (block->kind != BLOCK_DEFLATED)
        return 0;
    room->size = 0;
    int result = inflate_bytes(block->stream, block->text_size, room);
    if (result < 0)
        return result;
    if (!block->book && room->size != block->text_size)
        return -EBADMSG;
    block->kind = block->book ? BLOCK_CODED : BLOCK_RAW;
    block->stream = sink_bytes(room);
    return 0;
}

static int decode_inflated(const struct block *block, uint8_t *text)
{
    if (block->kind == BLOCK_HOLE) {
        memset(text, 0, block->text_size);
        return 0;
    }
    if (block->kind == BLOCK_RAW && block->stream.size == block->text_size) {
        memcpy(text, block->stream.data, block->text_size);
        return 0;
    }
    if (block->kind != BLOCK_CODED || !block->book)
        return -EBADMSG;
    ssize_t size =
        codec_decode(block->book, block->stream, (struct buffer){text, block->text_size});
    if (size == -ENOMEM)
        return -ENOMEM;
    return size == (ssize_t)block->text_size ? 0 : -EBADMSG;
}

int block_decode(const struct block *block, uint8_t *text)
{
    struct block inflated = *block;
    struct sink room = {0};
    int result = block_inflate(&inflated, &room);
    if (result == 0)
        result = decode_inflated(&inflated, text);
    sink_free(&room);
    return result;
}
