/* What a search needs to know of Unicode: UTF-8, letter case, word characters and composition. */
#ifndef SEARCH_QUERY_UNICODE_H
#define SEARCH_QUERY_UNICODE_H

#include "codec/base/bytes.h"

#define UTF8_MAX 4
/* A byte that is no part of a character is read as this plus its value. */
#define STRAY_BYTE 0x110000u
#define CASE_VARIANTS_MAX 4
/* Composition looks at a character and no more than this many marks after it. */
#define MARKS_MAX 7

#define UTF8_BOM "\xef\xbb\xbf"
#define UTF8_REPLACEMENT "\xef\xbf\xbd"

static inline bool utf8_continues(uint8_t byte)
{
    return (byte & 0xc0) == 0x80;
}

uint32_t utf8_next_sequence(struct bytes text, size_t *at);

/* Reads the character at *at, which is below text.size, and steps over it. */
static inline uint32_t utf8_next(struct bytes text, size_t *at)
{
    return text.data[*at] < 0x80 ? text.data[(*at)++] : utf8_next_sequence(text, at);
}

/* Reads the character that ends at *at, which is above 0, and steps back over it. */
uint32_t utf8_previous(struct bytes text, size_t *at);

/* Returns how many bytes it wrote. A stray byte is written as itself. */
size_t utf8_write(uint32_t character, uint8_t out[UTF8_MAX]);
bool utf8_is_valid(struct bytes text);
bool utf8_has_bom(struct bytes text);

/* One character that stands for all that simple case folding makes equal to this one. */
uint32_t unicode_fold(uint32_t character);
/* All those characters, this one first. Returns how many. */
size_t unicode_case_variants(uint32_t character, uint32_t variants[CASE_VARIANTS_MAX]);

/* \w, as Unicode Technical Standard 18 defines it. */
bool unicode_is_word(uint32_t character);
/* Kana and kanji. */
bool unicode_is_japanese(uint32_t character);

/* Whether it may compose with the character before it. */
bool unicode_is_mark(uint32_t character);
/* False only if no mark composes with it. */
bool unicode_may_take_mark(uint32_t character);
/* The two or more characters that compose into this one. Returns how many, or 0. */
size_t unicode_decompose(uint32_t character, uint32_t parts[MARKS_MAX + 1]);

/* In place, composes marks with their bases and, if asked, turns CRLF into LF. Unlike NFC, it never
 * swaps a lone character for another. Returns the new size. */
size_t unicode_compose(struct buffer text, bool drop_returns);

/* How much of text no later text can change by composing, or by completing a character or CRLF. */
size_t unicode_stable_size(struct bytes text);

#endif
