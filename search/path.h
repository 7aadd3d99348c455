/* The grammar of paths under a search directory, and the names of results. Touches no files.
 *
 *     path = "+help" | term { ("+and" | "+not") term } [ "+lines" | RESULT ]
 *     term = { "+icase" | "+word" | "+loose" | "+fuzzy" | "+regex" | "+bytes" | "+xml" } PATTERN
 */
#ifndef SEARCH_PATH_H
#define SEARCH_PATH_H

#include "search/query.h"

#define RESULT_NAME_MAX 255
#define PATH_LISTING_MAX 8

enum path_kind {
    PATH_AWAITING, /* a directory that awaits a pattern; the empty path is one */
    PATH_QUERY,    /* a directory of results */
    PATH_LINES,    /* the text file +lines */
    PATH_HELP,     /* the text file +help */
    PATH_RESULT,   /* a name in a directory of results, which may or may not be a result */
};

struct search_path {
    enum path_kind kind;
    struct term terms[QUERY_TERMS_MAX]; /* unescaped, for query_new */
    size_t term_count;
    unsigned pending;    /* PATH_AWAITING: the flags so far of the term to come */
    struct bytes result; /* PATH_RESULT: the last component, still escaped; a NUL follows it */
    uint8_t *storage;
};

/* Parses a path relative to the search directory, and keeps no pointer into it. Returns 0, -ENOENT
 * for a name that does not exist, -EINVAL for modifiers that do not stack or too many terms, or
 * -ENOMEM. Patterns are not judged here: query_new does that. After a failure there is nothing to
 * free, and freeing does no harm. */
int search_path_parse(struct bytes text, struct search_path *path);
void search_path_free(struct search_path *path);

struct path_entry {
    const char *name;
    enum path_kind kind; /* PATH_AWAITING or PATH_HELP */
};

/* What a directory that awaits a pattern lists. Returns how many entries that is. */
size_t search_path_listing(const struct search_path *path,
                           struct path_entry entries[PATH_LISTING_MAX]);

/* The contents of +help. */
struct bytes search_help(void);

/* Turns each % with two hex digits into its byte. out has room for text.size bytes. Returns the
 * length. */
size_t pattern_unescape(struct bytes text, uint8_t *out);

/* Writes the name, with a NUL, of the result for a path relative to the searched directory.
 * Returns its length. */
size_t result_name(struct bytes path, char name[RESULT_NAME_MAX + 1]);

/* Whether the name has the form of one that was cut. Its path cannot be worked out from it: find
 * the file by comparing the names of candidates. */
bool result_name_is_cut(struct bytes name);

/* Writes, with a NUL, the path that has this name, or for a cut name the part of the path that
 * was kept, which may end inside a component. Returns its length, or -ENOENT if result_name gives
 * this name to no path. A path is never absolute, and has no empty, "." or ".." component. */
int result_path(struct bytes name, char path[RESULT_NAME_MAX + 1]);

/* As result_path, for a name that a program makes up in a result directory, and so need not have
 * escaped as densefs would. Returns -EINVAL if it spells no path, or is reserved or cut. */
int created_path(struct bytes name, char path[RESULT_NAME_MAX + 1]);

/* Editors name their backups, locks and swap files after the document: "a.txt~", ".~lock.a.txt#",
 * ".a.txt.swp". These give how long such a prefix or suffix of the name is, or 0. */
size_t editor_prefix(struct bytes name);
size_t editor_suffix(struct bytes name);

#endif
