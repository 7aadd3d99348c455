/* Markup can disguise what a document says in a few ways only: an entity that it declares can hold
 * anything, a character reference can stand for any character, an attribute can have a declared
 * default, and tags, comments and CDATA sections can split text. The needles cover each. */
#include "search/query/xml_selector.h"

#include <errno.h>
#include <stdlib.h>

#include "search/query/scratch.h"

#define NAME_SIZE_MAX 48  /* of a name, a needle holds this much */
#define PIECE_SIZE_MAX 48 /* and of a value, this much */
/* A split after each of this many characters gets a needle; the rest share the last one. */
#define SPLITS_MAX 5
#define SPLIT_WINDOW 192
/* With more false candidates than one in this many bytes, it is quicker to parse. */
#define BYTES_PER_CANDIDATE 2048
#define CANDIDATES_MIN 16

static bool is_name(struct bytes name)
{
    for (size_t i = 0; i < name.size; i++) {
        uint8_t byte = name.data[i];
        if (byte < 0x80 && !unicode_is_word(byte) && byte != ':' && byte != '-' && byte != '.')
            return false;
    }
    return name.size > 0;
}

/* Cuts *text before the separator, and gives what follows it. */
static bool split_at(struct bytes *text, int separator, struct bytes *rest)
{
    const uint8_t *found = text->size > 0 ? memchr(text->data, separator, text->size) : NULL;
    if (!found)
        return false;
    size_t size = (size_t)(found - text->data);
    *rest = bytes_of(found + 1, text->size - size - 1);
    text->size = size;
    return true;
}

int xml_selector_parse(struct term term, struct xml_selector *selector, struct sink *why)
{
    unsigned flags = term.flags & ~(unsigned)(TERM_XML | TERM_NOT);
    *selector = (struct xml_selector){.name = term.pattern, .value.flags = flags};
    selector->has_value = split_at(&selector->name, '=', &selector->value.pattern);
    bool has_attribute = split_at(&selector->name, '@', &selector->attribute);
    const char *fault = NULL;
    if (!utf8_is_valid(term.pattern))
        fault = "an XML query must be valid UTF-8";
    else if (!is_name(selector->name) || (has_attribute && !is_name(selector->attribute)))
        fault = "an XML query is NAME, NAME=TEXT, NAME@ATTR or NAME@ATTR=TEXT";
    else if (flags && selector->value.pattern.size == 0)
        fault = "in an XML query, the other modifiers apply to the TEXT of NAME=TEXT, and this "
                "one has none";
    if (fault)
        sink_printf(why, "%s", fault);
    /* Every element's text contains the empty text. */
    selector->has_value &= has_attribute || selector->value.pattern.size > 0;
    return fault ? -EINVAL : 0;
}

/* A needle that is being built. It is wide or else UTF-8, as other encodings get ASCII needles
 * only. */
struct markup_needle {
    enum encoding encoding;
    size_t size;
    uint8_t text[NEEDLE_SETS_MAX];
    struct byte_set sets[NEEDLE_SETS_MAX];
};

static void accept_character(struct markup_needle *needle, uint32_t character, bool last_choice)
{
    struct spelling spellings[SPELLINGS_MAX];
    charset_spell(needle->encoding, character, spellings);
    for (size_t i = 0; i < spellings[0].size; i++) {
        needle->text[needle->size + i] = spellings[0].data[i];
        byte_set_add(&needle->sets[needle->size + i], spellings[0].data[i]);
    }
    needle->size += last_choice ? spellings[0].size : 0;
}

/* Adds the needle for one of the characters `before`, the text, and one of those `after`. */
static int add_between(struct needles *needles, enum encoding encoding, const char *before,
                       struct bytes text, const char *after)
{
    struct markup_needle needle = {.encoding =
                                       charset_unit(encoding) > 1 ? encoding : ENCODING_UTF8};
    for (const char *choice = before; *choice; choice++)
        accept_character(&needle, (uint8_t)*choice, !choice[1]);
    for (size_t at = 0; at < text.size;)
        accept_character(&needle, utf8_next(text, &at), true);
    for (const char *choice = after; *choice; choice++)
        accept_character(&needle, (uint8_t)*choice, !choice[1]);
    return needles_add(needles, bytes_of(needle.text, needle.size),
                       *before || *after ? needle.sets : NULL);
}

