/* Canonical equivalence. Nearly all text is in NFC already, so a vector pass looks for what may
 * change, and utf8proc sees only the cluster there: a character and the marks after it. */
#include <pthread.h>
#include <stdlib.h>
#include <utf8proc.h>

#include "codec/base/lanes.h"
#include "search/query/unicode.h"

#define DECOMPOSITION_MAX 4
#define CLUSTER_MAX ((MARKS_MAX + 1) * DECOMPOSITION_MAX)
#define REPLACED_MAX 1200
#define LONG_S 0x17f

/* Every character that NFC replaces is in one of these. */
static const struct character_range replaced_ranges[] = {
    {0x0340, 0x0344}, {0x0374, 0x0387}, {0x0958, 0x095f}, {0x09dc, 0x09df},   {0x0a33, 0x0a5e},
    {0x0b5c, 0x0b5d}, {0x0f43, 0x0fb9}, {0x1f71, 0x1f7d}, {0x1fbb, 0x2001},   {0x2126, 0x212b},
    {0x2329, 0x232a}, {0x2adc, 0x2adc}, {0xf900, 0xfb4e}, {0x1d15e, 0x1d1c0}, {0x2f800, 0x2fa1d},
};

/* Those characters, in the order of what they are replaced by. */
static struct replacement {
    uint32_t first; /* of the characters that take its place */
    uint32_t character;
} replacements[REPLACED_MAX];
static size_t replacement_count;

static int combining_class(uint32_t character)
{
    return utf8proc_get_property((utf8proc_int32_t)character)->combining_class;
}

static bool is_hangul_syllable(uint32_t character)
{
    return character >= 0xac00 && character <= 0xd7a3;
}

bool unicode_is_mark(uint32_t character)
{
    /* These have no combining class, yet they compose, or decompose into marks. */
    static const struct character_range starters[] = {
        {0x09be, 0x09be},   {0x09d7, 0x09d7},   {0x0b3e, 0x0b3e},   {0x0b56, 0x0b57},
        {0x0bbe, 0x0bbe},   {0x0bd7, 0x0bd7},   {0x0cc2, 0x0cc2},   {0x0cd5, 0x0cd6},
        {0x0d3e, 0x0d3e},   {0x0d57, 0x0d57},   {0x0dcf, 0x0dcf},   {0x0ddf, 0x0ddf},
        {0x0f73, 0x0f73},   {0x0f75, 0x0f75},   {0x0f81, 0x0f81},   {0x102e, 0x102e},
        {0x1161, 0x1175},   {0x11a8, 0x11c2},   {0x1b35, 0x1b35},   {0x11127, 0x11127},
        {0x1133e, 0x1133e}, {0x11357, 0x11357}, {0x113b8, 0x113c9}, {0x114b0, 0x114b0},
        {0x114ba, 0x114ba}, {0x114bd, 0x114bd}, {0x115af, 0x115af}, {0x11930, 0x11930},
        {0x1611e, 0x16129}, {0x16d67, 0x16d68},
    };
    if (character < 0x300 || character >= STRAY_BYTE)
        return false;
    return combining_class(character) != 0 || ((character < 0x2000 || character > 0xffff) &&
                                               in_ranges(character, starters, COUNT_OF(starters)));
}

static size_t decompose(uint32_t character, uint32_t parts[DECOMPOSITION_MAX])
{
    utf8proc_ssize_t count =
        utf8proc_decompose_char((utf8proc_int32_t)character, (utf8proc_int32_t *)parts,
                                DECOMPOSITION_MAX, UTF8PROC_DECOMPOSE, NULL);
    if (count >= 1 && count <= DECOMPOSITION_MAX)
        return (size_t)count;
    parts[0] = character;
    return 1;
}

/* Writes the NFC of a few characters, and returns its length. */
static size_t normalize(const uint32_t *characters, size_t count, uint32_t out[CLUSTER_MAX])
{
    size_t length = 0;
    for (size_t i = 0; i < count; i++)
        length += decompose(characters[i], out + length);
    for (size_t i = 1; i < length; i++) {
        uint32_t mark = out[i];
        int class = combining_class(mark);
        size_t place = i;
        for (; class > 0 && place > 0 && combining_class(out[place - 1]) > class; place--)
            out[place] = out[place - 1];
        out[place] = mark;
    }
    utf8proc_ssize_t left = utf8proc_normalize_utf32(
        (utf8proc_int32_t *)out, (utf8proc_ssize_t)length, UTF8PROC_COMPOSE | UTF8PROC_STABLE);
    return left > 0 ? (size_t)left : length;
}

static bool is_replaced(uint32_t character)
{
    uint32_t composed[CLUSTER_MAX];
    return in_ranges(character, replaced_ranges, COUNT_OF(replaced_ranges)) &&
           (normalize(&character, 1, composed) > 1 || composed[0] != character);
}

