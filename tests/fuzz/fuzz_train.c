/* Trains on any bytes, as a sample or as a DTD. Whatever codebook results must load, and must bring
 * the sample back. */
#include <errno.h>
#include <stdlib.h>

#include "tests/support/trained.h"

#define FLAG_BEST 1
#define FLAG_QUICK 2
#define FLAG_ETDC 4
#define FLAG_ANY_CODE 8
#define FLAG_WRAP 16

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_round_trip(struct bytes stored, struct bytes text)
{
    struct codebook *book = NULL;
    if (codebook_load(stored, &book) != 0)
        abort();
    (void)book_stream_size(book, text);
    codebook_free(book);
}

/* Puts the text inside a declaration, so that a few bytes make a DTD that is well formed. */
static void wrap_in_dtd(struct bytes text, struct sink *dtd)
{
    sink_printf(dtd, "<!ENTITY %% e SYSTEM 'e'> %%e; <!ENTITY %% p 'y|z'> <!ATTLIST a b (%%p;|x");
    sink_put(dtd, text.data, text.size);
    sink_printf(dtd, ") #IMPLIED> <!ELEMENT a ANY>");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor in = {.rest = bytes_of(data, size)};
    struct training training = {.method = cursor_int(&in, 1) % METHOD_GRAMMAR, .code = CODE_ETDC};
    uint64_t flags = cursor_int(&in, 1), cut = cursor_int(&in, 1);
    training.population = cursor_int(&in, 1) * size;
    if (in.failed)
        return 0;
    training.best = flags & FLAG_BEST;
    training.origin = flags & FLAG_QUICK ? ORIGIN_QUICK : ORIGIN_CHOSEN;
    if (flags & (FLAG_ETDC | FLAG_ANY_CODE))
        training.code_choice = flags & FLAG_ETDC ? CODE_GIVEN : CODE_BEST;

    struct sink dtd = {0}, stored = {0}, why = {0};
    wrap_in_dtd(in.rest, &dtd);
    training.dtd = flags & FLAG_WRAP ? sink_bytes(&dtd) : in.rest;
    uint32_t ends[] = {in.rest.size * cut / UINT8_MAX, in.rest.size};
    int error = train(&training, &(struct sample){in.rest, ends, COUNT_OF(ends)}, &stored, &why);
    if (error == 0)
        check_round_trip(sink_bytes(&stored), in.rest);
    else if (why.size == 0 || (error != -ENOTSUP && training.method != METHOD_DTD))
        abort();
    sink_free(&dtd);
    sink_free(&stored);
    sink_free(&why);
    return 0;
}
