#include "fs/bulk/train/near_duplicates.h"

#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "codec/deflate.h"
#include "codec/grammar/repeats.h"
#include "fs/store/read/side_files.h"

#define NEAR_DUPLICATES_MAX (1 << 18)
#define PATH_BYTES_MAX (32 << 20)
/* A smaller file has little to gain beyond its entry in a pack. */
#define CANDIDATE_FILE_SIZE_MIN 1024
/* What codewords would take is judged by deflating one block in so many. */
#define PROBE_STRIDE 16
#define PROBE_LEVEL 3
/* Both copies of a grammar must be within this share of that, since it reads more slowly. */
#define CLEARLY_SMALLER_PERCENT 70

struct near_duplicate {
    char *path;
    uint64_t size;
    uint64_t version;
    uint64_t evidence;
    int text; /* its number in the grammar, or -1 */
};

#define NEAR_DUPLICATES(near_duplicates) LIST_ITEMS((near_duplicates)->list, struct near_duplicate)
#define CANDIDATE_FILE_COUNT(near_duplicates)                                                      \
    LIST_COUNT((near_duplicates)->list, struct near_duplicate)

struct building {
    struct near_duplicates *near_duplicates;
    const struct root *root;
    struct job *job;
    struct repeats *repeats;
    struct grammar_builder *builder;
    struct opener openers[PARALLEL_WORKERS_MAX];
    uint64_t blocks_fed, bytes_kept;
    uint64_t bytes_probed;
    struct sink probes;
    uint64_t probe_size;
};

void near_duplicates_free(struct near_duplicates *near_duplicates)
{
    for (size_t i = 0; i < CANDIDATE_FILE_COUNT(near_duplicates); i++)
        free(NEAR_DUPLICATES(near_duplicates)[i].path);
    sink_free(&near_duplicates->list);
}

int near_duplicates_add(struct near_duplicates *near_duplicates, const char *path, uint64_t size)
{
    if (size < (near_duplicates->insist ? 1 : CANDIDATE_FILE_SIZE_MIN) ||
        CANDIDATE_FILE_COUNT(near_duplicates) == NEAR_DUPLICATES_MAX ||
        near_duplicates->path_bytes > PATH_BYTES_MAX)
        return 0;
    struct near_duplicate near_duplicate = {.path = strdup(path), .size = size, .text = -1};
    if (!near_duplicate.path ||
        list_add(&near_duplicates->list, &near_duplicate, sizeof near_duplicate) < 0) {
        free(near_duplicate.path);
        return -ENOMEM;
    }
    near_duplicates->path_bytes += strlen(path);
    return 0; /* NOLINT(clang-analyzer-unix.Malloc): the list owns the path */
}

typedef int (*block_reader)(struct building *building, size_t near_duplicate, uint64_t index,
                            struct bytes block);

static int read_candidate_file(struct building *building, size_t number, unsigned worker,
                               block_reader take)
{
    struct near_duplicate *near_duplicate = &NEAR_DUPLICATES(building->near_duplicates)[number];
    struct text text;
    int result =
        opener_open(&building->openers[worker], building->root, near_duplicate->path, &text);
    if (result < 0)
        return result;
    uint8_t *block = malloc(BLOCK_TEXT_SIZE + PADDING);
    result = !block ? -ENOMEM : text.size == near_duplicate->size ? 0 : -ESTALE;
    for (uint64_t i = 0; i < blocks_in(text.size) && result == 0; i++) {
        size_t size = block_text_size(text.size, i);
        result = job_status(building->job);
        if (result == 0)
            result = text_read(&text, i * BLOCK_TEXT_SIZE, (struct buffer){block, size});
        if (result == 0)
            result = take(building, number, i, bytes_of(block, size));
        job_advance(building->job, size);
    }
    near_duplicate->version = text.version;
    if (result == 0)
        result = text_verify(&text);
    free(block);
    text_close(&text);
    return result;
}

/* A file that cannot be read is reported later, by whoever tries to encode it. */
static int unless_local(int result)
{
    return result == -ENOMEM || result == -ECANCELED ? result : 0;
}

static int show_block(struct building *building, size_t near_duplicate, uint64_t index,
                      struct bytes block)
{
    (void)index;
    return repeats_add(building->repeats, near_duplicate, block);
}

static int show_candidate_file(void *context, size_t number, unsigned worker)
{
    return unless_local(read_candidate_file(context, number, worker, show_block));
}

static uint64_t size_of_all(const struct near_duplicates *near_duplicates)
{
    uint64_t size = 0;
    for (size_t i = 0; i < CANDIDATE_FILE_COUNT(near_duplicates); i++)
        size += NEAR_DUPLICATES(near_duplicates)[i].size;
    return size;
}

/* Keeps the drafts that are chosen, or if that is NULL, those that are in the grammar. */
static void keep(struct near_duplicates *near_duplicates, const bool *chosen)
{
    size_t kept = 0;
    for (size_t i = 0; i < CANDIDATE_FILE_COUNT(near_duplicates); i++) {
        struct near_duplicate near_duplicate = NEAR_DUPLICATES(near_duplicates)[i];
        if (chosen ? chosen[i] : near_duplicate.text >= 0)
            NEAR_DUPLICATES(near_duplicates)[kept++] = near_duplicate;
        else
            free(near_duplicate.path);
    }
    near_duplicates->list.size = kept * sizeof(struct near_duplicate);
}

