/* Shortens a document on its way to Expat, which is several times slower than this.
 *
 * It leaves out only plain text and plainly well-formed tags that the selector cannot want, so what
 * is left is well-formed, and has a wanted element, exactly if the document does. It passes no
 * verdict: from the first thing that is not plain, it leaves everything in. A test and a fuzz
 * target hold it to Expat's answer on the whole document. */
#ifndef SEARCH_QUERY_XML_SKIM_H
#define SEARCH_QUERY_XML_SKIM_H

#include "search/query/xml_selector.h"

/* All zeros but the plan is the start of a document. */
struct skimmer {
    const struct xml_plan *plan; /* may be set to NULL at any time, and then nothing is wanted */
    unsigned depth;
    unsigned keeping; /* the depth of the element that is being kept whole, or 0 */
    bool given_up;
};

/* Appends to `kept` what is left of the padded text, whose padding it may change. Returns how much
 * it took; the rest must start the next text. Of the `last` text it takes all. */
size_t xml_skim(struct skimmer *skimmer, struct buffer text, bool last, struct sink *kept);

#endif
