/* The cheapest-path parse over a vocabulary in training. Unlike the encoder's, it yields token ids,
 * and its costs are fractions that change while it is in use. */
#ifndef CODEC_TRAIN_PARSER_H
#define CODEC_TRAIN_PARSER_H

#include "codec/train/model.h"

#define PARSE_SIZE_MAX 8192
/* What one symbol of a codeword costs. */
#define SYMBOL_COST 64
/* The cost of a token that may not be used. */
#define COST_BARRED UINT16_MAX

struct parser;

/* Room for one thread to parse in. */
struct parse_room {
    uint32_t states[PARSE_SIZE_MAX];
    uint64_t paths[PARSE_SIZE_MAX + 1];
};

/* The cost of a token as of the last ranking. */
uint16_t parser_cost(const struct vocabulary_entry *entry);

/* Takes the tokens' costs from the last ranking, and keeps no pointer to the vocabulary. */
int parser_new(const struct model *model, struct parser **out);
void parser_free(struct parser *parser);

/* Returns the cost that the token had. A single byte may not be barred. */
uint16_t parser_set_cost(struct parser *parser, uint32_t id, uint16_t cost);

/* Writes the tokens of at most PARSE_SIZE_MAX bytes to ids, and returns how many there are. */
size_t parser_run(const struct parser *parser, struct bytes text, struct parse_room *room,
                  uint32_t *ids);

#endif
