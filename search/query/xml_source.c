#include "search/query/xml_source.h"

#include <errno.h>
#include <stdio.h>
#include <strings.h>

#include "search/query/view_reader.h"

#define DECLARATION_SIZE_MAX 256
#define ENCODING_NAME_MAX 64
/* No encoding makes more UTF-8 than this of one byte. */
#define GROWTH_MAX 12
#define EBCDIC "IBM037"

static bool open_converter(struct xml_source *source, const char *name)
{
    source->converter = iconv_open("UTF-8", name);
    return source->has_converter = source->converter != (iconv_t)-1;
}

/* Leaves an unfinished character in *stored. Returns false at bytes that are none. */
static bool convert(iconv_t converter, struct bytes *stored, bool last, struct sink *text)
{
    size_t room = GROWTH_MAX * (stored->size + 1);
    char *in = (char *)stored->data, *out = (char *)sink_reserve(text, room);
    if (!out)
        return true;
    bool valid = iconv(converter, &in, &stored->size, &out, &room) != (size_t)-1 ||
                 (errno == EINVAL && !last);
    if (last)
        iconv(converter, NULL, NULL, &out, &room);
    stored->data = (const uint8_t *)in;
    text->size = (size_t)((uint8_t *)out - text->data);
    return valid;
}

/* All kinds of EBCDIC write a declaration alike. */
static int read_declared_name(struct bytes head, char name[ENCODING_NAME_MAX])
{
    struct sink converted = {0};
    head.size = MIN(head.size, DECLARATION_SIZE_MAX);
    bool ebcdic = encoding_is_ebcdic_xml(head);
    iconv_t converter = ebcdic ? iconv_open("UTF-8", EBCDIC) : (iconv_t)-1;
    if (converter != (iconv_t)-1) {
        convert(converter, &head, true, &converted);
        iconv_close(converter);
        head = sink_bytes(&converted);
    }
    struct bytes declared = encoding_name_in_xml(head);
    if (declared.size == 0)
        declared = bytes_of_string(ebcdic ? EBCDIC : "UTF-8");
    snprintf(name, ENCODING_NAME_MAX, "%.*s", (int)declared.size, (const char *)declared.data);
    int error = sink_error(&converted);
    sink_free(&converted);
    return error;
}

/* Returns as xml_source_read does. */
static int choose_encoding(struct xml_source *source, struct bytes head)
{
    uint64_t evidence = source->document->evidence;
    enum encoding encoding = encoding_verdict(evidence);
    char name[ENCODING_NAME_MAX];
    /* Editors save as UTF-16 and leave the declaration as it was. */
    if (encoding_basis(evidence) >= BASIS_MARK || encoding_in(encoding, ENCODINGS_WIDE)) {
        snprintf(name, sizeof(name), "%s", encoding_iconv_name(encoding));
    } else {
        int error = read_declared_name(head, name);
        if (error < 0)
            return error;
        encoding = encoding_named(bytes_of_string(name));
        if (encoding_in(encoding, ENCODINGS_WIDE))
            return 0;
    }
    /* Patterns are made for the way that charset.h reads Japanese. Otherwise the very encoding that
     * is named is taken, and not the one that extends it: ASCII is not UTF-8. */
    bool own = encoding == ENCODING_SHIFT_JIS || encoding == ENCODING_EUC_JP ||
               encoding_in(encoding, ENCODINGS_WIDE) ||
               (charset_is_utf8(encoding) && strncasecmp(name, "UTF", strlen("UTF")) == 0 &&
                encoding != ENCODING_OTHER);
    source->encoding = encoding;
    if (own)
        return charset_load(encoding) == 0;
    return open_converter(source, name) ||
           (encoding != ENCODING_OTHER && open_converter(source, encoding_iconv_name(encoding)));
}

static int convert_stored(struct xml_source *source, struct sink *text)
{
    struct bytes rest = sink_bytes(&source->stored);
    bool last = xml_source_is_drained(source), valid = true;
    if (source->has_converter)
        valid = convert(source->converter, &rest, last, text);
    else
        rest.size -= charset_decode(source->encoding, rest, last, text);
    sink_remove_start(&source->stored, source->stored.size - rest.size);
    return text->failed ? -ENOMEM : valid;
}

int xml_source_read(struct xml_source *source, struct sink *text)
{
    bool first = source->next_block == 0, hole;
    bool direct = !first && !source->has_converter && charset_is_utf8(source->encoding);
    int64_t result = append_block_text(source->document, source->next_block++,
                                       direct ? text : &source->stored, &hole);
    if (result > 0 && first)
        result = choose_encoding(source, sink_bytes(&source->stored));
    if (result > 0 && !direct)
        result = convert_stored(source, text);
    if (result > 0 && first && utf8_has_bom(sink_bytes(text)))
        sink_remove_start(text, strlen(UTF8_BOM));
    return (int)MIN(result, 1);
}

void xml_source_free(struct xml_source *source)
{
    if (source->has_converter)
        iconv_close(source->converter);
    sink_free(&source->stored);
}
