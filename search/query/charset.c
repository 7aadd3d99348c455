/* iconv knows the legacy encodings. It is asked once about every code, since a table decodes many
 * times faster, needs no state, and can be read backwards to find all codes of a character. */
#include "search/query/charset.h"

#include <errno.h>
#include <iconv.h>
#include <pthread.h>
#include <stdatomic.h>

#include "codec/base/lanes.h"

#define BAD_CHARACTER (STRAY_BYTE + 0xff)
#define EUC_KANA_LEAD 0x8e
#define EUC_PLANE_2_LEAD 0x8f
#define CODES 0x8000
#define BMP_SIZE 0x10000
#define IDEOGRAPHIC_PLANE 0x20000u

/* GB18030 numbers its four-byte codes. The first are the rest of the BMP; from the second number
 * on, they are the other planes in order. */
#define GB_BMP_QUADS 39420
#define GB_FIRST_ASTRAL_QUAD 189000
#define GB_LEADS 126

/* A code is a high first byte without its high bit, then the second byte or 0. The three-byte
 * characters of EUC-JP use their last two bytes, both without the high bit. */
static struct code_table {
    atomic_bool loaded;
    bool has_rare;
    uint64_t present[BMP_SIZE / 64]; /* a bit for each of `characters`, which spares a search */
    uint16_t characters[CODES];
    uint16_t rare[CODES]; /* those of the ideographic plane, less its start */
} tables[ENCODINGS];
static uint16_t gb_quads[GB_BMP_QUADS];

static pthread_mutex_t loading = PTHREAD_MUTEX_INITIALIZER;

static bool is_digit(unsigned byte)
{
    return byte - '0' < 10;
}

static bool is_trail(enum encoding encoding, unsigned byte)
{
    if (encoding == ENCODING_EUC_JP)
        return byte >= 0xa1 && byte <= 0xfe;
    return byte >= 0x40 && byte <= (encoding == ENCODING_SHIFT_JIS ? 0xfc : 0xfe) && byte != 0x7f;
}

static size_t size_by_lead(enum encoding encoding, unsigned lead)
{
    if (encoding == ENCODING_SHIFT_JIS)
        return (lead >= 0x81 && lead <= 0x9f) || (lead >= 0xe0 && lead <= 0xfc) ? 2 : 1;
    if (encoding == ENCODING_EUC_JP)
        return lead == EUC_PLANE_2_LEAD ? 3 : lead == EUC_KANA_LEAD || lead > 0xa0 ? 2 : 1;
    return encoding_in(encoding, ENCODINGS_MULTIBYTE) && lead >= 0x81 && lead <= 0xfe ? 2 : 1;
}

static unsigned code_of(const uint8_t *bytes, size_t size)
{
    if (size == 3)
        return (bytes[1] & 0x7fu) << 8 | (bytes[2] & 0x7fu);
    return (bytes[0] & 0x7fu) << 8 | (size == 2 ? bytes[1] : 0);
}

/* Its size is 0 if the encoding has no such code. */
static struct spelling spelling_of(enum encoding encoding, unsigned code)
{
    uint8_t lead = (uint8_t)(code >> 8 | 0x80), trail = (uint8_t)code;
    size_t size = size_by_lead(encoding, lead);
    if (size == 1)
        return (struct spelling){trail == 0, {lead}};
    if (size == 2 && is_trail(encoding, trail))
        return (struct spelling){2, {lead, trail}};
    if (encoding == ENCODING_EUC_JP && is_trail(encoding, lead) && is_trail(encoding, trail | 0x80))
        return (struct spelling){3, {EUC_PLANE_2_LEAD, lead, trail | 0x80}};
    return (struct spelling){0};
}

static struct spelling spelling_of_quad(uint32_t quad)
{
    return (struct spelling){4,
                             {(uint8_t)(0x81 + quad / 10 / GB_LEADS / 10),
                              (uint8_t)('0' + quad / 10 / GB_LEADS % 10),
                              (uint8_t)(0x81 + quad / 10 % GB_LEADS), (uint8_t)('0' + quad % 10)}};
}

uint32_t charset_twin(enum encoding encoding, uint32_t character)
{
    static const struct {
        uint16_t jis, microsoft;
    } twins[] = {
        {0x301c, 0xff5e}, {0x2016, 0x2225}, {0x2212, 0xff0d},
        {0x00a2, 0xffe0}, {0x00a3, 0xffe1}, {0x00ac, 0xffe2},
    };
    if (encoding != ENCODING_SHIFT_JIS && encoding != ENCODING_EUC_JP &&
        encoding != ENCODING_ISO_2022_JP)
        return character;
    for (size_t i = 0; i < COUNT_OF(twins); i++) {
        if (character == twins[i].jis || character == twins[i].microsoft)
            return encoding == ENCODING_SHIFT_JIS ? twins[i].microsoft : twins[i].jis;
    }
    switch (character) {
    case 0x2014: /* em dash */
        return 0x2015;
    case 0x00a5: /* yen sign */
        return '\\';
    case 0x203e: /* overline */
        return '~';
    default:
        return character;
    }
}

