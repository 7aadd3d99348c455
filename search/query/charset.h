/* The stored encodings, to and from Unicode. An unknown encoding is read as UTF-8. Offsets into
 * UTF-16 and UTF-32 text count from the start of a unit. ISO-2022-JP has a state, so it is never
 * read or spelled here: transcoded.h makes EUC-JP of it. */
#ifndef SEARCH_QUERY_CHARSET_H
#define SEARCH_QUERY_CHARSET_H

#include "codec/encoding.h"
#include "search/query/unicode.h"

#define SPELLING_MAX 4
/* CP932 has up to three codes for one character. */
#define SPELLINGS_MAX 3
#define NOWHERE SIZE_MAX

struct spelling {
    uint8_t size;
    uint8_t data[SPELLING_MAX];
};

static inline bool charset_is_utf8(enum encoding encoding)
{
    return encoding == ENCODING_UTF8 || encoding == ENCODING_UNKNOWN || encoding == ENCODING_OTHER;
}

static inline bool charset_is_utf16(enum encoding encoding)
{
    return encoding == ENCODING_UTF16LE || encoding == ENCODING_UTF16BE;
}

static inline size_t charset_unit(enum encoding encoding)
{
    return charset_is_utf16(encoding) ? 2 : encoding_in(encoding, ENCODINGS_WIDE) ? 4 : 1;
}

/* Whether each byte is a character, and none is a mark. */
static inline bool charset_is_bytewise(enum encoding encoding)
{
    return encoding_in(encoding, ENCODINGS_CODE_PAGES) && encoding != ENCODING_WINDOWS_1255 &&
           encoding != ENCODING_WINDOWS_1256 && encoding != ENCODING_ISO_8859_6 &&
           encoding != ENCODING_WINDOWS_874;
}

/* Must succeed before an encoding is decoded or spelled. Returns 0, or -ENOTSUP if the C library
 * has no converter for it. */
int charset_load(enum encoding encoding);

/* Reads the character at *at and steps over it; what is no character is a stray byte. If the text
 * ends inside the character, *at passes text.size. */
uint32_t charset_next(enum encoding encoding, struct bytes text, size_t *at);

/* Appends text in UTF-8, with a byte that is invalid there for each bad character. Returns how much
 * it took: all, but for an unfinished character at the end, unless this is the `last` text. */
size_t charset_decode(enum encoding encoding, struct bytes text, bool last, struct sink *out);

/* Every way to write the character. Returns how many, which may be 0. */
size_t charset_spell(enum encoding encoding, uint32_t character,
                     struct spelling spellings[SPELLINGS_MAX]);

/* Vendors disagree on what a few Japanese codes mean, such as the wave dash. Returns the character
 * that this decoder gives for the code which others would decode to `character`. */
uint32_t charset_twin(enum encoding encoding, uint32_t character);

/* All characters that have a twin in some encoding. */
static const uint16_t charset_doubles[] = {0x00a2, 0x00a3, 0x00a5, 0x00ac, 0x2014,
                                           0x2016, 0x203e, 0x2212, 0x2225, 0x301c,
                                           0xff0d, 0xff5e, 0xffe0, 0xffe1, 0xffe2};

/* The last offset up to `end`, which is below text.size, where a character must start, whatever
 * came before text; or NOWHERE. */
size_t charset_boundary(enum encoding encoding, struct bytes text, size_t end);

/* The offset of the first line feed at or after `from`, or NOWHERE. */
size_t charset_next_newline(enum encoding encoding, struct bytes text, size_t from);
/* The offset after the last line feed that ends by `end`, or NOWHERE. */
size_t charset_line_start(enum encoding encoding, struct bytes text, size_t end);

#endif
