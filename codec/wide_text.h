/* Tells UTF-16 and UTF-32 from narrow text, a line at a time, since one file may hold both: a log
 * to which another program has appended, say. Wide text may then start at any offset. */
#ifndef CODEC_WIDE_TEXT_H
#define CODEC_WIDE_TEXT_H

#include "codec/encoding.h"

/* A part's extent and encoding depend on no more than this much text. */
#define WIDE_LOOKAHEAD 2048

/* Returns the size of the part with which a text that is not empty starts. *encoding is that of the
 * part before, or ENCODING_UNKNOWN at the start. It becomes this part's: a wide one, or
 * ENCODING_UTF8 for anything narrow. */
size_t wide_next_part(struct bytes text, enum encoding *encoding);

/* The wide encoding whose byte order mark the text starts with, or ENCODING_UNKNOWN. */
enum encoding wide_marked(struct bytes text);

/* False if the text has too many units that are no characters, or are controls. */
bool wide_is_plausible(struct bytes text, enum encoding encoding);

#endif
