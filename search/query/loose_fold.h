/* What +loose makes of a character. Text is compared as units: characters without case, width,
 * accent or ligature, and with one shape of each quote and of dash. */
#ifndef SEARCH_QUERY_LOOSE_FOLD_H
#define SEARCH_QUERY_LOOSE_FOLD_H

#include "search/query/unicode.h"

#define FOLD_UNITS_MAX 4
/* No unit is in the folds of more characters than this. */
#define FOLD_SOURCES_MAX 256

/* Aozora Bunko marks text up as ｜base《ruby》 and ［＃note］. */
#define RUBY_BAR 0xff5c
#define RUBY_OPEN 0x300a
#define RUBY_CLOSE 0x300b
#define NOTE_OPEN 0xff3b
#define NOTE_SIGN 0xff03
#define NOTE_CLOSE 0xff3d

/* The characters that fold to no unit. */
#define IGNORED_RANGES 12
extern const struct character_range loose_ignored[IGNORED_RANGES];

/* Returns how many units it wrote. Any white space gives one space. */
size_t loose_fold(uint32_t character, uint32_t units[FOLD_UNITS_MAX]);

/* The characters whose folds hold the unit, itself first. Returns how many. */
size_t loose_sources(uint32_t unit, uint32_t sources[FOLD_SOURCES_MAX]);

/* Whether white space between these units counts as nothing: one is Japanese or Chinese, and the
 * other is too, or is punctuation. */
bool loose_joins(uint32_t before, uint32_t after);

/* The kana that this one makes with a voicing mark of either width after it, or 0. */
uint32_t loose_voiced(uint32_t kana, uint32_t mark);

#endif
