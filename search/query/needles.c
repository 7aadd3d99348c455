/* A character may be stored in several forms: in another case, under a second code, or as a
 * canonical equivalent. Forms of the usual length become byte sets of one main needle. The odd
 * forms (the Kelvin sign for "k", the voicing mark of a decomposed が) get needles by themselves,
 * so their number grows with the sum of the choices, not their product: a hit either fits the main
 * needle or holds one of the odd forms.
 *
 * A regex gets the needles of the literals that it requires. A fuzzy pattern gets those of its two
 * halves, since one edit leaves one of them whole. +loose and escapes go to piece_needles.h. */
#include "search/query/needles.h"

#include <errno.h>
#include <stdlib.h>

#include "search/query/needle_draft.h"
#include "search/query/piece_needles.h"
#include "search/query/regex_syntax.h"

/* Each needle slows the scan, so odd forms that lie close together in Unicode share one. */
#define ODD_NEEDLES_MAX 12
/* The piece of a longer literal is chosen from this many characters. */
#define PIECE_CHOICE_MAX 128

struct odd_needle {
    uint32_t page;
    bool indexed; /* all its forms are such that an index notes them */
    struct needle_draft draft;
};

struct needle_builder {
    const struct text_pattern *pattern;
    struct needles *needles;
    bool icase;
    size_t odd_count;
    struct odd_needle odd[ODD_NEEDLES_MAX];
};

struct main_needle {
    struct sink text;
    struct byte_set sets[NEEDLE_SETS_MAX];
    bool has_sets;
    bool exact;
};

struct usual_forms {
    struct spelling each[CASE_VARIANTS_MAX * SPELLINGS_MAX]; /* all of one size */
    size_t count;
};

int needles_add(struct needles *needles, struct bytes text, const struct byte_set *sets)
{
    for (size_t i = 0; !sets && i < needles->count; i++) {
        if (bytes_equal(needles->list[i].text, text) && !needles->list[i].odd)
            return 0;
    }
    if (needles->count == NEEDLES_MAX)
        return -ENODATA;
    size_t sets_size = sets ? text.size * sizeof(*sets) : 0;
    void *memory = malloc(sets_size + text.size);
    if (!memory)
        return -ENOMEM;
    needles->list[needles->count++] = (struct needle){
        bytes_of(memcpy((uint8_t *)memory + sets_size, text.data, text.size), text.size),
        sets ? memcpy(memory, sets, sets_size) : NULL,
        false,
    };
    return 0;
}

void needles_free(struct needles *needles)
{
    for (size_t i = 0; i < needles->count; i++) {
        const struct needle *needle = &needles->list[i];
        free(needle->sets ? (void *)needle->sets : (void *)needle->text.data);
    }
    needles->count = 0;
    needles->whole = false;
}

static void add_odd_form(struct needle_builder *builder, uint32_t character,
                         const struct spelling *spelling)
{
    uint32_t page = character < 0x3000 ? character >> 7 : character & ~0xfffu;
    struct odd_needle *odd = builder->odd;
    while (odd < builder->odd + builder->odd_count && odd->page != page)
        odd++;
    if (odd == builder->odd + ODD_NEEDLES_MAX) {
        odd--;
    } else if (odd == builder->odd + builder->odd_count) {
        builder->odd_count++;
        odd->page = page;
        odd->indexed = charset_is_utf8(builder->pattern->view.encoding);
        odd->draft.size = 0;
    }
    odd->indexed &= unicode_is_odd(character);
    draft_accept(&odd->draft, bytes_of(spelling->data, spelling->size));
}

static void add_witnesses(struct needle_builder *builder, uint32_t character)
{
    struct view view = builder->pattern->view;
    uint32_t witnesses[WITNESSES_MAX];
    for (size_t i = view.composed ? unicode_witnesses(character, witnesses) : 0; i-- > 0;) {
        struct spelling spellings[SPELLINGS_MAX];
        for (size_t j = charset_spell(view.encoding, witnesses[i], spellings); j-- > 0;)
            add_odd_form(builder, witnesses[i], &spellings[j]);
    }
}

