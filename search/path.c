#include "search/path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* A cut name is its kept part, this mark, the path's hash and its extension. No other name holds
 * the mark, since a percent sign of the path is always escaped. */
#define CUT_MARK "%~"
#define CUT_MARK_SIZE 2
#define HASH_DIGITS 16
#define EXTENSION_MAX 32
#define ESCAPE_SIZE 3

static const struct modifier {
    const char *name;
    unsigned flag;
} modifiers[] = {
    {"+bytes", TERM_BYTES}, {"+fuzzy", TERM_FUZZY}, {"+icase", TERM_ICASE}, {"+loose", TERM_LOOSE},
    {"+regex", TERM_REGEX}, {"+word", TERM_WORD},   {"+xml", TERM_XML},
};

struct bytes search_help(void)
{
    return bytes_of_string(
        "List a directory here to search the files below this directory's parent.\n"
        "\n"
        "  PATTERN              files that contain PATTERN, taken literally\n"
        "  +icase/PATTERN       contain it in any letter case\n"
        "  +word/PATTERN        contain it as whole words; in Japanese, whole morphemes\n"
        "  +loose/PATTERN       contain it, whatever its case, width, accents, quotes,\n"
        "                       dashes, spacing, line breaks and ruby\n"
        "  +fuzzy/PATTERN       contain it with one character added, dropped or changed\n"
        "  +regex/PATTERN       have a line that matches it (PCRE2)\n"
        "  +bytes/PATTERN       contain exactly these bytes, whatever their encoding\n"
        "  +xml/NAME            have such an element\n"
        "  +xml/NAME=TEXT       have one whose text contains TEXT\n"
        "  +xml/NAME@ATTR=TEXT  have one with that attribute value\n"
        "  PATTERN/+and/OTHER   also contain OTHER\n"
        "  PATTERN/+not/OTHER   lack OTHER\n"
        "  PATTERN/+lines       (a text file) path:line:text for each hit, in UTF-8;\n"
        "                       for +xml, the elements' values\n"
        "  +help                (a text file) this table\n"
        "\n"
        "Modifiers stack, and apply to the next pattern:\n"
        "  +icase/+word/pen/+not/+regex/ink.*pot\n"
        "In a pattern, % with two hex digits is that byte: %2F is a slash, %25 a percent\n"
        "sign and %2B a plus. Each result is a symbolic link to the real file,\n"
        "and saving through it saves that file.\n"
        "Text inside zip-based or PDF documents is not searched.\n");
}

