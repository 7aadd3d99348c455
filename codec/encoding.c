/* Each encoding is a rough model that says how many bits a text would cost in it. Evidence holds,
 * for each encoding, its regret: how many bits more it needs than the best one. Regrets add up over
 * blocks, and the verdict is the encoding with none. */
#include "codec/encoding.h"

#include "codec/base/lanes.h"
#include "codec/block.h"
#include "codec/encoding_costs.h"

/* A regret is a small floating-point number, so that seven fit and each spans 2^24 blocks. */
#define REGRET_BITS 9
#define MANTISSA_BITS 4
#define REGRET_CODE_MAX ((1u << REGRET_BITS) - 1)
/* No block outvotes many others, unless it holds a byte order mark. */
#define BLOCK_REGRET_MAX 1024
#define REGRET_CERTAIN (UINT64_C(1) << 40)

/* Text that is not clean UTF-8 is priced in windows, which bounds the time for a block. The first
 * windows miss nothing, and the rest are spread over what remains. */
#define WINDOW_SIZE 64
#define WINDOW_LEAD 4
#define WINDOWS_CLOSE 8
#define WINDOWS_SPREAD 8
#define STRIDE_MIN 1024

/* Bits by which the first block doubts that a file is binary, or UTF-16 without a mark. */
#define DOUBT_UNKNOWN 12
#define DOUBT_UTF16 10
/* Real UTF-16 of this many bytes holds a space, a line end or some other zero byte. */
#define UTF16_WITHOUT_ZERO_MAX 512

/* What clean UTF-8 says against the others. */
#define BITS_PER_SEQUENCE 32
#define PLAIN_BYTES_PER_BIT 64

static uint64_t regret_code(uint64_t regret)
{
    if (regret < 2u << MANTISSA_BITS)
        return regret;
    unsigned shift = 63 - (unsigned)__builtin_clzll(regret) - MANTISSA_BITS;
    uint64_t rounded = (regret + (UINT64_C(1) << (shift - 1))) >> shift;
    return MIN(((uint64_t)shift << MANTISSA_BITS) + rounded, REGRET_CODE_MAX);
}

static uint64_t evidence_of(const uint64_t costs[ENCODINGS_OF_FORMAT_1], uint64_t regret_max)
{
    uint64_t least = UINT64_MAX, evidence = 0;
    for (unsigned i = 0; i < ENCODINGS_OF_FORMAT_1; i++)
        least = MIN(least, costs[i]);
    for (unsigned i = 0; i < ENCODINGS_OF_FORMAT_1; i++)
        evidence |= regret_code(MIN(costs[i] - least, regret_max)) << (i * REGRET_BITS);
    return evidence;
}

static uint64_t certainty(enum encoding encoding)
{
    uint64_t costs[ENCODINGS_OF_FORMAT_1];
    for (unsigned i = 0; i < ENCODINGS_OF_FORMAT_1; i++)
        costs[i] = i == encoding ? 0 : REGRET_CERTAIN;
    return evidence_of(costs, REGRET_CERTAIN);
}

static lanes control_lanes(lanes bytes)
{
    return lanes_within(bytes, 0, ' ' - 1) & ~lanes_within(bytes, '\t', '\r');
}

/* Where the next byte at or after `at` is that is neither printable ASCII nor white space. */
static size_t skip_plain(struct bytes text, size_t at)
{
    for (; at + LANES <= text.size; at += LANES) {
        lanes bytes = lanes_load(text.data + at);
        if (lanes_any(control_lanes(bytes) | (bytes & 0x80)))
            break;
    }
    for (; at < text.size; at++) {
        uint8_t byte = text.data[at];
        if (byte >= 0x80 || (byte < ' ' && (byte < '\t' || byte > '\r')))
            break;
    }
    return at;
}

/* Tests the lanes at `at`, which three readable bytes precede, and counts the sequences there. */
static inline bool lanes_are_clean(const uint8_t *at, size_t *sequences)
{
    lanes bytes = lanes_load(at);
    *sequences += lanes_count(lanes_within(bytes, 0xc0, 0xff));
    return !lanes_any(lanes_misshapen_utf8(at) | control_lanes(bytes));
}

