/* Searches streams that the input has chosen and damaged. A search of a sound
 * document must agree with a plain one, and any other must merely end. */
#include <stdlib.h>

#include "search/match/plan.h"
#include "tests/support/books.h"
#include "tests/support/documents.h"
#include "tests/support/oracle.h"
#include "tests/support/texts.h"

#define NEEDLES 3
#define HITS_MAX 64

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

static struct bytes cut(struct cursor *input, struct bytes from, size_t width)
{
    size_t start = from.size - 1 - cursor_int(input, 2) % from.size;
    return bytes_of(from.data + start, 1 + cursor_int(input, width) % (from.size - start));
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

static void damage(struct test_document *document, struct cursor *input)
{
    while (input->rest.size > 0 && !input->failed) {
        struct bytes *stream =
            &document->stored[cursor_int(input, 1) % document->stored_count].block.stream;
        size_t at = cursor_int(input, 2) % stream->size;
        struct bytes forged = cursor_take(input, cursor_int(input, 1) % 16);
        if (forged.size == 0)
            stream->size = at + 1;
        for (size_t i = 0; i < forged.size; i++)
            ((uint8_t *)stream->data)[(at + i) % stream->size] = forged.data[i];
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!sample.data)
        set_up();
    struct cursor input = {bytes_of(data, size), false};
    uint64_t choices = cursor_int(&input, 1), seed = cursor_int(&input, 1);
    size_t book = seed % COUNT_OF(books);
    cpu_force((enum cpu_level)(choices % CPU_LEVELS));
    plan_force((enum strategy)(choices / CPU_LEVELS % STRATEGIES));

    struct sink text = {0};
    struct test_document document;
    test_document_init(&document, bytes_of(NULL, 0), NULL, 0);
    if (choices >= 240) {
        sink_put(&text, sample.data, sample.size);
        test_document_add_block(&document,
                                &(struct block){BLOCK_CODED, BLOCK_TEXT_SIZE, books[book],
                                                sink_bytes(&first_blocks[book])});
    }
    struct bytes last = cut(&input, sink_bytes(&sample), 1);
    sink_put(&text, last.data, last.size);
    test_document_add_text(&document, last, books[book], PARSE_GREEDY);

    struct needle needles[NEEDLES];
    size_t count = 1 + cursor_int(&input, 1) % NEEDLES, hits = 0;
    for (size_t i = 0; i < count; i++)
        needles[i] = (struct needle){cut(&input, sink_bytes(&text), 1), NULL};
    struct trial trial = {&document.document, sink_bytes(&text), needles, count, 0, 2, seed};
    if (input.rest.size == 0 && oracle_judge(&trial))
        abort();
    damage(&document, &input);
    struct matcher *matcher;
    if (matcher_new(needles, count, NULL, &matcher) < 0)
        abort();
    matcher_run(matcher, &document.document, 0, 2, ask_about, &hits);
    matcher_free(matcher);
    test_document_free(&document);
    sink_free(&text);
    return 0;
}
