/* Each encoding is a rough model of how many bits a text would cost in it. */
#include "codec/wide_text.h"

#include "codec/encoding/multibyte.h"

enum {
    COST_ASCII = BITS(6),
    COST_KANA = BITS(8),
    COST_ALPHABET = BITS(11),
    COST_KANJI = BITS(13),
    COST_HANGUL = BITS(15),
    COST_OTHER = BITS(24),
    COST_FAULT = BITS(28),

    COST_NARROW = BITS(6),
    COST_NARROW_CONTROL = BITS(14),
    COST_BINARY_CONTROL = BITS(5),
    COST_BINARY_ASCII = BITS(7),
    COST_HIGH_BYTE = BITS(9),

    /* Wide text without a mark must win by this much. */
    DOUBT = BITS(8),
    /* A line that costs more than this for each byte is not wide. The second is enough where
     * a mark follows it, or no more wide text. */
    COST_NOT_WIDE = BITS(9),
    COST_HARDLY_WIDE = BITS(7.75),
};

#define PART_SIZE_MAX (WIDE_LOOKAHEAD / 2)
#define FIRST_PROBE_SIZE 512
#define PROBE_SIZE_MIN 16
#define PROBE_SIZE_MAX 128
#define NARROW_LINE_MIN 4
#define SURE_LINE_MIN 14
/* Random bytes have a lone surrogate in every 32 units. */
#define UNITS_PER_FAULT 64

static struct bytes start_of(struct bytes text, size_t size)
{
    return bytes_of(text.data, MIN(text.size, size));
}

static size_t unit_size(enum encoding encoding)
{
    return encoding == ENCODING_UTF16LE || encoding == ENCODING_UTF16BE ? 2 : 4;
}

static uint32_t unit_at(struct bytes text, size_t at, enum encoding encoding)
{
    const uint8_t *bytes = text.data + at;
    uint32_t little = bytes[0] | bytes[1] << 8, big = bytes[0] << 8 | bytes[1];
    if (unit_size(encoding) == 2)
        return encoding == ENCODING_UTF16LE ? little : big;
    return encoding == ENCODING_UTF32LE ? little | bytes[2] << 16 | (uint32_t)bytes[3] << 24
                                        : big << 16 | bytes[2] << 8 | bytes[3];
}

static bool is_paired_surrogate(struct bytes text, size_t at, enum encoding encoding)
{
    if (unit_size(encoding) > 2)
        return false;
    if (unit_at(text, at, encoding) < 0xdc00)
        return at + 4 > text.size || within(unit_at(text, at + 2, encoding), 0xdc00, 0xdfff);
    return at < 2 || within(unit_at(text, at - 2, encoding), 0xd800, 0xdbff);
}

static int unit_cost(struct bytes text, size_t at, enum encoding encoding)
{
    uint32_t unit = unit_at(text, at, encoding), low = unit & 0xff;
    /* A run of zeros is padding, and counts once. */
    if (unit == 0 && at > 0 && unit_at(text, at - unit_size(encoding), encoding) == 0)
        return 0;
    if (unit < 0xa0)
        return is_control(unit) || unit >= 0x7f ? COST_FAULT : COST_ASCII;
    if (unit < 0x180 || within(unit, 0x300, 0x6ff) || within(unit, 0x901, 0x9ff) ||
        within(unit, 0xb80, 0xe7f) || within(unit, 0x1ea0, 0x1ef9) ||
        within(unit, 0x2010, 0x2026) || unit == 0x20ac)
        return COST_ALPHABET;
    if (within(unit, 0x3000, 0x3002) || within(unit, 0x3041, 0x30ff))
        return COST_KANA;
    /* Two ASCII letters also spell a kanji, and that is the likelier reading. */
    if (within(unit, 0x4e00, 0x9fff))
        return unit_size(encoding) == 2 && is_ascii_letter(unit >> 8) &&
                       (is_ascii_letter(low) || low == ' ' || low == '/')
                   ? COST_OTHER
                   : COST_KANJI;
    if (within(unit, 0x3003, 0x301f) || within(unit, 0xff01, 0xff9f))
        return COST_KANJI;
    if (within(unit, 0xac00, 0xd7a3))
        return unit_size(encoding) == 2 ? COST_HANGUL : COST_KANJI;
    if (within(unit, 0xd800, 0xdfff))
        return is_paired_surrogate(text, at, encoding) ? COST_ALPHABET : COST_FAULT;
    return unit > 0x10ffff ? 2 * COST_FAULT : COST_OTHER;
}

