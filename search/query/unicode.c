#include "search/query/unicode.h"

#include <assert.h>
#include <utf8proc.h>

#include "codec/base/lanes.h"

struct character_range {
    uint32_t first, last;
};

static bool in_ranges(uint32_t character, const struct character_range *sorted, size_t count)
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

/* lanes_may_change must know how each of these starts in UTF-8. */
bool unicode_is_mark(uint32_t character)
{
    static const struct character_range marks[] = {
        {0x0300, 0x036f}, {0x064b, 0x0655}, {0x093c, 0x093c}, {0x09be, 0x09be}, {0x09d7, 0x09d7},
        {0x0b3e, 0x0b3e}, {0x0b56, 0x0b57}, {0x0bbe, 0x0bbe}, {0x0bd7, 0x0bd7}, {0x0c56, 0x0c56},
        {0x0cc2, 0x0cc2}, {0x0cd5, 0x0cd6}, {0x0d3e, 0x0d3e}, {0x0d57, 0x0d57}, {0x0dca, 0x0dca},
        {0x0dcf, 0x0dcf}, {0x0ddf, 0x0ddf}, {0x102e, 0x102e}, {0x1161, 0x1175}, {0x11a8, 0x11c2},
        {0x1b35, 0x1b35},
    };
    if (character > marks[COUNT_OF(marks) - 1].last)
        return character == 0x3099 || character == 0x309a;
    return in_ranges(character, marks, COUNT_OF(marks));
}

static size_t compose_cluster(uint32_t *cluster, size_t count)
{
    utf8proc_ssize_t left = utf8proc_normalize_utf32(
        (utf8proc_int32_t *)cluster, (utf8proc_ssize_t)count, UTF8PROC_COMPOSE | UTF8PROC_STABLE);
    return left > 0 ? (size_t)left : count;
}

bool unicode_may_take_mark(uint32_t character)
{
    if (character < 0x80)
        return (character | 0x20) - 'a' < 26 || (character >= '<' && character <= '>');
    if (character >= 0x3000 && character < 0x3100) {
        uint32_t voiced[] = {character, 0x3099};
        return unicode_is_mark(character) || compose_cluster(voiced, COUNT_OF(voiced)) == 1;
    }
    return character < 0x3000 || (character >= 0xac00 && character <= 0xd7a3);
}

size_t unicode_decompose(uint32_t character, uint32_t parts[MARKS_MAX + 1])
{
    if (character < 0xc0 || character > 0xffff)
        return 0;
    utf8proc_ssize_t count =
        utf8proc_decompose_char((utf8proc_int32_t)character, (utf8proc_int32_t *)parts,
                                MARKS_MAX + 1, UTF8PROC_DECOMPOSE, NULL);
    if (count < 2 || count > MARKS_MAX + 1)
        return 0;
    uint32_t again[MARKS_MAX + 1];
    memcpy(again, parts, (size_t)count * sizeof(*parts));
    return compose_cluster(again, (size_t)count) == 1 && again[0] == character ? (size_t)count : 0;
}

/* Nonzero in the lanes where a mark or a carriage return may start. Reads two bytes beyond them. */
static inline lanes lanes_may_change(const uint8_t *at)
{
    lanes bytes = lanes_load(at), pairs = bytes & 0xfe;
    return (lanes)((bytes == '\r') | (pairs == 0xcc) | (bytes == 0xd9) | (pairs == 0xe0)) |
           ((lanes)(bytes == 0xe3) & lanes_within(lanes_load(at + 2), 0x99, 0x9a));
}

static size_t next_change(struct bytes text, size_t at)
{
    for (; at + LANES + 2 <= text.size; at += LANES) {
        unsigned first = lanes_first(lanes_may_change(text.data + at));
        if (first < LANES)
            return at + first;
    }
    while (at < text.size && text.data[at] != '\r' && text.data[at] < 0xcc)
        at++;
    return at;
}

/* Composes the marks at *at with the character that ends at `kept`. Returns the new `kept`. */
static size_t compose_marks(struct buffer text, size_t kept, size_t *at)
{
    struct bytes whole = bytes_of(text.data, text.size);
    size_t start = kept, count = 1, size = 0;
    uint32_t cluster[MARKS_MAX + 1] = {utf8_previous(whole, &start)};
    size_t first_mark = *at;
    for (size_t next = *at; count <= MARKS_MAX && next < text.size; *at = next, count++) {
        cluster[count] = utf8_next(whole, &next);
        if (!unicode_is_mark(cluster[count]))
            break;
    }
    uint8_t composed[(MARKS_MAX + 1) * UTF8_MAX];
    size_t left = cluster[0] < STRAY_BYTE ? compose_cluster(cluster, count) : count;
    for (size_t i = 0; i < left; i++)
        size += utf8_write(cluster[i], composed + size);
    /* No composite is longer than its parts; the bound keeps that from being a matter of trust. */
    size = MIN(size, kept - start + *at - first_mark);
    memcpy(text.data + start, composed, size);
    return start + size;
}

size_t unicode_compose(struct buffer text, bool drop_returns)
{
    struct bytes whole = bytes_of(text.data, text.size);
    size_t kept = 0, copied = 0; /* text[copied, at) is yet to move down to `kept` */
    for (size_t at = 0; (at = next_change(whole, at)) < text.size;) {
        size_t next = at;
        uint32_t character = utf8_next(whole, &next);
        bool dropped =
            drop_returns && character == '\r' && next < text.size && text.data[next] == '\n';
        if (dropped || (at > 0 && unicode_is_mark(character))) {
            if (kept != copied)
                memmove(text.data + kept, text.data + copied, at - copied);
            kept += at - copied;
            if (!dropped) {
                next = at;
                kept = compose_marks(text, kept, &next);
            }
            copied = next;
        }
        at = next;
    }
    if (kept != copied)
        memmove(text.data + kept, text.data + copied, text.size - copied);
    return kept + text.size - copied;
}

size_t unicode_stable_size(struct bytes text)
{
    size_t at = text.size;
    if (at > 0 && text.data[at - 1] == '\n')
        return at;
    /* Stray bytes at the end may be the start of a mark. */
    for (size_t held = 0; at > 0 && held < MARKS_MAX + UTF8_MAX; held++) {
        uint32_t character = utf8_previous(text, &at);
        if (character < STRAY_BYTE && !unicode_is_mark(character))
            break;
    }
    return at;
}
