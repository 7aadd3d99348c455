#include "search/query/readings.h"

#include "codec/base/lanes.h"

#define ENCODINGS_UTF16 (ENCODING_BIT(ENCODING_UTF16LE) | ENCODING_BIT(ENCODING_UTF16BE))

/* Whether a regex may name a character outside ASCII by its number or its properties. */
static bool names_characters(struct bytes regex)
{
    for (size_t at = 0; at + 1 < regex.size; at++) {
        if (regex.data[at] == '\\' && strchr("xopPN0123456789", regex.data[++at]))
            return true;
    }
    return false;
}

enum term_reach reach_of(struct term term)
{
    if (term.flags & TERM_BYTES)
        return REACH_BYTES;
    if ((term.flags & ~(unsigned)(TERM_NOT | TERM_ICASE | TERM_WORD | TERM_REGEX)) ||
        ascii_prefix(term.pattern) < term.pattern.size ||
        ((term.flags & TERM_REGEX) && names_characters(term.pattern)))
        return REACH_ALL;
    return term.flags & (TERM_WORD | TERM_REGEX) ? REACH_NEIGHBOURS : REACH_ASCII;
}

size_t readings_of(uint64_t evidence, enum term_reach reach, struct reading readings[ENCODINGS])
{
    uint64_t set =
        reach == REACH_BYTES ? ENCODING_BIT(ENCODING_UTF8) : encoding_candidates(evidence);
    if ((set & (set - 1)) == 0) {
        readings[0] = (struct reading){encoding_first(set), false};
        return 1;
    }
    enum encoding ranked[ENCODINGS];
    size_t count = 0, candidates = encoding_ranking(evidence, ranked);
    bool wide_parts = set & ENCODINGS_WIDE, ascii_is_read = false;
    if (wide_parts && !(set & ~ENCODINGS_WIDE & ~ENCODING_BIT(ENCODING_UNKNOWN)))
        readings[count++] = (struct reading){ENCODING_UTF8, true};
    for (size_t i = 0; i < candidates; i++) {
        enum encoding encoding = ranked[i];
        if (encoding_in(encoding, ENCODINGS_WIDE) ||
            (ascii_is_read && encoding_in(encoding, ENCODINGS_LEGACY)))
            continue;
        /* These take every ASCII byte for what it is, so no legacy encoding finds more. */
        ascii_is_read |= encoding_in(encoding, ENCODINGS_CODE_PAGES)
                             ? reach != REACH_ALL
                             : encoding == ENCODING_UTF8 && reach == REACH_ASCII;
        readings[count++] = (struct reading){encoding, wide_parts && encoding != ENCODING_UNKNOWN};
    }
    return count;
}

uint64_t reading_spellings(uint64_t evidence, struct reading reading)
{
    uint64_t wide = reading.wide_parts ? encoding_candidates(evidence) & ENCODINGS_WIDE : 0;
    /* At an odd offset, one byte order passes for the other in a block that is judged alone. */
    return ENCODING_BIT(reading.encoding) | wide | (wide & ENCODINGS_UTF16 ? ENCODINGS_UTF16 : 0);
}