/* Gives the usual forms of a character, and adds its odd ones. */
static void find_forms(struct needle_builder *builder, uint32_t character,
                       struct usual_forms *usual)
{
    uint32_t variants[CASE_VARIANTS_MAX] = {character};
    size_t count = builder->icase ? unicode_case_variants(character, variants) : 1;
    usual->count = 0;
    for (size_t i = 0; i < count; i++) {
        if (variants[i] >= 0x80 && i > 0 && (builder->pattern->flags & TERM_BYTES))
            continue;
        struct spelling spellings[SPELLINGS_MAX];
        size_t spelled = charset_spell(builder->pattern->view.encoding, variants[i], spellings);
        for (size_t j = 0; j < spelled; j++) {
            if (usual->count == 0 || spellings[j].size == usual->each[0].size)
                usual->each[usual->count++] = spellings[j];
            else
                add_odd_form(builder, variants[i], &spellings[j]);
        }
        add_witnesses(builder, variants[i]);
    }
}

static void append_usual(struct main_needle *needle, const struct usual_forms *usual)
{
    const struct spelling *first = &usual->each[0];
    size_t start = needle->text.size, varying = 0;
    sink_put(&needle->text, first->data, first->size);
    for (size_t i = 0; i < first->size && start + i < NEEDLE_SETS_MAX; i++) {
        bool varies = false;
        for (size_t j = 0; j < usual->count; j++) {
            byte_set_add(&needle->sets[start + i], usual->each[j].data[i]);
            varies |= usual->each[j].data[i] != first->data[i];
        }
        varying += varies;
    }
    needle->has_sets |= varying > 0;
    /* Sets at two places also accept mixtures of the spellings. */
    needle->exact &= varying <= 1;
}

/* Adds the odd forms of a start of the literal, and builds its main needle. That stays empty if
 * the encoding has no usual form of some character. */
static void spell_literal(struct needle_builder *builder, struct bytes literal,
                          struct main_needle *needle)
{
    /* Looking a character up in a legacy table is slow, so those needles stay short as well. */
    bool bounded = !charset_is_utf8(builder->pattern->view.encoding);
    for (size_t at = 0; at < literal.size;) {
        struct usual_forms usual;
        find_forms(builder, text_pattern_next(builder->pattern, literal, &at), &usual);
        if (usual.count == 0) {
            needle->text.size = 0;
            return;
        }
        bounded |= usual.count > 1;
        if (bounded && needle->text.size + usual.each[0].size > NEEDLE_SETS_MAX) {
            needle->exact = false;
            return;
        }
        append_usual(needle, &usual);
    }
}

/* Line ends may be stored either way, and marks in any order. So what is certain lies between line
 * ends, and has no mark but a single one between two other characters. It may be empty. */
static struct bytes longest_certain(struct view view, struct bytes text)
{
    struct bytes longest = bytes_of(text.data, 0);
    bool after_mark = true;
    for (size_t start = 0, at = 0; at < text.size;) {
        uint32_t character = utf8_next(text, &at);
        bool mark = view.composed && unicode_is_mark(character);
        bool line_end = view.tidy && character == '\n';
        if (line_end || (mark && after_mark))
            start = at;
        else if (!mark && at - start > longest.size)
            longest = bytes_of(text.data + start, at - start);
        after_mark = mark || line_end;
    }
    const uint8_t *line_end = longest.size == 0 ? memchr(text.data, '\n', text.size) : NULL;
    return line_end ? bytes_of(line_end, 1) : longest;
}

static int add_escaped_literal(struct needle_builder *builder, struct bytes literal)
{
    uint32_t characters[PIECE_CHOICE_MAX];
    size_t count = 0;
    for (size_t at = 0; at < literal.size && count < PIECE_CHOICE_MAX;)
        characters[count++] = utf8_next(literal, &at);
    return needles_add_piece(builder->needles, builder->pattern, characters, count, builder->icase);
}

