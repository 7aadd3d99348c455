/* What the text of a PCRE2 regex promises about its matches. Whatever is not understood promises
 * nothing, so any text is safe to pass. */
#ifndef SEARCH_QUERY_REGEX_SYNTAX_H
#define SEARCH_QUERY_REGEX_SYNTAX_H

#include "codec/base/bytes.h"

#define LITERALS_MAX 16
#define LITERAL_SIZE_MAX 31

struct literals {
    size_t count;
    struct short_string {
        uint8_t size;
        uint8_t data[LITERAL_SIZE_MAX];
    } strings[LITERALS_MAX];
};

struct regex_facts {
    struct literals required; /* every match holds one of these, unless there are none */
    bool icase;               /* in some letter case, because of an option within the regex */
    /* Run over many lines at once, it matches in every line that it would match alone, and it does
     * not run on through line after line. */
    bool keeps_to_lines;
};

/* `utf` says whether characters are UTF-8 or bytes. */
void regex_study(struct bytes regex, bool utf, struct regex_facts *facts);

#endif
