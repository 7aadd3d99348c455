#include "search/query/loose_fold.h"

#include <pthread.h>
#include <utf8proc.h>

#define PARTS_MAX 8
#define FOLDS_MAX 8192

/* The soft hyphen, accents, joiners and other invisible hints, and variation selectors. The stroke
 * of ≠ is no accent. */
const struct character_range loose_ignored[IGNORED_RANGES] = {
    {0x00ad, 0x00ad}, {0x0300, 0x0337}, {0x0339, 0x036f}, {0x180b, 0x180d},
    {0x1ab0, 0x1ace}, {0x1dc0, 0x1dff}, {0x200b, 0x200f}, {0x2060, 0x2060},
    {0xfe00, 0xfe0f}, {0xfe20, 0xfe2f}, {0xfeff, 0xfeff}, {0xe0100, 0xe01ef},
};

/* Each character that folds to something else, once for each of its units. */
static struct fold {
    uint32_t unit, character;
} folds[FOLDS_MAX];
static size_t fold_count;

/* The folds that Unicode's tables do not give, of a character in lower case. */
static const char *plain_shape(uint32_t character)
{
    static const struct {
        uint16_t first, last;
        const char *shape;
    } shapes[] = {
        {0x0085, 0x0085, " "},  {0x00a0, 0x00a0, " "},  {0x00a5, 0x00a5, "\\"},
        {0x00ab, 0x00ab, "\""}, {0x00b4, 0x00b4, "'"},  {0x00bb, 0x00bb, "\""},
        {0x00df, 0x00df, "ss"}, {0x00e6, 0x00e6, "ae"}, {0x00f8, 0x00f8, "o"},
        {0x0111, 0x0111, "d"},  {0x0127, 0x0127, "h"},  {0x0131, 0x0131, "i"},
        {0x0142, 0x0142, "l"},  {0x0153, 0x0153, "oe"}, {0x02bc, 0x02bc, "'"},
        {0x1680, 0x1680, " "},  {0x2000, 0x200a, " "},  {0x2010, 0x2015, "-"},
        {0x2018, 0x201b, "'"},  {0x201c, 0x201f, "\""}, {0x2026, 0x2026, "..."},
        {0x2028, 0x2029, " "},  {0x202f, 0x202f, " "},  {0x2032, 0x2032, "'"},
        {0x2033, 0x2033, "\""}, {0x2039, 0x203a, "'"},  {0x203e, 0x203e, "~"},
        {0x205f, 0x205f, " "},  {0x2212, 0x2212, "-"},  {0x2225, 0x2225, "\u2016"},
        {0x3000, 0x3000, " "},  {0x301c, 0x301c, "~"},  {0x301d, 0x301f, "\""},
        {0xfe58, 0xfe58, "-"},  {0xfe63, 0xfe63, "-"},  {0xffe3, 0xffe3, "\u00af"},
    };
    for (size_t i = 0; i < COUNT_OF(shapes) && shapes[i].first <= character; i++) {
        if (character <= shapes[i].last)
            return shapes[i].shape;
    }
    return NULL;
}

/* Of the compatibility forms, only these are taken apart: ² is not 2, nor ㈱ a word. */
static bool is_width_or_ligature(uint32_t character)
{
    static const struct character_range forms[] = {
        {0x0132, 0x0133}, {0x01c4, 0x01cc}, {0x01f1, 0x01f3}, {0xfb00, 0xfb17},
        {0xff01, 0xff9f}, {0xffe0, 0xffe2}, {0xffe4, 0xffee},
    };
    return in_ranges(character, forms, COUNT_OF(forms));
}

