/* Only a short, rare piece of the pattern is looked for. Stored text either spells all of it the
 * usual way, or departs from that at some first place. Each departure gets a needle: the usual text
 * before it, and how an unusual thing starts. For 万年筆 under +loose:
 *
 *     万年筆                the usual way
 *     万《   万⏎            ruby, white space or the like after the first character
 *     万年《 万年⏎          or after the second
 *
 * where byte sets let one needle stand for many unusual things. In alphabets those are rare enough
 * that one needle does for all places: any letter of the piece, and then an accent. */
#include "search/query/piece_needles.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "search/query/loose_fold.h"
#include "search/query/needle_draft.h"

/* A piece ends once it is about this rare, in bits. A longer one has fewer false candidates, and
 * more needles. */
#define RARE_ENOUGH 20
#define RARE_ENOUGH_SPELLED 36
#define PIECE_UNITS_MAX 10
#define CONTEXTS_MAX 3

/* One needle for all unusual things would accept the usual ones too, so they are sorted by kind.
 * Those near the usual characters start with the same bytes, and need all of theirs to differ. */
enum departure {
    IN_UNITS_PAGE,
    IN_KANA_PAGE,
    FAR,
    FAR_AND_LONG,
    ESCAPED,
    NAMED,
    DECIMAL,
    DECIMAL_PADDED,
    HEXADECIMAL,
    HEXADECIMAL_PADDED,
    DEPARTURES
};

struct departures {
    bool alone;                  /* nothing is known of the text before them */
    struct needle_draft context; /* otherwise, this is */
    struct needle_draft each[DEPARTURES];
};

struct piece_builder {
    const struct text_pattern *pattern;
    struct needles *needles;
    bool icase;
    struct needle_draft usual; /* the piece so far */
    struct departures first, after_letter, after_all;
};

static unsigned rarity(uint32_t unit)
{
    if (unit < 0x80)
        return unit == ' ' ? 2 : unit && strchr("etaoinsr", (int)unit) ? 3 : 5;
    if (unit >> 8 == 0x30)
        return unit < 0x30a0 ? 4 : 6;
    return unit < 0x3000 ? 4 : 9;
}

size_t split_in_halves(const uint32_t *units, size_t count)
{
    unsigned all = 0, before = rarity(units[0]);
    for (size_t i = 0; i < count; i++)
        all += rarity(units[i]);
    size_t half = 1;
    for (; half + 1 < count && 2 * before + rarity(units[half]) <= all; half++)
        before += rarity(units[half]);
    return half;
}

/* Marks may change places, and a line end may be stored in two ways. */
static bool is_certain(uint32_t unit)
{
    return unit != '\n' && !unicode_is_mark(unit);
}

static bool is_spelled(uint32_t unit)
{
    return unit < 0x3000;
}

/* Whether white space may come between the two units without being a unit itself. */
static bool may_be_parted(const struct text_pattern *pattern, uint32_t before, uint32_t after)
{
    return (pattern->flags & TERM_LOOSE) && (before == ' ' || loose_joins(before, after));
}

static bool shares_context(const struct text_pattern *pattern, uint32_t before, uint32_t after)
{
    return is_spelled(before) && !may_be_parted(pattern, before, after);
}

/* Every departure holds the first unit, so its rarity counts most. */
static struct span choose_piece(const struct text_pattern *pattern, const uint32_t *units,
                                size_t count)
{
    struct span best = {0, 0};
    unsigned best_score = 0;
    for (size_t start = 0; start < count; start++) {
        unsigned enough = is_spelled(units[start]) ? RARE_ENOUGH_SPELLED : RARE_ENOUGH;
        unsigned bits = 0, contexts = 0;
        size_t end = start;
        for (; end < MIN(count, start + PIECE_UNITS_MAX) && bits < enough; end++) {
            contexts += end > start && !shares_context(pattern, units[end - 1], units[end]);
            if (!is_certain(units[end]) || contexts > CONTEXTS_MAX)
                break;
            bits += rarity(units[end]);
        }
        unsigned score = 64 * MIN(bits, enough) / enough + 3 * rarity(units[start]) - contexts;
        if (end > start && score > best_score) {
            best = (struct span){start, end};
            best_score = score;
        }
    }
    return best;
}