static int wide_cost(struct bytes text, enum encoding encoding)
{
    size_t unit = unit_size(encoding);
    int cost = (int)(text.size % unit) * COST_NARROW_CONTROL;
    for (size_t at = 0; at + unit <= text.size; at += unit)
        cost += unit_cost(text, at, encoding);
    return cost;
}

/* As narrow text or as a binary, whichever is less; or else something up to `enough`. */
static int narrow_cost(struct bytes text, int enough)
{
    int of_ascii = 0, as_binary = 0, high_bytes = 0;
    for (size_t at = 0; at < text.size; at++) {
        unsigned byte = text.data[at];
        if (byte >= 0x80) {
            high_bytes++;
        } else if (byte != 0 || byte_at(text, at - 1) != 0) {
            of_ascii += is_control(byte) ? COST_NARROW_CONTROL : COST_NARROW;
            as_binary += is_control(byte) ? COST_BINARY_CONTROL : COST_BINARY_ASCII;
        }
    }
    int least = MIN(of_ascii, as_binary) + high_bytes * COST_HIGH_BYTE;
    if (least <= enough || of_ascii >= least)
        return least;
    bool cut = text.size >= PROBE_SIZE_MAX;
    struct excerpt excerpt = {text, cut, cut};
    struct utf8_tally tally = utf8_tally(excerpt);
    if (tally.bad_bytes == 0)
        least = MIN(least, of_ascii + tally.cost);
    for (uint64_t left = ENCODINGS_MULTIBYTE; left; left &= left - 1) {
        int cost = of_ascii + multibyte_cost(encoding_first(left), excerpt);
        least = MIN(least, cost);
    }
    return least;
}

bool wide_is_plausible(struct bytes text, enum encoding encoding)
{
    size_t unit = unit_size(encoding), faults = 0;
    for (size_t at = 0; at + unit <= text.size; at += unit)
        faults += unit_cost(text, at, encoding) >= COST_FAULT;
    return faults <= 1 + text.size / unit / UNITS_PER_FAULT;
}

/* The size of the first line with its line feed, or 0 if there is none. */
static size_t wide_line_size(struct bytes text, enum encoding encoding)
{
    size_t unit = unit_size(encoding);
    for (const uint8_t *at = text.data, *end = at + text.size - text.size % unit;
         (at = memchr(at, '\n', (size_t)(end - at))); at++) {
        size_t start = (size_t)(at - text.data) / unit * unit;
        if (unit_at(text, start, encoding) == '\n')
            return start + unit;
    }
    return 0;
}

enum encoding wide_marked(struct bytes text)
{
    static const enum encoding longest_first[] = {ENCODING_UTF32LE, ENCODING_UTF32BE,
                                                  ENCODING_UTF16LE, ENCODING_UTF16BE};
    for (size_t i = 0; i < COUNT_OF(longest_first); i++) {
        enum encoding encoding = longest_first[i];
        if (text.size < unit_size(encoding) || unit_at(text, 0, encoding) != 0xfeff)
            continue;
        struct bytes line = start_of(text, PART_SIZE_MAX);
        size_t size = wide_line_size(line, encoding);
        if (wide_is_plausible(size ? start_of(line, size) : line, encoding))
            return encoding;
    }
    return ENCODING_UNKNOWN;
}

static bool has_control(struct bytes text)
{
    size_t at = 0;
    while (at < text.size && !is_control(text.data[at]))
        at++;
    return at < text.size;
}

/* Judges by this much text, or if `by_line`, by the first line where that is shorter. */
static enum encoding likeliest(struct bytes text, size_t size, bool by_line)
{
    enum encoding best = ENCODING_UTF8;
    int most_saved = DOUBT;
    if (!has_control(start_of(text, size)))
        return best;
    for (uint64_t left = ENCODINGS_WIDE; left; left &= left - 1) {
        enum encoding encoding = encoding_first(left);
        struct bytes probe = start_of(text, size);
        size_t line = by_line ? wide_line_size(probe, encoding) : 0;
        if (line > 0)
            probe = start_of(probe, MAX(line, PROBE_SIZE_MIN));
        int cost = wide_cost(probe, encoding), saved = narrow_cost(probe, cost + most_saved) - cost;
        /* Small numbers in a binary have the zeros of UTF-32, but not its letters. */
        if (saved > most_saved &&
            (unit_size(encoding) == 2 || cost <= (int)probe.size / 4 * COST_KANJI)) {
            best = encoding;
            most_saved = saved;
        }
    }
    return best;
}

