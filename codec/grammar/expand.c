/* Reads the texts of a loaded grammar. */
#include <assert.h>
#include <endian.h>
#include <errno.h>

#include "codec/grammar/rules.h"

uint64_t grammar_id(const struct grammar *grammar)
{
    return grammar->id;
}

uint32_t grammar_texts(const struct grammar *grammar)
{
    return grammar->text_count;
}

uint64_t grammar_text_size(const struct grammar *grammar, uint32_t text)
{
    return text < grammar->text_count ? grammar->symbols[grammar->roots[text]].length : 0;
}

void grammar_expand(const struct grammar *grammar, uint32_t symbol, uint64_t offset,
                    struct buffer out)
{
    assert(out.size > 0 && offset + out.size <= grammar->symbols[symbol].length);
    const struct symbol *symbols = grammar->symbols, *node = &symbols[symbol];
    uint32_t pending[GRAMMAR_HEIGHT_MAX] = {0}; /* right children still to be expanded */
    size_t depth = 0;
    while (node->length > HEAD_SIZE) {
        const struct symbol *left = &symbols[node->child[LEFT]];
        if (offset < left->length) {
            pending[depth++] = node->child[RIGHT];
            node = left;
        } else {
            offset -= left->length;
            node = &symbols[node->child[RIGHT]];
        }
    }

    uint64_t head = htole64(node->head >> 8 * offset);
    size_t size = node->length - offset;
    while (size < out.size) {
        if (out.size >= HEAD_SIZE)
            memcpy(out.data, &head, HEAD_SIZE);
        else
            memcpy(out.data, &head, size);
        out.data += size;
        out.size -= size;
        node = &symbols[pending[--depth]];
        for (; node->length > HEAD_SIZE; node = &symbols[node->child[LEFT]])
            pending[depth++] = node->child[RIGHT];
        head = htole64(node->head);
        size = node->length;
    }
    memcpy(out.data, &head, out.size);
}

int grammar_read(const struct grammar *grammar, uint32_t text, uint64_t offset, struct buffer out)
{
    uint64_t size = grammar_text_size(grammar, text);
    if (size == 0 || offset > size || out.size > size - offset)
        return -EBADMSG;
    if (out.size > 0)
        grammar_expand(grammar, grammar->roots[text], offset, out);
    return 0;
}
