#include "search/match/prepared.h"

#include <stdlib.h>

#include "search/match/match_run.h"
#include "search/match/registry.h"

typedef int preparer(const struct matcher *matcher, struct prepared *prepared);

static const struct prepared *find(const struct matcher *matcher, const void *source)
{
    const struct prepared *prepared = matcher->prepared;
    while (prepared && prepared->source != source)
        prepared = prepared->next;
    return prepared;
}

static int prepare(struct matcher *matcher, const void *source, preparer *fill,
                   const struct prepared **out)
{
    if ((*out = find(matcher, source)))
        return 0;
    struct prepared *prepared = calloc(1, sizeof(*prepared));
    if (!prepared)
        return -ENOMEM;
    prepared->source = source;
    pthread_mutex_lock(&matcher->lock);
    *out = find(matcher, source);
    int error = *out ? 0 : fill(matcher, prepared);
    if (!*out && error == 0) {
        prepared->next = matcher->prepared;
        matcher->prepared = prepared;
        *out = prepared;
    }
    pthread_mutex_unlock(&matcher->lock);
    if (*out != prepared)
        prepared_free_all(prepared);
    return error;
}

static void *make_cover_finder(const void *book)
{
    return cover_finder_new(book);
}

static void free_cover_finder(void *finder)
{
    cover_finder_free(finder);
}

static struct cover_finder *cover_finder_of(const struct codebook *book)
{
    static const struct derivation cover_finders = {make_cover_finder, free_cover_finder};
    return registry_get(book, book->id, &cover_finders);
}

size_t matcher_index(const struct codebook *book, size_t allowance)
{
    struct cover_finder *finder = cover_finder_of(book);
    return finder ? cover_finder_index(finder, allowance) : 0;
}

static int fill_plan(const struct matcher *matcher, struct prepared *prepared)
{
    const struct cover_finder *finder = cover_finder_of(prepared->source);
    if (!finder)
        return -ENOMEM;
    return plan_new(prepared->source, finder, &matcher->patterns, &prepared->plan);
}

int prepared_for_book(struct matcher *matcher, const struct codebook *book,
                      const struct prepared **out)
{
    return prepare(matcher, book, fill_plan, out);
}

void matcher_expect(struct matcher *matcher, const struct codebook *book)
{
    const struct prepared *prepared;
    (void)prepared_for_book(matcher, book, &prepared);
}

static void *make_index(const void *grammar)
{
    struct grammar_index *index;
    return grammar_index_new(grammar, &index) == 0 ? index : NULL;
}

static void free_index(void *index)
{
    grammar_index_free(index);
}

static int fill_hits(const struct matcher *matcher, struct prepared *prepared)
{
    static const struct derivation indexes = {make_index, free_index};
    const struct grammar *grammar = prepared->source;
    const struct grammar_index *index = registry_get(grammar, grammar_id(grammar), &indexes);
    int error = index ? 0 : -ENOMEM;
    for (size_t i = 0; i < matcher->patterns.count && error == 0; i++) {
        const struct pattern *pattern = &matcher->patterns.each[i];
        struct needle needle = {.text = bytes_of(pattern->text, pattern->size),
                                .sets = pattern->sets};
        error = grammar_find(index, &needle, matcher->cancel, &prepared->hits[i]);
    }
    return error;
}

int prepared_for_grammar(struct matcher *matcher, const struct grammar *grammar,
                         const struct prepared **out)
{
    return prepare(matcher, grammar, fill_hits, out);
}

void prepared_free_all(struct prepared *list)
{
    while (list) {
        struct prepared *next = list->next;
        plan_free(list->plan);
        for (size_t i = 0; i < NEEDLES_MAX && list->hits[i]; i++)
            grammar_hits_free(list->hits[i]);
        free(list);
        list = next;
    }
}
