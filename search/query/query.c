/* Checks a query, keeps the plans of its terms, and tries the terms from the cheapest on. */
#include "search/query.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "search/query/transcoded.h"
#include "search/query/xml.h"

struct query_term {
    struct term term;
    enum term_reach reach;
    /* A term_plan or xml_plan for each encoding, made when a document first needs it. */
    void *_Atomic plans[ENCODINGS];
};

struct query {
    const atomic_bool *cancel;
    atomic_uint_fast64_t malformed_xml;
    pthread_mutex_t planning; /* held while a plan is made */
    size_t count;
    uint8_t order[QUERY_TERMS_MAX]; /* the cheapest term first */
    struct query_term terms[];      /* and after them, their patterns */
};

static int make_plan(struct query *query, struct query_term *term, enum encoding encoding,
                     struct sink *why)
{
    struct xml_plan *xml = NULL;
    struct term_plan *text = NULL;
    int error;
    if (term->term.flags & TERM_XML) {
        error = xml_plan_new(term->term, encoding, query->cancel, &xml, why);
    } else if (encoding == ENCODING_ISO_2022_JP) {
        error = term->plans[ENCODING_EUC_JP] ? 0 : make_plan(query, term, ENCODING_EUC_JP, why);
        if (error == 0)
            error = transcoded_jis_plan(term->plans[ENCODING_EUC_JP], &text);
    } else {
        error = term_plan_new(term->term, encoding, query->cancel, &text, why);
    }
    atomic_store_explicit(&term->plans[encoding], xml ? (void *)xml : text, memory_order_release);
    return error;
}

static int plan_for(struct query *query, size_t index, enum encoding encoding, void **plan)
{
    struct query_term *term = &query->terms[index];
    if ((unsigned)encoding >= ENCODINGS)
        return -EBADMSG;
    if (term->term.flags & TERM_BYTES)
        encoding = ENCODING_UTF8;
    if ((*plan = atomic_load_explicit(&term->plans[encoding], memory_order_acquire)))
        return 0;
    pthread_mutex_lock(&query->planning);
    int error = term->plans[encoding] ? 0 : make_plan(query, term, encoding, NULL);
    pthread_mutex_unlock(&query->planning);
    *plan = term->plans[encoding];
    return error;
}

static const char *fault_of(const struct term *terms, size_t count)
{
    if (count == 0 || count > QUERY_TERMS_MAX)
        return "a query has from 1 to 32 terms";
    for (size_t i = 0; i < count; i++) {
        if (terms[i].pattern.size > QUERY_PATTERN_MAX)
            return "a pattern is at most 1 MiB long";
        if (terms[i].flags & ~TERM_FLAGS)
            return "a term has an unknown modifier";
        bool bytes = !(terms[i].flags & TERM_XML) && !utf8_is_valid(terms[i].pattern);
        const char *clash = term_flags_clash(terms[i].flags | (bytes ? TERM_BYTES : 0));
        if (clash)
            return clash;
    }
    return NULL;
}

enum term_cost { ON_CODEWORDS, WITH_MORPHEMES, BY_DECODING, BY_PARSING, TERM_COSTS };

static enum term_cost cost_of(const struct query_term *term)
{
    if (term->term.flags & TERM_XML)
        return BY_PARSING;
    const struct term_plan *plan = term->plans[ENCODING_UTF8];
    return plan->strategy == TERM_STRATEGY_DECODE ? BY_DECODING
           : plan->pattern.morphemes              ? WITH_MORPHEMES
                                                  : ON_CODEWORDS;
}

static void order_terms(struct query *query)
{
    size_t placed = 0;
    for (enum term_cost cost = 0; cost < TERM_COSTS; cost++) {
        for (size_t i = 0; i < query->count; i++) {
            if (cost_of(&query->terms[i]) == cost)
                query->order[placed++] = (uint8_t)i;
        }
    }
}

int query_new(const struct term *terms, size_t count, const atomic_bool *cancel, struct query **out,
              struct sink *why)
{
    const char *fault = fault_of(terms, count);
    if (fault) {
        if (why)
            sink_printf(why, "%s", fault);
        return -EINVAL;
    }
    size_t size = sizeof(struct query) + count * sizeof(struct query_term);
    for (size_t i = 0; i < count; i++)
        size += terms[i].pattern.size;
    struct query *query = calloc(1, size);
    if (!query)
        return -ENOMEM;
    query->cancel = cancel;
    pthread_mutex_init(&query->planning, NULL);

