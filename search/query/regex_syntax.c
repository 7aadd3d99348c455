#include "search/query/regex_syntax.h"

#include <ctype.h>

#include "search/query/unicode.h"

#define DEPTH_MAX 24
/* A class with more characters than this makes too many literals to be worth it. */
#define CLASS_MAX 4
/* A literal this long is rare enough that having fewer matters more. */
#define LONG_ENOUGH 8
#define NO_CHARACTER UINT32_MAX

struct regex_parser {
    struct bytes text;
    size_t at;
    unsigned depth;
    bool utf;
    bool quoting; /* between \Q and \E */
    bool lost;    /* it met syntax that could change the meaning of the rest */
    struct regex_facts *facts;
};

/* What a part of the regex matches: exactly one of the literals, or text that holds one. */
struct regex_part {
    bool exact;
    struct literals literals;
};

static const struct regex_part anything = {false, {0}};
static const struct regex_part nothing = {true, {.count = 1}};

static int peek(const struct regex_parser *parser)
{
    return parser->at < parser->text.size ? parser->text.data[parser->at] : -1;
}

static bool take(struct regex_parser *parser, const char *word)
{
    size_t size = strlen(word);
    if (parser->text.size - parser->at < size ||
        memcmp(parser->text.data + parser->at, word, size) != 0)
        return false;
    parser->at += size;
    return true;
}

static bool is_one_of(int byte, const char *set)
{
    return byte > 0 && strchr(set, byte);
}

static void skip_past(struct regex_parser *parser, const char *end)
{
    while (parser->at < parser->text.size && !take(parser, end))
        parser->at++;
}

static uint32_t take_character(struct regex_parser *parser)
{
    if (parser->at == parser->text.size) {
        parser->lost = true;
        return NO_CHARACTER;
    }
    if (parser->utf || peek(parser) < 0x80)
        return utf8_next(parser->text, &parser->at);
    return STRAY_BYTE + parser->text.data[parser->at++];
}

/* Higher is rarer. */
static int rarity(const struct literals *literals)
{
    size_t shortest = literals->count > 0 ? LITERAL_SIZE_MAX : 0;
    for (size_t i = 0; i < literals->count; i++)
        shortest = MIN(shortest, literals->strings[i].size);
    if (shortest == 0)
        return 0;
    size_t length = 3 * MIN(shortest, LONG_ENOUGH) * LITERALS_MAX / 4 + shortest;
    return (int)(length + 2 * (LITERALS_MAX - literals->count));
}

static void keep_rarer(struct literals *best, const struct literals *other)
{
    if (rarity(other) > rarity(best))
        *best = *other;
}

static bool add_all(struct literals *to, const struct literals *from)
{
    if (to->count == 0 || from->count == 0 || to->count + from->count > LITERALS_MAX)
        return false;
    memcpy(to->strings + to->count, from->strings, from->count * sizeof(from->strings[0]));
    to->count += from->count;
    return true;
}

/* Follows each literal of `run` by each of `next`, if the result fits. */
static bool extend(struct literals *run, const struct literals *next)
{
    struct literals product = {0};
    if (run->count * next->count > LITERALS_MAX)
        return false;
    for (size_t i = 0; i < run->count; i++) {
        for (size_t j = 0; j < next->count; j++) {
            struct short_string joined = run->strings[i];
            if (joined.size + next->strings[j].size > LITERAL_SIZE_MAX)
                return false;
            memcpy(joined.data + joined.size, next->strings[j].data, next->strings[j].size);
            joined.size += next->strings[j].size;
            product.strings[product.count++] = joined;
        }
    }
    *run = product;
    return true;
}

static void add_character(struct literals *literals, uint32_t character)
{
    struct short_string *string = &literals->strings[literals->count++];
    string->size = (uint8_t)utf8_write(character, string->data);
}

static struct regex_part part_of(uint32_t character)
{
    struct regex_part part = {.exact = character != NO_CHARACTER};
    if (part.exact)
        add_character(&part.literals, character);
    return part;
}