static uint32_t unit_at(enum encoding encoding, const uint8_t *at)
{
    if (encoding == ENCODING_UTF16LE)
        return (uint32_t)at[1] << 8 | at[0];
    if (encoding == ENCODING_UTF16BE)
        return (uint32_t)at[0] << 8 | at[1];
    uint32_t unit;
    memcpy(&unit, at, sizeof(unit));
    return encoding == ENCODING_UTF32LE ? le32toh(unit) : be32toh(unit);
}

/* Returns 0 unless the spelling is one character outside ASCII. */
static uint32_t ask_iconv(iconv_t converter, struct spelling spelling)
{
    uint8_t units[8];
    char *in = (char *)spelling.data, *out = (char *)units;
    size_t in_left = spelling.size, out_left = sizeof(units);
    if (iconv(converter, &in, &in_left, &out, &out_left) == (size_t)-1)
        return 0;
    /* Some converters hold a letter back, in case a mark follows. */
    if (out_left == sizeof(units))
        iconv(converter, NULL, NULL, &out, &out_left);
    uint32_t character = out_left == sizeof(units) / 2 ? unit_at(ENCODING_UTF32LE, units) : 0;
    return character < 0x80 ? 0 : character;
}

static bool is_private(uint32_t character)
{
    return character >= 0xe000 && character <= 0xf8ff;
}

/* Fills the codes that have no meaning yet. */
static bool fill_table(enum encoding encoding, const char *name)
{
    iconv_t converter = iconv_open("UTF-32LE", name);
    if (converter == (iconv_t)-1)
        return false;
    struct code_table *table = &tables[encoding];
    for (unsigned code = 0; code < CODES; code++) {
        struct spelling spelling = spelling_of(encoding, code);
        if (spelling.size == 0 || (table->characters[code] && !is_private(table->characters[code])))
            continue;
        uint32_t character = charset_twin(encoding, ask_iconv(converter, spelling));
        if (character - IDEOGRAPHIC_PLANE < BMP_SIZE) {
            table->characters[code] = 0;
            table->rare[code] = (uint16_t)(character - IDEOGRAPHIC_PLANE);
            table->has_rare = true;
        } else if (character >= 0x80 && character < BMP_SIZE) {
            table->characters[code] = (uint16_t)character;
            table->present[character / 64] |= UINT64_C(1) << character % 64;
        }
    }
    if (encoding == ENCODING_GB18030) {
        for (uint32_t quad = 0; quad < GB_BMP_QUADS; quad++)
            gb_quads[quad] = (uint16_t)ask_iconv(converter, spelling_of_quad(quad));
        table->characters[0] = 0x20ac; /* Windows has the euro sign at 0x80 */
    }
    iconv_close(converter);
    return true;
}

int charset_load(enum encoding encoding)
{
    struct code_table *table = &tables[encoding];
    if (!encoding_in(encoding, ENCODINGS_LEGACY) || atomic_load(&table->loaded))
        return 0;
    pthread_mutex_lock(&loading);
    if (!atomic_load(&table->loaded) && fill_table(encoding, encoding_iconv_name(encoding))) {
        /* The vendors' rows, and Hong Kong's, are welcome where the C library has them. */
        if (encoding == ENCODING_EUC_JP || encoding == ENCODING_BIG5)
            fill_table(encoding, encoding == ENCODING_BIG5 ? "BIG5-HKSCS" : "EUC-JP-MS");
        atomic_store(&table->loaded, true);
    }
    pthread_mutex_unlock(&loading);
    return atomic_load(&table->loaded) ? 0 : -ENOTSUP;
}

static uint32_t utf32_next(enum encoding encoding, struct bytes text, size_t *at)
{
    if ((*at += 4) > text.size)
        return BAD_CHARACTER;
    uint32_t unit = unit_at(encoding, text.data + *at - 4);
    return unit < 0xd800 || (unit > 0xdfff && unit < STRAY_BYTE) ? unit : BAD_CHARACTER;
}

