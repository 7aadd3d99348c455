/* Rewrites a regex so that it names its characters as a view does. */
#ifndef SEARCH_QUERY_REGEX_SPELLING_H
#define SEARCH_QUERY_REGEX_SPELLING_H

#include "search/query/charset.h"

/* A view has some characters under another code: ¥ is a backslash in Shift_JIS, and the ohm sign is
 * Ω everywhere. Appends the regex, which is valid UTF-8, with each of those respelled, whether it
 * is typed, quoted, escaped, given by its number or within a range. A malformed regex stays so. */
void regex_respell(struct bytes regex, enum encoding encoding, struct sink *out);

#endif
