/* A codebook: tokens in rank order, and the code that numbers them. Each of the 256 single bytes is
 * a token, so any text can be encoded.
 *
 * codebook_build makes the stored form, usually for a trainer (train.h), and codebook_load makes a
 * struct codebook of that. A loaded codebook is immutable, and safe to share among threads. If it
 * has been searched with, call matcher_forget before codebook_free. */
#ifndef CODEC_CODEBOOK_H
#define CODEC_CODEBOOK_H

#include <assert.h>

#include "codec/base/bytes.h"
#include "codec/code.h"

#define TOKEN_SIZE_MAX 255
#define CODEBOOK_TOKENS_MAX (1u << 20)
/* A density is the bytes of stream for this many bytes of text. */
#define DENSITY_UNIT 10000

/* These values are stored. */
enum method {
    METHOD_AUTO,
    METHOD_PAIR,
    METHOD_CHAR,
    METHOD_2GRAM,
    METHOD_3GRAM,
    METHOD_MORPH,
    METHOD_MORPH_PAIR,
    METHOD_WORD,
    METHOD_DTD,
    METHOD_GRAMMAR,
    METHODS
};

/* Why a codebook was made, which tells upkeep whether to replace it. */
enum origin {
    ORIGIN_QUICK,  /* in haste, while files were being written */
    ORIGIN_AUTO,   /* by `auto` */
    ORIGIN_CHOSEN, /* with options that the user chose; upkeep leaves its files alone */
};

struct codebook_traits {
    enum method method;
    enum origin origin;
    struct code code;
    bool deflate;        /* its blocks take the second stage wherever that saves */
    uint64_t population; /* how many bytes of text it was trained for */
    uint16_t density;    /* of that text, before deflate */
};

struct codebook {
    uint64_t id; /* the checksum of the stored form */
    struct codebook_traits traits;
    uint32_t count;
    const uint8_t *text;            /* all tokens end to end in rank order, padded */
    const uint32_t *starts;         /* count + 1 offsets into text */
    struct codebook_tables *tables; /* what the encoder and decoder build on first use */
};

struct token {
    struct bytes text;
    uint64_t count; /* how often it is expected */
};

/* Appends the stored form of a codebook of these distinct tokens, given in any order. Adds the
 * single bytes that are missing. Frequent tokens get short codewords; the order among tokens of
 * like frequency is free. Returns 0, -ERANGE if the code is too small or the tokens too many,
 * -EINVAL if a token is empty, too long or repeated, or -ENOMEM. */
int codebook_build(const struct token *tokens, size_t count, const struct codebook_traits *traits,
                   struct sink *stored);

/* Loads a stored form, which it does not keep. Returns 0, -EBADMSG or -ENOMEM. */
int codebook_load(struct bytes stored, struct codebook **out);
void codebook_free(struct codebook *book);

static inline struct bytes codebook_token(const struct codebook *book, uint32_t rank)
{
    assert(rank < book->count);
    return bytes_of(book->text + book->starts[rank], book->starts[rank + 1] - book->starts[rank]);
}

/* A rough estimate of the share of a stream's tokens that have this rank. */
float codebook_share(const struct codebook *book, uint32_t rank);

const char *method_name(enum method method);

#endif
