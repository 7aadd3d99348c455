/* encodings FOLDER SEED: how well text is found in each encoding, as rows of Markdown.
 *
 * FOLDER has a directory of UTF-8 texts for each language, named as its locale is. Each text is
 * saved in each encoding that suits its language, less the lines that the encoding cannot hold. A
 * word with a letter outside ASCII is then searched for, in the whole and in five lines of it. That
 * is a success if the word's line is listed, and reads as it did. uchardet and ICU succeed if the
 * line reads so in the encoding that they name. */
#include <glob.h>
#include <iconv.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <uchardet/uchardet.h>
#include <unicode/ucsdet.h>
#include <utf8proc.h>

#include "codec/base/list.h"
#include "search/query/unicode.h"
#include "tests/support/queries.h"
#include "tests/support/texts.h"

#define TEXTS_MAX 120
#define EXCERPT_LINES 5
#define EXCERPTS_PER_TEXT 5
#define WORD_CHARACTERS_MAX 12

#define WESTERN "fr de es pt it sv da fi"
#define CENTRAL "pl cs sk hu hr sl ro"
#define EVERY "fr ru el ar th ja zh_CN ko"

/* An encoding as iconv names it, and the languages that it was made for. */
static const struct trial {
    const char *encoding, *languages;
} trials[] = {
    {"UTF-8", EVERY},
    {"UTF-16LE", EVERY},
    {"UTF-16BE", EVERY},
    {"UTF-32LE", EVERY},
    {"UTF-32BE", EVERY},
    {"CP932", "ja"},
    {"EUC-JP", "ja"},
    {"ISO-2022-JP", "ja"},
    {"GBK", "zh_CN"},
    {"GB18030", "zh_CN zh_TW"},
    {"BIG5", "zh_TW"},
    {"CP949", "ko"},
    {"CP1250", CENTRAL},
    {"CP1251", "ru uk bg sr be"},
    {"CP1252", WESTERN " is"},
    {"CP1253", "el"},
    {"CP1254", "tr"},
    {"CP1255", "he"},
    {"CP1256", "ar fa"},
    {"CP1257", "et lt lv"},
    {"TIS-620", "th"},
    {"ISO-8859-2", CENTRAL},
    {"ISO-8859-3", "eo"},
    {"ISO-8859-4", "et lt lv"},
    {"ISO-8859-5", "ru bg sr"},
    {"ISO-8859-6", "ar"},
    {"ISO-8859-7", "el"},
    {"ISO-8859-8", "he"},
    {"ISO-8859-9", "tr"},
    {"ISO-8859-10", "is nb lt"},
    {"ISO-8859-13", "lt lv"},
    {"ISO-8859-14", "ga cy"},
    {"ISO-8859-15", "fr fi et"},
    {"ISO-8859-16", "ro"},
    {"KOI8-R", "ru"},
    {"KOI8-U", "uk"},
    {"CP437", "de fr sv"},
    {"CP850", WESTERN},
    {"CP852", CENTRAL},
    {"CP866", "ru"},
    {"MACINTOSH", WESTERN},
};

struct score {
    unsigned tried, found, shown, uchardet, icu, readings;
};

/* A line with its line feed, as it was typed and as it is saved. */
struct saved_line {
    struct span typed, saved;
};

struct saved_text {
    const char *encoding;
    struct sink typed, saved, lines;
};

static struct bytes part_of(const struct sink *sink, size_t start, size_t end)
{
    return bytes_of(sink->data + start, end - start);
}

/* Leaves out blank lines, and those that a search would not show as they are. */
static void add_line(struct saved_text *text, const char *line)
{
    char *composed = (char *)utf8proc_NFC((const uint8_t *)line);
    struct bytes typed = bytes_of_string(line);
    struct saved_line added = {{text->typed.size, text->typed.size + typed.size},
                               {.start = text->saved.size}};
    struct sink back = {0};
    if (composed && !strcmp(composed, line) && typed.size > 2 && line[typed.size - 1] == '\n' &&
        !strchr(line, '\r') && !utf8_has_bom(typed) &&
        text_convert(typed, "UTF-8", text->encoding, &text->saved) &&
        text_convert(part_of(&text->saved, added.saved.start, text->saved.size), text->encoding,
                     "UTF-8", &back) &&
        bytes_equal(sink_bytes(&back), typed)) {
        added.saved.end = text->saved.size;
        sink_put(&text->typed, typed.data, typed.size);
        list_add(&text->lines, &added, sizeof added);
    } else {
        text->saved.size = added.saved.start;
    }
    sink_free(&back);
    free(composed);
}

