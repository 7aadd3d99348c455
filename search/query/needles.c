/* A character may be stored in several forms: in another case, under a second code, or decomposed.
 * Forms of the usual length become byte sets of one main needle. Each odd form, of another length
 * (the Kelvin sign for "k", the voicing mark of a decomposed が), becomes a needle by itself, so
 * their number grows with the sum of the choices, not their product: a hit either fits the main
 * needle or holds one of the odd forms. A regex gets the needles of the literals that it
 * requires. */
#include "search/query/needles.h"

#include <errno.h>
#include <stdlib.h>

#include "search/query/regex_syntax.h"

/* Each needle slows the scan, so a literal is cut short where it would need more odd ones. */
#define ODD_NEEDLES_MAX 6

struct needle_builder {
    const struct text_pattern *pattern;
    struct needles *needles;
    bool icase;
    struct sink text; /* of the main needle */
    struct byte_set sets[NEEDLE_SETS_MAX];
    bool has_sets;
    bool exact;
};

struct character_forms {
    struct spelling usual[CASE_VARIANTS_MAX * SPELLINGS_MAX]; /* all of one size */
    size_t usual_count;
    struct spelling odd[CASE_VARIANTS_MAX * (SPELLINGS_MAX + 1)];
    size_t odd_count;
};

int needles_add(struct needles *needles, struct bytes text, const struct byte_set *sets)
{
    for (size_t i = 0; !sets && i < needles->count; i++) {
        if (bytes_equal(needles->list[i].text, text))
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

/* However far a character is decomposed, its last mark stands alone. The base need not be next to
 * it, since other marks may come between. */
static void add_decomposed(struct view view, uint32_t character, struct character_forms *forms)
{
    uint32_t parts[MARKS_MAX + 1];
    size_t count = view.composed ? unicode_decompose(character, parts) : 0;
    struct spelling mark[SPELLINGS_MAX];
    if (count > 0 && charset_spell(view.encoding, parts[count - 1], mark) > 0)
        forms->odd[forms->odd_count++] = mark[0];
}

static void find_forms(const struct needle_builder *builder, uint32_t character,
                       struct character_forms *forms)
{
    uint32_t variants[CASE_VARIANTS_MAX] = {character};
    size_t count = builder->icase ? unicode_case_variants(character, variants) : 1;
    forms->usual_count = forms->odd_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (variants[i] >= 0x80 && i > 0 && (builder->pattern->flags & TERM_BYTES))
            continue;
        struct spelling spellings[SPELLINGS_MAX];
        size_t spelled = charset_spell(builder->pattern->view.encoding, variants[i], spellings);
        for (size_t j = 0; j < spelled; j++) {
            if (forms->usual_count == 0 || spellings[j].size == forms->usual[0].size)
                forms->usual[forms->usual_count++] = spellings[j];
            else
                forms->odd[forms->odd_count++] = spellings[j];
        }
        add_decomposed(builder->pattern->view, variants[i], forms);
    }
}

static void append_usual(struct needle_builder *builder, const struct character_forms *forms)
{
    const struct spelling *first = &forms->usual[0];
    size_t start = builder->text.size, varying = 0;
    sink_put(&builder->text, first->data, first->size);
    for (size_t i = 0; i < first->size && start + i < NEEDLE_SETS_MAX; i++) {
        bool varies = false;
        for (size_t j = 0; j < forms->usual_count; j++) {
            byte_set_add(&builder->sets[start + i], forms->usual[j].data[i]);
            varies |= forms->usual[j].data[i] != first->data[i];
        }
        varying += varies;
    }
    builder->has_sets |= varying > 0;
    /* Sets at two places also accept mixtures of the spellings. */
    builder->exact &= varying <= 1;
}

static bool fits(const struct needle_builder *builder, const struct character_forms *forms,
                 size_t odd_so_far)
{
    /* Looking a character up in a legacy table is slow, so those needles stay short as well. */
    bool bounded = builder->has_sets || forms->usual_count > 1 ||
                   !charset_is_utf8(builder->pattern->view.encoding);
    return builder->text.size == 0 ||
           ((!bounded || builder->text.size + forms->usual[0].size <= NEEDLE_SETS_MAX) &&
            odd_so_far + forms->odd_count <= MAX(ODD_NEEDLES_MAX, odd_so_far));
}

/* Adds the odd needles of a start of the literal, and builds its main one. That stays empty if the
 * encoding cannot spell the literal. */
static int spell_literal(struct needle_builder *builder, struct bytes literal)
{
    size_t first_odd = builder->needles->count;
    for (size_t at = 0; at < literal.size;) {
        uint32_t character = text_pattern_next(builder->pattern, literal, &at);
        struct character_forms forms;
        find_forms(builder, character, &forms);
        if (forms.usual_count == 0) {
            builder->text.size = 0;
            break;
        }
        if (!fits(builder, &forms, builder->needles->count - first_odd)) {
            builder->exact = false;
            break;
        }
        append_usual(builder, &forms);
        for (size_t i = 0; i < forms.odd_count; i++) {
            int error =
                needles_add(builder->needles, bytes_of(forms.odd[i].data, forms.odd[i].size), NULL);
            if (error < 0)
                return error;
        }
    }
    return sink_error(&builder->text);
}

/* Line ends may be stored either way, so only what lies between them is certain. */
static struct bytes longest_line(struct bytes text)
{
    struct bytes longest = bytes_of(text.data, 0);
    for (size_t start = 0, end; start < text.size; start = end + 1) {
        end = MIN(charset_next_newline(ENCODING_UTF8, text, start), text.size);
        if (end - start > longest.size)
            longest = bytes_of(text.data + start, end - start);
    }
    return longest.size > 0 ? longest : bytes_of(text.data, 1);
}

static int add_literal(struct needles *needles, const struct text_pattern *pattern,
                       struct bytes literal, bool icase)
{
    struct bytes certain = pattern->view.tidy ? longest_line(literal) : literal;
    bool exact = !pattern->view.tidy || !memchr(literal.data, '\n', literal.size);
    struct needle_builder builder = {pattern, needles, icase, .exact = exact};
    int error = spell_literal(&builder, certain);
    size_t place = needles->count;
    if (error == 0 && builder.text.size > 0)
        error =
            needles_add(needles, sink_bytes(&builder.text), builder.has_sets ? builder.sets : NULL);
    if (needles->count > place && !pattern->regex) {
        struct needle main_needle = needles->list[place];
        needles->list[place] = needles->list[0];
        needles->list[0] = main_needle;
        needles->whole = builder.exact;
    }
    sink_free(&builder.text);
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

static int add_required(struct needles *needles, const struct text_pattern *pattern)
{
    struct regex_facts facts;
    regex_study(sink_bytes(&pattern->text), !(pattern->flags & TERM_BYTES), &facts);
    int error = is_worth_finding(&facts.required) ? 0 : -ENODATA;
    for (size_t i = 0; error == 0 && i < facts.required.count; i++) {
        const struct short_string *string = &facts.required.strings[i];
        error = add_literal(needles, pattern, bytes_of(string->data, string->size),
                            facts.icase || (pattern->flags & TERM_ICASE));
    }
    return error;
}

int needles_of_pattern(struct needles *needles, const struct text_pattern *pattern)
{
    int error = pattern->regex ? add_required(needles, pattern)
                               : add_literal(needles, pattern, sink_bytes(&pattern->text),
                                             pattern->flags & TERM_ICASE);
    if (error < 0)
        needles_free(needles);
    return error;
}
