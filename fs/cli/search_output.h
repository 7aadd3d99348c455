/* Prints what a search finds, as grep does, and on a terminal in ripgrep's colours. */
#ifndef FS_CLI_SEARCH_OUTPUT_H
#define FS_CLI_SEARCH_OUTPUT_H

#include "fs/searcher/searcher.h"

struct output {
    bool lines, counts, nul; /* -n, -c and -0: set these first */
    bool terminal, coloured;
    bool found;
    int trouble; /* the first of those that were reported */
    int failure; /* in writing */
    struct sink text;
};

struct listener output_listener(struct output *output);

/* Writes what is left and frees it. Returns output->failure. */
int output_finish(struct output *output);

#endif
