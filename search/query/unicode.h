/* What a search needs to know of Unicode: UTF-8, letter case, word characters, and in
 * composition.c canonical equivalence. */
#ifndef SEARCH_QUERY_UNICODE_H
#define SEARCH_QUERY_UNICODE_H

#include "codec/base/bytes.h"

#define UTF8_MAX 4
/* A byte that is no part of a character is read as this plus its value. */
#define STRAY_BYTE 0x110000u
#define CASE_VARIANTS_MAX 4
/* A longer run of marks is left as it is, so that composing never has to look far. */
#define MARKS_MAX 7
#define WITNESSES_MAX 16

#define UTF8_BOM "\xef\xbb\xbf"
#define UTF8_REPLACEMENT "\xef\xbf\xbd"

struct character_range {
    uint32_t first, last;
};

bool in_ranges(uint32_t character, const struct character_range *sorted, size_t count);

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

/* Whether it may compose with the character before it, or change places with it. */
bool unicode_is_mark(uint32_t character);
/* False only if no mark composes with it. */
bool unicode_may_take_mark(uint32_t character);
/* The two or more characters that compose into this one. Returns how many, or 0. */
size_t unicode_decompose(uint32_t character, uint32_t parts[MARKS_MAX + 1]);
/* The one character that stands for this one in NFC, as Ω does for the ohm sign; or else itself. */
uint32_t unicode_singleton(uint32_t character);

/* Where composed text has this character and the stored text has not, the stored text has one of
 * its witnesses: a mark of it, standing alone, or a character that composing replaces. Returns how
 * many there are. */
size_t unicode_witnesses(uint32_t character, uint32_t witnesses[WITNESSES_MAX]);

/* Whether it is rare in most text, and stands for another character or for a part of one: any
 * witness, and the long s. */
bool unicode_is_odd(uint32_t character);
bool utf8_holds_odd(struct bytes text);

/* Brings text[start, end) into NFC and, if asked, turns CRLF into LF. What follows moves along.
 * Returns the new end. The text may grow, so the sink may fail. */
size_t unicode_compose(struct sink *text, size_t start, size_t end, bool drop_returns);

/* How much of text no later text can change by composing, or by completing a character or CRLF. */
size_t unicode_stable_size(struct bytes text);

#endif