static int add_markup(struct needles *needles, enum encoding encoding, const char *markup)
{
    return add_between(needles, encoding, "", bytes_of_string(markup), "");
}

/* The declaration decides what high bytes mean, and a guess at a legacy encoding may differ. */
static bool is_certain(enum encoding encoding, uint32_t character)
{
    return character < 0x80 || encoding == ENCODING_UTF8 || charset_unit(encoding) > 1;
}

static int add_tag_needles(struct xml_plan *plan, enum encoding encoding)
{
    struct bytes name = plan->selector.name;
    size_t size = 0;
    for (size_t at = 0; at < name.size; size = at) {
        if (!is_certain(encoding, utf8_next(name, &at)) ||
            at * charset_unit(encoding) > NAME_SIZE_MAX)
            break;
    }
    int error = size == 0
                    ? add_markup(&plan->tag_needles, encoding, "<?xml")
                    : add_between(&plan->tag_needles, encoding, "<:", bytes_of(name.data, size),
                                  size == name.size ? " \t\r\n/>" : "");
    return error < 0 ? error : add_markup(&plan->tag_needles, encoding, "<!ENTITY");
}

/* Whether, short of a character reference, a document has one way only to write it. */
static bool has_one_spelling(uint32_t character, enum encoding encoding, bool in_attribute)
{
    uint32_t witnesses[WITNESSES_MAX];
    if (unicode_witnesses(character, witnesses) > 0)
        return false;
    if (character < 0x80)
        return character >= ' ' && !strchr("<>&'\"]\\~", (int)character) &&
               (character != ' ' || !in_attribute);
    return is_certain(encoding, character) && !unicode_is_mark(character);
}

static struct bytes longest_plain_piece(struct bytes value, enum encoding encoding,
                                        bool in_attribute)
{
    struct bytes longest = bytes_of(value.data, 0);
    for (size_t at = 0, start = 0; at < value.size;) {
        if (!has_one_spelling(utf8_next(value, &at), encoding, in_attribute))
            start = at;
        else if (at - start > longest.size && at - start <= PIECE_SIZE_MAX)
            longest = bytes_of(value.data + start, at - start);
    }
    return longest;
}

static int add_attribute_needles(struct xml_plan *plan)
{
    struct bytes piece = plan->piece, value = sink_bytes(&plan->value.text);
    bool equal = !(plan->value.flags & TERM_WORD);
    const char *before = equal && piece.data == value.data ? "\"'" : "";
    const char *after = equal && piece.data + piece.size == value.data + value.size ? "\"'" : "";
    int error = add_between(&plan->value_needles, ENCODING_UTF8, before, piece, after);
    return error < 0 ? error : add_markup(&plan->value_needles, ENCODING_UTF8, "<!ATTLIST");
}

static int add_text_needles(struct xml_plan *plan)
{
    int error = 0;
    for (size_t at = 0, splits = 0; error == 0; splits++) {
        utf8_next(plan->piece, &at);
        bool last = at == plan->piece.size || splits == SPLITS_MAX;
        error = add_between(&plan->value_needles, ENCODING_UTF8, "", bytes_of(plan->piece.data, at),
                            last ? "" : "<]");
        if (last)
            break;
    }
    return error;
}

/* The first two value needles, a character reference and an entity, could stand for any text, so a
 * document that has either must be parsed. */
#define DISGUISES 2

static int plan_values(struct xml_plan *plan, enum encoding encoding)
{
    bool in_attribute = plan->selector.attribute.size > 0;
    if (!plan->selector.has_value || (plan->value.flags & ~(unsigned)TERM_WORD) ||
        charset_unit(encoding) > 1)
        return 0;
    plan->piece = longest_plain_piece(sink_bytes(&plan->value.text), encoding, in_attribute);
    if (plan->piece.size == 0)
        return 0;
    struct needles *needles = &plan->value_needles;
    int error = add_markup(needles, encoding, "&#");
    if (error == 0)
        error = add_markup(needles, encoding, "<!ENTITY");
    if (error == 0)
        error = in_attribute ? add_attribute_needles(plan) : add_text_needles(plan);
    return error < 0 ? error
                     : matcher_new(needles->list, needles->count, plan->cancel, &plan->values);
}

