#include "search/query/needle_draft.h"

#include "search/match/byte_sets.h"

/* Cuts the draft to the size of this text, or takes the text for its own if it is empty. */
static void fit(struct needle_draft *draft, struct bytes text)
{
    if (draft->size == 0) {
        draft->size = MIN(text.size, NEEDLE_SETS_MAX);
        memcpy(draft->text, text.data, draft->size);
        memset(draft->sets, 0, draft->size * sizeof(*draft->sets));
    }
    draft->size = MIN(draft->size, text.size);
}

void draft_accept(struct needle_draft *draft, struct bytes text)
{
    fit(draft, text);
    for (size_t i = 0; i < draft->size; i++)
        byte_set_add(&draft->sets[i], text.data[i]);
}

bool draft_may_match(const struct needle_draft *draft, struct bytes added, struct bytes text)
{
    size_t size = MIN(MIN(draft->size, text.size), added.size > 0 ? added.size : SIZE_MAX);
    for (size_t i = 0; i < size; i++) {
        if (!byte_set_has(&draft->sets[i], text.data[i]) &&
            (added.size == 0 || added.data[i] != text.data[i]))
            return false;
    }
    return true;
}

void draft_merge(struct needle_draft *draft, const struct needle_draft *other)
{
    fit(draft, bytes_of(other->text, other->size));
    for (size_t i = 0; i < draft->size; i++)
        set_merge(&draft->sets[i], &other->sets[i]);
}

void draft_append(struct needle_draft *draft, const struct needle_draft *other)
{
    size_t size = MIN(other->size, NEEDLE_SETS_MAX - draft->size);
    memcpy(draft->text + draft->size, other->text, size);
    memcpy(draft->sets + draft->size, other->sets, size * sizeof(*other->sets));
    draft->size += size;
}

int needles_add_draft(struct needles *needles, const struct needle_draft *context,
                      const struct needle_draft *draft)
{
    if (draft->size == 0)
        return 0;
    struct needle_draft whole = {0};
    if (context)
        draft_append(&whole, context);
    draft_append(&whole, draft);
    bool varies = false;
    for (size_t i = 0; i < whole.size; i++) {
        struct byte_set alone = set_of_byte(whole.text[i]);
        varies |= memcmp(&alone, &whole.sets[i], sizeof(alone)) != 0;
    }
    return needles_add(needles, bytes_of(whole.text, whole.size), varies ? whole.sets : NULL);
}
