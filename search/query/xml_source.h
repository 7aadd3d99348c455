/* Reads an XML document as UTF-8, from whatever encoding it is marked with or declares. */
#ifndef SEARCH_QUERY_XML_SOURCE_H
#define SEARCH_QUERY_XML_SOURCE_H

#include <iconv.h>

#include "search/document.h"

/* All zeros but the document is the start. */
struct xml_source {
    struct document *document;
    uint64_t next_block;
    enum encoding encoding; /* for charset_decode, unless there is a converter */
    bool has_converter;
    iconv_t converter;
    struct sink stored; /* what is yet to be converted */
};

static inline bool xml_source_is_drained(const struct xml_source *source)
{
    return source->next_block == document_blocks(source->document);
}

/* Appends the next block's text, without any byte order mark. Returns 1, 0 if the document cannot
 * be in its encoding or nothing converts that, or a negative errno. */
int xml_source_read(struct xml_source *source, struct sink *text);
void xml_source_free(struct xml_source *source);

#endif