    uint8_t *patterns = (uint8_t *)&query->terms[count];
    for (size_t i = 0; i < count; i++) {
        struct term *term = &query->terms[query->count++].term;
        *term = (struct term){terms[i].flags, bytes_of(patterns, terms[i].pattern.size)};
        if (term->pattern.size > 0)
            patterns = mempcpy(patterns, terms[i].pattern.data, term->pattern.size);
        if (!(term->flags & TERM_XML) && !utf8_is_valid(term->pattern))
            term->flags |= TERM_BYTES;
        query->terms[i].reach = reach_of(*term);
        int error = make_plan(query, &query->terms[i], ENCODING_UTF8, why);
        if (error < 0) {
            query_free(query);
            return error;
        }
    }
    order_terms(query);
    *out = query;
    return 0;
}

void query_free(struct query *query)
{
    if (!query)
        return;
    for (size_t i = 0; i < query->count; i++) {
        for (size_t encoding = 0; encoding < ENCODINGS; encoding++) {
            if (query->terms[i].term.flags & TERM_XML)
                xml_plan_free(query->terms[i].plans[encoding]);
            else
                term_plan_free(query->terms[i].plans[encoding]);
        }
    }
    pthread_mutex_destroy(&query->planning);
    free(query);
}

void query_expect(struct query *query, const struct codebook *book)
{
    const struct query_term *first = &query->terms[query->order[0]];
    const struct term_plan *plan =
        first->term.flags & TERM_XML ? NULL : first->plans[ENCODING_UTF8];
    if (plan && plan->matcher)
        matcher_expect(plan->matcher, book);
}

/* Returns 0 if the stored bytes show that an indirect reading cannot have the term. */
static int may_have(struct query *query, size_t index, struct document *document,
                    struct reading reading)
{
    int result = 0;
    for (uint64_t left = reading_spellings(document->evidence, reading); result == 0 && left;
         left &= left - 1) {
        void *found = NULL;
        if ((result = plan_for(query, index, encoding_first(left), &found)) < 0)
            break;
        const struct term_plan *plan = found;
        int escapes = escapes_of_document(document, encoding_first(left));
        result = escapes < 0 ? escapes
                             : escapes != ESCAPES_NONE || plan->strategy == TERM_STRATEGY_DECODE;
        if (result == 0 && plan->matcher && document->size > 0)
            result = matcher_run(plan->matcher, document, 0, document_blocks(document), NULL, NULL);
    }
    return result;
}

/* A term's plan for one reading, and the document to use it on. */
struct opened_reading {
    void *plan;
    struct document *document;
    struct document *transcoded; /* to be closed */
};

/* Returns 1, or 0 if there is no need to search. */
static int open_reading(struct query *query, size_t index, struct document *document,
                        struct reading reading, struct opened_reading *opened)
{
    *opened = (struct opened_reading){.document = document};
    if (reading_is_indirect(reading)) {
        int result = may_have(query, index, document, reading);
        if (result <= 0 ||
            (result = transcoded_open(document, reading, query->cancel, &opened->transcoded)) < 0)
            return result;
        opened->document = opened->transcoded;
        reading.encoding = transcoded_encoding(reading);
    }
    int error = plan_for(query, index, reading.encoding, &opened->plan);
    return error < 0 ? error : 1;
}

/* Searches blocks [first, end), which must be all of them if a reading is indirect. */
static int search_text(struct query *query, size_t index, struct document *document, uint64_t first,
                       uint64_t end)
{
    struct reading readings[ENCODINGS];
    size_t count = readings_of(document->evidence, query->terms[index].reach, readings);
    int result = 0;
    for (size_t i = 0; result == 0 && i < count; i++) {
        struct opened_reading opened;
        if ((result = open_reading(query, index, document, readings[i], &opened)) > 0)
            result = term_plan_search(opened.plan, opened.document, first,
                                      MIN(end, document_blocks(opened.document)));
        if (opened.transcoded)
            transcoded_close(opened.transcoded);
    }
    return result;
}

static int search_xml(struct query *query, size_t index, struct document *document, bool *malformed)
{
    void *plan = NULL;
    int error = plan_for(query, index, encoding_verdict(document->evidence), &plan);
    return error < 0 || *malformed ? error : xml_matches(plan, document, malformed);
}

int query_matches(struct query *query, struct document *document)
{
    bool malformed = false;
    int answers = 1;
    for (size_t i = 0; answers > 0 && i < query->count; i++) {
        unsigned flags = query->terms[query->order[i]].term.flags;
        int found = flags & TERM_XML ? search_xml(query, query->order[i], document, &malformed)
                                     : search_text(query, query->order[i], document, 0, UINT64_MAX);
        answers = found < 0 ? found : found != !!(flags & TERM_NOT);
    }
    if (malformed)
        atomic_fetch_add(&query->malformed_xml, 1);
    return answers;
}

static bool is_divisible(const struct query *query, const struct document *document)
{
    struct reading readings[ENCODINGS];
    size_t count = readings_of(document->evidence, query->terms[0].reach, readings);
    while (count > 0 && !reading_is_indirect(readings[count - 1]))
        count--;
    return count == 0 && query->count == 1 && !(query->terms[0].term.flags & (TERM_XML | TERM_NOT));
}

