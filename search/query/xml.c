/* An element's value is all the text within it. The text of the outermost wanted element is
 * gathered, each wanted element being a stretch of it, and they are judged when that one ends. If
 * the text grows too long first, they are judged on what is there, and most of it is let go. */
#include "search/query/xml.h"

#include <errno.h>

#include "search/query/reader.h"
#include "search/query/xml_parser.h"

#define ELEMENTS_HELD_MAX 65536
#define STILL_OPEN SIZE_MAX
#define STORED_PER_COMPOSED 4
#define CLUSTER_MAX ((MARKS_MAX + 1) * UTF8_MAX)

struct element {
    const struct text_pattern *pattern; /* what its text must contain, or NULL */
    uint64_t line;
    struct span text;
    unsigned depth;
    bool open_start; /* its first text was let go */
    size_t outer;    /* the open element that it lies in, counting from 1 */
};

struct walk {
    XML_Parser parser;
    struct skimmer skimmer;
    const struct xml_plan *const *plans;
    size_t plan_count;
    line_visitor visit; /* NULL to ask only whether there is a hit */
    void *context;

    unsigned depth;
    struct sink elements, text;
    size_t innermost; /* the open element, counting from 1, or 0 */
    size_t text_kept; /* when text was last let go */
    struct sink value, spans;
    bool found;
    int status; /* why the parser was stopped */
};

static struct element *element_at(const struct walk *walk, size_t number)
{
    return (struct element *)walk->elements.data + (number - 1);
}

static size_t element_count(const struct walk *walk)
{
    return walk->elements.size / sizeof(struct element);
}

static void stop_on(struct walk *walk, int status)
{
    if (status != 0 && walk->status == 0) {
        walk->status = status;
        XML_StopParser(walk->parser, XML_FALSE);
    }
}

/* After the first hit, all that is left to learn is whether the document is well-formed. */
static bool is_looking(const struct walk *walk)
{
    return walk->status == 0 && (walk->visit || !walk->found);
}

/* Leaves the text, composed, in walk->value, and the hits in walk->spans. Returns 1 if it has one.
 */
static int find_in_value(struct walk *walk, const struct text_pattern *pattern,
                         struct passage passage)
{
    int status = view_of((struct view){ENCODING_UTF8, true, false}, passage.text, false,
                         !passage.open_end, &walk->value);
    walk->spans.size = 0;
    if (status < 0 || !pattern)
        return status < 0 ? status : 1;
    passage.text = sink_bytes(&walk->value);
    size_t from = passage.open_start ? pattern->context : 0, count = 0;
    struct span hit;
    while (count < (walk->visit ? LINE_SPANS_MAX : 1) &&
           (status = text_pattern_find(pattern, passage, &from, &hit)) > 0) {
        if (hit.end > hit.start)
            sink_put(&walk->spans, &hit, sizeof(hit));
        count++;
    }
    return status < 0 ? status : walk->spans.failed ? -ENOMEM : count > 0;
}

static int has_attribute(struct walk *walk, const struct xml_plan *plan, const char **attributes)
{
    for (; attributes[0]; attributes += 2) {
        if (!name_matches(plan->selector.attribute, bytes_of_string(attributes[0])))
            continue;
        struct passage value = {bytes_of_string(attributes[1]), false, false};
        if (!plan->selector.has_value)
            return 1;
        if (plan->selector.value.pattern.size == 0) {
            if (value.text.size == 0)
                return 1;
            continue;
        }
        int found = find_in_value(walk, &plan->value, value);
        const struct span *first = (const struct span *)walk->spans.data;
        if (found > 0 && !(plan->value.flags & (TERM_WORD | TERM_REGEX)))
            found = first->start == 0 && first->end == walk->value.size;
        if (found != 0)
            return found;
    }
    return 0;
}

static void note_hit(struct walk *walk)
{
    walk->found = true;
    walk->skimmer.plan = NULL;
}

/* Reports the value that find_in_value left, on one line. */
static int report(struct walk *walk, const struct element *element)
{
    note_hit(walk);
    if (!walk->visit)
        return 0;
    for (size_t i = 0; i < walk->value.size; i++) {
        if (walk->value.data[i] == '\n' || walk->value.data[i] == '\r')
            walk->value.data[i] = ' ';
    }
    struct line line = {element->line, sink_bytes(&walk->value),
                        (const struct span *)walk->spans.data,
                        walk->spans.size / sizeof(struct span)};
    return walk->visit(walk->context, &line);
}

/* Returns whether the element needs more text. */
static bool judge_element(struct walk *walk, const struct element *element)
{
    bool open = element->text.end == STILL_OPEN;
    size_t end = open ? walk->text.size : element->text.end;
    struct passage passage = {
        bytes_of(walk->text.data + element->text.start, end - element->text.start),
        element->open_start, open};
    int found = is_cancelled(walk->plans[0]->cancel)
                    ? -ECANCELED
                    : find_in_value(walk, element->pattern, passage);
    if (found == 0 && open && element->pattern->regex &&
        walk->text.size - walk->text_kept >= LINE_SHOWN_MAX)
        found = -E2BIG;
    stop_on(walk, found > 0 ? report(walk, element) : found);
    return found == 0 && open;
}

