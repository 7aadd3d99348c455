#include "search/query/xml_skim.h"

#include "codec/base/lanes.h"

#define HELD_MAX 32
#define ATTRIBUTES_MAX 16
/* Text or markup that does not end within this many bytes is not plain. */
#define TOKEN_MAX BLOCK_TEXT_SIZE

struct start_tag {
    struct bytes whole;
    size_t name_size;
    bool empty;
    bool has_reference;
};

/* The text holds no zero byte and is followed by one, which stops every scan. Functions that step
 * over a token return where it ends, or NULL if it is unfinished or not plain. */
struct skim_pass {
    struct skimmer *skimmer;
    const uint8_t *end;
    struct sink *kept;
    /* Open start tags that are kept only if something within them is. */
    struct start_tag held[HELD_MAX];
    size_t held_count;
};

static inline lanes forbidden_lanes(const uint8_t *at)
{
    lanes bytes = lanes_load(at), before = lanes_load(at - 1);
    lanes controls = lanes_within(bytes, 0, ' ' - 1) &
                     ~(lanes_within(bytes, '\t', '\n') | (lanes)(bytes == '\r'));
    /* Overlong forms, surrogates, and what lies beyond Unicode. */
    lanes low = lanes_within(bytes, 0x80, 0x9f), lowest = lanes_within(bytes, 0x80, 0x8f);
    lanes ranges = ((lanes)(before == 0xe0) & low) | ((lanes)(before == 0xed) & ~low) |
                   ((lanes)(before == 0xf0) & lowest) | ((lanes)(before == 0xf4) & ~lowest);
    lanes noncharacters =
        (lanes)((lanes_load(at - 2) == 0xef) & (before == 0xbf)) & lanes_within(bytes, 0xbe, 0xbf);
    return controls | ranges | noncharacters | lanes_misshapen_utf8(at);
}

/* Whether all is UTF-8 for characters that XML allows, but that the last may be unfinished. */
static bool has_plain_characters(struct buffer text)
{
    uint8_t head[3 + LANES];
    memset(head, ' ', sizeof(head));
    memcpy(head + 3, text.data, MIN(text.size, LANES));
    lanes forbidden = forbidden_lanes(head + 3);
    size_t at = LANES;
    for (; at + LANES <= text.size; at += LANES)
        forbidden |= forbidden_lanes(text.data + at);
    if (at >= text.size)
        return !lanes_any(forbidden);
    memset(text.data + text.size, ' ', LANES);
    return !lanes_any(forbidden) && lanes_first(forbidden_lanes(text.data + at)) >= text.size - at;
}

/* The next '<', '&', `also` or zero. */
static inline const uint8_t *next_special(const uint8_t *at, uint8_t also)
{
    for (;; at += LANES) {
        lanes bytes = lanes_load(at);
        unsigned first =
            lanes_first((lanes)((bytes == '<') | (bytes == '&') | (bytes == also) | (bytes == 0)));
        if (first < LANES)
            return at + first;
    }
}

/* The size of the ASCII name at `at`, which may be 0. */
static inline size_t name_size(const uint8_t *at)
{
    if ((*at | 0x20u) - 'a' >= 26 && *at != '_')
        return 0;
    for (size_t size = 0;; size += LANES) {
        lanes bytes = lanes_load(at + size);
        unsigned first =
            lanes_first(~(lanes_within(bytes | 0x20, 'a', 'z') | lanes_within(bytes, '0', ':') |
                          lanes_within(bytes, '-', '.') | (lanes)(bytes == '_')));
        if (first < LANES)
            return size + first;
    }
}

static inline bool same_name(const uint8_t *a, const uint8_t *b, size_t size)
{
    if (size > LANES)
        return memcmp(a, b, size) == 0;
    return lanes_first((lanes)(lanes_load(a) != lanes_load(b))) >= size;
}

