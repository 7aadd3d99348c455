/* Tells a file's text encoding from evidence gathered block by block, so that an edit needs to look
 * at no more than the blocks that it changed.
 *
 * Take encoding_evidence of each block, combine the results with encoding_merge, and ask
 * encoding_verdict. The verdict is the encoding under whose rough model the text costs
 * fewest bits. */
#ifndef CODEC_ENCODING_H
#define CODEC_ENCODING_H

#include "codec/base/bytes.h"

/* These values are stored. ASCII counts as UTF-8. */
enum encoding {
    ENCODING_UNKNOWN,
    ENCODING_UTF8,
    ENCODING_UTF16LE,
    ENCODING_UTF16BE,
    ENCODING_SHIFT_JIS,
    ENCODING_EUC_JP,
    ENCODING_WINDOWS_1252,
    ENCODINGS
};

/* The evidence in one block, which may begin or end inside a character unless it is the first. */
uint64_t encoding_evidence(struct bytes text, bool first);

/* The evidence of two parts of a file together. 0 is no evidence, as in a hole. */
uint64_t encoding_merge(uint64_t a, uint64_t b);

enum encoding encoding_verdict(uint64_t evidence);

#endif