static int keep_repeats(struct building *building)
{
    size_t count = CANDIDATE_FILE_COUNT(building->near_duplicates);
    uint64_t population = size_of_all(building->near_duplicates);
    bool *chosen = calloc(count, sizeof *chosen);
    job_stage(building->job, "comparing", population);
    int result = chosen ? repeats_new(population, count, &building->repeats) : -ENOMEM;
    if (result == 0) {
        result = parallel_for(count, show_candidate_file, building);
        if (result == 0)
            result = repeats_choose(building->repeats, chosen);
        repeats_free(building->repeats);
    }
    if (result == 0)
        keep(building->near_duplicates, chosen);
    free(chosen);
    return result;
}

static int feed_block(struct building *building, size_t number, uint64_t index, struct bytes block)
{
    struct near_duplicate *near_duplicate = &NEAR_DUPLICATES(building->near_duplicates)[number];
    near_duplicate->evidence =
        encoding_merge(near_duplicate->evidence, encoding_evidence(block, index == 0));
    if (building->blocks_fed++ % PROBE_STRIDE == 0) {
        building->probes.size = 0;
        int result = deflate_bytes(block, PROBE_LEVEL, &building->probes);
        if (result < 0)
            return result;
        building->bytes_probed += block.size;
        building->probe_size += MIN(building->probes.size, block.size);
    }
    return grammar_builder_feed(building->builder, block);
}

/* Once the grammar is full, the remaining files are left to codewords. */
static int feed_near_duplicates(struct building *building)
{
    int result = 0;
    job_stage(building->job, "building a grammar", size_of_all(building->near_duplicates));
    for (size_t i = 0; i < CANDIDATE_FILE_COUNT(building->near_duplicates) && result == 0; i++) {
        struct near_duplicate *near_duplicate = &NEAR_DUPLICATES(building->near_duplicates)[i];
        result = read_candidate_file(building, i, 0, feed_block);
        if (result == 0)
            result = grammar_builder_end_text(building->builder);
        if (result >= 0) {
            near_duplicate->text = result;
            building->bytes_kept += near_duplicate->size;
        } else {
            grammar_builder_drop_text(building->builder);
        }
        if (result == -E2BIG && building->near_duplicates->insist)
            job_note(building->job, near_duplicate->path,
                     "the grammar is full; this file and those after it take the pair method");
        if (result == -E2BIG)
            return 0;
        result = unless_local(result);
    }
    return result;
}

static bool is_clearly_smaller(const struct building *building, size_t stored)
{
    double codewords = (double)building->bytes_kept * (double)building->probe_size /
                       (double)building->bytes_probed;
    return 2.0 * (double)stored * 100 <= codewords * CLEARLY_SMALLER_PERCENT;
}

static int build_grammar(struct building *building, struct store *store)
{
    int result = grammar_builder_new(&building->builder);
    if (result < 0)
        return result;
    struct sink stored = {0};
    result = feed_near_duplicates(building);
    if (result == 0 && building->bytes_kept > 0)
        result = grammar_builder_finish(building->builder, &stored);
    grammar_builder_free(building->builder);
    if (result == 0 && building->bytes_kept > 0 &&
        (building->near_duplicates->insist || is_clearly_smaller(building, stored.size)))
        result = side_files_add(store, sink_bytes(&stored), &building->near_duplicates->grammar);
    sink_free(&stored);
    sink_free(&building->probes);
    return result;
}

static int compare_near_duplicates(const void *a, const void *b)
{
    return strcmp(((const struct near_duplicate *)a)->path,
                  ((const struct near_duplicate *)b)->path);
}

int near_duplicates_build(struct near_duplicates *near_duplicates, struct store *store,
                          const struct root *root, struct job *job)
{
    struct building building = {.near_duplicates = near_duplicates, .root = root, .job = job};
    int result = CANDIDATE_FILE_COUNT(near_duplicates) > 0 && !near_duplicates->insist
                     ? keep_repeats(&building)
                     : 0;
    if (result == 0 && CANDIDATE_FILE_COUNT(near_duplicates) > 0)
        result = build_grammar(&building, store);
    for (size_t i = 0; i < COUNT_OF(building.openers); i++)
        opener_close(&building.openers[i]);
    if (result < 0 || !near_duplicates->grammar) {
        near_duplicates_free(near_duplicates);
        return result;
    }
    keep(near_duplicates, NULL);
    qsort(NEAR_DUPLICATES(near_duplicates), CANDIDATE_FILE_COUNT(near_duplicates),
          sizeof(struct near_duplicate), compare_near_duplicates);
    return 0;
}

static const struct near_duplicate *
find_candidate_file(const struct near_duplicates *near_duplicates, const char *path)
{
    struct near_duplicate key = {.path = (char *)path};
    if (CANDIDATE_FILE_COUNT(near_duplicates) == 0)
        return NULL;
    return bsearch(&key, NEAR_DUPLICATES(near_duplicates), CANDIDATE_FILE_COUNT(near_duplicates),
                   sizeof key, compare_near_duplicates);
}

bool near_duplicates_hold(void *near_duplicates, const char *path)
{
    return find_candidate_file(near_duplicates, path) != NULL;
}

bool near_duplicates_find(const struct near_duplicates *near_duplicates, const char *path,
                          uint64_t version, struct extent *out)
{
    const struct near_duplicate *near_duplicate = find_candidate_file(near_duplicates, path);
    if (!near_duplicate || near_duplicate->version != version)
        return false;
    *out = (struct extent){.kind = EXTENT_GRAMMAR,
                           .optimized = true,
                           .offset = (uint64_t)near_duplicate->text,
                           .book = near_duplicates->grammar,
                           .evidence = near_duplicate->evidence};
    return true;
}
