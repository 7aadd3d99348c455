#include "search/query/escapes.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <strings.h>

#include "search/matcher.h"

/* A document's start is read in steps, since nearly always its first character decides. */
#define HEAD_STEP 16
#define HEAD_MAX 1024
#define UNSURE ESCAPE_KINDS

#define JSON_ESCAPE_SIZE 6
/* Backslashes pair off, but a longer run of them escapes nothing, so that no window of text has to
 * reach back to where the run starts. */
#define BACKSLASHES_MAX 16
#define DIGITS_MAX 10

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

/* The classifiers take a string that may be cut short, and return UNSURE if that matters. */

static int classify_xml(const char *text)
{
    while (text[0] == '<' && (text[1] == '?' || strncmp(text, "<!--", 4) == 0)) {
        const char *closer = text[1] == '?' ? "?>" : "-->", *end = strstr(text, closer);
        if (!end)
            return UNSURE;
        text = skip_blanks(end + strlen(closer));
    }
    const char *doctype = "<!doctype html";
    if (strncasecmp(text, doctype, strlen(doctype)) == 0 || strncasecmp(text, "<html", 5) == 0)
        return ESCAPES_HTML;
    return strlen(text) < strlen(doctype) ? UNSURE : ESCAPES_NONE;
}

static int classify(const char *text)
{
    text = skip_blanks(text);
    if (text[0] == '<' && text[1] == '?')
        return classify_xml(text);
    if (text[0] != '<' && text[0] != '{' && text[0] != '[')
        return text[0] ? ESCAPES_NONE : UNSURE;
    int next = text[0] == '<' ? text[1] : *skip_blanks(text + 1);
    if (next == '\0')
        return UNSURE;
    if (text[0] == '<')
        return next == '!' || isalpha(next) ? ESCAPES_HTML : ESCAPES_NONE;
    return strchr(text[0] == '{' ? "\"}" : "\"{[]-0123456789tfn", next) ? ESCAPES_JSON
                                                                        : ESCAPES_NONE;
}

static int classify_head(struct document *document, enum encoding encoding)
{
    int kind = UNSURE;
    for (size_t size = UTF8_MAX; kind == UNSURE && size <= HEAD_MAX; size *= HEAD_STEP) {
        uint8_t stored[HEAD_MAX];
        char ascii[HEAD_MAX + 1];
        struct bytes head = bytes_of(stored, MIN(size, document->size));
        int error = document_head(document, (struct buffer){stored, head.size});
        if (error < 0)
            return error;
        size_t length = 0;
        for (size_t at = 0; at < head.size;) {
            /* Only ASCII matters, which the narrow encodings share. */
            uint32_t character = charset_unit(encoding) == 1 ? utf8_next(head, &at)
                                                             : charset_next(encoding, head, &at);
            if (character != 0xfeff)
                ascii[length++] = (char)(character > 0 && character < 0x80 ? character : '*');
        }
        ascii[length] = '\0';
        kind = classify(ascii);
    }
    return kind == UNSURE ? ESCAPES_NONE : kind;
}

int escapes_of_document(struct document *document, enum encoding encoding)
{
    if (encoding == ENCODING_UNKNOWN || document->size == 0)
        return ESCAPES_NONE;
    atomic_uchar *memo = charset_unit(encoding) == 1 ? document->memo : NULL;
    int known = memo ? atomic_load_explicit(memo, memory_order_relaxed) : 0;
    if (known)
        return known - 1;
    int kind = classify_head(document, encoding);
    if (memo && kind >= 0)
        atomic_store_explicit(memo, (unsigned char)(kind + 1), memory_order_relaxed);
    return kind;
}

/* In a wide encoding a zero follows the backslash. */
static bool may_hold_escape(enum escapes escapes, struct bytes text)
{
    if (escapes == ESCAPES_HTML)
        return memchr(text.data, '&', text.size);
    return text.data[text.size - 1] == '\\' || memmem(text.data, text.size, "\\u", 2) ||
           memmem(text.data, text.size, "\\\0", 2);
}

static int find_escape(struct document *document, enum escapes escapes)
{
    uint8_t *text = malloc(BLOCK_TEXT_SIZE);
    int result = text ? 0 : -ENOMEM;
    for (uint64_t index = 0; result == 0 && index < document_blocks(document);) {
        struct block block;
        int64_t alike = document->fetch(document, index, &block);
        result = alike < 0 ? (int)alike : block_decode(&block, text);
        if (result == 0 && block.text_size > 0)
            result = may_hold_escape(escapes, bytes_of(text, block.text_size));
        index += (uint64_t)MAX(alike, 1);
    }
    free(text);
    return result;
}

