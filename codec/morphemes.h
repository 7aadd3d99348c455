/* Japanese morphemes, from MeCab, which is loaded on first use. Safe to call from many threads. */
#ifndef CODEC_MORPHEMES_H
#define CODEC_MORPHEMES_H

#include "codec/base/bytes.h"

/* Returns 0, or -ENOTSUP with a sentence in `why` if MeCab or a UTF-8 dictionary is missing. */
int morphemes_available(struct sink *why);

/* Sets starts[i], for each i up to and including text.size, to whether a morpheme of the UTF-8
 * text starts or ends there. Takes any bytes, of any length. Returns 0, -ENOTSUP or -ENOMEM. */
int morphemes_split(struct bytes text, bool *starts);

#endif
