/* An index made of what a DTD declares, each name with the markup that always goes with it. */
#include <expat.h>
#include <stdio.h>

#include "codec/train/methods.h"
#include "codec/train/refine.h"

#define CHUNK_SIZE 65536
/* A document with no DTD of its own, for which Expat asks for the foreign one. */
#define EMPTY_DOCUMENT "<a/>"

/* Weights before any sample is seen. The text between tags is spelt in single bytes, which must
 * therefore keep the shortest codewords. */
enum prior { PRIOR_NAME = 1, PRIOR_HIGH_BYTE = 8, PRIOR_ASCII = 64 };

struct dtd_reader {
    struct model *model;
    struct sink *why;
    XML_Parser parser; /* of the DTD, once it has begun */
    int error;
};

static void add_token(struct dtd_reader *reader, const char *prefix, struct bytes name,
                      const char *suffix)
{
    char text[TOKEN_SIZE_MAX + 1];
    if (reader->error < 0 || name.size == 0 || name.size > TOKEN_SIZE_MAX)
        return;
    int size = snprintf(text, sizeof text, "%s%.*s%s", prefix, (int)name.size,
                        (const char *)name.data, suffix);
    if (size < 0 || size > TOKEN_SIZE_MAX)
        return;
    int id = vocabulary_add(&reader->model->vocabulary, bytes_of(text, size));
    if (id >= 0)
        reader->model->vocabulary.entries[id].weight = PRIOR_NAME;
    else if (id != -ENOSPC)
        reader->error = id;
}

static void add_element(struct dtd_reader *reader, const char *name)
{
    add_token(reader, "<", bytes_of_string(name), "");
    add_token(reader, "</", bytes_of_string(name), ">");
}

static void XMLCALL on_element(void *context, const XML_Char *name, XML_Content *content)
{
    struct dtd_reader *reader = context;
    if (content->type == XML_CTYPE_EMPTY)
        add_token(reader, "<", bytes_of_string(name), "");
    else
        add_element(reader, name);
    XML_FreeContentModel(reader->parser, content);
}

/* Expat gives an enumerated type as "(a|b)" or "NOTATION(a|b)". */
static void XMLCALL on_attribute(void *context, const XML_Char *element, const XML_Char *name,
                                 const XML_Char *type, const XML_Char *preset, int required)
{
    (void)required;
    add_token(context, "<", bytes_of_string(element), "");
    add_token(context, " ", bytes_of_string(name), "=\"");
    if (preset)
        add_token(context, "", bytes_of_string(preset), "\"");
    for (const char *at = strchr(type, '('); at && (*at == '(' || *at == '|');) {
        size_t size = strcspn(++at, "|)");
        add_token(context, "", bytes_of(at, size), "\"");
        at += size;
    }
}

static void XMLCALL on_entity(void *context, const XML_Char *name, int is_parameter,
                              const XML_Char *value, int value_size, const XML_Char *base,
                              const XML_Char *system_id, const XML_Char *public_id,
                              const XML_Char *notation)
{
    (void)value, (void)value_size, (void)base, (void)system_id, (void)public_id;
    if (!is_parameter)
        add_token(context, notation ? "" : "&", bytes_of_string(name), notation ? "\"" : ";");
}

static int report_malformed(struct dtd_reader *reader, XML_Parser parser)
{
    enum XML_Error error = XML_GetErrorCode(parser);
    /* Some versions of Expat report their limit on entities as a lack of memory. */
    const char *reason = error == XML_ERROR_NO_MEMORY
                             ? "out of memory, or the amplification by entities is too great"
                             : XML_ErrorString(error);
    sink_printf(reader->why, "the DTD is malformed at line %lu: %s",
                (unsigned long)XML_GetCurrentLineNumber(parser), reason);
    return -EINVAL;
}

static void parse_text(struct dtd_reader *reader, XML_Parser parser, struct bytes text)
{
    struct cursor in = {.rest = text};
    do {
        struct bytes chunk = cursor_take(&in, MIN(in.rest.size, CHUNK_SIZE));
        enum XML_Status parsed =
            XML_Parse(parser, (const char *)chunk.data, (int)chunk.size, in.rest.size == 0);
        if (reader->error == 0)
            reader->error = parsed == XML_STATUS_OK ? model_cancel_error(reader->model)
                                                    : report_malformed(reader, parser);
    } while (in.rest.size > 0 && reader->error == 0);
}

/* The first entity asked for is the DTD. Any that it refers to is taken to be empty: were it left
 * unread, Expat would ignore the declarations after it. */
static int XMLCALL on_external(XML_Parser parent, const XML_Char *context, const XML_Char *base,
                               const XML_Char *system_id, const XML_Char *public_id)
{
    (void)base, (void)system_id, (void)public_id;
    struct dtd_reader *reader = XML_GetUserData(parent);
    XML_Parser parser = XML_ExternalEntityParserCreate(parent, context, NULL);
    if (!parser) {
        reader->error = -ENOMEM;
        return XML_STATUS_ERROR;
    }
    bool is_dtd = !reader->parser;
    if (is_dtd)
        reader->parser = parser;
    parse_text(reader, parser, is_dtd ? reader->model->training->dtd : bytes_of_string(""));
    XML_ParserFree(parser);
    return reader->error == 0 ? XML_STATUS_OK : XML_STATUS_ERROR;
}

static int read_dtd(struct model *model, struct sink *why)
{
    struct dtd_reader reader = {.model = model, .why = why};
    XML_Parser parser = XML_ParserCreate(NULL);
    if (!parser)
        return -ENOMEM;
    XML_SetUserData(parser, &reader);
    XML_SetElementDeclHandler(parser, on_element);
    XML_SetAttlistDeclHandler(parser, on_attribute);
    XML_SetEntityDeclHandler(parser, on_entity);
    XML_SetExternalEntityRefHandler(parser, on_external);
    if (XML_SetParamEntityParsing(parser, XML_PARAM_ENTITY_PARSING_ALWAYS) &&
        XML_UseForeignDTD(parser, XML_TRUE) == XML_ERROR_NONE) {
        parse_text(&reader, parser, bytes_of_string(EMPTY_DOCUMENT));
    } else {
        sink_printf(why, "this Expat was built without support for DTDs");
        reader.error = -ENOTSUP;
    }
    XML_ParserFree(parser);
    if (reader.error == 0 && model->vocabulary.count == SINGLE_BYTES) {
        sink_printf(why, "the DTD declares no element, attribute or entity");
        return -EINVAL;
    }
    return reader.error;
}

/* No name is left without weight, since files that come later may use any of them. */
static void add_priors(struct vocabulary *vocabulary)
{
    for (uint32_t id = 0; id < vocabulary->count; id++)
        if (id >= SINGLE_BYTES)
            vocabulary->entries[id].weight += PRIOR_NAME;
        else if (id > '~')
            vocabulary->entries[id].weight += PRIOR_HIGH_BYTE;
        else if (id >= ' ' || id == '\t' || id == '\n' || id == '\r')
            vocabulary->entries[id].weight += PRIOR_ASCII;
}

int train_dtd(struct model *model, struct sink *why)
{
    int error = read_dtd(model, why);
    if (error < 0)
        return error;
    add_priors(&model->vocabulary);
    error = refine(model, SIZE_MAX, 0);
    if (error == 0)
        add_priors(&model->vocabulary);
    return error;
}
