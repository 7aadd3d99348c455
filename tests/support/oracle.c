#include "tests/support/oracle.h"

#include <stdlib.h>

#include "tests/support/texts.h"

#define WRONG 2
#define PIECE_MAX 40
/* Asking about every hit of a common needle would take most of a test's time. */
#define HITS_ALL_ASKED 50
#define ASKED_ONE_IN 512

struct judge {
    const struct trial *trial;
    uint32_t *expected, *reported; /* for each offset, a bit for each needle */
    uint64_t seed, hits;
    struct sink around;
    const char *fault;
};

static bool occurs_at(const struct needle *needle, const uint8_t *text)
{
    if (!needle->sets)
        return *text == *needle->text.data &&
               memcmp(text, needle->text.data, needle->text.size) == 0;
    for (size_t i = 0; i < needle->text.size; i++)
        if (!byte_set_has(&needle->sets[i], text[i]))
            return false;
    return true;
}

static int wrong(struct judge *judge, const char *fault)
{
    judge->fault = fault;
    return WRONG;
}

static void fetch_others(struct judge *judge)
{
    struct document *document = judge->trial->document;
    struct block block;
    for (size_t i = 0; !document->grammar && i < 2 * DOCUMENT_BLOCKS_HELD; i++)
        document->fetch(document, random_below(&judge->seed, document_blocks(document)), &block);
}

static size_t random_reach(uint64_t *seed)
{
    static const size_t bounds[] = {1, 10, 300, 3000, 3 * BLOCK_TEXT_SIZE};
    return random_below(seed, bounds[random_below(seed, COUNT_OF(bounds))]);
}

static bool text_is_right(struct judge *judge, struct hit *hit, size_t offset)
{
    struct bytes text = judge->trial->text;
    size_t before = random_reach(&judge->seed), after = random_reach(&judge->seed);
    size_t from = offset - MIN(before, offset);
    size_t to = MIN(offset + judge->trial->needles[hit_needle(hit)].text.size + after, text.size);
    fetch_others(judge);
    bool right = hit_text(hit, before, after, &judge->around) == (ssize_t)(offset - from) &&
                 bytes_equal(sink_bytes(&judge->around), bytes_of(text.data + from, to - from));
    fetch_others(judge);
    return right;
}

static int on_hit(void *context, struct hit *hit)
{
    struct judge *judge = context;
    int64_t offset = hit_offset(hit);
    uint32_t needle = 1u << hit_needle(hit);
    if (offset < 0 || (size_t)offset >= judge->trial->text.size)
        return wrong(judge, "a hit has no offset in the document");
    if (!(judge->expected[offset] & needle))
        return wrong(judge, "a hit is false");
    judge->reported[offset] |= needle;
    bool asked = judge->hits++ < HITS_ALL_ASKED || random_below(&judge->seed, ASKED_ONE_IN) == 0;
    if (asked && !text_is_right(judge, hit, (size_t)offset))
        return wrong(judge, "the text around a hit is wrong");
    return 0;
}

static const char *judge_runs(struct judge *judge, struct matcher *matcher)
{
    const struct trial *trial = judge->trial;
    if (matcher_run(matcher, trial->document, trial->first, trial->end, on_hit, judge) != 0)
        return judge->fault ? judge->fault : "a run failed";
    size_t end = MIN(trial->end * BLOCK_TEXT_SIZE, trial->text.size);
    for (size_t i = trial->first * BLOCK_TEXT_SIZE; i < end; i++)
        if (judge->reported[i] != judge->expected[i])
            return "an occurrence was missed";
    if (matcher_run(matcher, trial->document, trial->first, trial->end, NULL, NULL) !=
        (judge->hits > 0))
        return "a run without a handler disagrees";
    return NULL;
}

const char *oracle_judge(const struct trial *trial)
{
    struct bytes text = trial->text;
    struct judge judge = {.trial = trial,
                          .expected = calloc(text.size + 1, sizeof(uint32_t)),
                          .reported = calloc(text.size + 1, sizeof(uint32_t)),
                          .seed = trial->seed};
    struct matcher *matcher;
    if (!judge.expected || !judge.reported ||
        matcher_new(trial->needles, trial->count, NULL, &matcher) < 0)
        abort();
    for (size_t i = 0; i < trial->count; i++)
        for (size_t at = 0; at + trial->needles[i].text.size <= text.size; at++)
            if (occurs_at(&trial->needles[i], text.data + at))
                judge.expected[at] |= 1u << i;
    const char *fault = judge_runs(&judge, matcher);
    matcher_free(matcher);
    sink_free(&judge.around);
    free(judge.expected);
    free(judge.reported);
    return fault;
}

struct packer {
    struct sink *stream;
    unsigned pending, pending_bits;
};

static void pack_symbol(struct packer *packer, unsigned symbol, unsigned bits)
{
    packer->pending = packer->pending << bits | symbol;
    packer->pending_bits += bits;
    if (packer->pending_bits >= 8) {
        packer->pending_bits -= 8;
        sink_put_int(packer->stream, packer->pending >> packer->pending_bits, 1);
    }
}

/* Appends the symbols of a stream, up to its last stopper. */
static void pack_stream(struct packer *packer, struct code code, struct bytes stream)
{
    uint8_t codeword[CODEWORD_SYMBOLS_MAX];
    size_t length = 0;
    for (size_t bit = 0; bit + code.bits <= stream.size * 8;) {
        unsigned symbol = 0;
        for (size_t end = bit + code.bits; bit < end; bit++)
            symbol = symbol << 1 | (stream.data[bit / 8] >> (7 - bit % 8) & 1);
        codeword[length++] = (uint8_t)symbol;
        if (symbol - code_first_stopper(code) >= code.stoppers)
            continue;
        for (size_t i = 0; i < length; i++)
            pack_symbol(packer, codeword[i], code.bits);
        length = 0;
    }
}

void encode_at_random(const struct codebook *book, struct bytes text, uint64_t *seed,
                      struct sink *stream)
{
    struct code code = book->traits.code;
    struct packer packer = {.stream = stream};
    struct sink piece = {0};
    for (size_t at = 0, size; at < text.size; at += size) {
        size_t longest = 1 + random_below(seed, PIECE_MAX);
        size = 1 + random_below(seed, MIN(longest, text.size - at));
        piece.size = 0;
        if (codec_encode(book, bytes_of(text.data + at, size), PARSE_GREEDY, &piece) < 0)
            abort();
        pack_stream(&packer, code, sink_bytes(&piece));
    }
    for (size_t size = stream->size; packer.pending_bits > 0 && stream->size == size;)
        pack_symbol(&packer, code_first_continuer(code), code.bits);
    sink_free(&piece);
}
