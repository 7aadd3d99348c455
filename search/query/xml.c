/* An element's value is all the text within it. The text of the outermost wanted element is
 * gathered, each wanted element being a stretch of it, and they are judged when that one ends. If
 * the text grows too long first, they are judged on what is there, and most of it is let go. */
#include "search/query/xml.h"

#include <errno.h>

#include "codec/base/cancel.h"
#include "codec/base/list.h"
#include "search/query/view_reader.h"
#include "search/query/xml_names.h"
#include "search/query/xml_parser.h"

#define ELEMENTS_HELD_MAX 65536
#define STILL_OPEN SIZE_MAX
#define STORED_PER_COMPOSED 4
#define CLUSTER_MAX ((MARKS_MAX + 1) * UTF8_MAX)

struct xml_element {
    const struct text_pattern *pattern; /* what its text must contain, or NULL */
    uint64_t line;
    struct span text;
    unsigned depth;
    bool open_start; /* its first text was let go */
    size_t outer;    /* the open element that it lies in, counting from 1 */
};

struct xml_search {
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
    struct sink undisguised;
    bool found;
    int result; /* why the parser was stopped */
};

static struct xml_element *element_at(const struct xml_search *search, size_t number)
{
    return LIST_ITEMS(search->elements, struct xml_element) + (number - 1);
}

static size_t element_count(const struct xml_search *search)
{
    return LIST_COUNT(search->elements, struct xml_element);
}

static void stop_on(struct xml_search *search, int result)
{
    if (result != 0 && search->result == 0) {
        search->result = result;
        XML_StopParser(search->parser, XML_FALSE);
    }
}

/* After the first hit, all that is left to learn is whether the document is well-formed. */
static bool is_looking(const struct xml_search *search)
{
    return search->result == 0 && (search->visit || !search->found);
}

/* Leaves the text, composed, in walk->value, and the hits in walk->spans. Returns 1 if it has one.
 */
static int find_in_value(struct xml_search *search, const struct text_pattern *pattern,
                         struct passage passage)
{
    int result = view_of((struct view){ENCODING_UTF8, .composed = true}, passage.text, false,
                         !passage.open_end, &search->value);
    search->spans.size = 0;
    if (result < 0 || !pattern)
        return result < 0 ? result : 1;
    passage.text = sink_bytes(&search->value);
    size_t from = passage.open_start ? pattern->context : 0, count = 0;
    struct span hit;
    while (count < (search->visit ? LINE_SPANS_MAX : 1) &&
           (result = text_pattern_find(pattern, passage, &from, &hit)) > 0) {
        if (hit.end > hit.start)
            list_add(&search->spans, &hit, sizeof(hit));
        count++;
    }
    return result < 0 ? result : search->spans.failed ? -ENOMEM : count > 0;
}

/* Valid until the next call. */
static struct bytes as_written(struct xml_search *search, struct bytes reported)
{
    struct bytes text = xml_undisguise(reported, &search->undisguised);
    stop_on(search, sink_error(&search->undisguised));
    return text;
}

static int has_attribute(struct xml_search *search, const struct xml_plan *plan,
                         const char **attributes)
{
    for (; attributes[0]; attributes += 2) {
        if (!name_matches(plan->selector.attribute,
                          as_written(search, bytes_of_string(attributes[0]))))
            continue;
        struct passage value = {as_written(search, bytes_of_string(attributes[1])), false, false};
        if (!plan->selector.has_value)
            return 1;
        if (plan->selector.value.pattern.size == 0) {
            if (value.text.size == 0)
                return 1;
            continue;
        }
        int found = find_in_value(search, &plan->value, value);
        const struct span *first = LIST_ITEMS(search->spans, struct span);
        if (found > 0 && !(plan->value.flags & (TERM_WORD | TERM_REGEX | TERM_LOOSE | TERM_FUZZY)))
            found = first->start == 0 && first->end == search->value.size;
        if (found != 0)
            return found;
    }
    return 0;
}

static void note_hit(struct xml_search *search)
{
    search->found = true;
    search->skimmer.plan = NULL;
}

/* Reports the value that find_in_value left, on one line. */
static int report(struct xml_search *search, const struct xml_element *element)
{
    note_hit(search);
    if (!search->visit)
        return 0;
    for (size_t i = 0; i < search->value.size; i++) {
        if (search->value.data[i] == '\n' || search->value.data[i] == '\r')
            search->value.data[i] = ' ';
    }
    struct line line = {element->line, sink_bytes(&search->value),
                        LIST_ITEMS(search->spans, struct span),
                        LIST_COUNT(search->spans, struct span)};
    return search->visit(search->context, &line);
}

/* Returns whether the element needs more text. */
static bool judge_element(struct xml_search *search, const struct xml_element *element)
{
    bool open = element->text.end == STILL_OPEN;
    size_t end = open ? search->text.size : element->text.end;
    struct passage passage = {
        bytes_of(search->text.data + element->text.start, end - element->text.start),
        element->open_start, open};
    int found = is_cancelled(search->plans[0]->cancel)
                    ? -ECANCELED
                    : find_in_value(search, element->pattern, passage);
    if (found == 0 && open && element->pattern->regex &&
        search->text.size - search->text_kept >= LINE_SHOWN_MAX)
        found = -E2BIG;
    stop_on(search, found > 0 ? report(search, element) : found);
    return found == 0 && open;
}

