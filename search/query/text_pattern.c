#include "search/query/text_pattern.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/morphemes.h"
#include "search/query/whole_words.h"

static struct view view_for(struct term term, enum encoding encoding)
{
    if ((term.flags & TERM_BYTES) || encoding == ENCODING_UNKNOWN)
        return (struct view){ENCODING_UNKNOWN, false, false};
    /* A literal that asks for what tidying takes away is matched on untidy text. */
    bool untidy = !(term.flags & TERM_REGEX) &&
                  (utf8_has_bom(term.pattern) || term.pattern.data[term.pattern.size - 1] == '\r');
    return (struct view){encoding, true, !untidy};
}

static void put_with_twins(struct text_pattern *pattern, struct bytes typed)
{
    for (size_t at = 0; at < typed.size;) {
        uint32_t character = utf8_next(typed, &at);
        uint32_t twin = charset_twin(pattern->view.encoding, character);
        uint8_t bytes[UTF8_MAX];
        if (twin != character && twin == '\\' && (pattern->flags & TERM_REGEX))
            sink_put(&pattern->text, "\\", 1);
        sink_put(&pattern->text, bytes, utf8_write(twin, bytes));
    }
}

static bool needs_morphemes(const struct text_pattern *pattern)
{
    struct bytes text = sink_bytes(&pattern->text);
    if ((pattern->flags & (TERM_WORD | TERM_BYTES)) != TERM_WORD)
        return false;
    for (size_t at = 0; at < text.size;) {
        bool first = at == 0;
        if (unicode_is_japanese(utf8_next(text, &at)) &&
            (first || at == text.size || (pattern->flags & TERM_REGEX)))
            return true;
    }
    return false;
}

int text_pattern_init(struct text_pattern *pattern, struct term term, enum encoding encoding,
                      const atomic_bool *cancel, struct sink *why)
{
    /* As in grep, the empty pattern matches every line. */
    if (term.pattern.size == 0)
        term.flags |= TERM_REGEX;
    *pattern = (struct text_pattern){term.flags, view_for(term, encoding), .cancel = cancel};
    struct sink *text = &pattern->text;
    sink_reserve(text, term.pattern.size);
    if (charset_is_utf8(pattern->view.encoding))
        sink_put(text, term.pattern.data, term.pattern.size);
    else
        put_with_twins(pattern, term.pattern);
    if (text->failed)
        return -ENOMEM;
    if (pattern->view.composed)
        text->size = unicode_compose((struct buffer){text->data, text->size}, pattern->view.tidy);

    pattern->morphemes = needs_morphemes(pattern);
    int error = pattern->morphemes ? morphemes_available(why) : 0;
    if (error < 0)
        return error;
    if (term.flags & TERM_WORD)
        pattern->context = pattern->morphemes ? MORPHEME_CONTEXT * UTF8_MAX : UTF8_MAX;
    return term.flags & TERM_REGEX ? regex_init(pattern, why) : literal_init(pattern);
}

void text_pattern_free(struct text_pattern *pattern)
{
    sink_free(&pattern->text);
    free(pattern->literal);
    regex_free(pattern->regex);
}

int text_pattern_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                      struct span *hit)
{
    if (*from >= passage.text.size + !!pattern->regex)
        return 0;
    return pattern->regex ? regex_find(pattern, passage, from, hit)
                          : literal_find(pattern, passage, from, hit);
}