static inline const uint8_t *skip_space(const uint8_t *at)
{
    while (*at <= ' ' && *at != 0)
        at++;
    return at;
}

static const uint8_t *skip_value(const uint8_t *at, struct start_tag *tag)
{
    at = skip_space(at);
    if (*at != '=')
        return NULL;
    at = skip_space(at + 1);
    uint8_t quote = *at;
    if (quote != '"' && quote != '\'')
        return NULL;
    while (*(at = next_special(at + 1, quote)) == '&')
        tag->has_reference = true;
    return *at == quote ? at + 1 : NULL;
}

static const uint8_t *parse_tag(const uint8_t *start, struct start_tag *tag)
{
    *tag = (struct start_tag){.name_size = name_size(start + 1)};
    if (tag->name_size == 0)
        return NULL;
    struct bytes names[ATTRIBUTES_MAX];
    const uint8_t *at = start + 1 + tag->name_size;
    for (size_t count = 0; at; count++) {
        const uint8_t *next = skip_space(at);
        tag->empty = *next == '/';
        if (next[tag->empty] == '>') {
            tag->whole = bytes_of(start, (size_t)(next - start) + tag->empty + 1);
            return start + tag->whole.size;
        }
        struct bytes name = bytes_of(next, name_size(next));
        if (next == at || name.size == 0 || count == ATTRIBUTES_MAX)
            return NULL;
        for (size_t i = 0; i < count; i++) {
            if (names[i].size == name.size && same_name(names[i].data, name.data, name.size))
                return NULL;
        }
        names[count] = name;
        at = skip_value(next + name.size, tag);
    }
    return NULL;
}

static void keep_held(struct skim_pass *pass)
{
    for (size_t i = 0; i < pass->held_count; i++)
        sink_put(pass->kept, pass->held[i].whole.data, pass->held[i].whole.size);
    pass->held_count = 0;
}

static const uint8_t *keep(struct skim_pass *pass, const uint8_t *start, const uint8_t *end)
{
    if (end) {
        keep_held(pass);
        sink_put(pass->kept, start, (size_t)(end - start));
    }
    return end;
}

static bool keeps_all(const struct skim_pass *pass)
{
    return pass->skimmer->depth == 0 || pass->skimmer->keeping > 0;
}

static bool may_be_wanted(const struct xml_plan *plan, const struct start_tag *tag)
{
    if (!plan || !name_matches(plan->selector.name, bytes_of(tag->whole.data + 1, tag->name_size)))
        return false;
    struct bytes value = tag->whole;
    if (plan->piece.size == 0 || tag->has_reference)
        return true;
    if (plan->selector.attribute.size == 0) {
        value.data += value.size;
        const uint8_t *end = next_special(value.data, '<');
        if (end[0] != '<' || end[1] != '/')
            return true;
        value.size = (size_t)(end - value.data);
    }
    return memmem(value.data, value.size, plan->piece.data, plan->piece.size) != NULL;
}

static const uint8_t *skim_start_tag(struct skim_pass *pass, const uint8_t *start)
{
    struct skimmer *skimmer = pass->skimmer;
    if (pass->held_count == HELD_MAX)
        keep_held(pass);
    struct start_tag *tag = &pass->held[pass->held_count];
    const uint8_t *end = parse_tag(start, tag);
    if (!end || skimmer->depth == XML_DEPTH_MAX)
        return NULL;
    bool wanted = may_be_wanted(skimmer->plan, tag);
    if (wanted || tag->has_reference || keeps_all(pass))
        keep(pass, start, end);
    else
        pass->held_count += !tag->empty;
    skimmer->depth += !tag->empty;
    if (wanted && !tag->empty && skimmer->keeping == 0 && skimmer->plan->selector.has_value &&
        skimmer->plan->selector.attribute.size == 0)
        skimmer->keeping = skimmer->depth;
    return end;
}

