/* A disguise is a marker, and then the character's number as two Hangul syllables. */
#include "search/query/xml_names.h"

#include "codec/base/lanes.h"
#include "search/query/unicode.h"

/* Both are rare, and are disguised themselves. Only the first may start a name. */
#define LETTER_MARKER 0x1e9b
#define MARK_MARKER 0x0360
#define LETTER_MARKER_UTF8 "\xe1\xba\x9b"
#define MARK_MARKER_UTF8 "\xcd\xa0"
#define FIRST_DIGIT 0xd000
#define DIGIT_BITS 10
#define DIGITS (1u << DIGIT_BITS)

/* Returns 0 for a character that needs no disguise. */
static uint32_t marker_for(uint32_t character)
{
    /* The commonest of those on which the editions agree. */
    static const struct character_range agreed[] = {
        {0x80, 0x131},    {0x3b1, 0x3ce},   {0x410, 0x44f},   {0x3041, 0x3094},
        {0x30a1, 0x30fa}, {0x4e00, 0x9fa5}, {0xac00, 0xd7a3},
    };
    static const struct character_range letters[] = {
        {0xf8, 0x2ff},    {0x370, 0x37d},   {0x37f, 0x1fff},  {0x200c, 0x200d}, {0x2070, 0x218f},
        {0x2c00, 0x2fef}, {0x3001, 0xd7ff}, {0xf900, 0xfdcf}, {0xfdf0, 0xfffd}, {0x10000, 0xeffff},
    };
    static const struct character_range marks[] = {{0x300, 0x36f}, {0x203f, 0x2040}};
    return in_ranges(character, agreed, COUNT_OF(agreed))     ? 0
           : in_ranges(character, letters, COUNT_OF(letters)) ? LETTER_MARKER
           : in_ranges(character, marks, COUNT_OF(marks))     ? MARK_MARKER
                                                              : 0;
}

static void put_character(uint32_t character, struct sink *out)
{
    uint8_t bytes[UTF8_MAX];
    sink_put(out, bytes, utf8_write(character, bytes));
}

size_t xml_disguise(struct bytes text, bool last, struct sink *out)
{
    size_t copied = 0, at = 0;
    while ((at += ascii_prefix(bytes_of(text.data + at, text.size - at))) < text.size) {
        size_t start = at;
        uint32_t character = utf8_next(text, &at), marker = marker_for(character);
        if (character >= STRAY_BYTE && !last && text.size - start < UTF8_MAX) {
            at = start;
            break;
        }
        if (marker == 0)
            continue;
        sink_put(out, text.data + copied, start - copied);
        put_character(marker, out);
        put_character(FIRST_DIGIT + character / DIGITS, out);
        put_character(FIRST_DIGIT + character % DIGITS, out);
        copied = at;
    }
    sink_put(out, text.data + copied, at - copied);
    return at;
}

static bool take_digit(struct bytes text, size_t *at, uint32_t *digit)
{
    return *at < text.size && (*digit = utf8_next(text, at) - FIRST_DIGIT) < DIGITS;
}

struct bytes xml_undisguise(struct bytes text, struct sink *room)
{
    if (!memchr(text.data, LETTER_MARKER_UTF8[0], text.size) &&
        !memchr(text.data, MARK_MARKER_UTF8[0], text.size))
        return text;
    room->size = 0;
    uint8_t *out = sink_reserve(room, text.size);
    for (size_t at = 0; out && at < text.size;) {
        uint32_t character = utf8_next(text, &at), high, low;
        size_t end = at;
        if ((character == LETTER_MARKER || character == MARK_MARKER) &&
            take_digit(text, &end, &high) && take_digit(text, &end, &low)) {
            character = high * DIGITS + low;
            at = end;
        }
        room->size += utf8_write(character, out + room->size);
    }
    return out ? sink_bytes(room) : bytes_of(text.data, 0);
}
