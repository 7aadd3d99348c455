/* Memory that a thread keeps from one document to the next, and frees when it exits. */
#ifndef SEARCH_QUERY_SCRATCH_H
#define SEARCH_QUERY_SCRATCH_H

#include "codec/base/bytes.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

/* Nothing here may be in use while a caller's visitor runs. */
struct scratch {
    struct sink stored, text;
    pcre2_match_data *match;
    pcre2_match_context *limits;
    pcre2_jit_stack *stack;
};

/* NULL if memory ran out. */
struct scratch *scratch_get(void);

/* Gives back what a very long line has left in the sinks, and clears their failures. */
void scratch_trim(struct scratch *scratch);

#endif