uint32_t unicode_singleton(uint32_t character)
{
    uint32_t composed[CLUSTER_MAX];
    return is_replaced(character) && normalize(&character, 1, composed) == 1 ? composed[0]
                                                                             : character;
}

bool unicode_may_take_mark(uint32_t character)
{
    if (character < 0x80)
        return (character | 0x20) - 'a' < 26 || (character >= '<' && character <= '>');
    if (character >= 0x3000 && character < 0x3100) {
        uint32_t composed[CLUSTER_MAX];
        return unicode_is_mark(character) ||
               normalize((uint32_t[]){character, 0x3099}, 2, composed) == 1;
    }
    return character < 0x3000 || is_hangul_syllable(character) || unicode_is_mark(character) ||
           (character > 0xffff && character < 0x17000);
}

size_t unicode_decompose(uint32_t character, uint32_t parts[MARKS_MAX + 1])
{
    size_t count = character < 0xc0 || character >= STRAY_BYTE ? 0 : decompose(character, parts);
    return count < 2 || is_replaced(character) ? 0 : count;
}

static int compare_replacements(const void *a, const void *b)
{
    const struct replacement *left = a, *right = b;
    return (left->first > right->first) - (left->first < right->first);
}

static void list_replacements(void)
{
    for (size_t i = 0; i < COUNT_OF(replaced_ranges); i++) {
        for (uint32_t character = replaced_ranges[i].first;
             character <= replaced_ranges[i].last && replacement_count < REPLACED_MAX;
             character++) {
            uint32_t composed[CLUSTER_MAX];
            normalize(&character, 1, composed);
            if (composed[0] != character)
                replacements[replacement_count++] = (struct replacement){composed[0], character};
        }
    }
    qsort(replacements, replacement_count, sizeof(*replacements), compare_replacements);
}

/* Appends the characters whose replacement starts with this one. Returns the new count. */
static size_t add_replaced(uint32_t first, uint32_t witnesses[WITNESSES_MAX], size_t count)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    /* Most ASCII patterns need not wait for the list. */
    if (first < 0x80 && first != 'K' && first != ';' && first != '`')
        return count;
    pthread_once(&once, list_replacements);
    size_t low = 0;
    for (size_t high = replacement_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (replacements[middle].first < first)
            low = middle + 1;
        else
            high = middle;
    }
    for (; low < replacement_count && replacements[low].first == first && count < WITNESSES_MAX;
         low++)
        witnesses[count++] = replacements[low].character;
    return count;
}

size_t unicode_witnesses(uint32_t character, uint32_t witnesses[WITNESSES_MAX])
{
    uint32_t parts[MARKS_MAX + 1];
    size_t length = unicode_decompose(character, parts);
    size_t count = add_replaced(character, witnesses, 0);
    /* Marks may be stored in any order, so any one may be left over. Jamo keep their order. */
    for (size_t i = is_hangul_syllable(character) ? length - 1 : 1;
         i < length && count < WITNESSES_MAX; i++) {
        witnesses[count++] = parts[i];
        count = add_replaced(parts[i], witnesses, count);
    }
    return count;
}

/* Nonzero in the lanes where a mark, a replaced character or a carriage return may start. Left out
 * are the letters of Latin, Cyrillic, Japanese and Chinese. Reads two bytes beyond the lanes. */
static inline lanes lanes_may_change(const uint8_t *at)
{
    lanes bytes = lanes_load(at), third = lanes_load(at + 2);
    lanes rare = lanes_within(bytes, 0xcc, 0xce) | lanes_within(bytes, 0xd2, 0xe2) |
                 (lanes)((bytes == '\r') | (bytes == 0xea) | (bytes == 0xf0));
    lanes second = lanes_load(at + 1);
    lanes voicing = (lanes)(second == 0x82) & lanes_within(third, 0x99, 0x9a);
    lanes tone = (lanes)(second == 0x80) & lanes_within(third, 0xaa, 0xaf);
    return rare | ((lanes)(bytes == 0xe3) & (voicing | tone)) |
           ((lanes)(bytes == 0xef) & lanes_within(second, 0xa4, 0xb8));
}

static size_t next_change(struct bytes text, size_t at)
{
    for (; at + LANES + 2 <= text.size; at += LANES) {
        lanes bytes = lanes_load(text.data + at);
        if (!lanes_any((bytes & 0x80) | (lanes)(bytes == '\r')))
            continue;
        unsigned first = lanes_first(lanes_may_change(text.data + at));
        if (first < LANES)
            return at + first;
    }
    while (at < text.size && text.data[at] != '\r' && text.data[at] < 0xcc)
        at++;
    return at;
}

