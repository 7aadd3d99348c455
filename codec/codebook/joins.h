/* Spells each of a set of strings as two shorter ones joined. Private to codec/. */
#ifndef CODEC_CODEBOOK_JOINS_H
#define CODEC_CODEBOOK_JOINS_H

#include "codec/codebook.h"

struct join {
    struct bytes text;
    uint32_t left, right; /* indexes of other joins; unused in a single byte */
};

/* Takes distinct tokens by falling count, among them all single bytes. Makes an array that begins
 * with them, in that order, and goes on with whatever other strings their joins need. The caller
 * frees it. Returns its length, -ERANGE if that would pass STRINGS_MAX, -EINVAL if a token
 * is repeated, or -ENOMEM. */
int joins_find(const struct token *tokens, size_t count, struct join **out);

#endif
