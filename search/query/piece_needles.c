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
#include <float.h>
#include <stdio.h>
#include <stdlib.h>

#include "search/query/loose_fold.h"
#include "search/query/needle_draft.h"

#define PIECE_UNITS_MAX 16
#define CONTEXTS_MAX 3
/* A place with needles of its own costs as much as candidates at this share of all characters. */
#define CONTEXT_COST 1e-5
/* Looking for a gap after some text costs about this many times less than finding the text. */
#define GAP_DISCOUNT 4
/* Words of up to this many letters are common, whatever the letters. */
#define SHORT_WORD 3

/* One needle for all unusual characters would match these too, so there are a few that do not.
 * After the whole piece so far, few candidates are left anyway, and only the first four count. */
static const uint16_t common[] = {'e',    0x3001, 0x3042, 0x30a2, 0x3002, 0x300c, 0x2019, 0x201c,
                                  0xff01, 0xff08, 0xff09, 0xff0c, 0xff1a, 0xff1b, 0xff1f};
#define COMMONEST 4
#define CHARACTER_DRAFTS 5

enum departure {
    ESCAPED = CHARACTER_DRAFTS,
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
    struct spelling avoided[COUNT_OF(common) + 1]; /* the unit in hand, then the common ones */
    struct needle_draft usual;                     /* the piece so far */
    struct departures first, after_letter, after_all;
};

static bool is_among(uint32_t character, const char *characters)
{
    uint8_t bytes[UTF8_MAX + 1] = {0};
    utf8_write(character, bytes);
    return strstr(characters, (char *)bytes);
}

static bool is_in_short_word(const uint32_t *units, size_t count, size_t at)
{
    size_t start = at, end = at;
    while (start > 0 && at - start <= SHORT_WORD && units[start - 1] != ' ')
        start--;
    while (end < count && end - at <= SHORT_WORD && units[end] != ' ')
        end++;
    return end - start <= SHORT_WORD;
}

/* How rare a unit of a phrase is, in bits. Needles serve every codebook, so this is a guess from
 * the languages at large. A wrong one costs only time. */
static unsigned rarity(const uint32_t *units, size_t count, size_t at)
{
    uint32_t unit = unicode_fold(units[at]);
    if (unit <= ' ' || (unit < 0x80 && is_in_short_word(units, count, at)))
        return unit <= ' ' ? 1 : 2;
    if (unit < 0x80)
        return is_among(unit, "etaoinsr") ? 3 : is_among(unit, "hldcu") ? 4 : 5;
    if (unit >> 8 == 0x30)
        return is_among(unit, "、。のいたなしてとにはかうっるをがでも") ? 4
               : is_among(unit, "らこれんだりまあすくさそきつ「」")     ? 5
                                                                        : 7;
    if (unit < 0x3000)
        return 4;
    return is_among(unit,
                    "一二三十人大日出来見中自分上下思言云何事私時間行子女手気生方前後彼心今物者知年"
                    "家本的是不了我他在有这个们")
               ? 7
               : 10;
}