static uint32_t utf16_next(enum encoding encoding, struct bytes text, size_t *at)
{
    if ((*at += 2) > text.size)
        return BAD_CHARACTER;
    uint32_t unit = unit_at(encoding, text.data + *at - 2);
    if (unit < 0xd800 || unit > 0xdfff)
        return unit;
    if (unit >= 0xdc00)
        return BAD_CHARACTER;
    if (*at + 2 > text.size) {
        *at += 2;
        return BAD_CHARACTER;
    }
    uint32_t low = unit_at(encoding, text.data + *at);
    if (low < 0xdc00 || low > 0xdfff)
        return BAD_CHARACTER;
    *at += 2;
    return 0x10000 + ((unit - 0xd800) << 10) + (low - 0xdc00);
}

/* Reads what starts with a lead byte and a digit. */
static uint32_t gb_quad_next(struct bytes text, size_t *at)
{
    const uint8_t *bytes = text.data + *at;
    size_t left = text.size - *at;
    bool broken = (left > 2 && bytes[2] - 0x81u >= GB_LEADS) || (left > 3 && !is_digit(bytes[3]));
    *at += broken ? 1 : 4;
    if (broken || left < 4)
        return BAD_CHARACTER;
    uint32_t quad = (((bytes[0] - 0x81u) * 10 + bytes[1] - '0') * GB_LEADS + bytes[2] - 0x81) * 10 +
                    bytes[3] - '0';
    if (quad < GB_BMP_QUADS)
        return gb_quads[quad] ? gb_quads[quad] : BAD_CHARACTER;
    quad -= GB_FIRST_ASTRAL_QUAD;
    return quad < STRAY_BYTE - BMP_SIZE ? BMP_SIZE + quad : BAD_CHARACTER;
}

static uint32_t legacy_next(enum encoding encoding, struct bytes text, size_t *at)
{
    const uint8_t *bytes = text.data + *at;
    size_t size = size_by_lead(encoding, bytes[0]), left = text.size - *at;
    if (encoding == ENCODING_GB18030 && size == 2 && left > 1 && is_digit(bytes[1]))
        return gb_quad_next(text, at);
    for (size_t i = 1; i < size && i < left; i++) {
        if (!is_trail(encoding, bytes[i])) {
            ++*at;
            return BAD_CHARACTER;
        }
    }
    *at += size;
    if (size > left)
        return BAD_CHARACTER;
    const struct code_table *table = &tables[encoding];
    unsigned code = code_of(bytes, size);
    if (table->characters[code])
        return table->characters[code];
    return table->rare[code] ? IDEOGRAPHIC_PLANE + table->rare[code] : BAD_CHARACTER;
}

uint32_t charset_next(enum encoding encoding, struct bytes text, size_t *at)
{
    if (charset_is_utf16(encoding))
        return utf16_next(encoding, text, at);
    if (charset_unit(encoding) > 1)
        return utf32_next(encoding, text, at);
    if (text.data[*at] < 0x80 || charset_is_utf8(encoding))
        return utf8_next(text, at);
    return legacy_next(encoding, text, at);
}

/* Converts ASCII and common double-byte characters for as long as they last. */
static void decode_common(enum encoding encoding, struct bytes text, size_t *from, uint8_t **out)
{
    const uint16_t *characters = tables[encoding].characters;
    size_t at = *from;
    uint8_t *end = *out;
    while (at + LANES <= text.size) {
        const uint8_t *bytes = text.data + at;
        if (bytes[0] < 0x80) {
            unsigned run = lanes_first(lanes_within(lanes_load(bytes), 0x80, 0xff));
            memcpy(end, bytes, LANES);
            end += run;
            at += run;
            continue;
        }
        /* Other lengths have their codes where the second byte is 0, or in EUC-JP, low. */
        unsigned character = characters[code_of(bytes, 2)];
        if (character < 0x800 || bytes[1] < (encoding == ENCODING_EUC_JP ? 0x80 : 1))
            break;
        *end++ = (uint8_t)(0xe0 | character >> 12);
        *end++ = (uint8_t)(0x80 | (character >> 6 & 0x3f));
        *end++ = (uint8_t)(0x80 | (character & 0x3f));
        at += 2;
    }
    *from = at;
    *out = end;
}

size_t charset_decode(enum encoding encoding, struct bytes text, bool last, struct sink *out)
{
    if (charset_is_utf8(encoding)) {
        sink_put(out, text.data, text.size);
        return text.size;
    }
    uint8_t *end = sink_reserve(out, 3 * text.size + UTF8_MAX);
    if (!end)
        return text.size;
    size_t at = 0;
    while (at < text.size) {
        size_t next = at;
        uint32_t character = charset_next(encoding, text, &next);
        if (next > text.size && !last)
            break;
        end += utf8_write(character, end);
        at = MIN(next, text.size);
        if (charset_unit(encoding) == 1)
            decode_common(encoding, text, &at, &end);
    }
    out->size = (size_t)(end - out->data);
    return at;
}