static bool is_letter(uint32_t character)
{
    utf8proc_category_t category = utf8proc_category((utf8proc_int32_t)character);
    return category >= UTF8PROC_CATEGORY_LU && category <= UTF8PROC_CATEGORY_MC;
}

/* One of the line's words that are not ASCII, or nothing. */
static struct bytes pick_word(struct bytes line, uint64_t *seed)
{
    struct bytes picked = {0};
    for (size_t at = 0, words = 0; at < line.size;) {
        size_t start = at, end = at, characters = 0;
        while (at < line.size && is_letter(utf8_next(line, &at))) {
            bool mark = utf8proc_category((utf8proc_int32_t)utf8_next(line, &(size_t){end})) >=
                        UTF8PROC_CATEGORY_MN;
            if (characters < WORD_CHARACTERS_MAX || (mark && characters == WORD_CHARACTERS_MAX)) {
                characters += !mark;
                end = at;
            } else {
                characters = SIZE_MAX;
            }
        }
        bool ascii = true;
        for (size_t i = start; i < end; i++)
            ascii &= line.data[i] < 0x80;
        if (!ascii && random_below(seed, ++words) == 0)
            picked = bytes_of(line.data + start, end - start);
    }
    return picked;
}

static bool reads_right(const char *guess, struct bytes saved, struct bytes typed)
{
    struct sink read = {0};
    bool right = guess && *guess && text_convert(saved, guess, "UTF-8", &read) &&
                 bytes_equal(sink_bytes(&read), typed);
    sink_free(&read);
    return right;
}

static void ask_libraries(struct bytes all, struct bytes saved, struct bytes typed,
                          struct score *score)
{
    uchardet_t detector = uchardet_new();
    uchardet_handle_data(detector, (const char *)all.data, all.size);
    uchardet_data_end(detector);
    const char *name = uchardet_get_charset(detector);
    score->uchardet += reads_right(strcmp(name, "SHIFT_JIS") ? name : "CP932", saved, typed);
    uchardet_delete(detector);

    UErrorCode error = U_ZERO_ERROR;
    UCharsetDetector *icu = ucsdet_open(&error);
    ucsdet_setText(icu, (const char *)all.data, (int32_t)all.size, &error);
    const UCharsetMatch *match = ucsdet_detect(icu, &error);
    name = match ? ucsdet_getName(match, &error) : "";
    name = !strcmp(name, "Shift_JIS") ? "CP932" : !strcmp(name, "ISO-8859-8-I") ? "CP1255" : name;
    score->icu += reads_right(name, saved, typed);
    ucsdet_close(icu);
}

struct wanted_line {
    uint64_t number;
    struct bytes text;
    bool found, shown;
};

static int check_line(void *context, const struct line *line)
{
    struct wanted_line *wanted = context;
    wanted->found |= line->number == wanted->number;
    wanted->shown |= line->number == wanted->number && bytes_equal(line->text, wanted->text);
    return line->number >= wanted->number;
}

/* Searches lines [first, end) for a word of one of them. */
static void try_word(const struct saved_text *text, size_t first, size_t end, size_t number,
                     struct bytes word, struct score *score)
{
    const struct saved_line *lines = LIST_ITEMS(text->lines, struct saved_line);
    struct bytes all = part_of(&text->saved, lines[first].saved.start, lines[end - 1].saved.end);
    struct bytes typed = part_of(&text->typed, lines[number].typed.start, lines[number].typed.end);
    struct wanted_line wanted = {number - first + 1, bytes_of(typed.data, typed.size - 1), 0, 0};
    struct test_document document;
    test_document_init(&document, all, NULL, 0);
    document.document.evidence = text_evidence(all);
    struct query *query = NULL;
    if (query_new(&(struct term){0, word}, 1, NULL, &query, NULL) == 0 &&
        query_matches(query, &document.document) > 0)
        query_lines(query, &document.document, check_line, &wanted);
    query_free(query);
    score->tried++;
    score->found += wanted.found;
    score->shown += wanted.shown;
    score->readings +=
        (unsigned)__builtin_popcountll(encoding_candidates(document.document.evidence));
    test_document_free(&document);
    ask_libraries(all, part_of(&text->saved, lines[number].saved.start, lines[number].saved.end),
                  typed, score);
}

