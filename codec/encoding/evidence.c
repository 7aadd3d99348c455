/* Packs, merges and interprets evidence. Merging unites the encodings that were found, so no block
 * can hide another's. The favourite is elected by a running majority vote. */
#include "codec/encoding/evidence.h"

#define FAVOURITE_SHIFT 44
#define FAVOURITE_MASK 63
#define WEIGHT_SHIFT 50
#define BASIS_SHIFT 58
#define BASIS_MASK 3
#define ASCII_SHIFT 60
#define OLD_SHIFT 62
#define LAYOUT_SHIFT 63

_Static_assert(ENCODINGS <= FAVOURITE_SHIFT, "each encoding has a bit");

/* Format 1's word has a number of this size for each encoding, and the least wins. */
#define REGRET_BITS 9

uint64_t evidence_word(struct evidence evidence)
{
    return evidence.found | (uint64_t)evidence.favourite << FAVOURITE_SHIFT |
           MIN(evidence.weight, EVIDENCE_WEIGHT_MAX) * (UINT64_C(1) << WEIGHT_SHIFT) |
           (uint64_t)evidence.basis << BASIS_SHIFT | (uint64_t)evidence.ascii << ASCII_SHIFT |
           (uint64_t)evidence.old << OLD_SHIFT | UINT64_C(1) << LAYOUT_SHIFT;
}

static struct evidence of_old_verdict(enum encoding verdict)
{
    bool legacy = encoding_in(verdict, ENCODINGS_LEGACY);
    return (struct evidence){.found = ENCODING_BIT(verdict),
                             .favourite = legacy ? verdict : ENCODING_UNKNOWN,
                             .weight = legacy,
                             .old = true};
}

static unsigned regret_of(uint64_t word, enum encoding encoding)
{
    return word >> (encoding * REGRET_BITS) & ((1u << REGRET_BITS) - 1);
}

static struct evidence of_format_1(uint64_t word)
{
    static const enum encoding in_a_tie[] = {
        ENCODING_UTF8,      ENCODING_UNKNOWN, ENCODING_WINDOWS_1252, ENCODING_EUC_JP,
        ENCODING_SHIFT_JIS, ENCODING_UTF16LE, ENCODING_UTF16BE,
    };
    enum encoding best = in_a_tie[0];
    for (size_t i = 1; i < COUNT_OF(in_a_tie); i++) {
        if (regret_of(word, in_a_tie[i]) < regret_of(word, best))
            best = in_a_tie[i];
    }
    if (best == ENCODING_UTF8 && regret_of(word, ENCODING_WINDOWS_1252) == 0)
        return (struct evidence){.ascii = true, .old = true};
    return of_old_verdict(best);
}

/* Any word means something, so that a forged one does no harm. */
static struct evidence fields_of(uint64_t word)
{
    if (!(word >> LAYOUT_SHIFT))
        return word ? of_format_1(word) : (struct evidence){0};
    unsigned favourite = word >> FAVOURITE_SHIFT & FAVOURITE_MASK;
    return (struct evidence){
        .found = word & ENCODINGS_ALL,
        .ascii = word >> ASCII_SHIFT & 1,
        .favourite = favourite < ENCODINGS ? (enum encoding)favourite : ENCODING_OTHER,
        .weight = word >> WEIGHT_SHIFT & EVIDENCE_WEIGHT_MAX,
        .basis = (enum encoding_basis)(word >> BASIS_SHIFT & BASIS_MASK),
        .old = word >> OLD_SHIFT & 1,
    };
}

uint64_t encoding_merge(uint64_t a, uint64_t b)
{
    if (a == 0 || b == 0)
        return a | b;
    struct evidence first = fields_of(a), second = fields_of(b);
    bool first_wins =
        first.basis != second.basis ? first.basis > second.basis : first.weight >= second.weight;
    struct evidence merged = first_wins ? first : second, loser = first_wins ? second : first;
    if (merged.basis == BASIS_GUESS && loser.weight > 0)
        merged.weight = merged.favourite == loser.favourite ? merged.weight + loser.weight
                                                            : MAX(merged.weight - loser.weight, 1);
    merged.found |= loser.found;
    merged.ascii |= loser.ascii;
    merged.old |= loser.old;
    return evidence_word(merged);
}

uint64_t encoding_chosen(enum encoding encoding)
{
    return evidence_word((struct evidence){
        .found = ENCODING_BIT(encoding), .favourite = encoding, .basis = BASIS_CHOICE});
}

uint64_t encoding_old_verdict(enum encoding encoding)
{
    return evidence_word(of_old_verdict(encoding));
}

bool encoding_is_old(uint64_t evidence)
{
    return fields_of(evidence).old;
}

uint64_t encoding_candidates(uint64_t word)
{
    const uint64_t binary = ENCODING_BIT(ENCODING_UNKNOWN), utf8 = ENCODING_BIT(ENCODING_UTF8);
    /* Every search asks this of every file, and most are plain. */
    if (word >> LAYOUT_SHIFT && (word & ENCODINGS_ALL & ~utf8) == 0)
        return utf8;
    struct evidence evidence = fields_of(word);
    uint64_t set = evidence.found & ~ENCODING_BIT(ENCODING_OTHER);
    /* A declaration is made in the first block, and the text that needs it may come later. */
    if (encoding_in(evidence.favourite, ENCODINGS_LEGACY) && (set & (ENCODINGS_LEGACY | binary)))
        set |= ENCODING_BIT(evidence.favourite);
    /* Reading as UTF-8 finds a pattern's own bytes too, and the text around them besides. */
    if ((set & binary) && (evidence.ascii || (set & utf8)) && !(set & ENCODINGS_WIDE))
        set = (set & ~binary) | utf8;
    if (set == 0 || (evidence.ascii && !(set & ~ENCODINGS_WIDE)))
        set |= utf8;
    return set;
}

size_t encoding_ranking(uint64_t word, enum encoding ranked[ENCODINGS])
{
    const uint64_t in_order[] = {ENCODING_BIT(ENCODING_UTF8),
                                 ENCODING_BIT(fields_of(word).favourite) & ENCODINGS_LEGACY,
                                 ~ENCODING_BIT(ENCODING_UNKNOWN), ENCODINGS_ALL};
    uint64_t left = encoding_candidates(word);
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(in_order); i++) {
        for (; left & in_order[i]; count++) {
            ranked[count] = encoding_first(left & in_order[i]);
            left &= ~ENCODING_BIT(ranked[count]);
        }
    }
    return count;
}

enum encoding encoding_verdict(uint64_t word)
{
    struct evidence evidence = fields_of(word);
    if (evidence.basis != BASIS_GUESS)
        return evidence.favourite;
    enum encoding ranked[ENCODINGS] = {0};
    size_t count = encoding_ranking(word, ranked);
    /* Mere ASCII goes with whatever else there is. */
    return ranked[count > 1 && ranked[0] == ENCODING_UTF8 &&
                  !encoding_in(ranked[0], evidence.found)];
}

enum encoding_basis encoding_basis(uint64_t evidence)
{
    return fields_of(evidence).basis;
}
