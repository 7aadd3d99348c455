/* patterns SAMPLE KIND COUNT SEED: prints up to COUNT distinct patterns cut from a text, one a
 * line. Each is whole UTF-8 characters, none of them a control character. */
#include <ctype.h>
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <utf8proc.h>

#include "fs/store/disk/storage.h"
#include "search/query/unicode.h"
#include "tests/support/texts.h"

#define PATTERN_MAX 200
#define SAMPLE_MAX (64 << 20)
#define TRIES 20000
/* A common pattern comes at least once in this many bytes. */
#define COMMON_SPACING 20000
#define PHRASE_WORDS 3
#define PHRASE_CHARACTERS 8
/* Fixed, so that adding a kind leaves the others' patterns as they are. */
#define SEEDS_APART 7

struct pattern {
    uint8_t data[PATTERN_MAX];
    size_t size;
    size_t start; /* in the text */
};

/* Counts no further than `enough`. */
static size_t occurrences(struct bytes text, const struct pattern *pattern, size_t enough)
{
    const uint8_t *at = text.data, *end = text.data + text.size;
    size_t count = 0;

    for (; count < enough && (at = memmem(at, end - at, pattern->data, pattern->size)); at++)
        count++;
    return count;
}

static bool is_any(struct bytes text, struct pattern *pattern)
{
    (void)text, (void)pattern;
    return true;
}

static bool is_rare(struct bytes text, struct pattern *pattern)
{
    return occurrences(text, pattern, 2) == 1;
}

static bool is_common(struct bytes text, struct pattern *pattern)
{
    size_t enough = text.size / COMMON_SPACING + 1;
    return occurrences(text, pattern, enough) == enough;
}

static bool starts_character(uint8_t byte)
{
    return (byte & 0xc0) != 0x80;
}

/* Its halves change places, so that its parts are as ordinary as those of a real pattern. */
static bool is_made_absent(struct bytes text, struct pattern *pattern)
{
    size_t half = pattern->size / 2;

    while (!starts_character(pattern->data[half]))
        half--;
    memcpy(pattern->data, text.data + pattern->start + half, pattern->size - half);
    memcpy(pattern->data + pattern->size - half, text.data + pattern->start, half);
    return occurrences(text, pattern, 1) == 0;
}

/* Nothing in it is special in a regular expression. */
static bool is_letters(struct bytes text, struct pattern *pattern)
{
    (void)text;
    for (size_t i = 0; i < pattern->size; i++)
        if (pattern->data[i] < 0x80 && !isalpha(pattern->data[i]))
            return false;
    return true;
}

static bool is_word(struct bytes text, struct pattern *pattern)
{
    size_t end = pattern->start + pattern->size;

    for (size_t i = 0; i < pattern->size; i++)
        if (!isalpha(pattern->data[i]))
            return false;
    return pattern->start > 0 && end < text.size && text.data[pattern->start - 1] == ' ' &&
           text.data[end] == ' ';
}

/* Cut down to three words with one space between them, or to eight Japanese characters. */
static bool is_made_phrase(struct bytes text, struct pattern *pattern)
{
    size_t at = 0;

    if (pattern->data[0] >= 0x80) {
        struct bytes cut = bytes_of(pattern->data, pattern->size);
        for (size_t count = 0; count < PHRASE_CHARACTERS; count++)
            if (!unicode_is_japanese(utf8_next(cut, &at)))
                return false;
        pattern->size = at;
        return true;
    }
    if (pattern->start == 0 || text.data[pattern->start - 1] != ' ')
        return false;
    for (size_t count = 0; count < PHRASE_WORDS; count++) {
        size_t start = at;
        while (at < pattern->size && isalpha(pattern->data[at]))
            at++;
        if (at == start || at == pattern->size || pattern->data[at++] != ' ')
            return false;
    }
    pattern->size = at - 1;
    return true;
}

static const struct kind {
    const char *name;
    size_t least, most; /* bytes */
    bool (*accepts)(struct bytes text, struct pattern *pattern);
} kinds[] = {
    {"rare", 10, 24, is_rare},          {"common", 4, 8, is_common},
    {"absent", 10, 24, is_made_absent}, {"short", 1, 3, is_any},
    {"long", 50, PATTERN_MAX, is_any},  {"letters", 6, 12, is_letters},
    {"word", 4, 12, is_word},           {"phrase", 40, 48, is_made_phrase},
};

static bool cut(struct bytes text, const struct kind *kind, uint64_t *seed, struct pattern *out)
{
    size_t wanted = kind->least + random_below(seed, kind->most - kind->least + 1);

    out->start = random_below(seed, text.size);
    out->size = 0;
    for (;;) {
        size_t at = out->start + out->size;
        utf8proc_int32_t character;
        utf8proc_ssize_t size = utf8proc_iterate(text.data + at, text.size - at, &character);
        if (size <= 0 || character < ' ' || out->size + size > wanted)
            break;
        out->size += size;
    }
    memcpy(out->data, text.data + out->start, out->size);
    return out->size >= kind->least;
}

static void print_patterns(struct bytes text, const struct kind *kind, size_t count, uint64_t seed)
{
    struct sink lines = {0};

    sink_printf(&lines, "\n");
    for (size_t try = 0; count > 0 && try < TRIES && !lines.failed; try++) {
        struct pattern pattern;
        char line[PATTERN_MAX + 3];
        if (!cut(text, kind, &seed, &pattern) || !kind->accepts(text, &pattern))
            continue;
        snprintf(line, sizeof line, "\n%.*s\n", (int)pattern.size, pattern.data);
        if (strstr((char *)lines.data, line))
            continue;
        sink_printf(&lines, "%s", line + 1);
        count--;
    }
    if (lines.failed)
        errx(1, "out of memory");
    fputs((char *)lines.data + 1, stdout);
    sink_free(&lines);
}

int main(int argc, char **argv)
{
    struct sink text = {0};

    if (argc != 5)
        errx(1, "usage: patterns SAMPLE KIND COUNT SEED");
    if (storage_load(AT_FDCWD, argv[1], SAMPLE_MAX, &text) || text.size == 0)
        errx(1, "%s: no text", argv[1]);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (!strcmp(argv[2], kinds[i].name))
            print_patterns(sink_bytes(&text), &kinds[i], strtoul(argv[3], NULL, 10),
                           strtoull(argv[4], NULL, 10) * SEEDS_APART + i);
    sink_free(&text);
    return 0;
}