/* Returns how many characters are left of it. */
static size_t strip(uint32_t character, utf8proc_int32_t parts[PARTS_MAX])
{
    utf8proc_ssize_t kept = 0;
    utf8proc_ssize_t count = utf8proc_decompose_char(
        (utf8proc_int32_t)character, parts, PARTS_MAX,
        is_width_or_ligature(character) ? UTF8PROC_DECOMPOSE | UTF8PROC_COMPAT : UTF8PROC_DECOMPOSE,
        NULL);
    for (utf8proc_ssize_t i = 0; i < MIN(count, PARTS_MAX); i++) {
        if (!in_ranges((uint32_t)parts[i], loose_ignored, IGNORED_RANGES))
            parts[kept++] = parts[i];
    }
    if (kept > 1)
        kept = utf8proc_normalize_utf32(parts, kept, UTF8PROC_COMPOSE | UTF8PROC_STABLE);
    return (size_t)MAX(kept, 0);
}

size_t loose_fold(uint32_t character, uint32_t units[FOLD_UNITS_MAX])
{
    units[0] = character;
    if (character < 0x80) {
        units[0] = character >= '\t' && character <= '\r' ? ' ' : unicode_fold(character);
        return 1;
    }
    /* Kana, kanji and Hangul. */
    if ((character > 0x3040 && character < 0xa000) || (character >= 0xac00 && character < 0xf900) ||
        character >= STRAY_BYTE)
        return 1;
    utf8proc_int32_t parts[PARTS_MAX];
    size_t count = 0;
    for (size_t i = 0, length = strip(character, parts); i < length && count < FOLD_UNITS_MAX;
         i++) {
        uint32_t lower = unicode_fold((uint32_t)parts[i]);
        const char *shape = plain_shape(lower);
        if (!shape)
            units[count++] = lower;
        for (size_t at = 0; shape && shape[at] && count < FOLD_UNITS_MAX;)
            units[count++] = utf8_next(bytes_of_string(shape), &at);
    }
    return count;
}

static void list_folds(void)
{
    /* No character outside these has another case or a decomposition that counts. */
    static const struct character_range changing[] = {
        {0x0000, 0x13ff},   {0x1680, 0x1680},   {0x1b00, 0x24ff},   {0x2adc, 0x2d2f},
        {0x3000, 0x3040},   {0xa640, 0xa7ff},   {0xab50, 0xabbf},   {0xf900, 0xfb4f},
        {0xfe50, 0xffef},   {0x10400, 0x105ff}, {0x10c80, 0x10d8f}, {0x118a0, 0x118df},
        {0x16e40, 0x16edf}, {0x1d15e, 0x1d1c0}, {0x1e900, 0x1e943}, {0x2f800, 0x2fa1d},
    };
    for (size_t i = 0; i < COUNT_OF(changing); i++) {
        for (uint32_t character = changing[i].first; character <= changing[i].last; character++) {
            uint32_t units[FOLD_UNITS_MAX];
            for (size_t j = loose_fold(character, units); j-- > 0 && fold_count < FOLDS_MAX;) {
                if (units[j] != character)
                    folds[fold_count++] = (struct fold){units[j], character};
            }
        }
    }
}

size_t loose_sources(uint32_t unit, uint32_t sources[FOLD_SOURCES_MAX])
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, list_folds);
    size_t count = 1;
    sources[0] = unit;
    for (size_t i = 0; i < fold_count && count < FOLD_SOURCES_MAX; i++) {
        if (folds[i].unit == unit)
            sources[count++] = folds[i].character;
    }
    return count;
}

static bool is_unspaced(uint32_t unit)
{
    return (unit > 0x3000 && unit < 0x3130) || unicode_is_japanese(unit);
}

bool loose_joins(uint32_t before, uint32_t after)
{
    return is_unspaced(before) ? is_unspaced(after) || !unicode_is_word(after)
                               : is_unspaced(after) && !unicode_is_word(before);
}

uint32_t loose_voiced(uint32_t kana, uint32_t mark)
{
    if (mark == 0xff9e || mark == 0xff9f)
        mark -= 0xff9e - 0x3099;
    if (mark != 0x3099 && mark != 0x309a)
        return 0;
    utf8proc_int32_t pair[] = {(utf8proc_int32_t)kana, (utf8proc_int32_t)mark};
    return utf8proc_normalize_utf32(pair, 2, UTF8PROC_COMPOSE | UTF8PROC_STABLE) == 1
               ? (uint32_t)pair[0]
               : 0;
}
