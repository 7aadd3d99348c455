/* Whole queries over odd documents. query_answer_text aborts if the routes to an answer disagree.
 * The input is modifiers, an encoding, a place, the size of a pattern, the pattern, and text. */
#include "tests/support/queries.h"

#define PATTERN_SIZE_MAX 24
#define SEAM_PLACES 4

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor input = {bytes_of(data, size), false};
    struct term term = {.flags = (unsigned)cursor_int(&input, 1) & ~(unsigned)TERM_NOT};
    enum encoding encoding = (enum encoding)(cursor_int(&input, 1) % ENCODINGS);
    size_t place = cursor_int(&input, 1);
    term.pattern = cursor_take(&input, cursor_int(&input, 1) % PATTERN_SIZE_MAX);
    if (input.failed)
        return 0;

    bool xml = term.flags & TERM_XML;
    static const char *const starts[] = {"", "", "[\"", "<p>"}; /* the last two have escapes */
    struct sink text = {0};
    sink_printf(&text, "%s", xml ? "<r><a k='v'>" : starts[place / (256 / COUNT_OF(starts))]);
    place %= 256 / COUNT_OF(starts);
    if (place < SEAM_PLACES)
        sink_printf(&text, "%*s", (int)(BLOCK_TEXT_SIZE - text.size - place), "\n");
    sink_put(&text, input.rest.data, input.rest.size);
    sink_printf(&text, "%s", xml ? "</a></r>" : "");
    struct test_document detected;
    test_document_init(&detected, sink_bytes(&text), NULL, 0);
    detected.document.evidence = text_evidence(sink_bytes(&text));
    query_answer(&term, 1, &detected.document, "", NULL);
    test_document_free(&detected);
    query_answer_text(term, sink_bytes(&text), encoding, "", NULL);
    sink_free(&text);
    return 0;
}
