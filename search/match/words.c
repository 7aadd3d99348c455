#include "search/match/words.h"

void words_unpack(const struct words *words, size_t at, size_t count, uint8_t *symbols)
{
    for (size_t i = 0; i < count; i++)
        symbols[i] = (uint8_t)words_symbol(words, at + i);
}

/* Has no branch on the data, which would be mispredicted at every other symbol. */
size_t words_ranks(const struct words *words, size_t at, size_t count, uint32_t *ranks)
{
    const struct words local = *words;
    uint32_t prefix = 0, tokens = local.book->count;
    size_t found = 0;
    for (size_t end = at + count; at < end; at++) {
        unsigned symbol = words_symbol(&local, at);
        uint32_t stops = words_is_stopper(&local, symbol);
        ranks[found] = MIN(prefix * local.stoppers + (symbol - local.first_stopper), tokens);
        found += stops;
        prefix = MIN(prefix * local.continuers + (symbol - local.first_continuer) + 1, tokens);
        prefix &= stops - 1;
    }
    return found;
}