/* Letters are accepted in either case. */
static void accept_ascii(const struct piece_builder *builder, struct needle_draft *draft,
                         const char *text)
{
    for (int upper = 0; upper < 2; upper++) {
        uint8_t bytes[ESCAPE_MAX * SPELLING_MAX];
        size_t size = 0;
        for (const char *next = text; *next; next++) {
            struct spelling spellings[SPELLINGS_MAX];
            charset_spell(builder->pattern->view.encoding,
                          (uint32_t)(upper ? toupper(*next) : tolower(*next)), spellings);
            memcpy(bytes + size, spellings[0].data, spellings[0].size);
            size += spellings[0].size;
        }
        draft_accept(draft, bytes_of(bytes, size));
    }
}

static void accept_html_number(const struct piece_builder *builder, struct departures *departures,
                               uint32_t number)
{
    char text[ESCAPE_MAX];
    snprintf(text, sizeof(text), "&#%u;", number);
    accept_ascii(builder, &departures->each[DECIMAL], text);
    snprintf(text, sizeof(text), "&#x%x;", number);
    accept_ascii(builder, &departures->each[HEXADECIMAL], text);
    accept_ascii(builder, &departures->each[DECIMAL_PADDED], "&#0");
    accept_ascii(builder, &departures->each[HEXADECIMAL_PADDED], "&#x0");
}

static void accept_escapes_of(const struct piece_builder *builder, struct departures *departures,
                              uint32_t character)
{
    char text[ESCAPE_MAX];
    if (builder->pattern->view.escapes == ESCAPES_JSON) {
        snprintf(text, sizeof(text), "\\u%04x",
                 character > 0xffff ? 0xd800 + ((character - 0x10000) >> 10) : character);
        accept_ascii(builder, &departures->each[ESCAPED], text);
        return;
    }
    const char *name = html_name_of(character);
    if (name) {
        snprintf(text, sizeof(text), "&%s;", name);
        accept_ascii(builder, &departures->each[departures->alone ? NAMED : ESCAPED], text);
    }
    if (!departures->alone) {
        accept_ascii(builder, &departures->each[ESCAPED], "&#");
        return;
    }
    accept_html_number(builder, departures, character);
    for (uint32_t number = 0x80; number < 0xa0; number++) {
        if (html_numbered(number) == character)
            accept_html_number(builder, departures, number);
    }
}

static void accept_escapes(const struct piece_builder *builder, struct departures *departures,
                           uint32_t character)
{
    struct view view = builder->pattern->view;
    if (view.escapes == ESCAPES_NONE)
        return;
    accept_escapes_of(builder, departures, character);
    for (size_t i = 0; i < COUNT_OF(charset_doubles); i++) {
        if (charset_twin(view.encoding, charset_doubles[i]) == character)
            accept_escapes_of(builder, departures, charset_doubles[i]);
    }
}

static void accept_spelling(struct departures *departures, uint32_t unit, uint32_t character,
                            const struct spelling *spelling)
{
    bool blank = character <= ' ' && !is_spelled(unit);
    enum departure kind = character >> 8 == 0x30                    ? IN_KANA_PAGE
                          : character >> 8 == unit >> 8 && !blank   ? IN_UNITS_PAGE
                          : departures->alone && spelling->size > 2 ? FAR_AND_LONG
                                                                    : FAR;
    draft_accept(&departures->each[kind], bytes_of(spelling->data, spelling->size));
}

/* Notes that this character may stand where the unit was expected. */
static void accept_unusual(const struct piece_builder *builder, struct departures *departures,
                           uint32_t unit, uint32_t character)
{
    struct spelling spellings[SPELLINGS_MAX];
    for (size_t i = charset_spell(builder->pattern->view.encoding, character, spellings); i-- > 0;)
        accept_spelling(departures, unit, character, &spellings[i]);
    accept_escapes(builder, departures, character);
}

static void accept_sources(const struct piece_builder *builder, struct departures *departures,
                           uint32_t unit, uint32_t of)
{
    uint32_t sources[FOLD_SOURCES_MAX];
    for (size_t i = text_pattern_sources(builder->pattern, of, builder->icase, sources); i-- > 0;)
        accept_unusual(builder, departures, unit, sources[i]);
}

static void accept_gap(const struct piece_builder *builder, struct departures *departures,
                       uint32_t unit, bool blanks)
{
    static const uint32_t markup[] = {RUBY_BAR, RUBY_OPEN, NOTE_OPEN};
    for (size_t i = 0; i < IGNORED_RANGES; i++) {
        for (uint32_t each = loose_ignored[i].first; each <= loose_ignored[i].last; each++)
            accept_unusual(builder, departures, unit, each);
    }
    for (size_t i = 0; i < COUNT_OF(markup); i++)
        accept_unusual(builder, departures, unit, markup[i]);
    if (blanks)
        accept_sources(builder, departures, unit, ' ');
}