/* Whether text has the shape of UTF-8, and no control characters. */
static bool is_clean_utf8(struct bytes text, size_t *sequences)
{
    for (size_t at = skip_plain(text, 0); at <= text.size; at += LANES) {
        const uint8_t *source = text.data + at;
        uint8_t edge[3 + LANES];
        if (at < 3 || at + LANES > text.size) {
            size_t before = MIN(at, 3);
            memset(edge, ' ', sizeof(edge));
            memcpy(edge + 3 - before, source - before, before + MIN(text.size - at, LANES));
            source = edge + 3;
        }
        if (!lanes_are_clean(source, sequences))
            return false;
    }
    return true;
}

/* Leaves out what may be parts of UTF-8 sequences that a seam has cut. */
static struct bytes without_cut_sequences(struct bytes text, bool first)
{
    size_t start = 0, end = text.size;
    while (!first && start < MIN(end, 3) && (text.data[start] & 0xc0) == 0x80)
        start++;
    size_t tail = 0;
    while (tail < MIN(end - start, 2) && (text.data[end - 1 - tail] & 0xc0) == 0x80)
        tail++;
    if (text.size >= BLOCK_TEXT_SIZE && text.data[end - 1 - tail] >= 0xc0)
        end -= tail + 1;
    return bytes_of(text.data + start, end - start);
}

static void add_plain(uint64_t costs[ENCODINGS_OF_FORMAT_1], size_t size)
{
    costs[ENCODING_UNKNOWN] += size / PLAIN_BYTES_PER_BIT;
    costs[ENCODING_UTF16LE] += size;
    costs[ENCODING_UTF16BE] += size;
}

static void add_windows(uint64_t costs[ENCODINGS_OF_FORMAT_1], struct bytes text, bool first)
{
    size_t done = 0;
    for (unsigned window = 0; done < text.size; window++) {
        size_t odd = skip_plain(text, done);
        if (odd == text.size) {
            add_plain(costs, odd - done);
            break;
        }
        size_t start = odd < done + WINDOW_SIZE / 2 ? done : (odd - WINDOW_LEAD) & ~(size_t)1;
        size_t end = text.size - start < 2 * WINDOW_SIZE ? text.size : start + WINDOW_SIZE;
        add_plain(costs, start - done);
        encoding_costs_add(costs, bytes_of(text.data + start, end - start),
                           start > 0 ? text.data[start - 1] >= 0x80 : !first,
                           end < text.size || text.size >= BLOCK_TEXT_SIZE);
        done = end;
        if (window >= WINDOWS_CLOSE)
            done += MAX(text.size / WINDOWS_SPREAD, STRIDE_MIN) & ~(size_t)1;
        while (done + 2 <= text.size && text.data[done] == 0 && text.data[done + 1] == 0)
            done += 2;
    }
}

static enum encoding marked_encoding(struct bytes text)
{
    if (text.size >= 3 && memcmp(text.data, "\xef\xbb\xbf", 3) == 0)
        return ENCODING_UTF8;
    if (text.size >= 2 && memcmp(text.data, "\xff\xfe", 2) == 0 && could_be_utf16(text, false))
        return ENCODING_UTF16LE;
    if (text.size >= 2 && memcmp(text.data, "\xfe\xff", 2) == 0 && could_be_utf16(text, true))
        return ENCODING_UTF16BE;
    return ENCODING_UNKNOWN;
}

uint64_t encoding_evidence(struct bytes text, bool first)
{
    if (bytes_all_zero(text))
        return 0;
    enum encoding marked = first ? marked_encoding(text) : ENCODING_UNKNOWN;
    if (marked != ENCODING_UNKNOWN)
        return certainty(marked);

    uint64_t costs[ENCODINGS_OF_FORMAT_1] = {0};
    size_t sequences = 0;
    if (is_clean_utf8(without_cut_sequences(text, first), &sequences)) {
        for (unsigned i = 0; i < ENCODINGS_OF_FORMAT_1; i++)
            costs[i] = i == ENCODING_UTF8 ? 0 : sequences * BITS_PER_SEQUENCE;
        add_plain(costs, text.size);
        return evidence_of(costs, BLOCK_REGRET_MAX);
    }
    add_windows(costs, text, first);
    uint64_t doubt = first ? DOUBT_UTF16 : 0;
    if (text.size > UTF16_WITHOUT_ZERO_MAX && !memchr(text.data, 0, text.size))
        doubt = text.size;
    costs[ENCODING_UTF16LE] += doubt;
    costs[ENCODING_UTF16BE] += doubt;
    costs[ENCODING_UNKNOWN] += first ? DOUBT_UNKNOWN : 0;
    return evidence_of(costs, BLOCK_REGRET_MAX);
}
