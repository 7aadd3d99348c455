/* One file of the summary: Bloom filters of the grams in groups of text, and which text that was.
 * The filters are interleaved, so that one small read tests a gram against every group. */
#ifndef FS_SEARCHER_SUMMARY_SEGMENT_H
#define FS_SEARCHER_SUMMARY_SEGMENT_H

#include "codec/encoding.h"

/* On source code, 5 rules out two to three times as much of what remains as 4, and 6 no more. */
#define GRAM_SIZE 5
/* A group has the grams of this much of every occurrence that starts in it. */
#define GRAM_REACH 64
/* Bytes that differ only in this bit count as one, which covers the case of ASCII letters. */
#define GRAM_FOLD 0x20

#define SEGMENT_GROUPS_MAX 512
#define FILTER_BITS_MAX 15
#define FILTER_BITS_MIN 6
#define SEGMENT_NAME_SIZE 17

/* Modulo a filter's size, this is the gram's bit. */
static inline uint32_t gram_hash(const uint8_t *gram)
{
    uint32_t head = gram[0] | gram[1] << 8 | gram[2] << 16 | (uint32_t)gram[3] << 24;
    uint64_t word = head | (uint64_t)gram[4] << 32 | GRAM_FOLD * UINT64_C(0x0101010101);
    return (uint32_t)(word * UINT64_C(0x9e3779b97f4a7c15) >> (64 - FILTER_BITS_MAX));
}

/* A query also looks for the unusual spellings of its characters, such as a separate voicing mark.
 * Those needles are too short for a gram, so one bit beside a group's encodings stands for them. */
#define HOLDS_ODD_SPELLING (UINT64_C(1) << 63)

/* Says that a group has the grams of a run of a source's items: its blocks, or a bundle's files. */
struct record {
    uint64_t stamp;
    uint32_t first, end, items;
    uint32_t text_size;
    uint32_t group; /* in a segment; in a loaded summary, among those of all segments */
    bool word;      /* coded by the `word` method */
};

struct segment {
    uint64_t id;     /* the checksum of its table, which has those of its pages */
    uint8_t *memory; /* its stored form, if it has no file */
    uint64_t file_size;
    bool outdated;        /* of an earlier layout: of no use, like a damaged one, but not damaged */
    uint32_t first_group; /* in a loaded summary */
    uint32_t groups;
    unsigned filter_bits;                   /* each filter has 2 to this power */
    uint64_t encodings[SEGMENT_GROUPS_MAX]; /* for each group, a bit for each encoding in it */
    uint64_t pages_offset;
    uint64_t *page_checksums;
};

void segment_name(uint64_t id, char name[SEGMENT_NAME_SIZE]);

/* Appends the stored form, given the groups, filter_bits and encodings, and sets the id. The filter
 * of group g starts at bit g << FILTER_BITS_MAX of `filters`. */
int segment_write(struct segment *segment, const uint64_t *filters, const struct record *records,
                  size_t count, struct sink *out);

/* Parses a table, given the segment's file_size and first_group. Appends its records, as an array,
 * to `records`. Returns 0, -EBADMSG or -ENOMEM, and adds nothing on failure. */
int segment_parse(struct bytes table, struct segment *segment, struct sink *records);

/* The same for the file that segment->id names. */
int segment_load(int dir, struct segment *segment, struct sink *records);
void segment_free(struct segment *segment);

/* Makes a segment of its stored form, in memory. segment_load then reads it, and does not look in
 * `dir`, and segment_test needs no descriptor. */
int segment_keep(struct segment *segment, uint64_t id, struct bytes stored);

int segment_open(int dir, const struct segment *segment);

/* Clears holds[g] for each group that lacks the gram of this hash. */
int segment_test(const struct segment *segment, int fd, uint32_t hash, struct sink *room,
                 bool holds[SEGMENT_GROUPS_MAX]);

/* Reads all pages. Returns 0, -EBADMSG or another error. */
int segment_verify(int dir, const struct segment *segment);

#endif