static bool is_usual(uint32_t unit, uint32_t character)
{
    return character < 0x80 || (unit >= 0x80 && unicode_fold(character) == unicode_fold(unit));
}

/* Sorts the ways to store a unit into the usual ones, all of one size, and departures. */
static void spell_unit(struct piece_builder *builder, struct departures *departures, uint32_t unit,
                       struct needle_draft *usual)
{
    const struct text_pattern *pattern = builder->pattern;
    uint32_t sources[FOLD_SOURCES_MAX], witnesses[WITNESSES_MAX];
    usual->size = 0;
    for (size_t i = 0, count = text_pattern_sources(pattern, unit, builder->icase, sources);
         i < count; i++) {
        struct spelling spellings[SPELLINGS_MAX];
        for (size_t j = charset_spell(pattern->view.encoding, sources[i], spellings); j-- > 0;) {
            if (is_usual(unit, sources[i]) &&
                (usual->size == 0 || usual->size == spellings[j].size))
                draft_accept(usual, bytes_of(spellings[j].data, spellings[j].size));
            else
                accept_spelling(departures, unit, sources[i], &spellings[j]);
        }
        accept_escapes(builder, departures, sources[i]);
        /* Under +loose, an accent that stands alone is a gap, and the unit has the other marks. */
        if (i > 0 && (pattern->flags & TERM_LOOSE))
            continue;
        for (size_t j = unicode_witnesses(sources[i], witnesses); j-- > 0;) {
            if (unicode_is_mark(witnesses[j]))
                accept_sources(builder, &builder->first, unit, witnesses[j]);
            else
                accept_unusual(builder, departures, unit, witnesses[j]);
        }
    }
}

/* Adds their needles, and empties them. */
static int add_departures(struct piece_builder *builder, struct departures *departures)
{
    int error = 0;
    for (size_t i = 0; error == 0 && i < DEPARTURES; i++) {
        error = needles_add_draft(builder->needles, &departures->context, &departures->each[i]);
        departures->each[i].size = 0;
    }
    departures->context.size = 0;
    return error;
}

static int add_units(struct piece_builder *builder, const uint32_t *units, size_t count)
{
    const struct text_pattern *pattern = builder->pattern;
    struct needle_draft last = {0}; /* the usual spellings of the unit before */
    int error = 0;
    for (size_t i = 0; error == 0 && i < count; i++) {
        struct departures *departures = &builder->first;
        if (i > 0) {
            /* One context has one size, so that what departs comes right after it. */
            size_t shared = builder->after_letter.context.size;
            bool shares = shares_context(pattern, units[i - 1], units[i]) &&
                          (shared == 0 || shared == last.size);
            departures = shares ? &builder->after_letter : &builder->after_all;
            draft_merge(&departures->context, shares ? &last : &builder->usual);
            bool blanks = may_be_parted(pattern, units[i - 1], units[i]);
            if ((pattern->flags & TERM_LOOSE) && (!shares || shared == 0))
                accept_gap(builder, departures, units[i], blanks);
        }
        spell_unit(builder, departures, units[i], &last);
        error = add_departures(builder, &builder->after_all);
        /* If the encoding lacks the unit, all text departs by now. */
        if (last.size == 0)
            break;
        draft_append(&builder->usual, &last);
    }
    if (error == 0 && last.size > 0)
        error = needles_add_draft(builder->needles, NULL, &builder->usual);
    if (error == 0)
        error = add_departures(builder, &builder->after_letter);
    return error < 0 ? error : add_departures(builder, &builder->first);
}

int needles_add_piece(struct needles *needles, const struct text_pattern *pattern,
                      const uint32_t *units, size_t count, bool icase)
{
    struct span piece = choose_piece(pattern, units, count);
    if (piece.start == piece.end)
        return -ENODATA;
    struct piece_builder *builder = calloc(1, sizeof(*builder));
    if (!builder)
        return -ENOMEM;
    builder->pattern = pattern;
    builder->needles = needles;
    builder->icase = icase;
    builder->first.alone = true;
    int error = add_units(builder, units + piece.start, piece.end - piece.start);
    free(builder);
    return error;
}
