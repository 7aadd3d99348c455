#include "search/query/unit_reader.h"

/* With more in one gap, searching a long row of them from within each would take quadratic time. */
#define GAP_MARKUP_MAX 32

size_t units_of_character(const struct text_pattern *pattern, struct bytes text, size_t *at,
                          uint32_t units[FOLD_UNITS_MAX])
{
    uint32_t character = text_pattern_next(pattern, text, at);
    if (pattern->flags & TERM_LOOSE)
        return loose_fold(character, units);
    units[0] = pattern->flags & TERM_ICASE ? unicode_fold(character) : character;
    return 1;
}

/* `at` is just past an opener. Returns where its closer ends, 0 if it has none, or NOWHERE if that
 * takes more text. */
static size_t closer_end(struct passage passage, size_t at, uint32_t opener, uint32_t closer)
{
    for (size_t depth = 1, limit = at + NOTE_SIZE_MAX; at < limit;) {
        if (at == passage.text.size)
            return passage.open_end ? NOWHERE : 0;
        uint32_t character = utf8_next(passage.text, &at);
        depth += character == opener;
        if (character == closer && --depth == 0)
            return at;
        if (character == '\n')
            break;
    }
    return 0;
}

/* The same for any markup that starts with the character before `at`. */
static size_t markup_end(const struct unit_text *text, uint32_t character, size_t at)
{
    if (character == RUBY_BAR && (text->markup & MARKUP_BAR))
        return at;
    if (character == RUBY_OPEN && (text->markup & MARKUP_RUBY))
        return closer_end(text->passage, at, RUBY_OPEN, RUBY_CLOSE);
    if (character != NOTE_OPEN || !(text->markup & MARKUP_NOTE))
        return 0;
    size_t next = at;
    bool plain = at < text->passage.text.size && utf8_next(text->passage.text, &next) != NOTE_SIGN;
    return plain ? 0 : closer_end(text->passage, at, NOTE_OPEN, NOTE_CLOSE);
}

/* Half-width kana have their voicing marks apart. Returns false if it takes more text to know. */
static bool take_voicing(struct unit_reader *reader)
{
    struct passage passage = reader->text->passage;
    size_t at = reader->character.end;
    if (reader->units[0] >> 8 != 0x30)
        return true;
    if (at == passage.text.size)
        return !passage.open_end;
    uint32_t voiced = loose_voiced(reader->units[0], utf8_next(passage.text, &at));
    if (voiced) {
        reader->units[0] = voiced;
        reader->character.end = at;
    }
    return true;
}

static uint32_t give_unit(struct unit_reader *reader)
{
    reader->end = reader->character.end;
    return reader->units[reader->next++];
}

static uint32_t next_after_gap(struct unit_reader *reader)
{
    struct passage passage = reader->text->passage;
    uint32_t last = reader->count > 0 ? reader->units[reader->count - 1] : 'a';
    bool blank = false;
    size_t at = reader->character.end;
    reader->next = reader->count = 0;
    for (size_t markups = 0; at < passage.text.size;) {
        if (at >= reader->limit)
            return END_OF_UNITS;
        size_t start = at;
        uint32_t character = utf8_next(passage.text, &at);
        size_t end = markups < GAP_MARKUP_MAX ? markup_end(reader->text, character, at) : 0;
        if (end == NOWHERE)
            return MORE_TEXT_NEEDED;
        size_t count = end > 0 ? 0 : loose_fold(character, reader->units);
        markups += end > 0;
        at = MAX(at, end);
        blank |= count > 0 && reader->units[0] == ' ';
        if (count == 0 || reader->units[0] == ' ')
            continue;
        reader->character = (struct span){start, at};
        reader->count = (uint8_t)count;
        if (!take_voicing(reader))
            return MORE_TEXT_NEEDED;
        return blank && !loose_joins(last, reader->units[0]) ? ' ' : give_unit(reader);
    }
    reader->character = (struct span){at, at};
    return passage.open_end ? MORE_TEXT_NEEDED : blank ? ' ' : END_OF_UNITS;
}

uint32_t unit_reader_next(struct unit_reader *reader)
{
    const struct unit_text *text = reader->text;
    if (reader->next < reader->count)
        return give_unit(reader);
    if (text->pattern->flags & TERM_LOOSE)
        return next_after_gap(reader);
    struct span *character = &reader->character;
    if (character->end == text->passage.text.size)
        return text->passage.open_end ? MORE_TEXT_NEEDED : END_OF_UNITS;
    character->start = character->end;
    units_of_character(text->pattern, text->passage.text, &character->end, reader->units);
    reader->end = character->end;
    return reader->units[0];
}

/* Where the opener is of a closer at `at`; `at` if it has none; NOWHERE if the text is too short.
 */
static size_t opener_start(struct bytes text, size_t at, uint32_t opener, uint32_t closer)
{
    size_t start = at;
    for (size_t depth = 1; at - start <= NOTE_SIZE_MAX;) {
        if (start == 0)
            return NOWHERE;
        uint32_t character = utf8_previous(text, &start);
        depth += character == closer;
        if (character == opener && --depth == 0)
            return start;
        if (character == '\n')
            break;
    }
    return at;
}

/* Counts only the characters that no reader can pass over, wherever it has started. */
size_t units_before_end(struct bytes text, size_t count)
{
    size_t at = text.size, markup_start = at;
    while (count > 0 && text.size - at <= LOOSE_SPAN_MAX + NOTE_SIZE_MAX) {
        if (at == 0)
            return NOWHERE;
        uint32_t character = utf8_previous(text, &at), units[FOLD_UNITS_MAX];
        if (character == RUBY_CLOSE || character == NOTE_CLOSE) {
            size_t start =
                opener_start(text, at, character == RUBY_CLOSE ? RUBY_OPEN : NOTE_OPEN, character);
            if (start == NOWHERE)
                return NOWHERE;
            markup_start = start < at ? MIN(markup_start, start) : markup_start;
        }
        if (at < markup_start && character != RUBY_BAR && loose_fold(character, units) > 0)
            count -= units[0] != ' ' && units[0] != 0x3099 && units[0] != 0x309a;
    }
    return at;
}
