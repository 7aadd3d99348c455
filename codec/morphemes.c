#include "codec/morphemes.h"

#include <errno.h>

#ifdef HAVE_MECAB

#include <dlfcn.h>
#include <mecab.h>
#include <pthread.h>
#include <strings.h>
#include <utf8proc.h>

#define LIBRARY "libmecab.so.2"
/* MeCab's lattice takes hundreds of bytes for each byte of a sentence, so longer ones are cut. */
#define SENTENCE_SIZE_MAX 4096
#define FULL_STOP "。"

#define MECAB_FUNCTIONS(X)                                                                         \
    X(model_new2)                                                                                  \
    X(model_destroy)                                                                               \
    X(model_dictionary_info)                                                                       \
    X(model_new_tagger)                                                                            \
    X(model_new_lattice)                                                                           \
    X(lattice_destroy)                                                                             \
    X(lattice_set_sentence2)                                                                       \
    X(lattice_get_bos_node)                                                                        \
    X(parse_lattice)

/* Set up once and kept for the life of the process. Threads share the tagger, not lattices. */
static struct {
#define DECLARE(name) __typeof__(mecab_##name) *(name);
    MECAB_FUNCTIONS(DECLARE)
    mecab_model_t *model;
    mecab_t *tagger;
    const char *trouble;
} mecab;

static pthread_once_t loaded = PTHREAD_ONCE_INIT;

static bool bind_functions(void *library)
{
    bool complete = true;
#define BIND(name) complete &= (*(void **)&mecab.name = dlsym(library, "mecab_" #name)) != NULL;
    MECAB_FUNCTIONS(BIND)
    return complete;
}

static bool is_utf8(const mecab_dictionary_info_t *dictionary)
{
    return dictionary && dictionary->charset &&
           (!strcasecmp(dictionary->charset, "utf-8") || !strcasecmp(dictionary->charset, "utf8"));
}

static void load(void)
{
    void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);
    if (!library || !bind_functions(library)) {
        mecab.trouble = "cannot load " LIBRARY "; install libmecab2 and mecab-ipadic-utf8";
        return;
    }
    mecab.model = mecab.model_new2("");
    if (mecab.model && is_utf8(mecab.model_dictionary_info(mecab.model)))
        mecab.tagger = mecab.model_new_tagger(mecab.model);
    if (mecab.tagger)
        return;
    mecab.trouble = "MeCab has no UTF-8 dictionary; install mecab-ipadic-utf8";
    if (mecab.model)
        mecab.model_destroy(mecab.model);
}

static const char *trouble(void)
{
    return pthread_once(&loaded, load) == 0 ? mecab.trouble : "cannot start MeCab";
}

/* The size of the character at the start of text, or 0 for a space, a control or a bad byte. */
static size_t printing_size(struct bytes text)
{
    utf8proc_int32_t character;
    utf8proc_ssize_t size = utf8proc_iterate(text.data, text.size, &character);
    return size > 0 && character > ' ' ? size : 0;
}

/* How much of text to give MeCab at once: printing characters and spaces, up to a full stop. */
static size_t sentence_size(struct bytes text)
{
    size_t at = 0, last_space = 0;
    while (at < text.size) {
        struct bytes rest = bytes_of(text.data + at, text.size - at);
        size_t size = rest.data[0] == ' ' ? 1 : printing_size(rest);
        if (size == 0)
            break;
        if (at + size > SENTENCE_SIZE_MAX)
            return last_space ? last_space : at;
        if (rest.data[0] == ' ')
            last_space = at;
        at += size;
        if (bytes_equal(bytes_of(rest.data, size), bytes_of_string(FULL_STOP)))
            break;
    }
    return at;
}

static int split_sentence(mecab_lattice_t *lattice, struct bytes sentence, bool *starts)
{
    /* A copy, since MeCab may look at the byte after a sentence. */
    char copy[SENTENCE_SIZE_MAX + PADDING];
    memcpy(copy, sentence.data, sentence.size);
    memset(copy + sentence.size, 0, PADDING);
    mecab.lattice_set_sentence2(lattice, copy, sentence.size);
    if (!mecab.parse_lattice(mecab.tagger, lattice))
        return -ENOMEM;
    for (const mecab_node_t *node = mecab.lattice_get_bos_node(lattice); node; node = node->next) {
        size_t start = (uintptr_t)node->surface - (uintptr_t)copy;
        if (node->length > 0 && start < sentence.size && node->length <= sentence.size - start)
            starts[start] = starts[start + node->length] = true;
    }
    return 0;
}

int morphemes_split(struct bytes text, bool *starts)
{
    if (trouble())
        return -ENOTSUP;
    mecab_lattice_t *lattice = mecab.model_new_lattice(mecab.model);
    if (!lattice)
        return -ENOMEM;
    memset(starts, 0, (text.size + 1) * sizeof *starts);
    starts[0] = true;
    int error = 0;
    for (size_t at = 0; at < text.size && error == 0;) {
        struct bytes rest = bytes_of(text.data + at, text.size - at);
        size_t size = printing_size(rest) ? sentence_size(rest) : 0;
        if (size > 0)
            error = split_sentence(lattice, bytes_of(rest.data, size), starts + at);
        at += MAX(size, 1);
        starts[at] = true;
    }
    mecab.lattice_destroy(lattice);
    return error;
}

#else

static const char *trouble(void)
{
    return "this densefs was built without MeCab; install libmecab-dev and build it again";
}

int morphemes_split(struct bytes text, bool *starts)
{
    (void)text;
    (void)starts;
    return -ENOTSUP;
}

#endif

int morphemes_available(struct sink *why)
{
    const char *sentence = trouble();
    if (sentence && why)
        sink_printf(why, "%s", sentence);
    return sentence ? -ENOTSUP : 0;
}