bool unicode_is_odd(uint32_t character)
{
    return character == LONG_S || unicode_is_mark(character) || is_replaced(character);
}

bool utf8_holds_odd(struct bytes text)
{
    for (size_t at = 0; (at = next_change(text, at)) < text.size;) {
        if (unicode_is_odd(utf8_next(text, &at)))
            return true;
    }
    return text.size > 0 && memchr(text.data, 0xc5, text.size) &&
           memmem(text.data, text.size, "\u017f", strlen("\u017f"));
}

/* Text that is being edited in place. */
struct composer {
    struct sink *text;
    size_t kept;   /* the result so far ends here */
    size_t copied; /* the text from here on is yet to move down to `kept` */
    size_t end;
};

static void keep_until(struct composer *composer, size_t until)
{
    uint8_t *data = composer->text->data;
    if (composer->kept != composer->copied)
        memmove(data + composer->kept, data + composer->copied, until - composer->copied);
    composer->kept += until - composer->copied;
    composer->copied = until;
}

/* Puts bytes in place of text[start, end). Afterwards the text that followed is at `copied`. */
static void replace(struct composer *composer, size_t start, size_t end, struct bytes bytes)
{
    struct sink *text = composer->text;
    keep_until(composer, start);
    composer->copied = end;
    if (composer->kept + bytes.size > end) {
        /* Room in proportion to what has to move keeps the time linear. */
        size_t room = bytes.size + (text->size - end) / 4;
        if (!sink_reserve(text, room))
            return;
        memmove(text->data + end + room, text->data + end, text->size - end);
        text->size += room;
        composer->copied += room;
        composer->end += room;
    }
    memcpy(text->data + composer->kept, bytes.data, bytes.size);
    composer->kept += bytes.size;
}

/* Composes the cluster that starts at `start`. Returns where the text after it now is. */
static size_t compose_cluster(struct composer *composer, size_t start)
{
    struct bytes text = bytes_of(composer->text->data, composer->end);
    size_t end = start, count = 1;
    uint32_t cluster[MARKS_MAX + 1] = {utf8_next(text, &end)}, composed[CLUSTER_MAX];
    for (size_t next = end; next < text.size; end = next, count++) {
        uint32_t mark = utf8_next(text, &next);
        if (!unicode_is_mark(mark))
            break;
        if (count <= MARKS_MAX)
            cluster[count] = mark;
    }
    /* Marks without a base may be the end of a run whose start is out of sight. */
    if (count > MARKS_MAX + 1 || cluster[0] >= STRAY_BYTE || cluster[0] == '\n' ||
        unicode_is_mark(cluster[0]))
        return end;
    uint8_t bytes[CLUSTER_MAX * UTF8_MAX];
    size_t size = 0;
    for (size_t i = 0, length = normalize(cluster, count, composed); i < length; i++)
        size += utf8_write(composed[i], bytes + size);
    replace(composer, start, end, bytes_of(bytes, size));
    return composer->copied;
}

size_t unicode_compose(struct sink *text, size_t start, size_t end, bool drop_returns)
{
    struct composer composer = {text, start, start, end};
    for (size_t at = start;;) {
        struct bytes whole = bytes_of(text->data, composer.end);
        if ((at = next_change(whole, at)) == whole.size)
            break;
        size_t first = at;
        uint32_t character = utf8_next(whole, &at);
        if (character == '\r') {
            if (drop_returns && at < whole.size && whole.data[at] == '\n')
                replace(&composer, first, at, bytes_of("", 0));
        } else if (unicode_is_mark(character)) {
            size_t lead = first - composer.copied;
            if (lead > 0)
                utf8_previous(bytes_of(whole.data + composer.copied, lead), &lead);
            at = compose_cluster(&composer, composer.copied + lead);
        } else if (is_replaced(character)) {
            at = compose_cluster(&composer, first);
        }
    }
    end = composer.kept + composer.end - composer.copied;
    keep_until(&composer, text->size);
    text->size = composer.kept;
    return end;
}

size_t unicode_stable_size(struct bytes text)
{
    /* Stray bytes at the end may be the start of a mark. */
    size_t end = text.size;
    for (size_t at = end; at > 0 && text.size - at < UTF8_MAX - 1; end = at) {
        if (utf8_previous(text, &at) < STRAY_BYTE)
            break;
    }
    size_t at = end;
    for (size_t marks = 0; at > 0; marks++) {
        if (marks > MARKS_MAX)
            return end;
        size_t after = at;
        uint32_t character = utf8_previous(text, &at);
        if (!unicode_is_mark(character))
            return character == '\n' || character >= STRAY_BYTE ? after : at;
    }
    return 0;
}
