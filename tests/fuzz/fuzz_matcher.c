/* The first bytes of the input choose a document, needles and a way to search, and the rest damage
 * the streams. A search of a sound document must agree with a plain one; any other must end. */
#include <stdlib.h>

#include "search/match/plan.h"
#include "tests/support/books.h"
#include "tests/support/documents.h"
#include "tests/support/oracle.h"
#include "tests/support/texts.h"

#define SEED_SIZE 2
#define NEEDLES 3
#define HITS_MAX 16
/* Needles and damage lie this near the end of the text or a stream, so that they meet. */
#define REACH 400
#define TWO_BLOCKS_ONE_IN 8

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct code codes[] = {{8, 128, true}, {8, 250, false}, {8, 255, false},
                                    {2, 2, false},  {5, 20, true},   {7, 1, false}};
static const enum text_kind kinds[] = {TEXT_ENGLISH, TEXT_RUNS, TEXT_DNA};

static struct sink sample;
static struct codebook *books[COUNT_OF(codes)];
static struct sink first_blocks[COUNT_OF(codes)]; /* the streams of the sample */

static void set_up(void)
{
    uint64_t seed = 1;
    for (size_t i = 0; sample.size < BLOCK_TEXT_SIZE; i++)
        text_generate(kinds[i % COUNT_OF(kinds)], BLOCK_TEXT_SIZE / 64, &seed, &sample);
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        books[i] = book_from_sample(sink_bytes(&sample), 1500, MIN(8u << i, TOKEN_SIZE_MAX),
                                    codes[i], &seed);
        if (codec_encode(books[i], sink_bytes(&sample), PARSE_GREEDY, &first_blocks[i]) < 0)
            abort();
    }
}

static struct bytes cut_near_end(struct bytes from, uint64_t *seed)
{
    size_t rest = 1 + random_below(seed, MIN(from.size, REACH));
    size_t size = 1 + (random_below(seed, rest) >> random_below(seed, 6));
    return bytes_of(from.data + from.size - rest, size);
}

static int ask_about(void *context, struct hit *hit)
{
    size_t *hits = context;
    struct sink around = {0};
    hit_text(hit, *hits * *hits, *hits * 7, &around);
    hit_offset(hit);
    sink_free(&around);
    return ++*hits == HITS_MAX;
}

static void damage(struct test_document *document, struct cursor *input, uint64_t *seed)
{
    while (input->rest.size > 0) {
        struct bytes *stream =
            &document->stored[random_below(seed, document->stored_count)].block.stream;
        size_t at = stream->size - 1 - cursor_int(input, 1) % stream->size;
        size_t run = random_below(seed, 4) ? 1 : random_below(seed, stream->size - at + 1);
        memset((uint8_t *)stream->data + at, (int)cursor_int(input, 1), run);
        if (input->failed) {
            stream->size = at;
            return;
        }
    }
}

static void make_document(struct test_document *document, struct sink *text, uint64_t *seed)
{
    size_t book = random_below(seed, COUNT_OF(books));
    test_document_init(document, bytes_of(NULL, 0), NULL, 0);
    if (random_below(seed, TWO_BLOCKS_ONE_IN) == 0) {
        struct block first = {BLOCK_CODED, BLOCK_TEXT_SIZE, books[book],
                              sink_bytes(&first_blocks[book])};
        sink_put(text, sample.data, sample.size);
        test_document_add_block(document, &first);
    }
    size_t size = 1 + random_below(seed, REACH);
    struct bytes last = bytes_of(sample.data + random_below(seed, sample.size - size), size);
    sink_put(text, last.data, last.size);
    test_document_add_text(document, last, books[book], PARSE_GREEDY);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!sample.data)
        set_up();
    struct cursor input = {bytes_of(data, size), false};
    uint64_t seed = checksum(cursor_take(&input, MIN(size, SEED_SIZE)));
    if (!cpu_force((enum cpu_level)random_below(&seed, CPU_LEVELS)))
        cpu_force(CPU_PORTABLE);
    plan_force((enum plan_strategy)random_below(&seed, STRATEGIES));
    struct sink text = {0};
    struct test_document document;
    make_document(&document, &text, &seed);

    struct needle needles[NEEDLES];
    size_t count = 1 + random_below(&seed, NEEDLES), hits = 0;
    for (size_t i = 0; i < count; i++)
        needles[i] = (struct needle){.text = cut_near_end(sink_bytes(&text), &seed)};
    struct trial trial = {&document.document, sink_bytes(&text), needles, count, 0, 2, seed};
    if (input.rest.size == 0 && oracle_judge(&trial))
        abort();

    damage(&document, &input, &seed);
    struct matcher *matcher;
    if (matcher_new(needles, count, NULL, &matcher) < 0)
        abort();
    matcher_run(matcher, &document.document, 0, 2, ask_about, &hits);
    matcher_free(matcher);
    test_document_free(&document);
    sink_free(&text);
    return 0;
}