static int hex_value(uint8_t digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    digit |= 0x20;
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

size_t pattern_unescape(struct bytes text, uint8_t *out)
{
    size_t size = 0;
    for (size_t at = 0; at < text.size; size++) {
        const uint8_t *next = text.data + at;
        bool escape = next[0] == '%' && text.size - at >= ESCAPE_SIZE && hex_value(next[1]) >= 0 &&
                      hex_value(next[2]) >= 0;
        out[size] = escape ? (uint8_t)(hex_value(next[1]) * 16 + hex_value(next[2])) : next[0];
        at += escape ? ESCAPE_SIZE : 1;
    }
    return size;
}

static bool is_named(struct bytes component, const char *name)
{
    return bytes_equal(component, bytes_of_string(name));
}

static bool is_reserved(struct bytes component)
{
    for (size_t i = 1; i < component.size; i++) {
        if (component.data[i] < 'a' || component.data[i] > 'z')
            return false;
    }
    return component.size > 1 && component.data[0] == '+';
}

static bool stacks_on(unsigned flag, unsigned pending)
{
    return !(flag & pending) && !term_flags_clash(flag | pending);
}

static bool is_top(const struct search_path *path)
{
    return path->term_count == 0 && path->pending == 0;
}

static int step_while_awaiting(struct search_path *path, struct bytes component, uint8_t *room)
{
    if (!is_reserved(component)) {
        struct bytes pattern = bytes_of(room, pattern_unescape(component, room));
        path->terms[path->term_count++] = (struct term){path->pending, pattern};
        path->pending = 0;
        path->kind = PATH_QUERY;
        return 0;
    }
    if (is_top(path) && is_named(component, "+help")) {
        path->kind = PATH_HELP;
        return 0;
    }
    for (size_t i = 0; i < COUNT_OF(modifiers); i++) {
        if (!is_named(component, modifiers[i].name))
            continue;
        if (!stacks_on(modifiers[i].flag, path->pending))
            return -EINVAL;
        path->pending |= modifiers[i].flag;
        return 0;
    }
    return -ENOENT;
}

static int step_after_pattern(struct search_path *path, struct bytes component, uint8_t *room)
{
    if (is_named(component, "+and") || is_named(component, "+not")) {
        path->kind = PATH_AWAITING;
        path->pending = is_named(component, "+not") ? TERM_NOT : 0;
        return path->term_count < QUERY_TERMS_MAX ? 0 : -EINVAL;
    }
    if (is_named(component, "+lines")) {
        path->kind = PATH_LINES;
        return 0;
    }
    char unused[RESULT_NAME_MAX + 1];
    if (result_path(component, unused) < 0)
        return -ENOENT;
    memcpy(room, component.data, component.size);
    path->result = bytes_of(room, component.size);
    path->kind = PATH_RESULT;
    return 0;
}

int search_path_parse(struct bytes text, struct search_path *path)
{
    *path = (struct search_path){.kind = PATH_AWAITING, .storage = calloc(text.size + 1, 1)};
    int error = path->storage ? 0 : -ENOMEM;
    for (size_t at = 0; error == 0 && at < text.size;) {
        const uint8_t *slash = memchr(text.data + at, '/', text.size - at);
        size_t end = slash ? (size_t)(slash - text.data) : text.size;
        struct bytes component = bytes_of(text.data + at, end - at);
        if (component.size > 0 && path->kind == PATH_AWAITING)
            error = step_while_awaiting(path, component, path->storage + at);
        else if (component.size > 0 && path->kind == PATH_QUERY)
            error = step_after_pattern(path, component, path->storage + at);
        else if (component.size > 0)
            error = -ENOENT;
        at = end + 1;
    }
    if (error < 0)
        search_path_free(path);
    return error;
}

void search_path_free(struct search_path *path)
{
    free(path->storage);
    *path = (struct search_path){0};
}

size_t search_path_listing(const struct search_path *path,
                           struct path_entry entries[PATH_LISTING_MAX])
{
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(modifiers); i++) {
        if (stacks_on(modifiers[i].flag, path->pending))
            entries[count++] = (struct path_entry){modifiers[i].name, PATH_AWAITING};
    }
    if (is_top(path))
        entries[count++] = (struct path_entry){"+help", PATH_HELP};
    return count;
}

/* Escapes as many bytes of path as fit in `room`. Returns how many that was. */
static size_t escape(struct bytes path, size_t room, char *name, size_t *size)
{
    static const char digits[] = "0123456789ABCDEF";
    size_t taken = 0;
    for (*size = 0; taken < path.size; taken++) {
        uint8_t byte = path.data[taken];
        bool escaped = byte == '/' || byte == '%' || (taken == 0 && (byte == '.' || byte == '+'));
        if (*size + (escaped ? ESCAPE_SIZE : 1) > room)
            break;
        name[(*size)++] = (char)(escaped ? '%' : byte);
        if (escaped) {
            name[(*size)++] = digits[byte >> 4];
            name[(*size)++] = digits[byte & 15];
        }
    }
    name[*size] = '\0';
    return taken;
}

/* With its dot. One that is long, or would need escapes, does not count. */
static struct bytes extension_of(struct bytes path)
{
    for (size_t size = 1; size <= EXTENSION_MAX && size < path.size; size++) {
        const uint8_t *start = path.data + path.size - size;
        if (*start == '/' || *start == '%')
            break;
        if (*start == '.' && start[-1] != '/')
            return bytes_of(start, size);
    }
    return bytes_of("", 0);
}

