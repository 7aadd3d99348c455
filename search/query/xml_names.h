/* XML 1.0's fifth edition allows far more characters in names than the fourth, whose tables Expat
 * has. So on its way to Expat each such character is disguised as three that the fourth edition
 * allows in the same places, and whatever Expat reports is changed back. That is done in text as
 * well, since telling text from names would take a second parser. */
#ifndef SEARCH_QUERY_XML_NAMES_H
#define SEARCH_QUERY_XML_NAMES_H

#include "codec/base/bytes.h"

/* Appends the disguised form of UTF-8 text. Returns how much it took: all, but for an unfinished
 * character at the end, unless this is the `last` text. */
size_t xml_disguise(struct bytes text, bool last, struct sink *out);

/* The text as it was. That is the argument itself, or else the new contents of `room`. */
struct bytes xml_undisguise(struct bytes text, struct sink *room);

#endif
