#include "tests/support/grammars.h"

#include <stdlib.h>

#include "tests/support/texts.h"

#define EDITS_PER_DRAFT 3
#define EDIT_SIZE_MAX 40

void text_fibonacci(size_t size, struct sink *out)
{
    uint8_t *text = sink_reserve(out, size + 2);
    if (!text)
        abort();
    text[0] = 'a';
    text[1] = 'b';
    for (size_t previous = 1, length = 2; length < size;) {
        size_t more = MIN(previous, size - length);
        memcpy(text + length, text, more);
        previous = length;
        length += more;
    }
    out->size += size;
}

static void revise(struct bytes old, uint64_t *seed, struct sink *draft)
{
    size_t at = 0;
    for (size_t edit = 0; edit < EDITS_PER_DRAFT; edit++) {
        size_t kept = random_below(seed, (old.size - at) / 2 + 1);
        sink_put(draft, old.data + at, kept);
        size_t cut = random_below(seed, EDIT_SIZE_MAX);
        at = MIN(at + kept + cut, old.size);

        size_t source = random_below(seed, old.size);
        size_t copied = random_below(seed, EDIT_SIZE_MAX);
        sink_put(draft, old.data + source, MIN(copied, old.size - source));
        sink_put_int(draft, random_next(seed), 1);
    }
    sink_put(draft, old.data + at, old.size - at);
    if (sink_error(draft) < 0)
        abort();
}

void text_drafts(struct sink *drafts, size_t count, uint64_t *seed)
{
    for (size_t i = 1; i < count; i++)
        revise(sink_bytes(&drafts[i - 1]), seed, &drafts[i]);
}

void texts_free(struct sink *texts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        sink_free(&texts[i]);
}

void grammar_stored_from(const struct sink *texts, size_t count, struct sink *stored)
{
    struct grammar_builder *builder;
    if (grammar_builder_new(&builder) < 0)
        abort();
    for (size_t i = 0; i < count; i++) {
        if (grammar_builder_feed(builder, sink_bytes(&texts[i])) < 0 ||
            grammar_builder_end_text(builder) != (int)i)
            abort();
    }
    if (grammar_builder_finish(builder, stored) < 0)
        abort();
    grammar_builder_free(builder);
}

struct grammar *grammar_from(const struct sink *texts, size_t count)
{
    struct sink stored = {0};
    grammar_stored_from(texts, count, &stored);
    struct grammar *grammar;
    if (grammar_load(sink_bytes(&stored), &grammar) < 0)
        abort();
    sink_free(&stored);
    return grammar;
}
