/* The lines of a document that hold hits. */
#ifndef SEARCH_QUERY_HIT_LINES_H
#define SEARCH_QUERY_HIT_LINES_H

#include "search/query/text_pattern.h"

/* Of a longer line or value, this much is shown, from shortly before its first hit. */
#define LINE_SHOWN_MAX (4u << 20)
/* Later hits in the same line are not marked. */
#define LINE_SPANS_MAX 1024

typedef int (*line_visitor)(void *context, const struct line *line);

/* A pattern, and the document as that pattern is to read it. */
struct line_source {
    const struct text_pattern *pattern;
    struct document *document;
};

/* Visits, in order, each line in which any of the sources has a hit. Where they read a line
 * differently, it is shown as in the first that has the fewest bad characters. */
int hit_lines_visit(const struct line_source *sources, size_t count, line_visitor visit,
                    void *context);

#endif
