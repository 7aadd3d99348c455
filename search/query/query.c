/* Checks a query, keeps the plans of its terms, and tries the terms from the cheapest on. */
#include "search/query.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "search/query/term_plan.h"
#include "search/query/xml.h"

struct query_term {
    struct term term;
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
    int error = term->term.flags & TERM_XML
                    ? xml_plan_new(term->term, encoding, query->cancel, &xml, why)
                    : term_plan_new(term->term, encoding, query->cancel, &text, why);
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

int query_matches(struct query *query, struct document *document)
{
    bool malformed = false;
    int answers = 1;
    for (size_t i = 0; answers > 0 && i < query->count; i++) {
        unsigned flags = query->terms[query->order[i]].term.flags;
        void *plan = NULL;
        int found = plan_for(query, query->order[i], encoding_verdict(document->evidence), &plan);
        if (found == 0 && !(flags & TERM_XML))
            found = term_plan_search(plan, document, 0, document_blocks(document));
        else if (found == 0 && !malformed)
            found = xml_matches(plan, document, &malformed);
        answers = found < 0 ? found : found != !!(flags & TERM_NOT);
    }
    if (malformed)
        atomic_fetch_add(&query->malformed_xml, 1);
    return answers;
}

bool query_splits(const struct query *query, const struct document *document)
{
    if (query->count > 1 || (query->terms[0].term.flags & (TERM_XML | TERM_NOT)))
        return false;
    /* A grammar finds needles in the whole text at once. */
    return !document->grammar || cost_of(&query->terms[0]) == BY_DECODING;
}

int query_matches_part(struct query *query, struct document *document, uint64_t first, uint64_t end)
{
    if (query->count > 1 || (query->terms[0].term.flags & (TERM_XML | TERM_NOT)))
        return -EINVAL;
    void *plan = NULL;
    int error = plan_for(query, 0, encoding_verdict(document->evidence), &plan);
    return error < 0 ? error
                     : term_plan_search(plan, document, first, MIN(end, document_blocks(document)));
}

int query_lines(struct query *query, struct document *document,
                int (*visit)(void *context, const struct line *line), void *context)
{
    const struct text_pattern *patterns[QUERY_TERMS_MAX * TERM_PATTERNS_MAX];
    const struct xml_plan *xml_plans[QUERY_TERMS_MAX];
    size_t pattern_count = 0, xml_count = 0;
    for (size_t i = 0; i < query->count; i++) {
        unsigned flags = query->terms[i].term.flags;
        if (flags & TERM_NOT)
            continue;
        void *plan = NULL;
        int error = plan_for(query, i, encoding_verdict(document->evidence), &plan);
        if (error < 0)
            return error;
        if (flags & TERM_XML)
            xml_plans[xml_count++] = plan;
        else if ((error = term_plan_patterns(plan, document, patterns, &pattern_count)) < 0)
            return error;
    }
    return xml_count > 0 ? xml_visit(xml_plans, xml_count, document, visit, context)
                         : hit_lines_visit(patterns, pattern_count, document, visit, context);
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
