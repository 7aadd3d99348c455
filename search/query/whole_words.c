#include "search/query/whole_words.h"

#include "codec/morphemes.h"

#define CONTEXT_SIZE (MORPHEME_CONTEXT * UTF8_MAX)

enum word_edge { EDGE_INSIDE_WORD, EDGE_OF_WORD, EDGE_JAPANESE };

static enum word_edge judge_edge(const struct text_pattern *pattern, uint32_t inside,
                                 uint32_t outside)
{
    bool bytes = pattern->flags & TERM_BYTES;
    if (!unicode_is_word(outside) || (bytes && outside >= 0x80))
        return EDGE_OF_WORD;
    return !bytes && unicode_is_japanese(inside) ? EDGE_JAPANESE : EDGE_INSIDE_WORD;
}

static uint32_t character_before(struct bytes text, size_t at)
{
    return at > 0 ? utf8_previous(text, &at) : '\n';
}

static uint32_t character_at(struct bytes text, size_t at)
{
    return at < text.size ? utf8_next(text, &at) : '\n';
}

/* Whether morphemes end at both places, which are no more than CONTEXT_SIZE apart. */
static int morphemes_end_at(struct bytes text, size_t first, size_t second)
{
    size_t start = first, end = second;
    for (size_t i = 0; i < MORPHEME_CONTEXT && character_before(text, start) != '\n'; i++)
        utf8_previous(text, &start);
    for (size_t i = 0; i < MORPHEME_CONTEXT && character_at(text, end) != '\n'; i++)
        utf8_next(text, &end);
    bool starts[3 * CONTEXT_SIZE + 1];
    int error = morphemes_split(bytes_of(text.data + start, end - start), starts);
    return error < 0 ? error : starts[first - start] && starts[second - start];
}

int is_whole_words(const struct text_pattern *pattern, struct bytes text, struct span hit)
{
    enum word_edge left =
        judge_edge(pattern, character_at(text, hit.start), character_before(text, hit.start));
    enum word_edge right =
        judge_edge(pattern, character_before(text, hit.end), character_at(text, hit.end));
    if (left == EDGE_INSIDE_WORD || right == EDGE_INSIDE_WORD)
        return 0;
    if (left == EDGE_OF_WORD && right == EDGE_OF_WORD)
        return 1;
    size_t first = left == EDGE_JAPANESE ? hit.start : hit.end;
    size_t second = right == EDGE_JAPANESE ? hit.end : hit.start;
    if (second - first <= CONTEXT_SIZE)
        return morphemes_end_at(text, first, second);
    int result = morphemes_end_at(text, first, first);
    return result <= 0 ? result : morphemes_end_at(text, second, second);
}
