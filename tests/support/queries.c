#include "tests/support/queries.h"

#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <utf8proc.h>

#include "codec/encoding/evidence.h"
#include "tests/support/books.h"

#define PARTS_MAX 64
#define BOOK_TOKENS 200
#define BOOK_TOKEN_SIZE 9

static void insist(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "not so: %s\n", what);
        abort();
    }
}

bool text_convert(struct bytes text, const char *from, const char *to, struct sink *out)
{
    iconv_t converter = iconv_open(to, from);
    if (converter == (iconv_t)-1)
        return false;
    size_t in_left = text.size, room = 4 * text.size + 8;
    char *in = (char *)text.data, *start = (char *)sink_reserve(out, room), *end = start;
    bool done = start && (in_left == 0 || iconv(converter, &in, &in_left, &end, &room) == 0) &&
                iconv(converter, NULL, NULL, &end, &room) == 0;
    iconv_close(converter);
    out->size += done ? (size_t)(end - start) : 0;
    return done;
}

bool text_save(struct bytes text, enum encoding encoding, unsigned saving, struct sink *out)
{
    uint8_t *decomposed = NULL;
    if (saving & SAVE_NFD) {
        utf8proc_ssize_t size = utf8proc_map(text.data, (utf8proc_ssize_t)text.size, &decomposed,
                                             UTF8PROC_DECOMPOSE | UTF8PROC_STABLE);
        insist(size >= 0, "the text is UTF-8");
        text = bytes_of(decomposed, (size_t)size);
    }
    struct sink edited = {0};
    sink_printf(&edited, "%s", saving & SAVE_BOM ? "\xef\xbb\xbf" : "");
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == '\n' && (saving & SAVE_CRLF))
            sink_put(&edited, "\r", 1);
        sink_put(&edited, text.data + i, 1);
    }
    out->size = 0;
    bool converted = text_convert(sink_bytes(&edited), "UTF-8", encoding_iconv_name(encoding), out);
    sink_free(&edited);
    free(decomposed);
    return converted;
}

uint64_t text_evidence(struct bytes text)
{
    uint64_t evidence = 0;
    for (size_t at = 0; at < text.size; at += BLOCK_TEXT_SIZE) {
        struct bytes block = bytes_of(text.data + at, MIN(text.size - at, BLOCK_TEXT_SIZE));
        evidence = encoding_merge(evidence, encoding_evidence(block, at == 0));
    }
    return evidence;
}

enum encoding text_encoding(struct bytes text)
{
    return encoding_verdict(text_evidence(text));
}

struct listing {
    struct sink *out;
    const char *brackets;
    uint64_t last_number;
};

static int list_line(void *context, const struct line *line)
{
    struct listing *listing = context;
    insist(line->number > 0 && line->number >= listing->last_number, "lines come in order");
    listing->last_number = line->number;
    sink_printf(listing->out, "%llu:", (unsigned long long)line->number);
    size_t at = 0, bracket = listing->brackets[0] != '\0';
    for (size_t i = 0; i < line->span_count; i++) {
        struct span span = line->spans[i];
        insist(at <= span.start && span.start < span.end && span.end <= line->text.size,
               "hits lie in order within their line");
        sink_put(listing->out, line->text.data + at, span.start - at);
        sink_put(listing->out, listing->brackets, bracket);
        sink_put(listing->out, line->text.data + span.start, span.end - span.start);
        sink_put(listing->out, listing->brackets + 1, bracket);
        at = span.end;
    }
    sink_put(listing->out, line->text.data + at, line->text.size - at);
    sink_printf(listing->out, "\n");
    return 0;
}

static int answer_in_parts(struct query *query, struct document *document)
{
    uint64_t blocks = document_blocks(document), step = blocks / PARTS_MAX + 1;
    int answer = 0;
    for (uint64_t first = 0; answer == 0 && first < blocks; first += step)
        answer = query_matches_part(query, document, first, MIN(first + step, blocks));
    return answer;
}

int query_answer(const struct term *terms, size_t count, struct document *document,
                 const char *brackets, struct sink *lines)
{
    struct sink why = {0}, unread = {0};
    struct listing listing = {lines ? lines : &unread, brackets, 0};
    listing.out->size = 0;
    sink_printf(listing.out, "%s", "");
    struct query *query = NULL;
    int answer = query_new(terms, count, NULL, &query, &why);
    insist((answer < 0) == (why.size > 0), "a refusal has a reason");
    if (answer == 0)
        answer = query_matches(query, document);
    if (answer >= 0 && query_splits(query, document)) {
        int in_parts = answer_in_parts(query, document);
        insist(in_parts < 0 || in_parts == answer, "the parts agree with the whole");
    }
    bool alone = count == 1 && !(terms[0].flags & (TERM_NOT | TERM_XML));
    if ((answer > 0 || (answer == 0 && alone)) &&
        query_lines(query, document, list_line, &listing) == 0 && count == 1 &&
        !(terms[0].flags & TERM_NOT))
        insist((listing.last_number > 0) == answer, "a file has lines if and only if it matches");
    query_free(query);
    sink_free(&why);
    sink_free(&unread);
    return answer;
}

int query_answer_text(struct term term, struct bytes stored, enum encoding encoding,
                      const char *brackets, struct sink *lines)
{
    uint64_t seed = stored.size;
    struct codebook *book = book_from_sample(stored.size > 0 ? stored : bytes_of_string("empty"),
                                             BOOK_TOKENS, BOOK_TOKEN_SIZE, CODE_ETDC, &seed);
    int answers[2];
    for (size_t books = 0; books < COUNT_OF(answers); books++) {
        struct test_document document;
        test_document_init(&document, stored, (const struct codebook *[]){book}, books);
        document.document.evidence =
            evidence_word((struct evidence){.found = ENCODING_BIT(encoding)});
        answers[books] = query_answer(&term, 1, &document.document, brackets, lines);
        test_document_free(&document);
    }
    insist(answers[0] == answers[1] || answers[0] < 0 || answers[1] < 0,
           "codewords answer as raw text does");
    matcher_forget(book);
    codebook_free(book);
    return answers[1];
}