/* Keeps as much text as a hit that is yet to end may need. */
static void let_text_go(struct xml_search *search)
{
    size_t needed = 0;
    for (size_t number = 1; number <= element_count(search); number++) {
        const struct text_pattern *pattern = element_at(search, number)->pattern;
        size_t reach = pattern->regex ? search->text.size : pattern->span + 2 * pattern->context;
        needed = MAX(needed, STORED_PER_COMPOSED * reach + CLUSTER_MAX);
    }
    size_t spent = search->text.size - MIN(search->text.size, needed);
    while (spent > 0 && spent < search->text.size && utf8_continues(search->text.data[spent]))
        spent--;
    for (size_t number = 1; number <= element_count(search); number++) {
        struct xml_element *element = element_at(search, number);
        element->open_start |= element->text.start < spent;
        element->text.start -= MIN(element->text.start, spent);
    }
    sink_remove_start(&search->text, spent);
    search->text_kept = spent > 0 ? search->text.size : 0;
}

static void judge_elements(struct xml_search *search)
{
    size_t kept = 0;
    for (size_t number = 1; number <= element_count(search) && is_looking(search); number++) {
        struct xml_element element = *element_at(search, number);
        element.outer = kept;
        if (judge_element(search, &element))
            *element_at(search, ++kept) = element;
    }
    search->innermost = is_looking(search) ? kept : 0;
    search->elements.size = search->innermost * sizeof(struct xml_element);
    let_text_go(search);
}

static int open_element(struct xml_search *search, const struct text_pattern *pattern)
{
    struct xml_element element = {
        .pattern = pattern,
        .line = search->visit ? XML_GetCurrentLineNumber(search->parser) : 0,
        .text = {search->text.size, STILL_OPEN},
        .depth = search->depth,
        .outer = search->innermost,
    };
    list_add(&search->elements, &element, sizeof(element));
    if (search->elements.failed || !sink_reserve(&search->text, 0))
        return -ENOMEM;
    search->innermost = element_count(search);
    return 0;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct xml_search *search = context;
    if (++search->depth > XML_DEPTH_MAX)
        stop_on(search, -E2BIG);
    for (size_t i = 0; i < search->plan_count && is_looking(search); i++) {
        const struct xml_plan *plan = search->plans[i];
        bool by_attribute = plan->selector.attribute.size > 0;
        int wanted = name_matches(plan->selector.name, as_written(search, bytes_of_string(name)));
        if (wanted && by_attribute)
            wanted = has_attribute(search, plan, attributes);
        bool by_text = plan->selector.has_value && !by_attribute;
        if (wanted <= 0)
            stop_on(search, wanted);
        else if (by_text || search->visit)
            stop_on(search, open_element(search, by_text ? &plan->value : NULL));
        else
            note_hit(search);
    }
}

static void on_end(void *context, const char *name)
{
    struct xml_search *search = context;
    (void)name;
    while (search->innermost > 0 && element_at(search, search->innermost)->depth == search->depth) {
        struct xml_element *element = element_at(search, search->innermost);
        element->text.end = search->text.size;
        search->innermost = element->outer;
    }
    search->depth--;
    if (element_count(search) > (search->innermost > 0 ? ELEMENTS_HELD_MAX : 0))
        judge_elements(search);
}

static void on_text(void *context, const char *text, int size)
{
    struct xml_search *search = context;
    if (search->innermost == 0 || !is_looking(search))
        return;
    struct bytes written = as_written(search, bytes_of(text, (size_t)size));
    sink_put(&search->text, written.data, written.size);
    stop_on(search, sink_error(&search->text));
    if (search->text.size - search->text_kept >= LINE_SHOWN_MAX)
        judge_elements(search);
}

/* What an entity that is not loaded stands for is unknown, but it parts the text around it. */
static void on_skipped_entity(void *context, const char *name, int is_parameter)
{
    (void)name;
    if (!is_parameter)
        on_text(context, UTF8_REPLACEMENT, (int)strlen(UTF8_REPLACEMENT));
}

/* Returns as xml_parser_run does. */
static int run_search(struct xml_search *search, struct document *document)
{
    search->parser = xml_parser_new();
    if (!search->parser)
        return -ENOMEM;
    XML_SetUserData(search->parser, search);
    XML_SetElementHandler(search->parser, on_start, on_end);
    XML_SetCharacterDataHandler(search->parser, on_text);
    XML_SetSkippedEntityHandler(search->parser, on_skipped_entity);
    /* Skimming would lose the line numbers. */
    search->skimmer = (struct skimmer){.plan = search->plans[0], .given_up = search->visit != NULL};
    int result =
        xml_parser_run(search->parser, document, &search->skimmer, search->plans[0]->cancel);
    XML_ParserFree(search->parser);
    sink_free(&search->elements);
    sink_free(&search->text);
    sink_free(&search->value);
    sink_free(&search->spans);
    sink_free(&search->undisguised);
    return result;
}

int xml_matches(const struct xml_plan *plan, struct document *document, bool *malformed)
{
    int result = xml_plan_admits(plan, document);
    if (result <= 0)
        return result;
    struct xml_search search = {.plans = &plan, .plan_count = 1};
    result = run_search(&search, document);
    if (search.result != 0)
        return search.result;
    *malformed = result == 0;
    return result <= 0 ? result : search.found;
}

int xml_visit(const struct xml_plan *const *plans, size_t count, struct document *document,
              line_visitor visit, void *context)
{
    struct xml_search search = {
        .plans = plans, .plan_count = count, .visit = visit, .context = context};
    int result = run_search(&search, document);
    return search.result != 0 ? search.result : MIN(result, 0);
}