static const uint8_t *skim_end_tag(struct skim_pass *pass, const uint8_t *start)
{
    struct skimmer *skimmer = pass->skimmer;
    const uint8_t *name = start + 2;
    size_t size = name_size(name);
    const uint8_t *close = skip_space(name + size);
    if (*close != '>' || skimmer->depth == 0)
        return NULL;
    const struct start_tag *open = pass->held_count > 0 ? &pass->held[pass->held_count - 1] : NULL;
    if (open && open->name_size == size && same_name(open->whole.data + 1, name, size))
        pass->held_count--;
    else
        keep(pass, start, close + 1);
    if (skimmer->keeping == skimmer->depth--)
        skimmer->keeping = 0;
    return close + 1;
}

static bool starts_with(const uint8_t *at, const char *prefix)
{
    return strncmp((const char *)at, prefix, strlen(prefix)) == 0;
}

static const uint8_t *past(const struct skim_pass *pass, const uint8_t *at, const char *closer)
{
    const uint8_t *found = memmem(at, (size_t)(pass->end - at), closer, strlen(closer));
    return found ? found + strlen(closer) : NULL;
}

/* Declarations of its own could give any meaning to what follows. */
static const uint8_t *past_plain_doctype(const uint8_t *at)
{
    for (uint8_t quote = 0; *at != 0 && (quote || *at != '['); at++) {
        if (*at == '>' && !quote)
            return at + 1;
        if (*at == quote || (!quote && (*at == '"' || *at == '\'')))
            quote ^= *at;
    }
    return NULL;
}

/* Markup that Expat is left to check. */
static const uint8_t *past_other_markup(const struct skim_pass *pass, const uint8_t *at)
{
    if (starts_with(at, "<!--"))
        return past(pass, at + strlen("<!--"), "-->");
    if (starts_with(at, "<![CDATA["))
        return past(pass, at, "]]>");
    if (at[1] == '!')
        return past_plain_doctype(at);
    return past(pass, at + strlen("<?"), "?>");
}

static const uint8_t *past_reference(const uint8_t *at)
{
    at += 1 + strcspn((const char *)at + 1, ";<&");
    return *at == ';' ? at + 1 : NULL;
}

static const uint8_t *skim_text(struct skim_pass *pass, const uint8_t *start)
{
    const uint8_t *end = next_special(start, '>');
    while (*end == '>' && (end == start || end[-1] != ']'))
        end = next_special(end + 1, '>');
    if (*end != '<' && *end != '&')
        return NULL;
    return keeps_all(pass) ? keep(pass, start, end) : end;
}

/* Returns where the first token that is unfinished or not plain starts. */
static const uint8_t *skim_tokens(struct skim_pass *pass, const uint8_t *at)
{
    for (const uint8_t *next;; at = next) {
        if (!(next = skim_text(pass, at)))
            return at;
        at = next;
        if (*at == '&')
            next = keep(pass, at, past_reference(at));
        else if (at[1] == '/')
            next = skim_end_tag(pass, at);
        else if (at[1] == '!' || at[1] == '?')
            next = keep(pass, at, past_other_markup(pass, at));
        else
            next = skim_start_tag(pass, at);
        if (!next)
            return at;
    }
}

size_t xml_skim(struct skimmer *skimmer, struct buffer text, bool last, struct sink *kept)
{
    size_t taken = 0;
    if (!skimmer->plan)
        skimmer->keeping = 0;
    skimmer->given_up = skimmer->given_up || !has_plain_characters(text);
    if (!skimmer->given_up) {
        memset(text.data + text.size, 0, 2 * LANES);
        struct skim_pass pass = {.skimmer = skimmer, .end = text.data + text.size, .kept = kept};
        taken = (size_t)(skim_tokens(&pass, text.data) - text.data);
        keep_held(&pass);
        skimmer->given_up = last || text.size - taken >= TOKEN_MAX;
    }
    if (!skimmer->given_up)
        return taken;
    sink_put(kept, text.data + taken, text.size - taken);
    return text.size;
}