static uint32_t parse_hex(struct regex_parser *parser)
{
    bool braced = take(parser, "{");
    uint32_t value = 0;
    for (size_t i = 0; (braced || i < 2) && value < STRAY_BYTE && isxdigit(peek(parser)); i++) {
        int digit = parser->text.data[parser->at++];
        value = value * 16 + (uint32_t)(isdigit(digit) ? digit - '0' : (digit | 0x20) - 'a' + 10);
    }
    parser->lost |= (braced && !take(parser, "}")) || value >= (parser->utf ? STRAY_BYTE : 0x100);
    if (parser->lost)
        return NO_CHARACTER;
    return parser->utf || value < 0x80 ? value : STRAY_BYTE + value;
}

/* After a backslash. Returns the one character that the escape stands for, if there is one. */
static uint32_t parse_escape(struct regex_parser *parser)
{
    static const char letters[] = "tnrfea", controls[] = "\t\n\r\f\033\a";
    int byte = peek(parser);
    if (byte >= 0x80 || !isalnum(byte))
        return take_character(parser);
    parser->at++;
    if (byte == 'x')
        return parse_hex(parser);
    if (is_one_of(byte, letters))
        return (uint32_t)controls[strchr(letters, byte) - letters];
    if (byte == 'p' || byte == 'P') {
        if (take(parser, "{"))
            skip_past(parser, "}");
        else
            take_character(parser);
    } else if (is_one_of(byte, "123456789")) {
        while (isdigit(peek(parser)))
            parser->at++;
    } else if (!is_one_of(byte, "dDwWsShHvVRXAZzGKbB")) {
        parser->lost = true;
    }
    if (!is_one_of(byte, "dwsShbB"))
        parser->facts->keeps_to_lines = false;
    return NO_CHARACTER;
}

static uint32_t parse_class_member(struct regex_parser *parser)
{
    if (take(parser, "[:")) {
        bool keeps = take(parser, "alpha") || take(parser, "digit") || take(parser, "alnum") ||
                     take(parser, "upper") || take(parser, "lower") || take(parser, "xdigit");
        parser->facts->keeps_to_lines &= keeps;
        take(parser, "^");
        while (islower(peek(parser)))
            parser->at++;
        parser->lost |= !take(parser, ":]");
        return NO_CHARACTER;
    }
    return take(parser, "\\") ? parse_escape(parser) : take_character(parser);
}

static struct regex_part parse_class(struct regex_parser *parser)
{
    struct regex_part part = {.exact = !take(parser, "^")};
    bool takes_newline = !part.exact;
    size_t start = parser->at;
    do {
        uint32_t character = parse_class_member(parser);
        takes_newline |= character <= '\n';
        part.exact &= character != NO_CHARACTER && character != '-' && character != '[' &&
                      part.literals.count < CLASS_MAX;
        if (part.exact)
            add_character(&part.literals, character);
    } while (!parser->lost && !take(parser, "]"));
    if (takes_newline || memmem(parser->text.data + start, parser->at - start, "\\s", 2))
        parser->facts->keeps_to_lines = false;
    return part.exact ? part : anything;
}

static struct regex_part parse_alternatives(struct regex_parser *parser);

/* After "(?". Returns whether a group's contents follow. */
static bool parse_options(struct regex_parser *parser)
{
    while (is_one_of(peek(parser), "imsnJU-^")) {
        int option = parser->text.data[parser->at++];
        parser->facts->icase |= option == 'i';
        parser->facts->keeps_to_lines &= option == 'i';
    }
    if (take(parser, ":"))
        return true;
    parser->lost |= !take(parser, ")");
    return false;
}

static struct regex_part parse_group(struct regex_parser *parser)
{
    bool asserts =
        take(parser, "?=") || take(parser, "?!") || take(parser, "?<=") || take(parser, "?<!");
    if (asserts || take(parser, "?>")) {
        parser->facts->keeps_to_lines = false;
    } else if (take(parser, "?<") || take(parser, "?P<")) {
        parser->lost |= peek(parser) == '*';
        skip_past(parser, ">");
    } else if (take(parser, "?") && !parse_options(parser)) {
        return nothing;
    }
    parser->lost |= peek(parser) == '*' || ++parser->depth > DEPTH_MAX;
    if (parser->lost)
        return anything;
    struct regex_part part = parse_alternatives(parser);
    parser->depth--;
    parser->lost |= !take(parser, ")");
    return asserts ? nothing : part;
}

