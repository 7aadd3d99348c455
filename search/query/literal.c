/* Finds a literal in decoded text. Case and words take the Knuth-Morris-Pratt automaton over
 * characters, which stays linear however many occurrences fail to be words. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "search/query/whole_words.h"

struct literal {
    bool opens[256]; /* the bytes with which a hit can start */
    size_t count;
    struct kmp_step {
        uint32_t character;
        uint32_t fallback; /* the longest proper border of the characters up to this one */
    } steps[];
};

static uint32_t next_folded(const struct text_pattern *pattern, struct bytes text, size_t *at)
{
    uint32_t character = text_pattern_next(pattern, text, at);
    return pattern->flags & TERM_ICASE ? unicode_fold(character) : character;
}

static size_t advance(const struct literal *literal, size_t matched, uint32_t character)
{
    while (matched > 0 &&
           (matched == literal->count || literal->steps[matched].character != character))
        matched = literal->steps[matched - 1].fallback;
    return matched + (literal->steps[matched].character == character);
}

int literal_init(struct text_pattern *pattern)
{
    if (!(pattern->flags & (TERM_ICASE | TERM_WORD)))
        return 0;
    struct bytes text = sink_bytes(&pattern->text);
    struct literal *literal = calloc(1, sizeof(*literal) + text.size * sizeof(struct kmp_step));
    if (!literal)
        return -ENOMEM;
    for (size_t at = 0; at < text.size;)
        literal->steps[literal->count++].character = next_folded(pattern, text, &at);
    for (size_t i = 1; i < literal->count; i++)
        literal->steps[i].fallback =
            (uint32_t)advance(literal, literal->steps[i - 1].fallback, literal->steps[i].character);

    uint32_t variants[CASE_VARIANTS_MAX] = {literal->steps[0].character};
    size_t count = pattern->flags & TERM_ICASE ? unicode_case_variants(variants[0], variants) : 1;
    for (size_t i = 0; i < count; i++) {
        uint8_t bytes[UTF8_MAX];
        utf8_write(variants[i], bytes);
        literal->opens[bytes[0]] = true;
    }
    pattern->literal = literal;
    return 0;
}

static int find_plain(struct bytes wanted, struct bytes text, size_t *from, struct span *hit)
{
    const uint8_t *found = memmem(text.data + *from, text.size - *from, wanted.data, wanted.size);
    if (!found) {
        if (text.size - *from >= wanted.size)
            *from = text.size - wanted.size + 1;
        return 0;
    }
    hit->start = (size_t)(found - text.data);
    *from = hit->end = hit->start + wanted.size;
    return 1;
}

int literal_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                 struct span *hit)
{
    const struct literal *literal = pattern->literal;
    struct bytes text = passage.text;
    if (!literal)
        return find_plain(sink_bytes(&pattern->text), text, from, hit);

    size_t start = *from, at = *from, matched = 0; /* text[start, at) is `matched` characters */
    while (at < text.size) {
        if (matched == 0) {
            while (at < text.size && !literal->opens[text.data[at]])
                at++;
            if ((start = at) == text.size)
                break;
        }
        size_t held = matched + 1;
        matched = advance(literal, matched, next_folded(pattern, text, &at));
        for (; held > matched; held--)
            text_pattern_next(pattern, text, &start);
        if (matched < literal->count)
            continue;
        if (passage.open_end && text.size - at < pattern->context)
            break;
        if (is_cancelled(pattern->cancel))
            return -ECANCELED;
        *hit = (struct span){start, at};
        int found = pattern->flags & TERM_WORD ? is_whole_words(pattern, text, *hit) : 1;
        if (found != 0) {
            *from = at;
            return found;
        }
    }
    *from = start;
    return 0;
}
