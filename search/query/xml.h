/* Finds the elements that XML terms ask for. Safe to call from many threads.
 *
 * The codewords are searched first, for the tag and then for the value (xml_selector.h). A document
 * that passes must be proved well-formed to its end, so it is parsed (xml_parser.h), after the
 * skimmer has shortened it (xml_skim.h). */
#ifndef SEARCH_QUERY_XML_H
#define SEARCH_QUERY_XML_H

#include "search/query/hit_lines.h"
#include "search/query/xml_selector.h"

/* Returns 1 if the document is well-formed and has such an element. Sets *malformed if it may have
 * one, but is not well-formed. */
int xml_matches(const struct xml_plan *plan, struct document *document, bool *malformed);

/* Visits the value of each element that any of the plans asks for, in document order. */
int xml_visit(const struct xml_plan *const *plans, size_t count, struct document *document,
              line_visitor visit, void *context);

#endif
