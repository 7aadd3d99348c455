/* Finds a +loose or +fuzzy pattern in decoded text, by comparing units (unit_reader.h) from each
 * character that could start a hit.
 *
 * One edit can always be put where the first difference is, so +fuzzy tries three ways on from
 * there. An edit at either end is taken for a deletion: "pen" finds the "en" of "ten". Only +word
 * can tell the difference, and it then tries the hit with one more character too. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "search/query/unit_reader.h"
#include "search/query/whole_words.h"

/* Comparing from each start takes up to this many steps. */
#define UNITS_MAX 1024
/* A result, beside 0, 1 and the errors: it takes more text to tell. */
#define UNSETTLED 2
#define ANY_KANJI 0x4e00

struct approximate {
    unsigned markup;
    bool ends_opener[256]; /* the last bytes of the characters with which a hit can start */
    size_t count;
    uint32_t units[UNITS_MAX];
};

/* One try, from one unit of one character. */
struct approximation {
    const struct text_pattern *pattern;
    struct passage passage;
    size_t start;
    size_t skipped; /* units of the first character that are before the hit */
    struct span *hit;
};

/* Returns false if there are too many. */
static bool read_units(const struct text_pattern *pattern, struct approximate *approximate)
{
    struct unit_text text = {pattern, {.text = sink_bytes(&pattern->text)}, approximate->markup};
    struct unit_reader reader = unit_reader_at(&text, 0);
    reader.limit = SIZE_MAX;
    bool loose = pattern->flags & TERM_LOOSE;
    approximate->count = 0;
    for (uint32_t unit; (unit = unit_reader_next(&reader)) != END_OF_UNITS;) {
        if (loose && unit == ' ' && (approximate->count == 0 || reader.count == 0))
            continue;
        if (approximate->count == UNITS_MAX)
            return false;
        approximate->units[approximate->count++] = unit;
    }
    return true;
}

/* Markup is not passed over if the pattern asks for its opener, or is nothing but markup. */
static unsigned markup_beside(const struct approximate *approximate)
{
    unsigned markup = approximate->count > 0 ? MARKUP_ALL : 0;
    for (size_t i = 0; i < approximate->count; i++) {
        uint32_t unit = approximate->units[i];
        markup &= ~(unit == '|'         ? MARKUP_BAR
                    : unit == RUBY_OPEN ? MARKUP_RUBY
                    : unit == '['       ? MARKUP_NOTE
                                        : 0u);
    }
    return markup;
}

static void add_openers(const struct text_pattern *pattern, uint32_t unit)
{
    uint32_t sources[FOLD_SOURCES_MAX];
    for (size_t i = text_pattern_sources(pattern, unit, pattern->flags & TERM_ICASE, sources);
         i-- > 0;) {
        uint8_t bytes[UTF8_MAX];
        pattern->approximate->ends_opener[bytes[utf8_write(sources[i], bytes) - 1]] = true;
    }
}

int approximate_init(struct text_pattern *pattern, struct sink *why)
{
    struct approximate *approximate = pattern->approximate = calloc(1, sizeof(*approximate));
    if (!approximate)
        return -ENOMEM;
    approximate->markup = MARKUP_ALL;
    bool fits = read_units(pattern, approximate);
    approximate->markup = markup_beside(approximate);
    if (!fits || !read_units(pattern, approximate)) {
        sink_printf(why, "a loose or fuzzy pattern has at most %d characters", UNITS_MAX);
        return -EINVAL;
    }
    bool fuzzy = pattern->flags & TERM_FUZZY;
    if (approximate->count < 1u + fuzzy) {
        sink_printf(why, fuzzy
                             ? "a fuzzy pattern needs two characters or more, or any text would do"
                             : "a loose pattern needs more than white space and accents");
        return -EINVAL;
    }
    for (size_t i = 0; i < 1u + fuzzy; i++) {
        uint32_t parts[MARKS_MAX + 1];
        add_openers(pattern, approximate->units[i]);
        if ((pattern->flags & TERM_LOOSE) && unicode_decompose(approximate->units[i], parts) > 0)
            add_openers(pattern, parts[0]);
    }
    if (fuzzy && (pattern->flags & TERM_LOOSE) && approximate->units[1] == ' ' &&
        loose_joins(ANY_KANJI, approximate->units[2]))
        pattern->context += 2 * NOTE_SIZE_MAX; /* for is_joined */
    pattern->span = pattern->flags & TERM_LOOSE ? LOOSE_SPAN_MAX + NOTE_SIZE_MAX
                                                : UTF8_MAX * (approximate->count + 1);
    return 0;
}