size_t split_in_halves(const uint32_t *units, size_t count)
{
    unsigned all = 0, before = rarity(units, count, 0);
    for (size_t i = 0; i < count; i++)
        all += rarity(units, count, i);
    size_t half = 1;
    for (; half + 1 < count && 2 * before + rarity(units, count, half) <= all; half++)
        before += rarity(units, count, half);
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

/* Takes the piece with the fewest candidates: those of all of it, and of each gap within it. */
static struct span choose_piece(const struct text_pattern *pattern, const uint32_t *units,
                                size_t count)
{
    struct span best = {0, 0};
    double least = DBL_MAX;
    for (size_t start = 0; start < count; start++) {
        double share = 1, gaps = 0;
        for (size_t end = start, contexts = 0;
             end < MIN(count, start + PIECE_UNITS_MAX) && is_certain(units[end]); end++) {
            if (end > start && !shares_context(pattern, units[end - 1], units[end])) {
                gaps += share / GAP_DISCOUNT + CONTEXT_COST;
                if (++contexts > CONTEXTS_MAX)
                    break;
            }
            share /= 1u << rarity(units, count, end);
            if (share + gaps < least) {
                best = (struct span){start, end + 1};
                least = share + gaps;
            }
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

static struct bytes spelled(const struct spelling *spelling)
{
    return bytes_of(spelling->data, spelling->size);
}

/* Whether accepting the spelling would make the draft match a common character that it does not. */
static bool would_blur(const struct piece_builder *builder, const struct needle_draft *draft,
                       struct bytes spelling, size_t avoided)
{
    struct bytes none = {0};
    if (spelling.size >= draft->size && draft_may_match(draft, none, spelling))
        return false;
    for (size_t i = 0; i < avoided; i++) {
        struct bytes other = spelled(&builder->avoided[i]);
        if (other.size > 0 && draft_may_match(draft, spelling, other) &&
            !draft_may_match(draft, none, other))
            return true;
    }
    return false;
}

static void accept_spelling(const struct piece_builder *builder, struct departures *departures,
                            const struct spelling *spelling)
{
    size_t avoided = 1 + (departures == &builder->after_all ? COMMONEST : COUNT_OF(common));
    struct needle_draft *draft = departures->each;
    while (draft < &departures->each[CHARACTER_DRAFTS - 1] && draft->size > 0 &&
           would_blur(builder, draft, spelled(spelling), avoided))
        draft++;
    draft_accept(draft, spelled(spelling));
}

/* Notes that this character may stand where the unit in hand was expected. */
static void accept_unusual(const struct piece_builder *builder, struct departures *departures,
                           uint32_t character)
{
    struct spelling spellings[SPELLINGS_MAX];
    for (size_t i = charset_spell(builder->pattern->view.encoding, character, spellings); i-- > 0;)
        accept_spelling(builder, departures, &spellings[i]);
    accept_escapes(builder, departures, character);
}

static void accept_sources(const struct piece_builder *builder, struct departures *departures,
                           uint32_t unit)
{
    uint32_t sources[FOLD_SOURCES_MAX];
    for (size_t i = text_pattern_sources(builder->pattern, unit, builder->icase, sources); i-- > 0;)
        accept_unusual(builder, departures, sources[i]);
}

static void avoid(struct piece_builder *builder, size_t place, uint32_t character)
{
    struct spelling spellings[SPELLINGS_MAX];
    charset_spell(builder->pattern->view.encoding, character, spellings);
    builder->avoided[place] = spellings[0];
}

static void accept_gap(const struct piece_builder *builder, struct departures *departures,
                       bool blanks)
{
    static const uint32_t markup[] = {RUBY_BAR, RUBY_OPEN, NOTE_OPEN};
    for (size_t i = 0; i < IGNORED_RANGES; i++) {
        for (uint32_t each = loose_ignored[i].first; each <= loose_ignored[i].last; each++)
            accept_unusual(builder, departures, each);
    }
    for (size_t i = 0; i < COUNT_OF(markup); i++)
        accept_unusual(builder, departures, markup[i]);
    if (blanks)
        accept_sources(builder, departures, ' ');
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
                draft_accept(usual, spelled(&spellings[j]));
            else
                accept_spelling(builder, departures, &spellings[j]);
        }
        accept_escapes(builder, departures, sources[i]);
        /* Under +loose, an accent that stands alone is a gap, and the unit has the other marks. */
        if (i > 0 && (pattern->flags & TERM_LOOSE))
            continue;
        for (size_t j = unicode_witnesses(sources[i], witnesses); j-- > 0;) {
            if (unicode_is_mark(witnesses[j]))
                accept_sources(builder, &builder->first, witnesses[j]);
            else
                accept_unusual(builder, departures, witnesses[j]);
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
        avoid(builder, 0, units[i]);
        if (i > 0) {
            /* One context has one size, so that what departs comes right after it. */
            size_t shared = builder->after_letter.context.size;
            bool shares = shares_context(pattern, units[i - 1], units[i]) &&
                          (shared == 0 || shared == last.size);
            departures = shares ? &builder->after_letter : &builder->after_all;
            draft_merge(&departures->context, shares ? &last : &builder->usual);
            bool blanks = may_be_parted(pattern, units[i - 1], units[i]);
            if ((pattern->flags & TERM_LOOSE) && (!shares || shared == 0))
                accept_gap(builder, departures, blanks);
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
    for (size_t i = 0; i < COUNT_OF(common); i++)
        avoid(builder, 1 + i, common[i]);
    int error = add_units(builder, units + piece.start, piece.end - piece.start);
    free(builder);
    return error;
}