static void try_text(const struct saved_text *text, uint64_t *seed, struct score scores[2])
{
    const struct saved_line *lines = LIST_ITEMS(text->lines, struct saved_line);
    size_t count = LIST_COUNT(text->lines, struct saved_line), done = 0;
    for (size_t tries = 0;
         count >= EXCERPT_LINES && tries < 100 * count && done <= EXCERPTS_PER_TEXT; tries++) {
        size_t number = random_below(seed, count);
        struct bytes word = pick_word(
            part_of(&text->typed, lines[number].typed.start, lines[number].typed.end), seed);
        if (word.size == 0)
            continue;
        size_t first = random_below(seed, EXCERPT_LINES);
        first = MIN(number - MIN(number, first), count - EXCERPT_LINES);
        if (done++ == 0)
            try_word(text, 0, count, number, word, &scores[0]);
        else
            try_word(text, first, first + EXCERPT_LINES, number, word, &scores[1]);
    }
}

static void try_file(const char *path, const char *encoding, uint64_t *seed, struct score scores[2])
{
    FILE *file = fopen(path, "r");
    if (!file) {
        perror(path);
        exit(2);
    }
    struct saved_text text = {.encoding = encoding};
    char *line = NULL;
    for (size_t room = 0; getline(&line, &room, file) > 0;)
        add_line(&text, line);
    free(line);
    fclose(file);
    try_text(&text, seed, scores);
    sink_free(&text.typed);
    sink_free(&text.saved);
    sink_free(&text.lines);
}

static void print_score(const struct score *score)
{
    double one = 100.0 / score->tried;
    printf(" %.1f | %.1f | %.2f | %.0f | %.0f |", score->found * one, score->shown * one,
           (double)score->readings / score->tried, score->uchardet * one, score->icu * one);
}

static void run_trial(const char *folder, const struct trial *trial, uint64_t seed)
{
    char pattern[PATH_MAX], languages[64];
    snprintf(languages, sizeof languages, "%s", trial->languages);
    for (char *space; (space = strchr(languages, ' '));)
        *space = ',';
    snprintf(pattern, sizeof pattern, "%s/{%s}/*", folder, languages);
    glob_t paths;
    if (glob(pattern, GLOB_BRACE, NULL, &paths) != 0)
        return;
    struct score scores[2] = {0};
    size_t count = MIN(paths.gl_pathc, TEXTS_MAX);
    for (size_t i = 0; i < count; i++)
        try_file(paths.gl_pathv[i * paths.gl_pathc / count], trial->encoding, &seed, scores);
    globfree(&paths);
    if (scores[1].tried == 0)
        return;
    printf("| %s | %u |", trial->encoding, scores[0].tried);
    print_score(&scores[0]);
    print_score(&scores[1]);
    printf("\n");
}

int main(int argc, char **argv)
{
    if (argc < 3) {
        fprintf(stderr, "Usage: encodings FOLDER SEED [ENCODING...]\n");
        return 2;
    }
    for (size_t i = 0; i < COUNT_OF(trials); i++) {
        bool wanted = argc == 3;
        for (int k = 3; k < argc; k++)
            wanted |= !strcmp(argv[k], trials[i].encoding);
        /* Converters that are open stay loaded, which makes opening them again quick. */
        if (wanted && iconv_open(trials[i].encoding, "UTF-8") != (iconv_t)-1)
            run_trial(argv[1], &trials[i], strtoull(argv[2], NULL, 10));
    }
    return 0;
}
