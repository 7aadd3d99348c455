/* An XML term: which elements it asks for, and how to rule documents out without parsing them. */
#ifndef SEARCH_QUERY_XML_SELECTOR_H
#define SEARCH_QUERY_XML_SELECTOR_H

#include "search/query/needles.h"

#define XML_DEPTH_MAX 1024

struct xml_selector {
    struct bytes name;
    struct bytes attribute; /* empty if there is none */
    bool has_value;
    struct term value; /* the TEXT, with the modifiers that apply to it */
};

/* Splits NAME[@ATTR][=TEXT], and points into it. Returns 0, or -EINVAL with a sentence in `why`. */
int xml_selector_parse(struct term term, struct xml_selector *selector, struct sink *why);

/* A name without a prefix stands for that name under any prefix. */
static inline bool name_matches(struct bytes wanted, struct bytes name)
{
    if (name.size <= wanted.size)
        return bytes_equal(wanted, name);
    const uint8_t *local = name.data + name.size - wanted.size;
    return local[-1] == ':' && bytes_equal(wanted, bytes_of(local, wanted.size)) &&
           !memchr(wanted.data, ':', wanted.size);
}

/* Everything that a selector needs for documents of one encoding. Safe to use from many threads. */
struct xml_plan {
    struct xml_selector selector;
    struct text_pattern value; /* if the selector has one */
    struct needles tag_needles, value_needles;
    struct matcher *tags;   /* NULL if every document must be parsed */
    struct matcher *values; /* NULL if the value rules nothing out */
    struct bytes piece;     /* of the value, which value_needles look for */
    const atomic_bool *cancel;
};

/* The term must outlive the plan. Fails as query_new does; `why` may be NULL after the first. */
int xml_plan_new(struct term term, enum encoding encoding, const atomic_bool *cancel,
                 struct xml_plan **out, struct sink *why);
void xml_plan_free(struct xml_plan *plan);

/* Looks at the codewords. Returns 0 if the document cannot have such an element, else 1. */
int xml_plan_admits(const struct xml_plan *plan, struct document *document);

#endif