static struct regex_part parse_atom(struct regex_parser *parser)
{
    if (parser->quoting || take(parser, "\\Q")) {
        /* After an empty quote a quantifier would apply to the atom before it. */
        parser->lost |= take(parser, "\\E");
        uint32_t character = take_character(parser);
        parser->quoting = !take(parser, "\\E") && parser->at < parser->text.size;
        return part_of(character);
    }
    if (take(parser, "("))
        return parse_group(parser);
    if (take(parser, "["))
        return parse_class(parser);
    if (take(parser, "^") || take(parser, "$") || take(parser, "\\b") || take(parser, "\\B"))
        return nothing;
    if (take(parser, "."))
        return anything;
    return part_of(take(parser, "\\") ? parse_escape(parser) : take_character(parser));
}

enum repeat { REPEAT_ONCE, REPEAT_MAYBE, REPEAT_ANY, REPEAT_SOME };

static enum repeat parse_braces(struct regex_parser *parser)
{
    size_t start = parser->at++;
    bool some = false, counted = isdigit(peek(parser));
    while (isdigit(peek(parser)))
        some |= parser->text.data[parser->at++] != '0';
    take(parser, ",");
    while (isdigit(peek(parser)))
        parser->at++;
    if (counted && take(parser, "}"))
        return some ? REPEAT_SOME : REPEAT_ANY;
    /* Versions of PCRE2 differ on whether {,3} and { 3 } are quantifiers. */
    parser->lost |= parser->at > start + 1 || is_one_of(peek(parser), " \t");
    parser->at = start;
    return REPEAT_ONCE;
}

static enum repeat parse_repeat(struct regex_parser *parser)
{
    if (parser->quoting)
        return REPEAT_ONCE;
    enum repeat repeat = take(parser, "?")     ? REPEAT_MAYBE
                         : take(parser, "*")   ? REPEAT_ANY
                         : take(parser, "+")   ? REPEAT_SOME
                         : peek(parser) == '{' ? parse_braces(parser)
                                               : REPEAT_ONCE;
    if (repeat != REPEAT_ONCE && !take(parser, "?") && take(parser, "+"))
        parser->facts->keeps_to_lines = false;
    return repeat;
}

static struct regex_part parse_sequence(struct regex_parser *parser)
{
    struct literals run = nothing.literals, best = {0}; /* run: how the text so far must end */
    bool exact = true;
    while (!parser->lost && peek(parser) >= 0 &&
           (parser->quoting || !is_one_of(peek(parser), "|)"))) {
        struct regex_part atom = parse_atom(parser);
        enum repeat repeat = parse_repeat(parser);
        if (repeat == REPEAT_ANY ||
            (repeat == REPEAT_MAYBE && !(atom.exact && add_all(&atom.literals, &nothing.literals))))
            atom = anything;
        keep_rarer(&best, &run);
        keep_rarer(&best, &atom.literals);
        if (atom.exact && extend(&run, &atom.literals) && repeat != REPEAT_SOME)
            continue;
        keep_rarer(&best, &run);
        run = atom.exact ? atom.literals : nothing.literals;
        exact = false;
    }
    keep_rarer(&best, &run);
    return exact && parser->depth > 0 ? (struct regex_part){true, run}
                                      : (struct regex_part){false, best};
}

static struct regex_part parse_alternatives(struct regex_parser *parser)
{
    struct regex_part all = parse_sequence(parser);
    while (!parser->lost && take(parser, "|")) {
        struct regex_part next = parse_sequence(parser);
        all.exact &= next.exact;
        if (!add_all(&all.literals, &next.literals))
            all = anything;
    }
    return all;
}

void regex_study(struct bytes regex, bool utf, struct regex_facts *facts)
{
    *facts = (struct regex_facts){.keeps_to_lines = true};
    struct regex_parser parser = {.text = regex, .utf = utf, .facts = facts};
    struct regex_part whole = parse_alternatives(&parser);
    if (parser.lost || parser.at < regex.size)
        facts->keeps_to_lines = false;
    else if (rarity(&whole.literals) > 0)
        facts->required = whole.literals;
}
