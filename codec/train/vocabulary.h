/* The tokens under consideration, each held once, and how often each is expected. */
#ifndef CODEC_TRAIN_VOCABULARY_H
#define CODEC_TRAIN_VOCABULARY_H

#include "codec/codebook.h"

/* The first ids are the single bytes, which every vocabulary keeps. */
#define SINGLE_BYTES 256
#define NO_TOKEN UINT32_MAX

struct vocabulary_entry {
    uint64_t weight; /* occurrences expected in the population */
    uint32_t start;  /* in vocabulary.text */
    uint8_t size;
    uint8_t cost; /* symbols in its codeword, as of the last ranking */
};

struct vocabulary {
    struct vocabulary_entry *entries;
    uint32_t count, capacity;
    struct sink text;
    uint32_t *slots; /* 2 * capacity ids, hashed by text */
};

/* Starts with the single bytes. On failure it can still be freed. */
int vocabulary_init(struct vocabulary *vocabulary);
void vocabulary_free(struct vocabulary *vocabulary);

/* Returns the id of 1 to TOKEN_SIZE_MAX bytes, adding them with no weight if they are new;
 * -ENOSPC if a codebook could hold no more; or -ENOMEM. The bytes must be the caller's own. */
int vocabulary_add(struct vocabulary *vocabulary, struct bytes text);

/* The id that vocabulary_add would return, which is `count` for new bytes. */
uint32_t vocabulary_find(const struct vocabulary *vocabulary, struct bytes text);

/* Forgets the tokens that have no weight, which renumbers the rest. */
void vocabulary_drop_unused(struct vocabulary *vocabulary);

static inline struct bytes vocabulary_text(const struct vocabulary *vocabulary, uint32_t id)
{
    const struct vocabulary_entry *entry = &vocabulary->entries[id];
    return bytes_of(vocabulary->text.data + entry->start, entry->size);
}

#endif