static void put_unit(enum encoding encoding, uint32_t unit, struct spelling *spelling)
{
    bool little = encoding == ENCODING_UTF16LE || encoding == ENCODING_UTF32LE;
    size_t size = charset_unit(encoding);
    for (size_t i = 0; i < size; i++)
        spelling->data[spelling->size++] = (uint8_t)(unit >> 8 * (little ? i : size - 1 - i));
}

static size_t legacy_spell(enum encoding encoding, uint32_t character,
                           struct spelling spellings[SPELLINGS_MAX])
{
    const struct code_table *table = &tables[encoding];
    bool rare = table->has_rare && character - IDEOGRAPHIC_PLANE - 1 < BMP_SIZE - 1;
    const uint16_t *entries = rare ? table->rare : table->characters;
    size_t count = 0, step = encoding_in(encoding, ENCODINGS_CODE_PAGES) ? 256 : 1;
    bool listed =
        rare || (character < BMP_SIZE && (character == table->characters[0] ||
                                          table->present[character / 64] >> character % 64 & 1));
    for (unsigned code = 0; listed && code < CODES; code += step) {
        if (entries[code] == (uint16_t)character && count < SPELLINGS_MAX)
            spellings[count++] = spelling_of(encoding, code);
    }
    if (encoding != ENCODING_GB18030 || count == SPELLINGS_MAX || character >= STRAY_BYTE)
        return count;
    uint32_t quad = character < BMP_SIZE ? 0 : GB_FIRST_ASTRAL_QUAD + character - BMP_SIZE;
    while (quad < GB_BMP_QUADS && gb_quads[quad] != character)
        quad++;
    if (quad != GB_BMP_QUADS)
        spellings[count++] = spelling_of_quad(quad);
    return count;
}

size_t charset_spell(enum encoding encoding, uint32_t character,
                     struct spelling spellings[SPELLINGS_MAX])
{
    spellings[0] = (struct spelling){0};
    if (charset_is_utf16(encoding) && character >= BMP_SIZE) {
        put_unit(encoding, 0xd800 + ((character - BMP_SIZE) >> 10), spellings);
        put_unit(encoding, 0xdc00 + (character & 0x3ff), spellings);
    } else if (charset_unit(encoding) > 1) {
        put_unit(encoding, character, spellings);
    } else if (character < 0x80 || charset_is_utf8(encoding)) {
        spellings[0].size = (uint8_t)utf8_write(character, spellings[0].data);
    } else {
        return legacy_spell(encoding, character, spellings);
    }
    return 1;
}

/* Whether the byte before `end` may be one of a character that goes on. */
static bool may_go_on(enum encoding encoding, struct bytes text, size_t end)
{
    uint8_t before = text.data[end - 1];
    if (encoding == ENCODING_GB18030 && is_digit(before))
        return end < 2 || text.data[end - 2] > 0x80;
    return encoding == ENCODING_EUC_JP ? before >= 0x80 : size_by_lead(encoding, before) > 1;
}

size_t charset_boundary(enum encoding encoding, struct bytes text, size_t end)
{
    /* A start inside a UTF-8 or UTF-16 character spoils that character alone. */
    if (!encoding_in(encoding, ENCODINGS_MULTIBYTE))
        return end - end % charset_unit(encoding);
    while (end > 0 && may_go_on(encoding, text, end))
        end--;
    return end > 0 ? end : NOWHERE;
}

size_t charset_next_newline(enum encoding encoding, struct bytes text, size_t from)
{
    size_t unit = charset_unit(encoding);
    if (from >= text.size)
        return NOWHERE;
    if (unit == 1) {
        const uint8_t *found = memchr(text.data + from, '\n', text.size - from);
        return found ? (size_t)(found - text.data) : NOWHERE;
    }
    for (size_t at = from - from % unit; at + unit <= text.size; at += unit) {
        if (unit_at(encoding, text.data + at) == '\n')
            return at;
    }
    return NOWHERE;
}

size_t charset_line_start(enum encoding encoding, struct bytes text, size_t end)
{
    size_t unit = charset_unit(encoding);
    if (unit == 1) {
        const uint8_t *found = end > 0 ? memrchr(text.data, '\n', end) : NULL;
        return found ? (size_t)(found - text.data) + 1 : NOWHERE;
    }
    for (size_t at = end - end % unit; at > 0; at -= unit) {
        if (unit_at(encoding, text.data + at - unit) == '\n')
            return at;
    }
    return NOWHERE;
}
