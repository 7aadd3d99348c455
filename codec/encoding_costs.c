#include "codec/encoding_costs.h"

/* Costs in bits: about -log2 of how likely one such character is in text of that encoding. */
enum {
    COST_ASCII = 6,
    COST_CONTROL = 14,
    COST_BAD = 24, /* a byte that the encoding forbids here */
    COST_CUT = 9,  /* a byte of a character that goes on beyond the piece */

    COST_BINARY_CONTROL = 5,
    COST_BINARY_ASCII = 7,
    COST_BINARY_HIGH = 9,

    COST_UTF8_SEQUENCE = 8,
    COST_UTF8_BAD = 18,

    COST_HIRAGANA = 7,
    COST_KATAKANA = 9, /* also punctuation, and half-width kana */
    COST_FULL_WIDTH = 11,
    COST_COMMON_KANJI = 13,
    COST_RARE_KANJI = 17,
    COST_UNASSIGNED = 28,
    COST_SCRIPT_CHANGE = 4, /* Japanese seldom touches a Latin letter */

    COST_LATIN_COMMON = 8,
    COST_LATIN_RARE = 11,
    COST_LATIN_RUN = 4,       /* accented letters seldom come in a row */
    COST_LATIN_MOJIBAKE = 40, /* and hardly ever spell a UTF-8 sequence */

    COST_UTF16_ALPHABET = 11,
    COST_UTF16_HANGUL = 15,
    COST_UTF16_OTHER = 24,
};

#define UTF16_SAMPLE_SIZE 4096
/* Random bytes have a lone surrogate in every 32 units. */
#define UTF16_UNITS_PER_FAULT 64

struct priced_character {
    size_t size; /* more than the text has, if it is cut */
    unsigned cost;
};

/* Prices the character that starts with the high byte text.data[at]. */
typedef struct priced_character (*model)(struct bytes text, size_t at);

static bool within(unsigned value, unsigned low, unsigned high)
{
    return value - low <= high - low;
}

static bool is_letter(unsigned byte)
{
    return within(byte | 0x20, 'a', 'z');
}

/* Logs and manual pages hold escapes and backspaces, and DOS ended its files with 0x1a. */
static bool is_control(unsigned byte)
{
    return byte < ' ' && !within(byte, '\b', '\r') && byte != 0x1a && byte != 0x1b;
}

static unsigned byte_at(struct bytes text, size_t at)
{
    return at < text.size ? text.data[at] : ' ';
}

static struct priced_character utf8_model(struct bytes text, size_t at)
{
    unsigned lead = text.data[at];
    if (!within(lead, 0xc2, 0xf4))
        return (struct priced_character){1, COST_UTF8_BAD};
    size_t size = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    for (size_t i = 1; i < size && at + i < text.size; i++) {
        if (!within(text.data[at + i], 0x80, 0xbf))
            return (struct priced_character){i, COST_UTF8_BAD};
    }
    return (struct priced_character){size, COST_UTF8_SEQUENCE};
}

/* By the character's row in JIS X 0208, or in the vendors' rows after it. */
static unsigned jis_row_cost(unsigned row)
{
    if (row == 4)
        return COST_HIRAGANA;
    if (row == 1 || row == 5)
        return COST_KATAKANA;
    if (row <= 3)
        return COST_FULL_WIDTH;
    if (within(row, 16, 47))
        return COST_COMMON_KANJI;
    if (row <= 8 || row == 13 || within(row, 48, 84) || within(row, 115, 119))
        return COST_RARE_KANJI;
    return COST_UNASSIGNED;
}

static struct priced_character japanese(struct bytes text, size_t at, size_t size, unsigned cost,
                                        bool may_trail)
{
    /* In Shift_JIS a letter after a high byte is most often the second byte of a character. */
    bool after_letter =
        is_letter(byte_at(text, at - 1)) && !(may_trail && byte_at(text, at - 2) >= 0x80);
    unsigned changes = after_letter + is_letter(byte_at(text, at + size));
    return (struct priced_character){size, cost + changes * COST_SCRIPT_CHANGE};
}

