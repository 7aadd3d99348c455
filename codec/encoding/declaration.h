/* What a file says of its own encoding. */
#ifndef CODEC_ENCODING_DECLARATION_H
#define CODEC_ENCODING_DECLARATION_H

#include "codec/encoding.h"

/* Looks at the start of a file for an XML declaration, HTML's or MIME's charset, or a coding line.
 * Returns a narrow encoding, ENCODING_OTHER for XML in one that is not known, or else
 * ENCODING_UNKNOWN. */
enum encoding declared_encoding(struct bytes text);

#endif
