/* Texts as people save them, and queries run over them by every route at once. */
#ifndef TESTS_SUPPORT_QUERIES_H
#define TESTS_SUPPORT_QUERIES_H

#include "search/query.h"
#include "tests/support/documents.h"

enum saving {
    SAVE_BOM = 1 << 0,
    SAVE_CRLF = 1 << 1,
    SAVE_NFD = 1 << 2,
};

/* Appends text in another encoding, by the names of iconv. Returns false if that cannot be done. */
bool text_convert(struct bytes text, const char *from, const char *to, struct sink *out);

/* Replaces the contents of out by UTF-8 text in another form, converted by iconv. Returns false if
 * the encoding lacks one of its characters. */
bool text_save(struct bytes text, enum encoding encoding, unsigned saving, struct sink *out);

/* Gathers the evidence block by block. */
uint64_t text_evidence(struct bytes text);
enum encoding text_encoding(struct bytes text);

/* Returns what query_new or query_matches does. Aborts if searching in parts, or listing the lines,
 * disagrees. If `lines` is not NULL, its contents become a string with "number:text\n" for each
 * line, and with each hit between the two characters of `brackets`, unless that is empty. */
int query_answer(const struct term *terms, size_t count, struct document *document,
                 const char *brackets, struct sink *lines);

/* The same for stored bytes, once raw and once as codewords, which must agree too. */
int query_answer_text(struct term term, struct bytes stored, enum encoding encoding,
                      const char *brackets, struct sink *lines);

#endif