/* Keeps as much text as a hit that is yet to end may need. */
static void let_text_go(struct walk *walk)
{
    size_t needed = 0;
    for (size_t number = 1; number <= element_count(walk); number++) {
        const struct text_pattern *pattern = element_at(walk, number)->pattern;
        size_t reach = pattern->regex ? walk->text.size : pattern->text.size + 2 * pattern->context;
        needed = MAX(needed, STORED_PER_COMPOSED * reach + CLUSTER_MAX);
    }
    size_t spent = walk->text.size - MIN(walk->text.size, needed);
    while (spent > 0 && spent < walk->text.size && utf8_continues(walk->text.data[spent]))
        spent--;
    for (size_t number = 1; number <= element_count(walk); number++) {
        struct element *element = element_at(walk, number);
        element->open_start |= element->text.start < spent;
        element->text.start -= MIN(element->text.start, spent);
    }
    remove_start(&walk->text, spent);
    walk->text_kept = spent > 0 ? walk->text.size : 0;
}

static void judge_elements(struct walk *walk)
{
    size_t kept = 0;
    for (size_t number = 1; number <= element_count(walk) && is_looking(walk); number++) {
        struct element element = *element_at(walk, number);
        element.outer = kept;
        if (judge_element(walk, &element))
            *element_at(walk, ++kept) = element;
    }
    walk->innermost = is_looking(walk) ? kept : 0;
    walk->elements.size = walk->innermost * sizeof(struct element);
    let_text_go(walk);
}

static int open_element(struct walk *walk, const struct text_pattern *pattern)
{
    struct element element = {
        .pattern = pattern,
        .line = walk->visit ? XML_GetCurrentLineNumber(walk->parser) : 0,
        .text = {walk->text.size, STILL_OPEN},
        .depth = walk->depth,
        .outer = walk->innermost,
    };
    sink_put(&walk->elements, &element, sizeof(element));
    if (walk->elements.failed || !sink_reserve(&walk->text, 0))
        return -ENOMEM;
    walk->innermost = element_count(walk);
    return 0;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct walk *walk = context;
    if (++walk->depth > XML_DEPTH_MAX)
        stop_on(walk, -E2BIG);
    for (size_t i = 0; i < walk->plan_count && is_looking(walk); i++) {
        const struct xml_plan *plan = walk->plans[i];
        bool by_attribute = plan->selector.attribute.size > 0;
        int wanted = name_matches(plan->selector.name, bytes_of_string(name));
        if (wanted && by_attribute)
            wanted = has_attribute(walk, plan, attributes);
        bool by_text = plan->selector.has_value && !by_attribute;
        if (wanted <= 0)
            stop_on(walk, wanted);
        else if (by_text || walk->visit)
            stop_on(walk, open_element(walk, by_text ? &plan->value : NULL));
        else
            note_hit(walk);
    }
}

static void on_end(void *context, const char *name)
{
    struct walk *walk = context;
    (void)name;
    while (walk->innermost > 0 && element_at(walk, walk->innermost)->depth == walk->depth) {
        struct element *element = element_at(walk, walk->innermost);
        element->text.end = walk->text.size;
        walk->innermost = element->outer;
    }
    walk->depth--;
    if (element_count(walk) > (walk->innermost > 0 ? ELEMENTS_HELD_MAX : 0))
        judge_elements(walk);
}

static void on_text(void *context, const char *text, int size)
{
    struct walk *walk = context;
    if (walk->innermost == 0 || !is_looking(walk))
        return;
    sink_put(&walk->text, text, (size_t)size);
    stop_on(walk, sink_status(&walk->text));
    if (walk->text.size - walk->text_kept >= LINE_SHOWN_MAX)
        judge_elements(walk);
}

/* What an entity that is not loaded stands for is unknown, but it parts the text around it. */
static void on_skipped_entity(void *context, const char *name, int is_parameter)
{
    (void)name;
    if (!is_parameter)
        on_text(context, UTF8_REPLACEMENT, (int)strlen(UTF8_REPLACEMENT));
}

/* Returns as xml_parser_run does. */
static int run_walk(struct walk *walk, struct document *document)
{
    walk->parser = xml_parser_new(document->encoding);
    if (!walk->parser)
        return -ENOMEM;
    XML_SetUserData(walk->parser, walk);
    XML_SetElementHandler(walk->parser, on_start, on_end);
    XML_SetCharacterDataHandler(walk->parser, on_text);
    XML_SetSkippedEntityHandler(walk->parser, on_skipped_entity);
    /* Skimming would lose the line numbers. */
    walk->skimmer = (struct skimmer){.plan = walk->plans[0], .given_up = walk->visit != NULL};
    int status = xml_parser_run(walk->parser, document, &walk->skimmer, walk->plans[0]->cancel);
    XML_ParserFree(walk->parser);
    sink_free(&walk->elements);
    sink_free(&walk->text);
    sink_free(&walk->value);
    sink_free(&walk->spans);
    return status;
}

int xml_matches(const struct xml_plan *plan, struct document *document, bool *malformed)
{
    int status = xml_plan_admits(plan, document);
    if (status <= 0)
        return status;
    struct walk walk = {.plans = &plan, .plan_count = 1};
    status = run_walk(&walk, document);
    if (walk.status != 0)
        return walk.status;
    *malformed = status == 0;
    return status <= 0 ? status : walk.found;
}

int xml_visit(const struct xml_plan *const *plans, size_t count, struct document *document,
              line_visitor visit, void *context)
{
    struct walk walk = {.plans = plans, .plan_count = count, .visit = visit, .context = context};
    int status = run_walk(&walk, document);
    return walk.status != 0 ? walk.status : MIN(status, 0);
}
