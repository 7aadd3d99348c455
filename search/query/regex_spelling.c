#include "search/query/regex_spelling.h"

#include <ctype.h>

#define NO_CHARACTER UINT32_MAX

struct respeller {
    struct bytes regex;
    enum encoding encoding;
    struct sink *out;
    size_t at;
    size_t copied; /* the regex before this is in `out` */
    bool quoting;  /* between \Q and \E */
};

static bool take(struct respeller *respeller, const char *word)
{
    size_t size = strlen(word);
    bool there = respeller->regex.size - respeller->at >= size &&
                 memcmp(respeller->regex.data + respeller->at, word, size) == 0;
    respeller->at += there ? size : 0;
    return there;
}

static int peek(const struct respeller *respeller, size_t ahead)
{
    size_t at = respeller->at + ahead;
    return at < respeller->regex.size ? respeller->regex.data[at] : 0;
}

static uint32_t take_number(struct respeller *respeller, uint32_t base, size_t digits,
                            const char *closer)
{
    uint32_t value = 0;
    for (; digits > 0 && value < STRAY_BYTE && isxdigit(peek(respeller, 0)); digits--) {
        int byte = peek(respeller, 0);
        uint32_t digit = (uint32_t)(isdigit(byte) ? byte - '0' : (byte | 0x20) - 'a' + 10);
        if (digit >= base)
            break;
        value = value * base + digit;
        respeller->at++;
    }
    return take(respeller, closer) && value < STRAY_BYTE ? value : NO_CHARACTER;
}

/* Steps over one item. Returns the character that it names, if it names one. */
static uint32_t take_item(struct respeller *respeller)
{
    if (take(respeller, respeller->quoting ? "\\E" : "\\Q")) {
        respeller->quoting = !respeller->quoting;
        return NO_CHARACTER;
    }
    if (respeller->quoting || !take(respeller, "\\"))
        return utf8_next(respeller->regex, &respeller->at);
    if (take(respeller, "x{") || take(respeller, "N{U+"))
        return take_number(respeller, 16, SIZE_MAX, "}");
    if (take(respeller, "o{"))
        return take_number(respeller, 8, SIZE_MAX, "}");
    if (take(respeller, "x"))
        return take_number(respeller, 16, 2, "");
    if (isdigit(peek(respeller, 0)) && isdigit(peek(respeller, 1)) && isdigit(peek(respeller, 2)))
        return take_number(respeller, 8, 3, "");
    bool control = take(respeller, "c");
    if (respeller->at == respeller->regex.size)
        return NO_CHARACTER;
    uint32_t character = utf8_next(respeller->regex, &respeller->at);
    return control || (character < 0x80 && isalnum((int)character)) ? NO_CHARACTER : character;
}

static uint32_t in_view(const struct respeller *respeller, uint32_t character)
{
    return character == NO_CHARACTER
               ? character
               : charset_twin(respeller->encoding, unicode_singleton(character));
}

/* Writes a character by its number, in place of the regex from `start` to where it has got. */
static void put_number(struct respeller *respeller, size_t start, uint32_t character)
{
    sink_put(respeller->out, respeller->regex.data + respeller->copied, start - respeller->copied);
    sink_printf(respeller->out, "%s\\x{%x}%s", respeller->quoting ? "\\E" : "", character,
                respeller->quoting ? "\\Q" : "");
    respeller->copied = respeller->at;
}

/* The ends of a range stay what they are, and the twins of what lies between are added. */
static void respell_range(struct respeller *respeller, size_t start, uint32_t first)
{
    if (unicode_singleton(first) != first)
        put_number(respeller, start, first);
    start = ++respeller->at;
    uint32_t last = take_item(respeller);
    if (last == NO_CHARACTER)
        return;
    if (unicode_singleton(last) != last)
        put_number(respeller, start, last);
    for (size_t i = 0; i < COUNT_OF(charset_doubles); i++) {
        uint32_t twin = in_view(respeller, charset_doubles[i]);
        if (charset_doubles[i] < first || charset_doubles[i] > last ||
            (twin >= first && twin <= last))
            continue;
        /* As a range, so that a hyphen after it means what it did. */
        put_number(respeller, respeller->at, twin);
        sink_printf(respeller->out, "-\\x{%x}", twin);
    }
}

static void respell_item(struct respeller *respeller, bool in_class)
{
    size_t start = respeller->at;
    uint32_t character = take_item(respeller);
    if (in_class && !respeller->quoting && character != NO_CHARACTER && peek(respeller, 0) == '-' &&
        peek(respeller, 1) != ']' && peek(respeller, 1) != 0)
        respell_range(respeller, start, character);
    else if (in_view(respeller, character) != character)
        put_number(respeller, start, in_view(respeller, character));
}

static void respell_class(struct respeller *respeller)
{
    take(respeller, "^");
    for (bool first = true; respeller->at < respeller->regex.size; first = false) {
        if (!respeller->quoting && !first && take(respeller, "]"))
            return;
        if (respeller->quoting || !take(respeller, "[:")) {
            respell_item(respeller, true);
            continue;
        }
        while (islower(peek(respeller, 0)) || peek(respeller, 0) == '^')
            respeller->at++;
        take(respeller, ":]");
    }
}

void regex_respell(struct bytes regex, enum encoding encoding, struct sink *out)
{
    struct respeller respeller = {.regex = regex, .encoding = encoding, .out = out};
    while (respeller.at < regex.size) {
        if (!respeller.quoting && take(&respeller, "["))
            respell_class(&respeller);
        else
            respell_item(&respeller, false);
    }
    if (respeller.copied < regex.size)
        sink_put(out, regex.data + respeller.copied, regex.size - respeller.copied);
}
