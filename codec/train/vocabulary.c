#include "codec/train/vocabulary.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#define FIRST_CAPACITY 1024

static uint32_t *find_slot(const struct vocabulary *vocabulary, struct bytes text)
{
    size_t mask = 2 * (size_t)vocabulary->capacity - 1;
    for (size_t at = checksum(text);; at++) {
        uint32_t *slot = &vocabulary->slots[at & mask];
        if (*slot == NO_TOKEN || bytes_equal(vocabulary_text(vocabulary, *slot), text))
            return slot;
    }
}

static void rehash(struct vocabulary *vocabulary)
{
    memset(vocabulary->slots, 0xff, 2 * sizeof(uint32_t) * vocabulary->capacity);
    for (uint32_t id = 0; id < vocabulary->count; id++)
        *find_slot(vocabulary, vocabulary_text(vocabulary, id)) = id;
}

static int grow(struct vocabulary *vocabulary)
{
    size_t capacity = MAX(FIRST_CAPACITY, 2 * vocabulary->capacity);
    struct vocabulary_entry *entries = realloc(vocabulary->entries, capacity * sizeof *entries);
    if (!entries)
        return -ENOMEM;
    vocabulary->entries = entries;
    uint32_t *slots = realloc(vocabulary->slots, 2 * capacity * sizeof *slots);
    if (!slots)
        return -ENOMEM;
    vocabulary->slots = slots;
    vocabulary->capacity = capacity;
    rehash(vocabulary);
    return 0;
}

int vocabulary_add(struct vocabulary *vocabulary, struct bytes text)
{
    assert(text.size > 0 && text.size <= TOKEN_SIZE_MAX);
    bool full = vocabulary->count == CODEBOOK_TOKENS_MAX;
    if (!full && vocabulary->count == vocabulary->capacity && grow(vocabulary) < 0)
        return -ENOMEM;
    uint32_t *slot = find_slot(vocabulary, text);
    if (*slot != NO_TOKEN)
        return *slot;
    if (full)
        return -ENOSPC;
    struct vocabulary_entry entry = {.start = vocabulary->text.size, .size = text.size};
    sink_put(&vocabulary->text, text.data, text.size);
    if (vocabulary->text.failed)
        return -ENOMEM;
    vocabulary->entries[vocabulary->count] = entry;
    *slot = vocabulary->count++;
    return *slot;
}

uint32_t vocabulary_find(const struct vocabulary *vocabulary, struct bytes text)
{
    uint32_t id = *find_slot(vocabulary, text);
    return id == NO_TOKEN ? vocabulary->count : id;
}

int vocabulary_init(struct vocabulary *vocabulary)
{
    *vocabulary = (struct vocabulary){0};
    for (unsigned value = 0; value < SINGLE_BYTES; value++) {
        uint8_t byte = value;
        int id = vocabulary_add(vocabulary, bytes_of(&byte, 1));
        if (id < 0)
            return id;
    }
    return 0;
}

void vocabulary_free(struct vocabulary *vocabulary)
{
    free(vocabulary->entries);
    free(vocabulary->slots);
    sink_free(&vocabulary->text);
}

void vocabulary_drop_unused(struct vocabulary *vocabulary)
{
    uint32_t kept = SINGLE_BYTES, end = SINGLE_BYTES;
    for (uint32_t id = SINGLE_BYTES; id < vocabulary->count; id++) {
        struct vocabulary_entry entry = vocabulary->entries[id];
        if (entry.weight == 0)
            continue;
        memmove(vocabulary->text.data + end, vocabulary->text.data + entry.start, entry.size);
        entry.start = end;
        end += entry.size;
        vocabulary->entries[kept++] = entry;
    }
    vocabulary->count = kept;
    vocabulary->text.size = end;
    rehash(vocabulary);
}