size_t result_name(struct bytes path, char name[RESULT_NAME_MAX + 1])
{
    size_t size;
    if (escape(path, RESULT_NAME_MAX, name, &size) == path.size)
        return size;
    struct bytes extension = extension_of(path);
    size_t room = RESULT_NAME_MAX - CUT_MARK_SIZE - HASH_DIGITS - extension.size;
    size_t taken = escape(path, room, name, &size);
    for (size_t back = 0; back < 3 && (path.data[taken] & 0xc0) == 0x80; back++)
        taken--;
    escape(bytes_of(path.data, taken), room, name, &size);
    return size + (size_t)snprintf(name + size, RESULT_NAME_MAX + 1 - size, "%s%016" PRIx64 "%.*s",
                                   CUT_MARK, checksum(path), (int)extension.size, extension.data);
}

/* The length of a cut name's kept part, or else of the whole name. */
static size_t kept_size(struct bytes name)
{
    const uint8_t *mark = name.size ? memmem(name.data, name.size, CUT_MARK, CUT_MARK_SIZE) : NULL;
    if (!mark)
        return name.size;
    size_t kept = (size_t)(mark - name.data);
    for (size_t at = kept + CUT_MARK_SIZE; at < kept + CUT_MARK_SIZE + HASH_DIGITS; at++) {
        if (at >= name.size || hex_value(name.data[at]) < 0)
            return name.size;
    }
    return kept;
}

bool result_name_is_cut(struct bytes name)
{
    return kept_size(name) < name.size;
}

static bool stays_below(const char *path, bool last_is_whole)
{
    for (;;) {
        size_t size = strcspn(path, "/");
        bool last = path[size] == '\0';
        if (size <= 2 && strspn(path, ".") == size && (!last || last_is_whole))
            return false;
        if (last)
            return true;
        path += size + 1;
    }
}

int result_path(struct bytes name, char path[RESULT_NAME_MAX + 1])
{
    if (name.size > RESULT_NAME_MAX)
        return -ENOENT;
    struct bytes kept = bytes_of(name.data, kept_size(name));
    size_t size = pattern_unescape(kept, (uint8_t *)path), again_size;
    path[size] = '\0';
    char again[RESULT_NAME_MAX + 1];
    if (size == 0 || strlen(path) < size ||
        escape(bytes_of(path, size), RESULT_NAME_MAX, again, &again_size) < size ||
        !bytes_equal(kept, bytes_of(again, again_size)))
        return -ENOENT;
    return stays_below(path, kept.size == name.size) ? (int)size : -ENOENT;
}

int created_path(struct bytes name, char path[RESULT_NAME_MAX + 1])
{
    if (name.size > RESULT_NAME_MAX)
        return -ENAMETOOLONG;
    size_t size = pattern_unescape(name, (uint8_t *)path);
    path[size] = '\0';
    bool spells_path = strlen(path) == size && stays_below(path, true);
    return spells_path && !is_reserved(name) && !result_name_is_cut(name) ? (int)size : -EINVAL;
}

/* The first of the affixes that the name starts or ends with, and is longer than. */
static size_t affix_size(struct bytes name, const char *const *affixes, bool at_end)
{
    for (; *affixes; affixes++) {
        size_t size = strlen(*affixes);
        if (size < name.size &&
            !memcmp(name.data + (at_end ? name.size - size : 0), *affixes, size))
            return size;
    }
    return 0;
}

size_t editor_prefix(struct bytes name)
{
    return affix_size(name, (const char *[]){".~lock.", ".#", "~$", "#", ".", NULL}, false);
}

size_t editor_suffix(struct bytes name)
{
    return affix_size(name, (const char *[]){"~", "#", ".bak", ".swp", ".kate-swp", NULL}, true);
}