static int add_literal(struct needle_builder *builder, struct bytes literal)
{
    const struct text_pattern *pattern = builder->pattern;
    struct bytes certain = longest_certain(pattern->view, literal);
    if (certain.size == 0)
        return -ENODATA;
    if (pattern->view.escapes)
        return add_escaped_literal(builder, certain);
    struct main_needle needle = {.exact = certain.size == literal.size &&
                                          !(pattern->view.tidy && certain.data[0] == '\n')};
    spell_literal(builder, certain, &needle);
    int error = sink_error(&needle.text);
    if (error == 0 && needle.text.size > 0) {
        error = needles_add(builder->needles, sink_bytes(&needle.text),
                            needle.has_sets ? needle.sets : NULL);
        builder->needles->whole = needle.exact && !pattern->regex && !pattern->approximate;
    }
    sink_free(&needle.text);
    return error;
}

static int add_odd_needles(const struct needle_builder *builder)
{
    struct needles *needles = builder->needles;
    int error = 0;
    for (size_t i = 0; error == 0 && i < builder->odd_count; i++) {
        size_t place = needles->count;
        error = needles_add_draft(needles, NULL, &builder->odd[i].draft);
        if (needles->count > place)
            needles->list[place].odd = builder->odd[i].indexed;
    }
    return error;
}

/* A lone letter or space is in nearly every line. */
static bool is_worth_finding(const struct literals *literals)
{
    for (size_t i = 0; i < literals->count; i++) {
        const struct short_string *string = &literals->strings[i];
        if (string->size == 1 && (string->data[0] == ' ' || string->data[0] - (unsigned)'a' < 26))
            return false;
    }
    return literals->count > 0;
}

static int add_required(struct needle_builder *builder)
{
    struct regex_facts facts;
    const struct text_pattern *pattern = builder->pattern;
    regex_study(sink_bytes(&pattern->text), !(pattern->flags & TERM_BYTES), &facts);
    builder->icase |= facts.icase;
    int error = is_worth_finding(&facts.required) ? 0 : -ENODATA;
    for (size_t i = 0; error == 0 && i < facts.required.count; i++) {
        const struct short_string *string = &facts.required.strings[i];
        error = add_literal(builder, bytes_of(string->data, string->size));
    }
    return error;
}

static int add_approximate(struct needle_builder *builder)
{
    const struct text_pattern *pattern = builder->pattern;
    const uint32_t *units;
    size_t count = approximate_units(pattern, &units);
    size_t half = pattern->flags & TERM_FUZZY ? split_in_halves(units, count) : count;
    if (pattern->flags & TERM_LOOSE) {
        int error = needles_add_piece(builder->needles, pattern, units, half, true);
        return error < 0 || half == count
                   ? error
                   : needles_add_piece(builder->needles, pattern, units + half, count - half, true);
    }
    struct bytes text = sink_bytes(&pattern->text);
    size_t at = 0;
    while (half-- > 0)
        text_pattern_next(pattern, text, &at);
    int error = add_literal(builder, bytes_of(text.data, at));
    return error < 0 ? error : add_literal(builder, bytes_of(text.data + at, text.size - at));
}

int needles_of_pattern(struct needles *needles, const struct text_pattern *pattern)
{
    /* The odd needles are large, and are cleared as they come into use. */
    struct needle_builder builder;
    builder.pattern = pattern;
    builder.needles = needles;
    builder.icase = pattern->flags & TERM_ICASE;
    builder.odd_count = 0;
    int error = pattern->regex         ? add_required(&builder)
                : pattern->approximate ? add_approximate(&builder)
                                       : add_literal(&builder, sink_bytes(&pattern->text));
    if (error == 0)
        error = add_odd_needles(&builder);
    if (error < 0)
        needles_free(needles);
    return error;
}
