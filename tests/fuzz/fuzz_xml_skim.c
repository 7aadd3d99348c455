/* A skimmed document is well-formed exactly if the whole one is. The input is where to cut the
 * text in two, and the contents of its root, where small bytes stand for pieces of markup. */
#include <expat.h>
#include <stdlib.h>

#include "search/query/view_reader.h"
#include "search/query/xml_skim.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool is_well_formed(const struct sink *text)
{
    XML_Parser parser = XML_ParserCreate(NULL);
    bool sound =
        XML_Parse(parser, (const char *)text->data, (int)text->size, true) == XML_STATUS_OK;
    XML_ParserFree(parser);
    return sound;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const markup[] = {"<a>", "</a>", "<b ", "k='v'",
                                         "/>",  "<!--", "-->", "&lt;"};
    struct sink text = {0}, piece = {0}, kept = {0};
    sink_printf(&text, "<r>");
    for (size_t i = 1; i < size; i++) {
        if (data[i] > 0 && data[i] <= COUNT_OF(markup))
            sink_printf(&text, "%s", markup[data[i] - 1]);
        else
            sink_put(&text, data + i, 1);
    }
    sink_printf(&text, "</r>");

    struct skimmer skimmer = {0};
    size_t cut = size > 0 ? data[0] % text.size : 0;
    sink_put(&piece, text.data, cut);
    sink_remove_start(&piece,
                      xml_skim(&skimmer, (struct buffer){piece.data, piece.size}, false, &kept));
    sink_put(&piece, text.data + cut, text.size - cut);
    xml_skim(&skimmer, (struct buffer){piece.data, piece.size}, true, &kept);
    if (is_well_formed(&text) != is_well_formed(&kept))
        abort();
    sink_free(&text);
    sink_free(&piece);
    sink_free(&kept);
    return 0;
}