static int make_plan(struct xml_plan *plan, struct term term, enum encoding encoding,
                     struct sink *why)
{
    int error = xml_selector_parse(term, &plan->selector, why);
    /* Expat gives Unicode whatever the file holds. */
    if (error == 0 && plan->selector.has_value)
        error = text_pattern_init(&plan->value, plan->selector.value,
                                  encoding == ENCODING_UNKNOWN ? ENCODING_UTF8 : encoding,
                                  plan->cancel, why);
    /* Not even ASCII is certain there. */
    if (error < 0 || encoding == ENCODING_OTHER)
        return error;
    error = add_tag_needles(plan, encoding);
    if (error == 0)
        error =
            matcher_new(plan->tag_needles.list, plan->tag_needles.count, plan->cancel, &plan->tags);
    return error < 0 ? error : plan_values(plan, encoding);
}

int xml_plan_new(struct term term, enum encoding encoding, const atomic_bool *cancel,
                 struct xml_plan **out, struct sink *why)
{
    struct xml_plan *plan = calloc(1, sizeof(*plan));
    if (!plan)
        return -ENOMEM;
    plan->cancel = cancel;
    struct sink unread = {0};
    int error = make_plan(plan, term, encoding, why ? why : &unread);
    sink_free(&unread);
    if (error < 0)
        xml_plan_free(plan);
    else
        *out = plan;
    return error;
}

void xml_plan_free(struct xml_plan *plan)
{
    if (!plan)
        return;
    if (plan->tags)
        matcher_free(plan->tags);
    if (plan->values)
        matcher_free(plan->values);
    needles_free(&plan->tag_needles);
    needles_free(&plan->value_needles);
    text_pattern_free(&plan->value);
    free(plan);
}

/* Moves *at over a tag. Returns false if it is other markup, or goes on beyond the text. */
static bool skip_tag(struct bytes text, size_t *at)
{
    uint8_t quote = 0;
    while (++*at < text.size) {
        uint8_t byte = text.data[*at];
        if (quote)
            quote = byte == quote ? 0 : quote;
        else if (byte == '"' || byte == '\'')
            quote = byte;
        else if (byte == '!' || byte == '?' || byte == '>')
            return text.data[(*at)++] == '>';
    }
    return false;
}

/* False only if the text, without its tags, surely does not start with the piece. */
static bool may_spell(struct bytes text, struct bytes piece)
{
    for (size_t at = 0, spelled = 0; spelled < piece.size && at < text.size;) {
        if (text.data[at] == ']' || (text.data[at] == '<' && !skip_tag(text, &at)))
            return true;
        if (at < text.size && text.data[at] != '<' && text.data[at++] != piece.data[spelled++])
            return false;
    }
    return true;
}

struct text_search {
    struct bytes piece;
    uint64_t candidates_left;
};

static int on_text_candidate(void *context, struct hit *hit)
{
    struct text_search *search = context;
    if (hit_needle(hit) < DISGUISES || search->candidates_left-- == 0)
        return 1;
    struct scratch *scratch = scratch_get();
    ssize_t start = scratch ? hit_text(hit, 0, SPLIT_WINDOW, &scratch->stored) : -ENOMEM;
    if (start < 0 && scratch)
        scratch_trim(scratch);
    return start < 0 ? (int)start : may_spell(sink_bytes(&scratch->stored), search->piece);
}

int xml_plan_admits(const struct xml_plan *plan, struct document *document)
{
    uint64_t blocks = document_blocks(document);
    if (!plan->tags)
        return 1;
    int result = blocks > 0 ? matcher_run(plan->tags, document, 0, blocks, NULL, NULL) : 0;
    if (result <= 0 || !plan->values)
        return result;
    hit_handler handler = plan->selector.attribute.size > 0 ? NULL : on_text_candidate;
    struct text_search search = {plan->piece,
                                 CANDIDATES_MIN + document->size / BYTES_PER_CANDIDATE};
    return matcher_run(plan->values, document, 0, blocks, handler, &search);
}