/* The size of the narrow line with which the text starts, or 0 if it may as well be wide. A byte of
 * a wide character can look like a line feed, so after wide text it takes more to believe that. */
static size_t narrow_line_size(struct bytes text, enum encoding wide, bool after_wide)
{
    size_t size = 0, limit = MIN(text.size, PART_SIZE_MAX);
    while (size < limit && text.data[size] != '\n' && !is_control(text.data[size]))
        size++;
    if (size == limit || text.data[size++] != '\n' || size < NARROW_LINE_MIN ||
        wide_line_size(start_of(text, size + 1), wide) > 0)
        return 0;
    struct bytes line = start_of(text, size), rest = bytes_of(text.data + size, text.size - size);
    int cost = wide_cost(start_of(text, size - size % 2), wide);
    int per_byte = cost / (int)(size - size % 2);
    bool cheaper = size >= SURE_LINE_MIN && narrow_cost(line, 0) < cost;
    if (wide_marked(rest) != ENCODING_UNKNOWN ||
        (!memchr(rest.data, 0, rest.size) &&
         (text.size == WIDE_LOOKAHEAD || text.data[text.size - 1] == '\n')))
        return cheaper || per_byte > COST_HARDLY_WIDE ? size : 0;
    if (!after_wide)
        return cheaper || per_byte > COST_NOT_WIDE ? size : 0;
    return cheaper && utf8_tally((struct excerpt){.text = line}).bad_bytes == 0 ? size : 0;
}

static size_t wide_part_size(struct bytes text, enum encoding encoding)
{
    struct bytes part = start_of(text, PART_SIZE_MAX);
    size_t unit = unit_size(encoding), size = wide_line_size(part, encoding);
    if (size > 0)
        return size;
    /* Narrow text may have been appended to a last line that has no line feed. */
    const uint8_t *zero = memrchr(part.data, 0, part.size);
    if (zero)
        return MIN(((size_t)(zero - part.data) / unit + 1) * unit, part.size);
    bool splits_pair = part.size == PART_SIZE_MAX &&
                       within(unit_at(part, part.size - unit, encoding), 0xd800, 0xdbff);
    return part.size - (splits_pair ? unit : 0);
}

/* Wide text shows by a zero or a mark. Returns how much comes before the line that has one. */
static size_t plainly_narrow_size(struct bytes text)
{
    const uint8_t *zero = memchr(text.data, 0, text.size);
    size_t size = zero ? (size_t)(zero - text.data) : text.size;
    for (size_t at = size - MIN(size, PART_SIZE_MAX); at < size; at++) {
        if (text.data[at] >= 0xfe && wide_marked(bytes_of(text.data + at, text.size - at)) && zero)
            return at;
    }
    const uint8_t *feed = size > 1 ? memrchr(text.data, '\n', size - 1) : NULL;
    if (!zero && text.size < WIDE_LOOKAHEAD)
        return size;
    return feed ? (size_t)(feed - text.data) + 1 : zero ? 0 : size;
}

size_t wide_next_part(struct bytes text, enum encoding *encoding)
{
    text = start_of(text, WIDE_LOOKAHEAD);
    enum encoding wide = wide_marked(text);
    if (wide != ENCODING_UNKNOWN)
        return wide_part_size(text, *encoding = wide);
    bool after_wide = encoding_in(*encoding, ENCODINGS_WIDE);
    if (*encoding == ENCODING_UNKNOWN)
        *encoding = likeliest(text, FIRST_PROBE_SIZE, false);
    size_t size = *encoding == ENCODING_UTF8 ? plainly_narrow_size(text) : 0;
    if (size > 0)
        return size;
    wide = *encoding == ENCODING_UTF8 ? likeliest(text, PROBE_SIZE_MAX, true) : *encoding;
    /* Wide text of another kind may follow, with no mark. */
    if (after_wide && !wide_is_plausible(start_of(text, PROBE_SIZE_MIN), wide)) {
        enum encoding other = likeliest(text, PROBE_SIZE_MAX, true);
        wide = other == ENCODING_UTF8 || unit_size(other) == unit_size(wide) ? wide : other;
    }
    if (wide != ENCODING_UTF8 && (size = narrow_line_size(text, wide, after_wide)) == 0)
        return wide_part_size(text, *encoding = wide);
    *encoding = ENCODING_UTF8;
    if (size > 0)
        return size;
    const uint8_t *feed = memchr(text.data, '\n', text.size);
    return feed ? (size_t)(feed - text.data) + 1 : text.size;
}
