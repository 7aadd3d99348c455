#include "codec/codebook.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "codec/tables.h"

static int by_falling_count(const void *left, const void *right)
{
    const struct token *a = left, *b = right;
    if (a->count != b->count)
        return a->count > b->count ? -1 : 1;
    int order = memcmp(a->text.data, b->text.data, MIN(a->text.size, b->text.size));
    return order ? order : (int)a->text.size - (int)b->text.size;
}

int codebook_build(const struct token *tokens, size_t count, const struct codebook_traits *traits,
                   struct sink *stored)
{
    struct token *all = malloc((count + 256) * sizeof *all);
    if (!all)
        return -ENOMEM;
    uint8_t singles[256];
    bool present[256] = {0};
    for (size_t i = 0; i < count; i++) {
        all[i] = tokens[i];
        if (tokens[i].text.size == 1)
            present[tokens[i].text.data[0]] = true;
    }
    for (unsigned byte = 0; byte < 256; byte++) {
        singles[byte] = (uint8_t)byte;
        if (!present[byte])
            all[count++] = (struct token){bytes_of(singles + byte, 1), 0};
    }
    if (count > CODEBOOK_TOKENS_MAX || count > code_capacity(traits->code, CODEWORD_SYMBOLS_MAX)) {
        free(all);
        return -ERANGE;
    }
    qsort(all, count, sizeof *all, by_falling_count);
    uint8_t head[] = {'C',
                      traits->method,
                      traits->origin,
                      traits->code.bits,
                      traits->code.stoppers,
                      traits->code.high,
                      traits->deflate};
    sink_put(stored, head, sizeof head);
    sink_put_varint(stored, traits->population);
    sink_put_int(stored, traits->density, 2);
    sink_put_varint(stored, count);
    for (size_t i = 0; i < count; i++) {
        sink_put_int(stored, all[i].text.size, 1);
        sink_put(stored, all[i].text.data, all[i].text.size);
    }
    free(all);
    return sink_status(stored);
}

int codebook_load(struct bytes stored, struct codebook **out)
{
    struct cursor in = {.rest = stored};
    struct bytes head = cursor_take(&in, 7);
    if (in.failed || head.data[0] != 'C')
        return -EBADMSG;
    struct codebook_traits traits = {.method = head.data[1],
                                     .origin = head.data[2],
                                     .code = {head.data[3], head.data[4], head.data[5]},
                                     .deflate = head.data[6]};
    traits.population = cursor_varint(&in);
    traits.density = (uint16_t)cursor_int(&in, 2);
    uint64_t count = cursor_varint(&in);
    if (count > CODEBOOK_TOKENS_MAX || !code_is_valid(traits.code))
        return -EBADMSG;
    struct codebook *book =
        calloc(1, sizeof *book + sizeof *book->tables + 4 * (count + 1) + stored.size + PADDING);
    if (!book)
        return -ENOMEM;
    struct codebook_tables *tables = (struct codebook_tables *)(book + 1);
    uint32_t *starts = (uint32_t *)(tables + 1);
    uint8_t *text = (uint8_t *)(starts + count + 1);
    pthread_mutex_init(&tables->lock, NULL);
    *book = (struct codebook){checksum(stored), traits, (uint32_t)count, text, starts, tables};
    for (size_t i = 0; i < count; i++) {
        struct bytes token = cursor_take(&in, cursor_int(&in, 1));
        if (token.size == 0) {
            codebook_free(book);
            return -EBADMSG;
        }
        memcpy(text + starts[i], token.data, token.size);
        starts[i + 1] = starts[i] + (uint32_t)token.size;
    }
    *out = book;
    return 0;
}

void codebook_free(struct codebook *book)
{
    if (!book)
        return;
    for (int kind = 0; kind < TABLE_KINDS; kind++)
        free(book->tables->built[kind]);
    pthread_mutex_destroy(&book->tables->lock);
    free(book);
}

const void *codebook_table(const struct codebook *book, enum table_kind kind,
                           void *(*build)(const struct codebook *book))
{
    struct codebook_tables *tables = book->tables;
    if (!tables->built[kind]) {
        pthread_mutex_lock(&tables->lock);
        if (!tables->built[kind])
            tables->built[kind] = build(book);
        pthread_mutex_unlock(&tables->lock);
    }
    return tables->built[kind];
}

float codebook_share(const struct codebook *book, uint32_t rank)
{
    return 1 / ((float)(rank + 8) * logf((float)book->count / 8));
}

const char *method_name(enum method method)
{
    static const char *const names[METHODS] = {"auto",  "pair",       "char", "2gram", "3gram",
                                               "morph", "morph-pair", "word", "dtd",   "grammar"};
    return method < METHODS ? names[method] : "unknown";
}
