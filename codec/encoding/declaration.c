#include "codec/encoding/declaration.h"

#include <strings.h>

#include "codec/encoding/characters.h"

/* Mail has many headers before its Content-Type. */
#define HEAD_SIZE 8192
#define CODING_LINES 2
#define CODING_LINE_MAX 256
#define TAG_SIZE_MAX 128

static bool starts_with(struct bytes text, size_t at, const char *word)
{
    size_t size = strlen(word);
    return at + size <= text.size && strncasecmp((const char *)text.data + at, word, size) == 0;
}

/* The offset after the first `word` from `at` on, in either case, or 0. */
static size_t after(struct bytes text, size_t at, const char *word)
{
    for (; at < text.size; at++) {
        if ((text.data[at] | 0x20) == (word[0] | 0x20) && starts_with(text, at, word))
            return at + strlen(word);
    }
    return 0;
}

/* The name in `= "name"` or `: name` at this offset. It may be empty. */
static struct bytes value_at(struct bytes text, size_t at)
{
    bool assigned = false;
    for (; at < text.size && text.data[at] && strchr(" \t\r\n=:\"'", text.data[at]); at++)
        assigned |= text.data[at] == '=' || text.data[at] == ':';
    size_t end = at;
    while (assigned && end < text.size &&
           (is_ascii_letter(text.data[end]) || within(text.data[end], '0', '9') ||
            within(text.data[end], '-', '.') || text.data[end] == '_'))
        end++;
    return bytes_of(text.data + at, end - at);
}

struct bytes encoding_name_in_xml(struct bytes text)
{
    text.size = MIN(text.size, CODING_LINE_MAX);
    text.size = starts_with(text, 0, "<?xml") && byte_at(text, strlen("<?xml")) <= ' '
                    ? after(text, 0, ">")
                    : 0;
    size_t at = after(text, 0, "encoding");
    return at ? value_at(text, at) : bytes_of(text.data, 0);
}

/* As Python, Ruby, Emacs and Vim have it. */
static enum encoding in_coding_line(struct bytes text)
{
    text.size = MIN(text.size, CODING_LINES * CODING_LINE_MAX);
    size_t end = 0;
    for (unsigned line = 0; line < CODING_LINES; line++) {
        size_t next = after(text, end, "\n");
        end = next ? next : text.size;
    }
    text.size = end;
    size_t at = after(text, 0, "coding");
    struct bytes name = at ? value_at(text, at) : bytes_of(text.data, 0);
    /* Emacs adds the kind of line end. */
    static const char *const endings[] = {"-unix", "-dos", "-mac"};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        size_t size = strlen(endings[i]);
        if (name.size > size && starts_with(name, name.size - size, endings[i]))
            name.size -= size;
    }
    return name.size > 0 ? encoding_named(name) : ENCODING_OTHER;
}

static enum encoding in_charset_parameter(struct bytes text)
{
    static const char word[] = "charset";
    text.size = MIN(text.size, HEAD_SIZE);
    for (const uint8_t *sign = text.data, *end = sign + text.size;
         (sign = memchr(sign, '=', (size_t)(end - sign))); sign++) {
        size_t at = (size_t)(sign - text.data);
        if (at < strlen(word) || !starts_with(text, at - strlen(word), word))
            continue;
        struct bytes before = bytes_of(text.data, at);
        size_t from = at - MIN(at, TAG_SIZE_MAX);
        if (after(before, from, "<meta") || after(before, from, "content-type:"))
            return encoding_named(value_at(text, at));
    }
    return ENCODING_OTHER;
}

bool encoding_is_ebcdic_xml(struct bytes text)
{
    return text.size >= 4 && !memcmp(text.data, "\x4c\x6f\xa7\x94", 4);
}

enum encoding declared_encoding(struct bytes text)
{
    if (encoding_is_ebcdic_xml(text))
        return ENCODING_OTHER;
    struct bytes name = encoding_name_in_xml(text);
    enum encoding encoding = name.size > 0 ? encoding_named(name) : in_coding_line(text);
    if (encoding == ENCODING_OTHER && name.size == 0)
        encoding = in_charset_parameter(text);
    /* What could be read this far is not wide, whatever it says. */
    bool unusable =
        encoding_in(encoding, ENCODINGS_WIDE) || (encoding == ENCODING_OTHER && name.size == 0);
    return unusable ? ENCODING_UNKNOWN : encoding;
}
