/* Whatever line PCRE2 matches must hold one of the literals that the regex is said to require.
 * The input is a regex, a newline, and a line. */
#include <stdlib.h>

#include "search/query/regex_syntax.h"
#include "search/query/scratch.h"

#define MATCH_LIMIT 10000

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool matches(struct bytes regex, bool utf, struct bytes line)
{
    int error;
    PCRE2_SIZE offset;
    uint32_t options = utf ? PCRE2_UTF | PCRE2_UCP : PCRE2_NEVER_UTF;
    pcre2_code *code = pcre2_compile(regex.data, regex.size, options | PCRE2_NEVER_BACKSLASH_C,
                                     &error, &offset, NULL);
    if (!code)
        return false;
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    pcre2_match_context *limits = pcre2_match_context_create(NULL);
    pcre2_set_match_limit(limits, MATCH_LIMIT);
    int result = pcre2_match(code, line.data, line.size, 0, 0, match, limits);
    pcre2_match_context_free(limits);
    pcre2_match_data_free(match);
    pcre2_code_free(code);
    return result >= 0;
}

static void check(struct bytes regex, bool utf, struct bytes line)
{
    struct regex_facts facts;
    regex_study(regex, utf, &facts);
    for (size_t i = 0; i < facts.required.count; i++) {
        const struct short_string *string = &facts.required.strings[i];
        if (memmem(line.data, line.size, string->data, string->size))
            return;
    }
    if (facts.required.count > 0 && !facts.icase && matches(regex, utf, line))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const uint8_t *newline = size > 0 ? memchr(data, '\n', size) : NULL;
    struct bytes regex = bytes_of(data, newline ? (size_t)(newline - data) : size);
    struct bytes line = newline ? bytes_of(newline + 1, size - regex.size - 1) : bytes_of("", 0);
    check(regex, true, line);
    check(regex, false, line);
    return 0;
}