size_t approximate_units(const struct text_pattern *pattern, const uint32_t **units)
{
    *units = pattern->approximate->units;
    return pattern->approximate->count;
}

/* Moves an edge of a hit outwards over the next character, if that has this many units. */
static bool widen(const struct approximation *comparison, size_t *edge, bool forwards, size_t count)
{
    const struct text_pattern *pattern = comparison->pattern;
    struct bytes text = comparison->passage.text;
    uint32_t units[FOLD_UNITS_MAX];
    if (*edge == (forwards ? text.size : 0))
        return false;
    size_t start = *edge;
    if (!forwards && (pattern->flags & TERM_BYTES))
        start--;
    else if (!forwards)
        utf8_previous(text, &start);
    size_t end = start;
    if (units_of_character(pattern, text, &end, units) != count || (count > 0 && units[0] == '\n'))
        return false;
    *edge = forwards ? end : start;
    return true;
}

/* Moves it over ignored characters, which are no end of a word. */
static void widen_over_ignored(const struct approximation *comparison, size_t *edge, bool forwards)
{
    for (size_t i = 0; i < MARKS_MAX && widen(comparison, edge, forwards, 0);)
        i++;
}

/* Moves an edge over what is left of its character, and takes in `spare` units in all. */
static bool take_spare(const struct approximation *comparison, size_t *edge, bool forwards,
                       size_t left, size_t spare)
{
    if (left > spare)
        return false;
    widen_over_ignored(comparison, edge, forwards);
    if (left < spare && !widen(comparison, edge, forwards, 1))
        return false;
    if (left < spare)
        widen_over_ignored(comparison, edge, forwards);
    return true;
}

/* Judges the hit that ends where the reader is, with so many more units before and after it. */
static int judge_hit(const struct approximation *comparison, const struct unit_reader *reader,
                     size_t before, size_t after)
{
    const struct text_pattern *pattern = comparison->pattern;
    struct span *hit = comparison->hit;
    *hit = (struct span){comparison->start, reader->end};
    if (!(pattern->flags & TERM_WORD))
        return 1;
    if (comparison->passage.open_end && comparison->passage.text.size - hit->end < pattern->context)
        return UNSETTLED;
    size_t left = reader->next > 0 ? (size_t)(reader->count - reader->next) : 0;
    if (!take_spare(comparison, &hit->start, false, comparison->skipped, before) ||
        !take_spare(comparison, &hit->end, true, left, after))
        return 0;
    return is_whole_words(pattern, comparison->passage.text, *hit);
}

/* Compares the pattern from unit `next` on, with no edit. An edit that has been made at an end of
 * the hit may take in one more unit there. */
static int compare_rest(const struct approximation *comparison, struct unit_reader reader,
                        size_t next, size_t before, size_t after)
{
    const struct approximate *approximate = comparison->pattern->approximate;
    for (; next < approximate->count; next++) {
        uint32_t unit = unit_reader_next(&reader);
        if (unit != approximate->units[next])
            return unit == MORE_TEXT_NEEDED ? UNSETTLED : 0;
    }
    int result = judge_hit(comparison, &reader, 0, 0);
    if (result == 0 && before)
        result = judge_hit(comparison, &reader, before, 0);
    return result == 0 && after ? judge_hit(comparison, &reader, 0, after) : result;
}

