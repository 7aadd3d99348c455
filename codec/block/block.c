/* A survey of 1 KiB shows whether a block is noise, which is stored raw at once; so is noise with
 * long repeats that the survey misses. Otherwise the survey's byte counts pick a shortlist of
 * codebooks. The caller's first choice is taken if it is on the list and does about as well as
 * usual. If not, the list is tried on the survey, and the best of it on the block. */
#include "codec/block.h"

#include <assert.h>
#include <errno.h>

#include "codec/block/codebook_fit.h"
#include "codec/deflate.h"

/* A stream's size, in percent of what its codebook's density promises. Up to the first, no other
 * codebook is tried. Past the second the text is foreign to the codebook, and plain deflate is
 * tried. */
#define USUAL_PERCENT 115
#define FOREIGN_PERCENT 150
/* Search must inflate and scan all of a block that has no codebook, so it has to be this much
 * smaller. */
#define BOOKLESS_PERCENT 85
/* Shrinking by less than one part in this many is not worth the decoding. */
#define SAVING_PARTS 32
/* zlib levels. Higher ones find nothing more in codewords. */
#define FAST_LEVEL 1
#define SMALL_LEVEL 6

/* The best form so far is in `room`, and each other form is tried in `trial`. */
struct block_attempt {
    const struct block_choices *choices;
    struct bytes text;
    struct block *block;
    struct sink *room;
    struct sink trial;
};

static size_t best_size(const struct block_attempt *attempt)
{
    return attempt->block->kind == BLOCK_RAW ? attempt->text.size : attempt->room->size;
}

/* Takes the trial if it is smaller than `limit`. */
static int keep_if_smaller(struct block_attempt *attempt, enum block_kind kind,
                           const struct codebook *book, size_t limit)
{
    size_t size = attempt->trial.size;
    attempt->trial.size = 0;
    if (size >= limit)
        return 0;
    attempt->room->size = 0;
    sink_put(attempt->room, attempt->trial.data, size);
    attempt->block->kind = kind;
    attempt->block->book = book;
    return sink_error(attempt->room);
}

static int try_book(struct block_attempt *attempt, const struct codebook *book)
{
    int error = codec_encode(book, attempt->text, attempt->choices->parse, &attempt->trial);
    return error < 0 ? error : keep_if_smaller(attempt, BLOCK_CODED, book, best_size(attempt));
}

static bool is_coded_within(const struct block_attempt *attempt, uint64_t percent)
{
    const struct codebook *book = attempt->block->book;
    return book && (uint64_t)attempt->room->size * DENSITY_UNIT * 100 <=
                       percent * book->traits.density * attempt->text.size;
}

static int try_books(struct block_attempt *attempt, const struct survey *survey)
{
    struct shortlist list;
    int error = fit_shortlist(attempt->choices, survey, &list);
    if (error < 0)
        return error;
    const struct codebook *first = attempt->choices->books[0], *best;
    bool first_fits = list.books[0] == first;
    if (first_fits) {
        error = try_book(attempt, first);
        if (error < 0 || is_coded_within(attempt, USUAL_PERCENT))
            return error;
    }
    error = fit_best(&list, survey, &best);
    return error < 0 || best == first ? error : try_book(attempt, best);
}

static int level_of(const struct block_attempt *attempt)
{
    return attempt->choices->parse == PARSE_GREEDY ? FAST_LEVEL : SMALL_LEVEL;
}

static int try_second_stage(struct block_attempt *attempt)
{
    int error = deflate_bytes(sink_bytes(attempt->room), level_of(attempt), &attempt->trial);
    return error < 0
               ? error
               : keep_if_smaller(attempt, BLOCK_DEFLATED, attempt->block->book, best_size(attempt));
}

static int try_without_book(struct block_attempt *attempt)
{
    size_t size = best_size(attempt);
    size_t limit =
        attempt->block->book ? size * BOOKLESS_PERCENT / 100 : size - size / SAVING_PARTS;
    int error = deflate_bytes(attempt->text, level_of(attempt), &attempt->trial);
    return error < 0 ? error : keep_if_smaller(attempt, BLOCK_DEFLATED, NULL, limit);
}

static int shrink(struct block_attempt *attempt)
{
    const struct block_choices *choices = attempt->choices;
    bool forced = choices->forced && choices->count > 0;
    struct survey survey;
    survey_take(attempt->text, &survey);
    if (!forced && survey_is_noise(&survey))
        return 0;
    int error = choices->count > 0 ? try_books(attempt, &survey) : 0;
    const struct codebook *book = attempt->block->book;
    bool fits = forced ? book != NULL : is_coded_within(attempt, FOREIGN_PERCENT);
    if (error == 0 && book && book->traits.deflate)
        error = try_second_stage(attempt);
    return error < 0 || fits ? error : try_without_book(attempt);
}

int block_encode(const struct block_choices *choices, struct bytes text, struct sink *room,
                 struct block *block)
{
    assert(text.size <= BLOCK_TEXT_SIZE);
    *block = (struct block){.kind = BLOCK_HOLE, .text_size = (uint32_t)text.size};
    room->size = 0;
    if (bytes_all_zero(text))
        return 0;
    block->kind = BLOCK_RAW;
    struct block_attempt attempt = {.choices = choices, .text = text, .block = block, .room = room};
    int error = shrink(&attempt);
    sink_free(&attempt.trial);
    if (block->kind == BLOCK_RAW)
        sink_put(room, text.data, text.size);
    block->stream = sink_bytes(room);
    return error < 0 ? error : sink_error(room);
}

int block_inflate(struct block *block, struct sink *room)
{
    if (block->kind != BLOCK_DEFLATED)
        return 0;
    room->size = 0;
    int error = inflate_bytes(block->stream, block->text_size, room);
    if (error < 0)
        return error;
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
    int error = block_inflate(&inflated, &room);
    if (error == 0)
        error = decode_inflated(&inflated, text);
    sink_free(&room);
    return error;
}
