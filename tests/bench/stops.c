/* Sets the Re-Pair paper's stop beside a sweep of other stops, and beside the default trainer, on a
 * sample of a directory. Each size is that of the sample under ETDC, with its dictionary. */
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "codec/block.h"
#include "codec/train/methods.h"
#include "codec/train/re_pair.h"
#include "codec/train/units.h"

#define DEFAULT_MIB 4
#define MIB_MAX 16
#define OPEN_DIRECTORIES 16

/* The stops of the sweep, in percent of the merges that the paper's rule makes. */
static const unsigned sweep[] = {3, 6, 12, 25, 50, 75, 100, 125, 150, 200, 300, 400, 800};

/* nftw passes no context. */
static struct {
    uint64_t total, seen, wanted;
    struct sink text, ends;
} gathered;

static int add_size(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)path, (void)place;
    if (type == FTW_F && S_ISREG(status->st_mode))
        gathered.total += status->st_size;
    return 0;
}

/* Keeps blocks evenly spread over all the files. */
static int add_blocks(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)place;
    if (type != FTW_F || !S_ISREG(status->st_mode))
        return 0;
    FILE *file = fopen(path, "rb");
    if (!file)
        return -1;
    static uint8_t block[BLOCK_TEXT_SIZE];
    for (size_t size; (size = fread(block, 1, sizeof block, file)) > 0;) {
        gathered.seen += size;
        if (gathered.text.size * gathered.total >= gathered.seen * gathered.wanted)
            continue;
        sink_put(&gathered.text, block, size);
        uint32_t end = gathered.text.size;
        sink_put(&gathered.ends, &end, sizeof end);
    }
    bool failed = ferror(file) || gathered.text.failed || gathered.ends.failed;
    return fclose(file) != 0 || failed ? -1 : 0;
}

static void check(int status)
{
    if (status < 0) {
        (void)fprintf(stderr, "stops: %s\n", strerror(-status));
        exit(1);
    }
}

/* A store keeps a spare copy of each codebook. */
enum measure { AS_IN_PAPER, WITH_ONE_BOOK, WITH_TWO_BOOKS, MEASURES };

struct outcome {
    size_t merges;
    double percent[MEASURES];
};

/* The product's sizes: the stored codebook, and a cheapest-path parse. Frees `stored`. */
static void measure_stored(const struct sample *sample, struct sink *stored, double *percent)
{
    struct codebook *book = NULL;
    size_t book_size = stored->size;
    check(codebook_load(sink_bytes(stored), &book));
    for (size_t i = 0; i < sample->pieces; i++)
        check(codec_encode(book, sample_piece(sample, i), PARSE_CHEAPEST, stored));
    percent[WITH_ONE_BOOK] = 100.0 * (double)stored->size / (double)sample->text.size;
    percent[WITH_TWO_BOOKS] =
        100.0 * (double)(stored->size + book_size) / (double)sample->text.size;
    codebook_free(book);
    sink_free(stored);
}

/* The paper's size: the tokens written out, and the parse that Re-Pair leaves. */
static double paper_percent(const struct model *model)
{
    uint64_t size = 0;
    for (uint32_t id = 0; id < model->vocabulary.count; id++) {
        const struct vocabulary_entry *entry = &model->vocabulary.entries[id];
        size += entry->weight ? entry->size + entry->weight * entry->cost : 0;
    }
    return 100.0 * (double)size / (double)model->covered;
}

static enum merge_verdict count_down(void *context, const struct merge *merge)
{
    (void)merge;
    size_t *left = context;
    return (*left)-- > 0 ? MERGE_TAKE : MERGE_STOP;
}

/* With no merges given, stops by the paper's rule. */
static struct outcome try_stop(const struct training *training, const struct sample *sample,
                               size_t merges)
{
    struct model model;
    struct sink stored = {0}, why = {0};
    check(model_init(&model, training, sample));
    check(cut_into_units(&model, UNIT_CHARACTER));
    size_t units = model.vocabulary.count;
    struct stopping_rule rule = {count_down, &merges, PAIR_COUNT_MIN, TOKEN_SIZE_MAX};
    check(merges ? re_pair(&model, &rule) : merge_by_estimate(&model));
    check(model_store(&model, &stored, &why));
    struct outcome outcome = {model.vocabulary.count - units, {paper_percent(&model)}};
    measure_stored(sample, &stored, outcome.percent);
    model_free(&model);
    sink_free(&why);
    return outcome;
}

static void print_table(const struct sample *sample)
{
    struct training training = {.method = METHOD_PAIR,
                                .origin = ORIGIN_CHOSEN,
                                .code_choice = CODE_GIVEN,
                                .code = CODE_ETDC};
    struct outcome chosen = try_stop(&training, sample, 0), least = chosen;
    printf("| stop | merges | as in the paper | with one codebook | with two, as stored |\n"
           "|---|---|---|---|---|\n");
    for (size_t i = 0; i < COUNT_OF(sweep); i++) {
        bool own = sweep[i] == 100;
        struct outcome outcome =
            own ? chosen : try_stop(&training, sample, chosen.merges * sweep[i] / 100 + 1);
        printf("| %u%%%s | %zu |", sweep[i], own ? ", the paper's" : "", outcome.merges);
        for (int measure = 0; measure < MEASURES; measure++) {
            printf(" %.2f%% |", outcome.percent[measure]);
            least.percent[measure] = MIN(least.percent[measure], outcome.percent[measure]);
        }
        printf("\n");
    }
    printf("| the paper's, above the best | |");
    for (int measure = 0; measure < MEASURES; measure++)
        printf(" %.2f |", chosen.percent[measure] - least.percent[measure]);

    struct sink stored = {0}, why = {0};
    double percent[MEASURES];
    training.code_choice = CODE_AUTO;
    check(train(&training, sample, &stored, &why));
    measure_stored(sample, &stored, percent);
    printf("\n| the default trainer and code | | | %.2f%% | %.2f%% |\n", percent[WITH_ONE_BOOK],
           percent[WITH_TWO_BOOKS]);
    sink_free(&why);
}

int main(int argc, char **argv)
{
    unsigned long mib = argc == 3 ? strtoul(argv[2], NULL, 10) : DEFAULT_MIB;
    if (argc < 2 || argc > 3 || mib < 1 || mib > MIB_MAX) {
        (void)fprintf(stderr, "usage: stops DIR [MIB]    (a sample of 1 to %d MiB)\n", MIB_MAX);
        return 2;
    }
    gathered.wanted = mib << 20;
    if (nftw(argv[1], add_size, OPEN_DIRECTORIES, FTW_PHYS) != 0 ||
        nftw(argv[1], add_blocks, OPEN_DIRECTORIES, FTW_PHYS) != 0 || gathered.text.size == 0) {
        (void)fprintf(stderr, "stops: %s: cannot read any text there\n", argv[1]);
        return 1;
    }
    printf("Re-Pair stops on %zu bytes of %s\n\n", gathered.text.size, argv[1]);
    print_table(&(struct sample){sink_bytes(&gathered.text), (const uint32_t *)gathered.ends.data,
                                 gathered.ends.size / sizeof(uint32_t)});
    return 0;
}