/* The same with one edit to spare, for a reader that has given the pattern's first unit. */
static int compare_with_edit(const struct approximation *comparison, struct unit_reader reader)
{
    const struct approximate *approximate = comparison->pattern->approximate;
    size_t last = approximate->count - 1, next = 1;
    struct unit_reader ahead = reader;
    uint32_t unit;
    for (; (unit = unit_reader_next(&ahead)) == approximate->units[next] && next < last; next++)
        reader = ahead;
    if (unit == MORE_TEXT_NEEDED)
        return UNSETTLED;
    int result = 0;
    if (unit == approximate->units[next])
        result = compare_rest(comparison, ahead, next + 1, 1, 1);
    if (result == 0) /* deleted */
        result = compare_rest(comparison, reader, next + 1, 0, next == last);
    if (result == 0 && unit != END_OF_UNITS && next < last) /* replaced */
        result = compare_rest(comparison, ahead, next + 1, 0, 0);
    if (result == 0 && unit != END_OF_UNITS) /* inserted */
        result = compare_rest(comparison, ahead, next, 0, 0);
    return result;
}

/* A reader that starts within white space takes it for a space, as it cannot see what is before. */
static bool is_joined(struct bytes text, size_t start, uint32_t after)
{
    uint32_t units[FOLD_UNITS_MAX];
    size_t at =
        loose_joins(ANY_KANJI, after) ? units_before_end(bytes_of(text.data, start), 1) : NOWHERE;
    size_t count = at == NOWHERE ? 0 : loose_fold(utf8_next(text, &at), units);
    return count > 0 && loose_joins(units[count - 1], after);
}

/* Tries each unit of the character at `start` as the first of a hit. */
static int compare_from(const struct unit_text *text, size_t start, struct span *hit)
{
    const struct text_pattern *pattern = text->pattern;
    const uint32_t *units = pattern->approximate->units;
    bool fuzzy = pattern->flags & TERM_FUZZY;
    struct unit_reader reader = unit_reader_at(text, start);
    struct approximation comparison = {pattern, text->passage, .hit = hit};
    int result = 0;
    do {
        uint32_t unit = unit_reader_next(&reader);
        if (unit >= MORE_TEXT_NEEDED)
            return unit == MORE_TEXT_NEEDED ? UNSETTLED : 0;
        comparison.start = reader.character.start;
        if (unit == units[0])
            result = fuzzy ? compare_with_edit(&comparison, reader)
                           : compare_rest(&comparison, reader, 1, 0, 0);
        if (result == 0 && fuzzy && unit == units[1] &&
            !(unit == ' ' && (pattern->flags & TERM_LOOSE) &&
              is_joined(text->passage.text, start, units[2])))
            result = compare_rest(&comparison, reader, 2, 1, 0);
        comparison.skipped++;
    } while (result == 0 && reader.next > 0 && reader.next < reader.count);
    return result;
}

/* Steps over a character, or over a whole run of white space, all of which reads alike. */
static size_t after_opener(const struct text_pattern *pattern, struct bytes text, size_t at)
{
    uint32_t units[FOLD_UNITS_MAX];
    bool blank = units_of_character(pattern, text, &at, units) > 0 && units[0] == ' ';
    for (size_t next = at; blank && (pattern->flags & TERM_LOOSE) && next < text.size; at = next) {
        if (units_of_character(pattern, text, &next, units) > 0 && units[0] != ' ')
            break;
    }
    return at;
}

int approximate_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
                     struct span *hit)
{
    const struct approximate *approximate = pattern->approximate;
    struct unit_text text = {pattern, passage, approximate->markup};
    for (size_t at = *from; at < passage.text.size;) {
        if (!approximate->ends_opener[passage.text.data[at++]])
            continue;
        size_t start = at - 1;
        if (passage.text.data[start] >= 0x80 && !(pattern->flags & TERM_BYTES)) {
            start = at;
            if (utf8_previous(passage.text, &start) >= STRAY_BYTE || start < *from)
                continue;
        }
        int result = is_cancelled(pattern->cancel) ? -ECANCELED : compare_from(&text, start, hit);
        if (result == 1)
            hit->start = MAX(hit->start, *from);
        if (result != 0) {
            *from = result == 1 ? hit->end : start;
            return result == UNSETTLED ? 0 : result;
        }
        at = after_opener(pattern, passage.text, start);
    }
    *from = passage.text.size;
    return 0;
}