bool query_splits(const struct query *query, const struct document *document)
{
    /* A grammar finds needles in the whole text at once. */
    return is_divisible(query, document) &&
           (!document->grammar || cost_of(&query->terms[0]) == BY_DECODING);
}

int query_matches_part(struct query *query, struct document *document, uint64_t first, uint64_t end)
{
    return is_divisible(query, document) ? search_text(query, 0, document, first, end) : -EINVAL;
}

/* Appends a line_source for each reading of a term, and to `opened` what is to be closed. */
static int add_line_sources(struct query *query, size_t index, struct document *document,
                            struct sink *sources, struct sink *opened_readings)
{
    /* Even a line that any reading would find should be shown in the right one. */
    enum term_reach reach = query->terms[index].reach;
    struct reading readings[ENCODINGS];
    size_t count =
        readings_of(document->evidence, reach == REACH_ASCII ? REACH_NEIGHBOURS : reach, readings);
    int result = 0;
    for (size_t i = 0; result >= 0 && i < count; i++) {
        struct opened_reading *opened = LIST_ADD_ZEROED(*opened_readings, struct opened_reading);
        result = opened ? open_reading(query, index, document, readings[i], opened) : -ENOMEM;
        const struct text_pattern *patterns[TERM_PATTERNS_MAX];
        size_t pattern_count = 0;
        if (result > 0)
            result = term_plan_patterns(opened->plan, opened->document, patterns, &pattern_count);
        for (size_t k = 0; k < pattern_count; k++)
            list_add(sources, &(struct line_source){patterns[k], opened->document},
                     sizeof(struct line_source));
    }
    return result < 0 ? result : sink_error(sources);
}

static int visit_text_lines(struct query *query, struct document *document, line_visitor visit,
                            void *context)
{
    struct sink sources = {0}, opened = {0};
    int result = 0;
    for (size_t i = 0; result == 0 && i < query->count; i++) {
        if (!(query->terms[i].term.flags & TERM_NOT))
            result = add_line_sources(query, i, document, &sources, &opened);
    }
    if (result == 0 && document->size > 0)
        result = hit_lines_visit(LIST_ITEMS(sources, struct line_source),
                                 LIST_COUNT(sources, struct line_source), visit, context);
    for (size_t i = 0; i < LIST_COUNT(opened, struct opened_reading); i++)
        transcoded_close(LIST_ITEMS(opened, struct opened_reading)[i].transcoded);
    sink_free(&sources);
    sink_free(&opened);
    return result;
}

int query_lines(struct query *query, struct document *document,
                int (*visit)(void *context, const struct line *line), void *context)
{
    const struct xml_plan *xml_plans[QUERY_TERMS_MAX];
    size_t xml_count = 0;
    for (size_t i = 0; i < query->count; i++) {
        if ((query->terms[i].term.flags & (TERM_XML | TERM_NOT)) != TERM_XML)
            continue;
        void *plan = NULL;
        int error = plan_for(query, i, encoding_verdict(document->evidence), &plan);
        if (error < 0)
            return error;
        xml_plans[xml_count++] = plan;
    }
    return xml_count > 0 ? xml_visit(xml_plans, xml_count, document, visit, context)
                         : visit_text_lines(query, document, visit, context);
}

uint64_t query_malformed_xml(const struct query *query)
{
    return atomic_load(&query->malformed_xml);
}

int query_required(struct query *query, size_t term, enum encoding encoding,
                   const struct needle **needles)
{
    if (term >= query->count || (query->terms[term].term.flags & TERM_NOT))
        return -ENODATA;
    if (encoding == ENCODING_OTHER)
        return query->terms[term].term.flags & TERM_XML ? -ENODATA : 0;
    void *plan = NULL;
    int error = plan_for(query, term, encoding, &plan);
    if (error < 0)
        return error;
    const struct needles *required;
    if (query->terms[term].term.flags & TERM_XML)
        required = &((const struct xml_plan *)plan)->tag_needles;
    else if (((const struct term_plan *)plan)->strategy != TERM_STRATEGY_DECODE)
        required = &((const struct term_plan *)plan)->needles;
    else
        return -ENODATA;
    *needles = required->list;
    return (int)required->count;
}

uint64_t query_encodings(uint64_t evidence)
{
    return encoding_candidates(evidence) | ENCODING_BIT(encoding_verdict(evidence)) |
           reading_spellings(evidence, (struct reading){encoding_verdict(evidence), true});
}

size_t query_terms(const struct query *query)
{
    return query->count;
}

bool query_text_is_odd(struct bytes stored)
{
    return utf8_holds_odd(stored);
}

int query_document_has_escapes(struct document *document)
{
    return escapes_are_in(document);
}
