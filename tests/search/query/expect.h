/* Short ways to state what a term finds. */
#ifndef TESTS_SEARCH_QUERY_EXPECT_H
#define TESTS_SEARCH_QUERY_EXPECT_H

#include "tests/support/queries.h"
#include "tests/support/unit.h"

static inline struct term term_of(unsigned flags, const char *pattern)
{
    return (struct term){flags, bytes_of_string(pattern)};
}

static inline int answer(unsigned flags, const char *pattern, const char *text)
{
    return query_answer_text(term_of(flags, pattern), bytes_of_string(text), ENCODING_UTF8, "",
                             NULL);
}

/* `expected` has "number:text\n" for each line, with hits in square brackets. */
static inline void expect_in(struct bytes stored, enum encoding encoding, struct term term,
                             const char *expected)
{
    struct sink lines = {0};
    int found = query_answer_text(term, stored, encoding, "[]", &lines);
    if (found != (expected[0] != '\0') || strcmp((const char *)lines.data, expected) != 0)
        fail_msg("flags %u, pattern '%.*s', encoding %d: %d and '%.200s', not '%.200s'", term.flags,
                 (int)MIN(term.pattern.size, 80), term.pattern.data, encoding, found, lines.data,
                 expected);
    sink_free(&lines);
}

static inline void expect(unsigned flags, const char *pattern, const char *text,
                          const char *expected)
{
    expect_in(bytes_of_string(text), ENCODING_UTF8, term_of(flags, pattern), expected);
}

static inline void put_repeated(struct sink *out, const char *text, size_t times)
{
    for (size_t i = 0; i < times; i++)
        sink_put(out, text, strlen(text));
}

#endif
