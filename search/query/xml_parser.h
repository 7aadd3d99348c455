/* Streams a document through Expat, in bounded memory. External entities are never loaded.
 * Handlers get names and text in disguise: see xml_names.h. */
#ifndef SEARCH_QUERY_XML_PARSER_H
#define SEARCH_QUERY_XML_PARSER_H

#include <expat.h>
#include <stdatomic.h>

#include "search/query/xml_skim.h"

/* Returns NULL if memory ran out. The same thread uses it, and frees it with XML_ParserFree. */
XML_Parser xml_parser_new(void);

/* Returns 1 if the whole document is well-formed, 0 if not or if a handler stopped the parser,
 * -E2BIG if it needs too much memory, or another negative errno. */
int xml_parser_run(XML_Parser parser, struct document *document, struct skimmer *skimmer,
                   const atomic_bool *cancel);

#endif
