/* generate KIND SIZE [SEED]: prints seeded text for the mount tests. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/support/texts.h"

static const char *const kinds[TEXT_KINDS] = {
    [TEXT_ENGLISH] = "english", [TEXT_JAPANESE] = "japanese", [TEXT_XML] = "xml",
    [TEXT_DNA] = "dna",         [TEXT_RUNS] = "runs",         [TEXT_PERIODIC] = "periodic",
    [TEXT_ALL_BYTES] = "bytes", [TEXT_RANDOM] = "random",
};

int main(int argc, char **argv)
{
    for (int kind = 0; argc >= 3 && kind < TEXT_KINDS; kind++) {
        if (strcmp(argv[1], kinds[kind]) != 0)
            continue;
        uint64_t seed = argc > 3 ? strtoull(argv[3], NULL, 10) : 1;
        struct sink text = {0};
        text_generate(kind, strtoull(argv[2], NULL, 10), &seed, &text);
        bool written = text.size == 0 || fwrite(text.data, text.size, 1, stdout) == 1;
        sink_free(&text);
        return written && fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    fputs("usage: generate KIND SIZE [SEED]\n", stderr);
    return EXIT_FAILURE;
}
