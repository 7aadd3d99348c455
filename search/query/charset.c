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

/* A code is a high first byte without its high bit, then the second byte or 0. The three-byte
 * characters of EUC-JP use their last two bytes, both without the high bit. */
static struct code_table {
    atomic_bool loaded;
    uint16_t characters[CODES];
} tables[ENCODINGS];

static pthread_mutex_t loading = PTHREAD_MUTEX_INITIALIZER;

static bool is_shift_jis_lead(unsigned byte)
{
    return (byte >= 0x81 && byte <= 0x9f) || (byte >= 0xe0 && byte <= 0xfc);
}

static bool is_trail(enum encoding encoding, unsigned byte)
{
    if (encoding == ENCODING_SHIFT_JIS)
        return byte >= 0x40 && byte <= 0xfc && byte != 0x7f;
    return byte >= 0xa1 && byte <= 0xfe;
}

static size_t size_by_lead(enum encoding encoding, unsigned lead)
{
    if (encoding == ENCODING_SHIFT_JIS)
        return is_shift_jis_lead(lead) ? 2 : 1;
    if (encoding == ENCODING_EUC_JP)
        return lead == EUC_PLANE_2_LEAD ? 3 : lead == EUC_KANA_LEAD || lead > 0xa0 ? 2 : 1;
    return 1;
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

uint32_t charset_twin(enum encoding encoding, uint32_t character)
{
    static const struct {
        uint16_t jis, microsoft;
    } twins[] = {
        {0x301c, 0xff5e}, {0x2016, 0x2225}, {0x2212, 0xff0d},
        {0x00a2, 0xffe0}, {0x00a3, 0xffe1}, {0x00ac, 0xffe2},
    };
    if (encoding != ENCODING_SHIFT_JIS && encoding != ENCODING_EUC_JP)
        return character;
    for (size_t i = 0; i < COUNT_OF(twins); i++) {
        if (character == twins[i].jis || character == twins[i].microsoft)
            return encoding == ENCODING_EUC_JP ? twins[i].jis : twins[i].microsoft;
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

/* Fills the codes that are still empty. */
static bool fill_table(enum encoding encoding, const char *name)
{
    iconv_t converter = iconv_open("UTF-16LE", name);
    if (converter == (iconv_t)-1)
        return false;
    uint16_t *characters = tables[encoding].characters;
    for (unsigned code = 0; code < CODES; code++) {
        struct spelling spelling = spelling_of(encoding, code);
        uint8_t unit[2];
        char *in = (char *)spelling.data, *out = (char *)unit;
        size_t in_left = spelling.size, out_left = sizeof(unit);
        if (spelling.size == 0 || characters[code] != 0 ||
            iconv(converter, &in, &in_left, &out, &out_left) == (size_t)-1 || out_left > 0)
            continue;
        uint32_t character = charset_twin(encoding, (uint32_t)unit[1] << 8 | unit[0]);
        characters[code] = character < 0x80 ? 0 : (uint16_t)character;
    }
    iconv_close(converter);
    return true;
}

int charset_load(enum encoding encoding)
{
    static const char *const names[ENCODINGS] = {
        [ENCODING_SHIFT_JIS] = "CP932",
        [ENCODING_EUC_JP] = "EUC-JP",
        [ENCODING_WINDOWS_1252] = "WINDOWS-1252",
    };
    struct code_table *table = &tables[encoding];
    if (!names[encoding] || atomic_load(&table->loaded))
        return 0;
    pthread_mutex_lock(&loading);
    if (!atomic_load(&table->loaded) && fill_table(encoding, names[encoding])) {
        /* The vendors' rows, with the circled digits, are welcome where the C library has them. */
        if (encoding == ENCODING_EUC_JP)
            fill_table(encoding, "EUC-JP-MS");
        atomic_store(&table->loaded, true);
    }
    pthread_mutex_unlock(&loading);
    return atomic_load(&table->loaded) ? 0 : -ENOTSUP;
}

static uint32_t unit_at(enum encoding encoding, const uint8_t *at)
{
    return encoding == ENCODING_UTF16LE ? (uint32_t)at[1] << 8 | at[0]
                                        : (uint32_t)at[0] << 8 | at[1];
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

static uint32_t legacy_next(enum encoding encoding, struct bytes text, size_t *at)
{
    const uint8_t *bytes = text.data + *at;
    size_t size = size_by_lead(encoding, bytes[0]), left = text.size - *at;
    for (size_t i = 1; i < size && i < left; i++) {
        if (!is_trail(encoding, bytes[i])) {
            ++*at;
            return BAD_CHARACTER;
        }
    }
    *at += size;
    uint32_t character = size <= left ? tables[encoding].characters[code_of(bytes, size)] : 0;
    return character ? character : BAD_CHARACTER;
}

uint32_t charset_next(enum encoding encoding, struct bytes text, size_t *at)
{
    if (charset_is_utf16(encoding))
        return utf16_next(encoding, text, at);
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
        if (!charset_is_utf16(encoding))
            decode_common(encoding, text, &at, &end);
    }
    out->size = (size_t)(end - out->data);
    return at;
}

static void put_unit(enum encoding encoding, uint32_t unit, struct spelling *spelling)
{
    bool little = encoding == ENCODING_UTF16LE;
    spelling->data[spelling->size + !little] = (uint8_t)unit;
    spelling->data[spelling->size + little] = (uint8_t)(unit >> 8);
    spelling->size += 2;
}

size_t charset_spell(enum encoding encoding, uint32_t character,
                     struct spelling spellings[SPELLINGS_MAX])
{
    spellings[0] = (struct spelling){0};
    if (charset_is_utf16(encoding)) {
        if (character > 0xffff)
            put_unit(encoding, 0xd800 + ((character - 0x10000) >> 10), spellings);
        put_unit(encoding, character > 0xffff ? 0xdc00 + (character & 0x3ff) : character,
                 spellings);
        return 1;
    }
    if (character < 0x80 || charset_is_utf8(encoding)) {
        spellings[0].size = (uint8_t)utf8_write(character, spellings[0].data);
        return 1;
    }
    size_t count = 0, step = encoding == ENCODING_WINDOWS_1252 ? 256 : 1;
    for (unsigned code = 0; code < CODES; code += step) {
        if (tables[encoding].characters[code] == character && count < SPELLINGS_MAX)
            spellings[count++] = spelling_of(encoding, code);
    }
    return count;
}

size_t charset_boundary(enum encoding encoding, struct bytes text, size_t end)
{
    /* A start inside a UTF-8 or UTF-16 character spoils that character alone. */
    if (encoding != ENCODING_SHIFT_JIS && encoding != ENCODING_EUC_JP)
        return end - end % charset_unit(encoding);
    for (; end > 0; end--) {
        uint8_t before = text.data[end - 1];
        if (encoding == ENCODING_EUC_JP ? before < 0x80 : !is_shift_jis_lead(before))
            return end;
    }
    return NOWHERE;
}

size_t charset_next_newline(enum encoding encoding, struct bytes text, size_t from)
{
    if (from >= text.size)
        return NOWHERE;
    if (!charset_is_utf16(encoding)) {
        const uint8_t *found = memchr(text.data + from, '\n', text.size - from);
        return found ? (size_t)(found - text.data) : NOWHERE;
    }
    for (size_t at = from - from % 2; at + 2 <= text.size; at += 2) {
        if (unit_at(encoding, text.data + at) == '\n')
            return at;
    }
    return NOWHERE;
}

size_t charset_line_start(enum encoding encoding, struct bytes text, size_t end)
{
    if (!charset_is_utf16(encoding)) {
        const uint8_t *found = end > 0 ? memrchr(text.data, '\n', end) : NULL;
        return found ? (size_t)(found - text.data) + 1 : NOWHERE;
    }
    for (size_t at = end - end % 2; at > 0; at -= 2) {
        if (unit_at(encoding, text.data + at - 2) == '\n')
            return at;
    }
    return NOWHERE;
}