int escapes_are_in(struct document *document)
{
    uint64_t left = (encoding_candidates(document->evidence) & ENCODINGS_WIDE) |
                    ENCODING_BIT(ENCODING_UTF8) |
                    ENCODING_BIT(encoding_verdict(document->evidence));
    int result = 0, searched = ESCAPES_NONE;
    for (; result == 0 && left; left &= left - 1) {
        int escapes = escapes_of_document(document, encoding_first(left));
        if (escapes < 0)
            return escapes;
        if (escapes != ESCAPES_NONE && escapes != searched)
            result = find_escape(document, searched = escapes);
    }
    return result;
}

/* Reads up to `most` digits. Returns how many there were. */
static size_t read_number(struct bytes text, size_t at, uint64_t base, size_t most, uint64_t *value)
{
    size_t count = 0;
    for (*value = 0; count < most && at + count < text.size; count++) {
        int byte = text.data[at + count];
        if (!(base == 16 ? isxdigit(byte) : isdigit(byte)))
            break;
        *value = *value * base + (uint64_t)(isdigit(byte) ? byte - '0' : (byte | 0x20) - 'a' + 10);
    }
    return count;
}

static bool read_json_unit(struct bytes text, size_t at, uint64_t *unit)
{
    return at + JSON_ESCAPE_SIZE <= text.size && text.data[at] == '\\' &&
           text.data[at + 1] == 'u' && read_number(text, at + 2, 16, 4, unit) == 4;
}

/* The readers return the size of the escape at the start of text, or 0 if there is none. */

static size_t read_json(struct bytes text, uint64_t *character)
{
    uint64_t low;
    if (!read_json_unit(text, 0, character))
        return 0;
    if (*character >> 10 != 0xd800 >> 10 || !read_json_unit(text, JSON_ESCAPE_SIZE, &low) ||
        low >> 10 != 0xdc00 >> 10)
        return JSON_ESCAPE_SIZE;
    *character = 0x10000 + ((*character & 0x3ff) << 10) + (low & 0x3ff);
    return 2 * JSON_ESCAPE_SIZE;
}

static size_t read_html(struct bytes text, uint64_t *character)
{
    size_t at = 1;
    if (text.size > 2 && text.data[1] == '#') {
        bool hex = (text.data[2] | 0x20) == 'x';
        at = 2 + hex + read_number(text, 2 + hex, hex ? 16 : 10, DIGITS_MAX, character);
        *character = html_numbered((uint32_t)MIN(*character, STRAY_BYTE));
    } else {
        while (at < MIN(text.size, ESCAPE_MAX) && isalnum(text.data[at]))
            at++;
        *character = html_named(bytes_of(text.data + 1, at - 1));
    }
    return *character != 0 && at < text.size && text.data[at] == ';' ? at + 1 : 0;
}

static bool is_resolved(uint64_t character)
{
    return character < STRAY_BYTE && (character < 0xd800 || character > 0xdfff) &&
           character != '\n' && character != '\r';
}

size_t escapes_resolve(enum escapes escapes, enum encoding encoding, struct buffer text, bool last,
                       size_t *taken)
{
    bool json = escapes == ESCAPES_JSON;
    size_t kept = 0, copied = 0, end = text.size; /* text[copied, at) is yet to move to `kept` */
    for (size_t at = 0; at < text.size;) {
        const uint8_t *found = memchr(text.data + at, json ? '\\' : '&', text.size - at);
        if (!found)
            break;
        size_t first = at = (size_t)(found - text.data);
        while (json && at + 1 < text.size && text.data[at + 1] == '\\')
            at++;
        if (!last && text.size - at < ESCAPE_MAX && !memchr(text.data + at, '\n', text.size - at)) {
            end = at - MIN(at - first, BACKSLASHES_MAX);
            break;
        }
        uint64_t character = 0;
        struct bytes rest = bytes_of(text.data + at, text.size - at);
        size_t size = json ? read_json(rest, &character) : read_html(rest, &character);
        if (size == 0 || (at - first) % 2 != 0 || at - first >= BACKSLASHES_MAX ||
            !is_resolved(character)) {
            at++;
            continue;
        }
        memmove(text.data + kept, text.data + copied, at - copied);
        kept += at - copied;
        kept += utf8_write(charset_twin(encoding, (uint32_t)character), text.data + kept);
        copied = at += size;
    }
    memmove(text.data + kept, text.data + copied, end - copied);
    *taken = end;
    return kept + end - copied;
}
