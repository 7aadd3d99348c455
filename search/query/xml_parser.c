#include "search/query/xml_parser.h"

#include <errno.h>
#include <iconv.h>
#include <malloc.h>
#include <stdlib.h>
#include <strings.h>

#include "codec/base/cancel.h"
#include "search/query/view_reader.h"

/* Expat holds each tag or comment whole, and every distinct name. */
#define PARSER_MEMORY_MAX (128u << 20)
#define BYTE_VALUES 256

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

/* Expat passes as many bytes as the first one calls for, and charset_next reads no more. */
static int convert_japanese(void *context, const char *bytes)
{
    size_t at = 0;
    uint32_t character = charset_next(*(const enum encoding *)context, bytes_of(bytes, 3), &at);
    return character < STRAY_BYTE ? (int)character : -1;
}

static bool describe_japanese(const enum encoding *encoding, XML_Encoding *info)
{
    if (charset_load(*encoding) < 0)
        return false;
    for (size_t i = 0; i < BYTE_VALUES; i++) {
        uint8_t byte = (uint8_t)i;
        size_t size = 0;
        uint32_t character = charset_next(*encoding, bytes_of(&byte, 1), &size);
        info->map[i] = size > 1 ? -(int)size : character < STRAY_BYTE ? (int)character : -1;
    }
    info->data = (void *)encoding;
    info->convert = convert_japanese;
    return true;
}

/* Returns the character, -1 if there is none, or as Expat has it -2 if two bytes are needed. */
static int convert_bytes(iconv_t converter, const char *bytes, size_t size)
{
    uint8_t unit[2];
    char *in = (char *)bytes, *out = (char *)unit;
    size_t room = sizeof(unit);
    bool cut = iconv(converter, &in, &size, &out, &room) == (size_t)-1 && errno == EINVAL;
    iconv(converter, NULL, NULL, &out, &room);
    return room == 0 ? unit[1] << 8 | unit[0] : cut ? -2 : -1;
}

static int convert_pair(void *converter, const char *bytes)
{
    int character = convert_bytes(converter, bytes, 2);
    return MAX(character, -1);
}

static void close_converter(void *converter)
{
    iconv_close(converter);
}

/* Serves any encoding of one or two bytes a character. */
static bool describe_by_iconv(const char *name, XML_Encoding *info)
{
    iconv_t converter = iconv_open("UTF-16LE", name);
    if (converter == (iconv_t)-1)
        return false;
    for (size_t i = 0; i < BYTE_VALUES; i++)
        info->map[i] = convert_bytes(converter, &(char){(char)i}, 1);
    info->data = converter;
    info->convert = convert_pair;
    info->release = close_converter;
    return true;
}

static int on_unknown_encoding(void *context, const char *name, XML_Encoding *info)
{
    static const struct {
        const char *name;
        enum encoding encoding;
    } japanese[] = {
        {"Shift_JIS", ENCODING_SHIFT_JIS}, {"Shift-JIS", ENCODING_SHIFT_JIS},
        {"SJIS", ENCODING_SHIFT_JIS},      {"x-sjis", ENCODING_SHIFT_JIS},
        {"CP932", ENCODING_SHIFT_JIS},     {"Windows-31J", ENCODING_SHIFT_JIS},
        {"MS_Kanji", ENCODING_SHIFT_JIS},  {"EUC-JP", ENCODING_EUC_JP},
        {"eucJP", ENCODING_EUC_JP},        {"x-euc-jp", ENCODING_EUC_JP},
    };
    (void)context;
    for (size_t i = 0; i < COUNT_OF(japanese); i++) {
        if (strcasecmp(name, japanese[i].name) == 0)
            return describe_japanese(&japanese[i].encoding, info);
    }
    return describe_by_iconv(name, info);
}

XML_Parser xml_parser_new(enum encoding encoding)
{
    static const XML_Memory_Handling_Suite memory = {counted_malloc, counted_realloc, counted_free};
    /* Editors save as UTF-16 and leave the declaration as it was. */
    const char *forced = encoding == ENCODING_UTF16LE   ? "UTF-16LE"
                         : encoding == ENCODING_UTF16BE ? "UTF-16BE"
                                                        : NULL;
    XML_Parser parser = XML_ParserCreate_MM(forced, &memory, NULL);
    if (parser)
        XML_SetUnknownEncodingHandler(parser, on_unknown_encoding, NULL);
    return parser;
}

struct xml_input {
    struct document *document;
    struct skimmer *skimmer;
    uint64_t next_block;
    struct sink stored; /* what the skimmer has not taken yet */
    struct sink piece;
};

static bool is_drained(const struct xml_input *input)
{
    return input->next_block == document_blocks(input->document);
}

/* Expat starts an unfinished token over with each call, so a long one is fed in growing pieces. */
static int next_piece(struct xml_input *input, uint64_t unfinished)
{
    struct sink *stored = &input->stored;
    input->piece.size = 0;
    do {
        bool hole;
        int64_t result = append_block_text(input->document, input->next_block++, stored, &hole);
        if (result < 0)
            return (int)result;
        struct buffer text = {stored->data, stored->size};
        sink_remove_start(stored, xml_skim(input->skimmer, text, is_drained(input), &input->piece));
    } while (input->skimmer->given_up && !input->piece.failed && !is_drained(input) &&
             input->piece.size < MIN(unfinished, PARSER_MEMORY_MAX / 8));
    return sink_error(&input->piece);
}

int xml_parser_run(XML_Parser parser, struct document *document, struct skimmer *skimmer,
                   const atomic_bool *cancel)
{
    struct xml_input input = {.document = document, .skimmer = skimmer};
    uint64_t fed = 0, unfinished = 0;
    int result = document->size > 0;
    while (result > 0 && !is_drained(&input)) {
        if ((result = is_cancelled(cancel) ? -ECANCELED : next_piece(&input, unfinished)) < 0)
            break;
        result = XML_Parse(parser, (const char *)input.piece.data, (int)input.piece.size,
                           is_drained(&input)) == XML_STATUS_OK;
        fed += input.piece.size;
        XML_Index parsed = XML_GetCurrentByteIndex(parser);
        unfinished = parsed < 0 ? 2 * input.piece.size : fed - (uint64_t)parsed;
    }
    sink_free(&input.stored);
    sink_free(&input.piece);
    return result == 0 && XML_GetErrorCode(parser) == XML_ERROR_NO_MEMORY ? -E2BIG : result;
}
