/* Reads decoded text as the units that +loose and +fuzzy compare. Without +loose a unit is a
 * character, in one case under +icase. With it, a unit comes from loose_fold.h, and what lies
 * between two of them is a gap: white space, ignored characters, ruby and notes. A gap with white
 * space is one more unit, a space, unless its neighbours join.
 *
 * A reader may start at any character, also within ruby or a note. It owns nothing, and a copy
 * reads on by itself. */
#ifndef SEARCH_QUERY_UNIT_READER_H
#define SEARCH_QUERY_UNIT_READER_H

#include "search/query/loose_fold.h"
#include "search/query/text_pattern.h"

/* These two are no units. The second says that the text beyond an open end would decide. */
#define END_OF_UNITS UINT32_MAX
#define MORE_TEXT_NEEDED (UINT32_MAX - 1)

/* No loose hit spans more text than this. It bounds what a search must hold. */
#define LOOSE_SPAN_MAX (256u << 10)
/* Longer ruby or a longer note is ordinary text. */
#define NOTE_SIZE_MAX 1024

enum markup {
    MARKUP_BAR = 1 << 0,
    MARKUP_RUBY = 1 << 1,
    MARKUP_NOTE = 1 << 2,
    MARKUP_ALL = MARKUP_BAR | MARKUP_RUBY | MARKUP_NOTE,
};

struct unit_text {
    const struct text_pattern *pattern;
    struct passage passage;
    unsigned markup; /* what gaps may hold */
};

struct unit_reader {
    const struct unit_text *text;
    size_t limit;
    struct span character; /* the last that gave a unit, or that is about to */
    size_t end;            /* of the last character that has given a unit */
    uint32_t units[FOLD_UNITS_MAX];
    uint8_t next, count; /* of that character's units */
};

static inline struct unit_reader unit_reader_at(const struct unit_text *text, size_t at)
{
    return (struct unit_reader){text, at + LOOSE_SPAN_MAX, {at, at}, .end = at};
}

uint32_t unit_reader_next(struct unit_reader *reader);

/* The units of the character at *at, which it steps over. Returns how many there are. */
size_t units_of_character(const struct text_pattern *pattern, struct bytes text, size_t *at,
                          uint32_t units[FOLD_UNITS_MAX]);

/* An offset in text from which any loose reader gives at least `count` units before it is at the
 * text's end, between two of them, or runs out of span. NOWHERE if the text is too short. */
size_t units_before_end(struct bytes text, size_t count);

#endif
