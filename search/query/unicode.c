#include "search/query/unicode.h"

#include <assert.h>
#include <utf8proc.h>

bool in_ranges(uint32_t character, const struct character_range *sorted, size_t count)
{
    for (size_t i = 0; i < count && sorted[i].first <= character; i++) {
        if (character <= sorted[i].last)
            return true;
    }
    return false;
}

uint32_t utf8_next_sequence(struct bytes text, size_t *at)
{
    utf8proc_int32_t character;
    size_t left = MIN(text.size - *at, UTF8_MAX);
    utf8proc_ssize_t size = utf8proc_iterate(text.data + *at, (utf8proc_ssize_t)left, &character);
    if (size <= 0)
        return STRAY_BYTE + text.data[(*at)++];
    *at += (size_t)size;
    return (uint32_t)character;
}

uint32_t utf8_previous(struct bytes text, size_t *at)
{
    assert(*at > 0);
    size_t start = *at - 1;
    while (start > 0 && *at - start < UTF8_MAX && utf8_continues(text.data[start]))
        start--;
    size_t end = start;
    uint32_t character = utf8_next(bytes_of(text.data, *at), &end);
    if (end != *at)
        return STRAY_BYTE + text.data[--*at];
    *at = start;
    return character;
}

size_t utf8_write(uint32_t character, uint8_t out[UTF8_MAX])
{
    if (character >= 0x80 && character < STRAY_BYTE)
        return (size_t)utf8proc_encode_char((utf8proc_int32_t)character, out);
    out[0] = (uint8_t)character;
    return 1;
}

bool utf8_is_valid(struct bytes text)
{
    for (size_t at = 0; at < text.size;) {
        if (utf8_next(text, &at) >= STRAY_BYTE)
            return false;
    }
    return true;
}

bool utf8_has_bom(struct bytes text)
{
    return text.size >= strlen(UTF8_BOM) && memcmp(text.data, UTF8_BOM, strlen(UTF8_BOM)) == 0;
}

uint32_t unicode_fold(uint32_t character)
{
    if (character < 0x80)
        return character - 'A' < 26 ? character + ('a' - 'A') : character;
    /* Dotted and dotless i fold only under Turkish rules. */
    if (character == 0x130 || character == 0x131 || character >= STRAY_BYTE)
        return character;
    return (uint32_t)utf8proc_tolower(utf8proc_toupper((utf8proc_int32_t)character));
}

static size_t add_variant(uint32_t *variants, size_t count, uint32_t candidate, uint32_t folded)
{
    for (size_t i = 0; i < count; i++) {
        if (variants[i] == candidate)
            return count;
    }
    if (count < CASE_VARIANTS_MAX && unicode_fold(candidate) == folded)
        variants[count++] = candidate;
    return count;
}

size_t unicode_case_variants(uint32_t character, uint32_t variants[CASE_VARIANTS_MAX])
{
    /* These fold to a letter whose upper and title case do not lead back to them. */
    static const uint16_t one_way[] = {
        0x00b5, 0x017f, 0x0345, 0x03c2, 0x03d0, 0x03d1, 0x03d5, 0x03d6, 0x03f0,
        0x03f1, 0x03f4, 0x03f5, 0x1c80, 0x1c81, 0x1c82, 0x1c83, 0x1c84, 0x1c85,
        0x1c86, 0x1c87, 0x1c88, 0x1e9b, 0x1e9e, 0x1fbe, 0x2126, 0x212a, 0x212b,
    };
    uint32_t folded = unicode_fold(character);
    size_t count = 1;
    variants[0] = character;
    if (character >= STRAY_BYTE)
        return count;
    count = add_variant(variants, count, folded, folded);
    count = add_variant(variants, count, (uint32_t)utf8proc_toupper((int32_t)folded), folded);
    count = add_variant(variants, count, (uint32_t)utf8proc_totitle((int32_t)folded), folded);
    for (size_t i = 0; i < COUNT_OF(one_way); i++)
        count = add_variant(variants, count, one_way[i], folded);
    return count;
}

bool unicode_is_word(uint32_t character)
{
    static const struct character_range joiners_and_enclosed_letters[] = {
        {0x200c, 0x200d},   {0x24b6, 0x24e9},   {0x1f130, 0x1f149},
        {0x1f150, 0x1f169}, {0x1f170, 0x1f189},
    };
    if (character < 0x80)
        return (character | 0x20) - 'a' < 26 || character - '0' < 10 || character == '_';
    if (character >= STRAY_BYTE)
        return false;
    utf8proc_category_t category = utf8proc_category((utf8proc_int32_t)character);
    return (category >= UTF8PROC_CATEGORY_LU && category <= UTF8PROC_CATEGORY_NL) ||
           category == UTF8PROC_CATEGORY_PC ||
           in_ranges(character, joiners_and_enclosed_letters,
                     COUNT_OF(joiners_and_enclosed_letters));
}

bool unicode_is_japanese(uint32_t character)
{
    static const struct character_range scripts[] = {
        {0x3005, 0x3007}, {0x3041, 0x30fa}, {0x30fc, 0x30ff}, {0x31f0, 0x31ff},   {0x3400, 0x4dbf},
        {0x4e00, 0x9fff}, {0xf900, 0xfaff}, {0xff66, 0xff9f}, {0x20000, 0x323af},
    };
    return in_ranges(character, scripts, COUNT_OF(scripts));
}
