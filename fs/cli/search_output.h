/* Prints what a search finds, as grep does, and on a terminal in ripgrep's colours. Search with
 * output_listener's listener, and then call output_finish. */
#ifndef FS_CLI_SEARCH_OUTPUT_H
#define FS_CLI_SEARCH_OUTPUT_H

#include "fs/searcher/searcher.h"

struct search_output {
    bool lines, counts, nul; /* -n, -c and -0: set these first */
    bool terminal, coloured;
    bool found;
    int trouble; /* the first of those that were reported */
    int failure; /* in writing */
    struct sink text;
};

struct listener output_listener(struct search_output *output);

/* Writes what is left and frees it. Returns output->failure. */
int output_finish(struct search_output *output);

#endif
