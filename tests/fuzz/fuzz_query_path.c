/* Paths under a search directory, and the names of results. */
#include <stdlib.h>

#include "search/path.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_query(struct bytes text)
{
    struct search_path path;
    if (search_path_parse(text, &path) < 0)
        return;
    struct path_entry entries[PATH_LISTING_MAX];
    struct query *query;
    struct sink why = {0};
    if (path.kind == PATH_AWAITING)
        search_path_listing(&path, entries);
    else if (query_new(path.terms, path.term_count, NULL, &query, &why) == 0)
        query_free(query);
    else if (why.size == 0)
        abort();
    sink_free(&why);
    search_path_free(&path);
}

static void check_names(struct bytes text)
{
    char name[RESULT_NAME_MAX + 1], path[RESULT_NAME_MAX + 1];
    int size = result_path(text, path);
    if (size >= 0 && !result_name_is_cut(text) &&
        !bytes_equal(text, bytes_of(name, result_name(bytes_of(path, (size_t)size), name))))
        abort();
    struct bytes named = bytes_of(name, result_name(text, name));
    size = result_path(named, path);
    if (named.size > RESULT_NAME_MAX ||
        (size >= 0 && (memcmp(path, text.data, (size_t)size) != 0 ||
                       result_name_is_cut(named) != ((size_t)size < text.size))))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const words[] = {"+icase/", "+word/",  "+regex/", "+bytes/",
                                        "+xml/",   "/+and/",  "/+not/",  "/+lines",
                                        "+help",   "+loose/", "+fuzzy/", "%2F"};
    struct sink text = {0};
    sink_reserve(&text, 0);
    for (size_t i = 0; i < size; i++) {
        if (data[i] > 0 && data[i] <= COUNT_OF(words))
            sink_printf(&text, "%s", words[data[i] - 1]);
        else
            sink_put(&text, data + i, 1);
    }
    check_query(sink_bytes(&text));
    check_names(sink_bytes(&text));
    sink_free(&text);
    return 0;
}