static struct priced_character shift_jis_model(struct bytes text, size_t at)
{
    unsigned lead = text.data[at], trail = byte_at(text, at + 1);
    if (within(lead, 0xa1, 0xdf)) {
        bool opens_run = !within(byte_at(text, at - 1), 0xa1, 0xdf);
        return japanese(text, at, 1, COST_KATAKANA + opens_run * COST_SCRIPT_CHANGE, true);
    }
    if (lead == 0x80 || lead == 0xa0 || lead > 0xfc ||
        (at + 1 < text.size && (!within(trail, 0x40, 0xfc) || trail == 0x7f)))
        return (struct priced_character){1, COST_BAD};
    unsigned row = 2 * (lead - (lead < 0xa0 ? 0x81 : 0xc1)) + 1 + (trail >= 0x9f);
    return japanese(text, at, 2, jis_row_cost(row), true);
}

static struct priced_character euc_jp_model(struct bytes text, size_t at)
{
    unsigned lead = text.data[at];
    size_t size = lead == 0x8f ? 3 : 2;
    bool valid = within(lead, 0xa1, 0xfe) || lead == 0x8e || lead == 0x8f;
    for (size_t i = 1; i < size && at + i < text.size; i++)
        valid &= within(text.data[at + i], 0xa1, lead == 0x8e ? 0xdf : 0xfe);
    if (!valid)
        return (struct priced_character){1, COST_BAD};
    unsigned cost = lead == 0x8e   ? COST_COMMON_KANJI + 1
                    : lead == 0x8f ? COST_BAD
                                   : jis_row_cost(lead - 0xa0);
    return japanese(text, at, size, cost, false);
}

static struct priced_character windows_1252_model(struct bytes text, size_t at)
{
    static const char undefined[] = "\x81\x8d\x8f\x90\x9d";
    static const char common_signs[] = "\x80\x85\x91\x92\x93\x94\x95\x96\x97\x99\x9c"
                                       "\xa0\xa1\xa3\xa7\xa9\xab\xae\xb0\xb5\xbb\xbf";
    unsigned byte = text.data[at];
    unsigned cost = byte >= 0xc0 || strchr(common_signs, (int)byte) ? COST_LATIN_COMMON
                    : strchr(undefined, (int)byte)                  ? COST_BAD
                                                                    : COST_LATIN_RARE;
    if (byte_at(text, at - 1) >= 0x80)
        cost += COST_LATIN_RUN;
    struct priced_character as_utf8 = utf8_model(text, at);
    if (as_utf8.cost == COST_UTF8_SEQUENCE && at + as_utf8.size <= text.size)
        cost += COST_LATIN_MOJIBAKE;
    return (struct priced_character){1, cost};
}

/* A run of zeros is padding, and counts once. */
static bool repeats_zero(struct bytes text, size_t at)
{
    return at > 0 && text.data[at] == 0 && text.data[at - 1] == 0;
}

static uint64_t cost_from(model price, struct bytes text, size_t at, bool cut_end)
{
    uint64_t cost = at * COST_ASCII;
    while (at < text.size) {
        struct priced_character next = {1, COST_ASCII};
        if (text.data[at] >= 0x80)
            next = price(text, at);
        else if (is_control(text.data[at]))
            next.cost = repeats_zero(text, at) ? 0 : COST_CONTROL;
        if (next.size > text.size - at)
            next.cost = cut_end ? (unsigned)(text.size - at) * COST_CUT : COST_UTF8_BAD;
        cost += next.cost;
        at += next.size;
    }
    return cost;
}

static uint64_t binary_cost(struct bytes text)
{
    uint64_t cost = 0;
    for (size_t at = 0; at < text.size; at++) {
        unsigned byte = text.data[at];
        if (!repeats_zero(text, at))
            cost += byte >= 0x80       ? COST_BINARY_HIGH
                    : is_control(byte) ? COST_BINARY_CONTROL
                                       : COST_BINARY_ASCII;
    }
    return cost;
}

