#include "search/query/text_pattern.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/morphemes.h"
#include "search/query/regex_spelling.h"
#include "search/query/unit_reader.h"
#include "search/query/whole_words.h"

#define CLUSTER_SIZE_MAX ((MARKS_MAX + 1) * UTF8_MAX)

static struct view view_for(struct term term, enum encoding encoding, enum escapes escapes)
{
    if ((term.flags & TERM_BYTES) || encoding == ENCODING_UNKNOWN)
        return (struct view){.encoding = ENCODING_UNKNOWN};
    /* A literal that asks for what tidying takes away is matched on untidy text. */
    bool untidy = !(term.flags & (TERM_REGEX | TERM_LOOSE)) &&
                  (utf8_has_bom(term.pattern) || term.pattern.data[term.pattern.size - 1] == '\r');
    return (struct view){encoding, true, !untidy, escapes};
}

static void put_with_twins(struct text_pattern *pattern, struct bytes typed)
{
    for (size_t at = 0; at < typed.size;) {
        uint32_t twin = charset_twin(pattern->view.encoding, utf8_next(typed, &at));
        uint8_t bytes[UTF8_MAX];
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
            (first || at == text.size || (pattern->flags & (TERM_REGEX | TERM_LOOSE | TERM_FUZZY))))
            return true;
    }
    return false;
}

/* Whether a hit may start with a mark, which at an open start may belong to a base out of sight. */
static bool may_start_with_mark(const struct text_pattern *pattern)
{
    struct bytes text = sink_bytes(&pattern->text);
    for (size_t at = 0; pattern->view.composed && at < text.size;) {
        uint32_t character = utf8_next(text, &at);
        if (unicode_is_mark(character) || character == 0xff9e || character == 0xff9f)
            return true;
        if (!(pattern->flags & (TERM_LOOSE | TERM_FUZZY)))
            break;
    }
    return false;
}

static size_t context_of(const struct text_pattern *pattern)
{
    size_t context = (pattern->view.escapes ? ESCAPE_MAX : 0) +
                     (may_start_with_mark(pattern) ? CLUSTER_SIZE_MAX : 0);
    if (!(pattern->flags & TERM_WORD))
        return context;
    /* Such a hit may grow by an edit and by ignored characters, and may then end in Japanese. */
    if (pattern->flags & (TERM_LOOSE | TERM_FUZZY))
        return context + 2 * CLUSTER_SIZE_MAX + MORPHEME_CONTEXT * UTF8_MAX;
    return context + (pattern->morphemes ? MORPHEME_CONTEXT * UTF8_MAX : UTF8_MAX);
}

int text_pattern_init(struct text_pattern *pattern, struct term term, enum encoding encoding,
                      const atomic_bool *cancel, struct sink *why)
{
    return text_pattern_init_escaped(pattern, term, encoding, ESCAPES_NONE, cancel, why);
}

int text_pattern_init_escaped(struct text_pattern *pattern, struct term term,
                              enum encoding encoding, enum escapes escapes,
                              const atomic_bool *cancel, struct sink *why)
{
    /* As in grep, the empty pattern matches every line. */
    if (term.pattern.size == 0)
        term.flags = (term.flags | TERM_REGEX) & ~(unsigned)(TERM_LOOSE | TERM_FUZZY);
    *pattern =
        (struct text_pattern){term.flags, view_for(term, encoding, escapes), .cancel = cancel};
    struct sink *text = &pattern->text;
    sink_reserve(text, term.pattern.size);
    if (!pattern->view.composed)
        sink_put(text, term.pattern.data, term.pattern.size);
    else if (term.flags & TERM_REGEX)
        regex_respell(term.pattern, encoding, text);
    else
        put_with_twins(pattern, term.pattern);
    if (pattern->view.composed && !text->failed)
        unicode_compose(text, 0, text->size, pattern->view.tidy);
    if (text->failed)
        return -ENOMEM;

    pattern->morphemes = needs_morphemes(pattern);
    int error = pattern->morphemes ? morphemes_available(why) : 0;
    if (error < 0)
        return error;
    pattern->context = context_of(pattern);
    pattern->span = text->size;
    if (term.flags & (TERM_LOOSE | TERM_FUZZY))
        return approximate_init(pattern, why);
    return term.flags & TERM_REGEX ? regex_init(pattern, why) : literal_init(pattern);
}

void text_pattern_free(struct text_pattern *pattern)
{
    sink_free(&pattern->text);
    free(pattern->literal);
    free(pattern->approximate);
    regex_free(pattern->regex);
}

int text_pattern_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                      struct span *hit)
{
    if (*from >= passage.text.size + !!pattern->regex)
        return 0;
    return pattern->regex         ? regex_find(pattern, passage, from, hit)
           : pattern->approximate ? approximate_find(pattern, passage, from, hit)
                                  : literal_find(pattern, passage, from, hit);
}

size_t text_pattern_lead(const struct text_pattern *pattern, struct passage before)
{
    const uint32_t *units;
    size_t count = pattern->approximate ? approximate_units(pattern, &units) : pattern->text.size;
    size_t at = before.text.size;
    if (pattern->flags & TERM_LOOSE) {
        at = units_before_end(before.text, count + 1);
    } else {
        for (; count > 0 && at > 0; count--)
            utf8_previous(before.text, &at);
    }
    if (!before.open_start)
        return at == NOWHERE ? 0 : at;
    /* The first character may be cut. */
    return at < pattern->context + UTF8_MAX ? NOWHERE : at;
}

size_t text_pattern_sources(const struct text_pattern *pattern, uint32_t unit, bool icase,
                            uint32_t *sources)
{
    if (pattern->flags & TERM_LOOSE)
        return loose_sources(unit, sources);
    sources[0] = unit;
    return icase ? unicode_case_variants(unit, sources) : 1;
}
