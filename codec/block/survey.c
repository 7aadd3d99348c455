#include "codec/block/survey.h"

#define SLICES 8
#define SLICE_SIZE (SURVEY_SIZE / SLICES)
/* Fewer bytes than this cannot tell noise from text. */
#define EVIDENCE_MIN 64
/* Two bytes of noise are equal once in 256 tries, of a JPEG once in about 220, of base64 once in
 * 64. Data with more tries than this to a match cannot lose even a twentieth to a byte code. */
#define NOISE_TRIES_MIN 176
/* Noise has next to no repeats of four bytes; one in this many positions is structure. */
#define REPEAT_RARITY 32
#define REPEAT_SLOT_BITS 10

void survey_take(struct bytes text, struct survey *survey)
{
    survey->size = MIN(text.size, SURVEY_SIZE);
    if (text.size > SURVEY_SIZE) {
        size_t stride = (text.size - SLICE_SIZE) / (SLICES - 1);
        for (size_t i = 0; i < SLICES; i++)
            memcpy(survey->text + i * SLICE_SIZE, text.data + i * stride, SLICE_SIZE);
    } else if (text.size > 0) {
        memcpy(survey->text, text.data, text.size);
    }
}

static bool bytes_are_even(const struct survey *survey)
{
    uint16_t seen[256] = {0};
    size_t equal_pairs = 0;
    for (size_t i = 0; i < survey->size; i++)
        equal_pairs += seen[survey->text[i]]++;
    return equal_pairs * NOISE_TRIES_MIN < survey->size * (survey->size - 1) / 2;
}

size_t survey_repeats(const struct survey *survey)
{
    uint32_t seen[1 << REPEAT_SLOT_BITS] = {0}, recent = 0;
    size_t repeats = 0;
    for (size_t i = 0; i < survey->size; i++) {
        recent = recent << 8 | survey->text[i];
        uint32_t *slot = &seen[recent * 0x9e3779b1u >> (32 - REPEAT_SLOT_BITS)];
        repeats += *slot == recent;
        *slot = recent;
    }
    return repeats;
}

bool survey_is_noise(const struct survey *survey)
{
    return survey->size >= EVIDENCE_MIN && bytes_are_even(survey) &&
           survey_repeats(survey) * REPEAT_RARITY <= survey->size;
}
