/* The models behind encoding.h: roughly how many bits a text costs in each encoding. */
#ifndef CODEC_ENCODING_COSTS_H
#define CODEC_ENCODING_COSTS_H

#include "codec/encoding.h"

/* Adds the costs of a piece of text that starts at an even offset of its file. `cut_start` and
 * `cut_end` say that a character may go on beyond the piece. */
void encoding_costs_add(uint64_t costs[ENCODINGS_OF_FORMAT_1], struct bytes text, bool cut_start,
                        bool cut_end);

/* Tells text that starts with a byte order mark from a binary that happens to. */
bool could_be_utf16(struct bytes text, bool big_endian);

#endif
