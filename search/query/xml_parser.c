#include "search/query/xml_parser.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "search/query/view_reader.h"
#include "search/query/xml_names.h"
#include "search/query/xml_source.h"

/* Expat holds each tag or comment whole, and every distinct name. */
#define PARSER_MEMORY_MAX (128u << 20)

static _Thread_local size_t memory_in_use;

static void counted_free(void *memory)
{
    memory_in_use -= malloc_usable_size(memory);
    free(memory);
}

static void *counted_realloc(void *memory, size_t size)
{
    size_t others = memory_in_use - malloc_usable_size(memory);
    if (size > PARSER_MEMORY_MAX || others > PARSER_MEMORY_MAX - size)
        return NULL;
    void *moved = realloc(memory, MAX(size, 1));
    if (moved)
        memory_in_use = others + malloc_usable_size(moved);
    return moved;
}

static void *counted_malloc(size_t size)
{
    return counted_realloc(NULL, size);
}

/* Expat would heed no declaration after a parameter entity that it has not read. */
static int take_as_empty(XML_Parser parser, const char *context, const char *base,
                         const char *system_id, const char *public_id)
{
    (void)base, (void)system_id, (void)public_id;
    if (context)
        return XML_STATUS_OK;
    XML_Parser entity = XML_ExternalEntityParserCreate(parser, NULL, NULL);
    int result = entity && XML_Parse(entity, "", 0, true) == XML_STATUS_OK;
    XML_ParserFree(entity);
    return result;
}

XML_Parser xml_parser_new(void)
{
    static const XML_Memory_Handling_Suite memory = {counted_malloc, counted_realloc, counted_free};
    XML_Parser parser = XML_ParserCreate_MM("UTF-8", &memory, NULL);
    if (parser) {
        XML_SetParamEntityParsing(parser, XML_PARAM_ENTITY_PARSING_ALWAYS);
        XML_SetExternalEntityRefHandler(parser, take_as_empty);
    }
    return parser;
}

/* Text goes through these in order. The first two hold what the next step has not taken yet. */
struct xml_input {
    struct xml_source source;
    struct skimmer *skimmer;
    struct sink text, skimmed, piece;
};

/* Expat starts an unfinished token over with each call, so a long one is fed in growing pieces. */
static int next_piece(struct xml_input *input, uint64_t unfinished)
{
    struct sink *text = &input->text, *skimmed = &input->skimmed;
    input->piece.size = 0;
    for (bool more = true; more;) {
        int result = xml_source_read(&input->source, text);
        if (result <= 0)
            return result;
        bool last = xml_source_is_drained(&input->source);
        sink_remove_start(
            text, xml_skim(input->skimmer, (struct buffer){text->data, text->size}, last, skimmed));
        if (!sink_reserve(skimmed, 0))
            return -ENOMEM;
        sink_remove_start(skimmed, xml_disguise(sink_bytes(skimmed), last, &input->piece));
        more = input->skimmer->given_up && !input->piece.failed && !last &&
               input->piece.size < MIN(unfinished, PARSER_MEMORY_MAX / 8);
    }
    return input->piece.failed ? -ENOMEM : 1;
}

int xml_parser_run(XML_Parser parser, struct document *document, struct skimmer *skimmer,
                   const atomic_bool *cancel)
{
    struct xml_input input = {.source.document = document, .skimmer = skimmer};
    uint64_t fed = 0, unfinished = 0;
    int result = document->size > 0;
    while (result > 0 && !xml_source_is_drained(&input.source)) {
        if ((result = is_cancelled(cancel) ? -ECANCELED : next_piece(&input, unfinished)) <= 0)
            break;
        result = XML_Parse(parser, (const char *)input.piece.data, (int)input.piece.size,
                           xml_source_is_drained(&input.source)) == XML_STATUS_OK;
        fed += input.piece.size;
        XML_Index parsed = XML_GetCurrentByteIndex(parser);
        unfinished = parsed < 0 ? 2 * input.piece.size : fed - (uint64_t)parsed;
    }
    xml_source_free(&input.source);
    sink_free(&input.text);
    sink_free(&input.skimmed);
    sink_free(&input.piece);
    return result == 0 && XML_GetErrorCode(parser) == XML_ERROR_NO_MEMORY ? -E2BIG : result;
}
