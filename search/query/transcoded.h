/* A document made of another, for text that has a state and so cannot be decoded from just any
 * place: ISO-2022-JP, and files with UTF-32, or with both wide and narrow parts. It is searched
 * like any other, once the original's codewords have shown that it may hold a hit. */
#ifndef SEARCH_QUERY_TRANSCODED_H
#define SEARCH_QUERY_TRANSCODED_H

#include "search/query/readings.h"
#include "search/query/term_plan.h"

/* The encoding of the result. */
static inline enum encoding transcoded_encoding(struct reading reading)
{
    return reading.encoding == ENCODING_ISO_2022_JP && !reading.wide_parts ? ENCODING_EUC_JP
                                                                           : ENCODING_UTF8;
}

/* Reads all of the original, which must outlive the result. Memory does not grow with its size but
 * by a few words for each block. Long holes are shortened. `cancel` may be NULL. */
int transcoded_open(struct document *original, struct reading reading, const atomic_bool *cancel,
                    struct document **out);
void transcoded_close(struct document *document);

/* Makes a plan that has only the needles and the matcher for ISO-2022-JP, from that for EUC-JP. */
int transcoded_jis_plan(const struct term_plan *euc_jp, struct term_plan **out);

#endif
