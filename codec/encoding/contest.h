/* A contest of the legacy encodings for the lines of one block, in order.
 *
 * The lines form runs. A run's winner is the encoding in which it costs least, and those that come
 * close are candidates too. A run ends where another encoding does much better than its leader, so
 * text that is appended in a second encoding takes nothing from the first. Nor does a gradual
 * change: if the winner was far behind at some line, the candidates of that time stay. */
#ifndef CODEC_ENCODING_CONTEST_H
#define CODEC_ENCODING_CONTEST_H

#include "codec/encoding/characters.h"
#include "codec/encoding/code_pages.h"
#include "codec/encoding/evidence.h"

#define MULTIBYTE_MODELS 5
#define MODELS_MAX (MULTIBYTE_MODELS + PAGE_MODELS_MAX)

struct contest_run {
    size_t high_bytes; /* that were priced */
    size_t size;       /* of all its lines */
    unsigned leader;   /* a model */
    int totals[MODELS_MAX];
    int gains[ENCODINGS]; /* on the leader, since each was furthest behind */
    bool seen[HIGH_BYTES];
    /* For each model: how far it has been behind at worst, and the candidates while it fell far. */
    int deficits[MODELS_MAX];
    uint64_t rivals[MODELS_MAX];
};

/* All zeros but `declared` is the start. */
struct contest {
    enum encoding declared; /* gets a head start */
    bool strict;            /* amid binary data, where only a long and plausible run counts */
    struct contest_run run;
    uint64_t found;
    enum encoding favourite; /* the winner of the longest run */
    size_t favourite_size;
    unsigned weight;
};

/* The start of a line, as far as it can be priced at once. */
struct excerpt contest_excerpt(struct excerpt line);

/* What an excerpt costs in the leading encoding; or while none leads, in the cheapest. */
int contest_cost(const struct contest *contest, struct excerpt excerpt);

void contest_add(struct contest *contest, struct excerpt line);

/* For a line that is not worth pricing. Still prices it if it has a byte that is news. */
void contest_glance(struct contest *contest, struct excerpt line);

void contest_end_run(struct contest *contest);

/* Adds the candidates and sets the favourite. */
void contest_finish(struct contest *contest, struct evidence *evidence);

#endif