static unsigned unit_at(struct bytes text, size_t at, bool big_endian)
{
    return (unsigned)text.data[at + !big_endian] << 8 | text.data[at + big_endian];
}

static bool is_paired_surrogate(struct bytes text, size_t at, bool big_endian)
{
    if (unit_at(text, at, big_endian) < 0xdc00)
        return at + 4 > text.size || within(unit_at(text, at + 2, big_endian), 0xdc00, 0xdfff);
    return at < 2 || within(unit_at(text, at - 2, big_endian), 0xd800, 0xdbff);
}

static unsigned utf16_unit_cost(struct bytes text, size_t at, bool big_endian)
{
    unsigned unit = unit_at(text, at, big_endian), low = unit & 0xff;
    if (unit == 0 && at > 0 && unit_at(text, at - 2, big_endian) == 0)
        return 0;
    if (unit < 0xa0)
        return is_control(unit) || unit >= 0x7f ? COST_UNASSIGNED : COST_ASCII;
    if (unit < 0x180 || within(unit, 0x300, 0x6ff) || within(unit, 0x2010, 0x201f))
        return COST_UTF16_ALPHABET;
    if (within(unit, 0x3000, 0x3002) || within(unit, 0x3041, 0x30ff))
        return COST_HIRAGANA + 1;
    /* Two ASCII letters also spell a kanji, and that is the likelier reading. */
    if (within(unit, 0x4e00, 0x9fff))
        return is_letter(unit >> 8) && (is_letter(low) || low == ' ' || low == '/')
                   ? COST_UTF16_OTHER
                   : COST_COMMON_KANJI;
    if (within(unit, 0x3003, 0x301f) || within(unit, 0xff01, 0xff9f))
        return COST_COMMON_KANJI;
    if (within(unit, 0xac00, 0xd7a3))
        return COST_UTF16_HANGUL;
    if (within(unit, 0xd800, 0xdfff))
        return is_paired_surrogate(text, at, big_endian) ? COST_UTF16_ALPHABET : COST_UNASSIGNED;
    return COST_UTF16_OTHER;
}

static uint64_t utf16_cost(struct bytes text, bool big_endian)
{
    uint64_t cost = text.size % 2 * COST_UNASSIGNED;
    for (size_t at = 0; at + 2 <= text.size; at += 2)
        cost += utf16_unit_cost(text, at, big_endian);
    return cost;
}

bool could_be_utf16(struct bytes text, bool big_endian)
{
    size_t size = MIN(text.size, UTF16_SAMPLE_SIZE), faults = 0;
    for (size_t at = 0; at + 2 <= size; at += 2)
        faults += utf16_unit_cost(text, at, big_endian) == COST_UNASSIGNED;
    return faults <= 1 + size / 2 / UTF16_UNITS_PER_FAULT;
}

static uint64_t double_byte_cost(model price, struct bytes text, bool cut_start, bool cut_end)
{
    uint64_t cost = cost_from(price, text, 0, cut_end);
    uint64_t shifted = cut_start ? cost_from(price, text, 1, cut_end) : cost;
    return MIN(cost, shifted);
}

void encoding_costs_add(uint64_t costs[ENCODINGS_OF_FORMAT_1], struct bytes text, bool cut_start,
                        bool cut_end)
{
    size_t tail = 0;
    while (cut_start && tail < MIN(text.size, 3) && within(text.data[tail], 0x80, 0xbf))
        tail++;
    costs[ENCODING_UNKNOWN] += binary_cost(text);
    costs[ENCODING_UTF8] += cost_from(utf8_model, text, tail, cut_end);
    costs[ENCODING_UTF16LE] += utf16_cost(text, false);
    costs[ENCODING_UTF16BE] += utf16_cost(text, true);
    costs[ENCODING_SHIFT_JIS] += double_byte_cost(shift_jis_model, text, cut_start, cut_end);
    costs[ENCODING_EUC_JP] += double_byte_cost(euc_jp_model, text, cut_start, cut_end);
    costs[ENCODING_WINDOWS_1252] += cost_from(windows_1252_model, text, 0, cut_end);
}
