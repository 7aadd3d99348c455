/* Whether a hit is whole words. */
#ifndef SEARCH_QUERY_WHOLE_WORDS_H
#define SEARCH_QUERY_WHOLE_WORDS_H

#include "search/query/text_pattern.h"

/* MeCab sees this many characters of the line on each side of a hit's edge. More would cost time
 * in proportion, and hardly ever changes its mind. */
#define MORPHEME_CONTEXT 12

/* An edge of a hit is the edge of a word if no word character is next to it, or if the hit's
 * character there is Japanese and a morpheme ends at the edge. Returns 1 if both are, 0, or a
 * negative errno. */
int is_whole_words(const struct text_pattern *pattern, struct bytes text, struct span hit);

#endif
