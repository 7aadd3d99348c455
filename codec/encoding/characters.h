/* What the detector's models share. A cost is about -log2 of how likely something is. */
#ifndef CODEC_ENCODING_CHARACTERS_H
#define CODEC_ENCODING_CHARACTERS_H

#include "codec/base/bytes.h"

/* Costs are kept in quarters of a bit. */
#define BITS(bits) ((int)((bits)*4))
#define ESCAPE 0x1b

static inline bool within(unsigned value, unsigned low, unsigned high)
{
    return value - low <= high - low;
}

static inline bool is_ascii_letter(unsigned byte)
{
    return within(byte | 0x20, 'a', 'z');
}

/* Logs and manual pages hold escapes and backspaces, and DOS ended its files with 0x1a. */
static inline bool is_control(unsigned byte)
{
    return byte < ' ' && !within(byte, '\b', '\r') && byte != 0x1a && byte != ESCAPE;
}

/* Beyond either end of a text are spaces. */
static inline unsigned byte_at(struct bytes text, size_t at)
{
    return at < text.size ? text.data[at] : ' ';
}

/* A piece of a line. Where it is cut, it may be inside a character. */
struct excerpt {
    struct bytes text;
    bool cut_start, cut_end;
};

#endif
