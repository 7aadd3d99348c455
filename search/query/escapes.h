/* The escapes of JSON (\u00e9) and the character references of HTML (&eacute; and &#233;). A file
 * of either kind is searched twice over: as it is written, and with these resolved. */
#ifndef SEARCH_QUERY_ESCAPES_H
#define SEARCH_QUERY_ESCAPES_H

#include "search/document.h"
#include "search/query/charset.h"

enum escapes { ESCAPES_NONE, ESCAPES_JSON, ESCAPES_HTML, ESCAPE_KINDS };

/* No escape is longer, with as much of the text before it as decides whether it is one. */
#define ESCAPE_MAX 32

/* Tells from how the document starts, when read in this encoding. Returns an enum escapes or a
 * negative errno. */
int escapes_of_document(struct document *document, enum encoding encoding);

/* Returns 0 if the document has no escape in any encoding that it may be in, 1 if it may have one,
 * or a negative errno. This decodes all of a document of either kind. */
int escapes_are_in(struct document *document);

/* In place, resolves the escapes of UTF-8 text, as if the characters had been read from this
 * encoding. Escaped line ends stay as they are, so lines keep their numbers. Unless the text is the
 * `last`, it stops before what more text could change. Returns the size of the result, and sets
 * *taken to how much of the text that stands for. */
size_t escapes_resolve(enum escapes escapes, enum encoding encoding, struct buffer text, bool last,
                       size_t *taken);

/* The character's name in HTML, or NULL. */
const char *html_name_of(uint32_t character);
/* The character with that name, or 0. */
uint32_t html_named(struct bytes name);
/* Browsers read the numbers from 128 to 159 as bytes of Windows-1252. */
uint32_t html_numbered(uint32_t number);

#endif
