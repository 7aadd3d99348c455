/* The character encodings that densefs knows, and how it tells which of them a file is in.
 *
 * Evidence is one 64-bit word for each block, so that an edit needs to look at no more than the
 * blocks that it changed. Take encoding_evidence of each block, combine the results with
 * encoding_merge, and ask encoding_candidates. A file has several candidates if its parts differ,
 * or if its bytes make sense in more than one encoding. docs/format.md has the word's layout. */
#ifndef CODEC_ENCODING_H
#define CODEC_ENCODING_H

#include "codec/base/bytes.h"

/* These values are stored. ASCII counts as UTF-8. */
enum encoding {
    ENCODING_UNKNOWN, /* not text */
    ENCODING_UTF8,
    ENCODING_UTF16LE,
    ENCODING_UTF16BE,
    ENCODING_SHIFT_JIS,
    ENCODING_EUC_JP,
    ENCODING_WINDOWS_1252,
    ENCODING_UTF32LE,
    ENCODING_UTF32BE,
    ENCODING_ISO_2022_JP,
    ENCODING_GB18030,
    ENCODING_BIG5,
    ENCODING_CP949,
    ENCODING_OTHER, /* XML that declares an encoding which is not listed here */
    ENCODING_WINDOWS_1250,
    ENCODING_WINDOWS_1251,
    ENCODING_WINDOWS_1253,
    ENCODING_WINDOWS_1254,
    ENCODING_WINDOWS_1255,
    ENCODING_WINDOWS_1256,
    ENCODING_WINDOWS_1257,
    ENCODING_WINDOWS_874,
    ENCODING_ISO_8859_2,
    ENCODING_ISO_8859_3,
    ENCODING_ISO_8859_4,
    ENCODING_ISO_8859_5,
    ENCODING_ISO_8859_6,
    ENCODING_ISO_8859_7,
    ENCODING_ISO_8859_8,
    ENCODING_ISO_8859_10,
    ENCODING_ISO_8859_13,
    ENCODING_ISO_8859_14,
    ENCODING_ISO_8859_15,
    ENCODING_ISO_8859_16,
    ENCODING_KOI8_R,
    ENCODING_KOI8_U,
    ENCODING_CP437,
    ENCODING_CP850,
    ENCODING_CP852,
    ENCODING_CP866,
    ENCODING_MAC_ROMAN,
    ENCODINGS
};

/* A set of encodings is a uint64_t. */
#define ENCODING_BIT(encoding) (UINT64_C(1) << (encoding))
#define ENCODINGS_ALL (ENCODING_BIT(ENCODINGS) - 1)
/* Those in which even ASCII takes several bytes. The others are narrow. */
#define ENCODINGS_WIDE                                                                             \
    (ENCODING_BIT(ENCODING_UTF16LE) | ENCODING_BIT(ENCODING_UTF16BE) |                             \
     ENCODING_BIT(ENCODING_UTF32LE) | ENCODING_BIT(ENCODING_UTF32BE))
/* ASCII, and characters of several bytes that start with a high one. */
#define ENCODINGS_MULTIBYTE                                                                        \
    (ENCODING_BIT(ENCODING_SHIFT_JIS) | ENCODING_BIT(ENCODING_EUC_JP) |                            \
     ENCODING_BIT(ENCODING_GB18030) | ENCODING_BIT(ENCODING_BIG5) | ENCODING_BIT(ENCODING_CP949))
/* ASCII, and a character for each high byte. */
#define ENCODINGS_CODE_PAGES                                                                       \
    (ENCODING_BIT(ENCODING_WINDOWS_1252) | (ENCODINGS_ALL & -ENCODING_BIT(ENCODING_WINDOWS_1250)))
#define ENCODINGS_LEGACY (ENCODINGS_MULTIBYTE | ENCODINGS_CODE_PAGES)

static inline bool encoding_in(enum encoding encoding, uint64_t set)
{
    return set >> encoding & 1;
}

/* The lowest of a set that is not empty. */
static inline enum encoding encoding_first(uint64_t set)
{
    return (enum encoding)__builtin_ctzll(set);
}

/* The name for users, and the name for iconv. */
const char *encoding_name(enum encoding encoding);
const char *encoding_iconv_name(enum encoding encoding);

/* Knows the usual aliases, and ignores case and punctuation. Returns ENCODING_OTHER for a name that
 * it does not know. */
enum encoding encoding_named(struct bytes name);

/* The name in the XML declaration with which a text starts, or nothing. */
struct bytes encoding_name_in_xml(struct bytes text);
bool encoding_is_ebcdic_xml(struct bytes text);

/* The evidence in one block, which may begin or end inside a character unless it is the first. */
uint64_t encoding_evidence(struct bytes text, bool first);

/* The evidence of two parts of a file together. 0 is no evidence, as in a hole. */
uint64_t encoding_merge(uint64_t a, uint64_t b);

/* Evidence that leaves this one candidate, for a user who knows better. */
uint64_t encoding_chosen(enum encoding encoding);

/* Format 1 knew the first seven encodings only, and its packs kept a verdict and no evidence. */
#define ENCODINGS_OF_FORMAT_1 (ENCODING_WINDOWS_1252 + 1)
uint64_t encoding_old_verdict(enum encoding encoding);

/* Whether some of the text was last looked at by format 1's detector. Taking the evidence of its
 * blocks again may find more. */
bool encoding_is_old(uint64_t evidence);

/* The encodings in which to read the file. Never empty. */
uint64_t encoding_candidates(uint64_t word);

/* Lists them, and returns how many. UTF-8 is first, since little else passes for it, and then the
 * likeliest of the rest. */
size_t encoding_ranking(uint64_t word, enum encoding ranked[ENCODINGS]);

/* The one to take where only one can be. That is what the file declares, if it does, even where
 * its text needs no such candidate. */
enum encoding encoding_verdict(uint64_t word);

/* What the verdict rests on, from the weakest. */
enum encoding_basis { BASIS_GUESS, BASIS_DECLARATION, BASIS_MARK, BASIS_CHOICE };
enum encoding_basis encoding_basis(uint64_t evidence);

#endif
