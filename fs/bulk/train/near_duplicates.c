#include "fs/bulk/train/near_duplicates.h"

#include <stdlib.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "codec/deflate.h"
#include "codec/encoding.h"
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

#define FILES(set) LIST_ITEMS((set)->list, struct near_duplicate)
#define FILE_COUNT(set) LIST_COUNT((set)->list, struct near_duplicate)

struct grammar_build {
    struct near_duplicates *set;
    const struct tree_root *root;
    struct job *job;
    struct repeats *repeats;
    struct grammar_builder *builder;
    struct file_text_opener openers[PARALLEL_WORKERS_MAX];
    uint64_t blocks_fed, bytes_kept;
    uint64_t bytes_probed;
    struct sink probes;
    uint64_t probe_size;
};

void near_duplicates_free(struct near_duplicates *set)
{
    for (size_t i = 0; i < FILE_COUNT(set); i++)
        free(FILES(set)[i].path);
    sink_free(&set->list);
}

int near_duplicates_add(struct near_duplicates *set, const char *path, uint64_t size)
{
    if (size < (set->insist ? 1 : CANDIDATE_FILE_SIZE_MIN) ||
        FILE_COUNT(set) == NEAR_DUPLICATES_MAX || set->path_bytes > PATH_BYTES_MAX)
        return 0;
    struct near_duplicate file = {.path = strdup(path), .size = size, .text = -1};
    if (!file.path || list_add(&set->list, &file, sizeof file) < 0) {
        free(file.path);
        return -ENOMEM;
    }
    set->path_bytes += strlen(path);
    return 0; /* NOLINT(clang-analyzer-unix.Malloc): the list owns the path */
}

typedef int (*block_reader)(struct grammar_build *build, size_t number, uint64_t index,
                            struct bytes block);

static int read_candidate(struct grammar_build *build, size_t number, unsigned worker,
                          block_reader take)
{
    struct near_duplicate *file = &FILES(build->set)[number];
    struct file_text text;
    int error = file_text_opener_open(&build->openers[worker], build->root, file->path, &text);
    if (error < 0)
        return error;
    uint8_t *block = malloc(BLOCK_TEXT_SIZE + PADDING);
    error = !block ? -ENOMEM : text.size == file->size ? 0 : -ESTALE;
    for (uint64_t i = 0; i < blocks_in(text.size) && error == 0; i++) {
        size_t size = block_text_size(text.size, i);
        error = job_cancel_error(build->job);
        if (error == 0)
            error = file_text_read(&text, i * BLOCK_TEXT_SIZE, (struct buffer){block, size});
        if (error == 0)
            error = take(build, number, i, bytes_of(block, size));
        job_advance(build->job, size);
    }
    file->version = text.version;
    if (error == 0)
        error = file_text_verify(&text);
    free(block);
    file_text_close(&text);
    return error;
}

/* A file that cannot be read is reported later, by whoever tries to encode it. */
static int only_fatal(int result)
{
    return result == -ENOMEM || result == -ECANCELED ? result : 0;
}

static int compare_block(struct grammar_build *build, size_t number, uint64_t index,
                         struct bytes block)
{
    (void)index;
    return repeats_add(build->repeats, number, block);
}

static int compare_candidate(void *context, size_t number, unsigned worker)
{
    return only_fatal(read_candidate(context, number, worker, compare_block));
}

static uint64_t size_of_all(const struct near_duplicates *set)
{
    uint64_t size = 0;
    for (size_t i = 0; i < FILE_COUNT(set); i++)
        size += FILES(set)[i].size;
    return size;
}

/* Keeps the files that are chosen, or if that is NULL, those that are in the grammar. */
static void keep_files(struct near_duplicates *set, const bool *chosen)
{
    size_t kept = 0;
    for (size_t i = 0; i < FILE_COUNT(set); i++) {
        struct near_duplicate file = FILES(set)[i];
        if (chosen ? chosen[i] : file.text >= 0)
            FILES(set)[kept++] = file;
        else
            free(file.path);
    }
    set->list.size = kept * sizeof(struct near_duplicate);
}

static int keep_repeats(struct grammar_build *build)
{
    size_t count = FILE_COUNT(build->set);
    uint64_t population = size_of_all(build->set);
    bool *chosen = calloc(count, sizeof *chosen);
    job_stage(build->job, "comparing", population);
    int error = chosen ? repeats_new(population, count, &build->repeats) : -ENOMEM;
    if (error == 0) {
        error = parallel_for(count, compare_candidate, build);
        if (error == 0)
            error = repeats_choose(build->repeats, chosen);
        repeats_free(build->repeats);
    }
    if (error == 0)
        keep_files(build->set, chosen);
    free(chosen);
    return error;
}

static int feed_block(struct grammar_build *build, size_t number, uint64_t index,
                      struct bytes block)
{
    struct near_duplicate *file = &FILES(build->set)[number];
    file->evidence = encoding_merge(file->evidence, encoding_evidence(block, index == 0));
    if (build->blocks_fed++ % PROBE_STRIDE == 0) {
        build->probes.size = 0;
        int error = deflate_bytes(block, PROBE_LEVEL, &build->probes);
        if (error < 0)
            return error;
        build->bytes_probed += block.size;
        build->probe_size += MIN(build->probes.size, block.size);
    }
    return grammar_builder_feed(build->builder, block);
}

/* Once the grammar is full, the remaining files are left to codewords. */
static int feed_files(struct grammar_build *build)
{
    int result = 0;
    job_stage(build->job, "building a grammar", size_of_all(build->set));
    for (size_t i = 0; i < FILE_COUNT(build->set) && result == 0; i++) {
        struct near_duplicate *file = &FILES(build->set)[i];
        result = read_candidate(build, i, 0, feed_block);
        if (result == 0)
            result = grammar_builder_end_text(build->builder);
        if (result >= 0) {
            file->text = result;
            build->bytes_kept += file->size;
        } else {
            grammar_builder_drop_text(build->builder);
        }
        if (result == -E2BIG && build->set->insist)
            job_note(build->job, file->path,
                     "the grammar is full; this file and those after it take the pair method");
        if (result == -E2BIG)
            return 0;
        result = only_fatal(result);
    }
    return result;
}

static bool is_clearly_smaller(const struct grammar_build *build, size_t stored)
{
    double codewords =
        (double)build->bytes_kept * (double)build->probe_size / (double)build->bytes_probed;
    return 2.0 * (double)stored * 100 <= codewords * CLEARLY_SMALLER_PERCENT;
}

static int build_grammar(struct grammar_build *build, struct store *store)
{
    int error = grammar_builder_new(&build->builder);
    if (error < 0)
        return error;
    struct sink stored = {0};
    error = feed_files(build);
    if (error == 0 && build->bytes_kept > 0)
        error = grammar_builder_finish(build->builder, &stored);
    grammar_builder_free(build->builder);
    if (error == 0 && build->bytes_kept > 0 &&
        (build->set->insist || is_clearly_smaller(build, stored.size)))
        error = side_files_add(store, sink_bytes(&stored), &build->set->grammar);
    sink_free(&stored);
    sink_free(&build->probes);
    return error;
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct near_duplicate *)a)->path,
                  ((const struct near_duplicate *)b)->path);
}

int near_duplicates_build(struct near_duplicates *set, struct store *store,
                          const struct tree_root *root, struct job *job)
{
    struct grammar_build build = {.set = set, .root = root, .job = job};
    int error = FILE_COUNT(set) > 0 && !set->insist ? keep_repeats(&build) : 0;
    if (error == 0 && FILE_COUNT(set) > 0)
        error = build_grammar(&build, store);
    for (size_t i = 0; i < COUNT_OF(build.openers); i++)
        file_text_opener_close(&build.openers[i]);
    if (error < 0 || !set->grammar) {
        near_duplicates_free(set);
        return error;
    }
    keep_files(set, NULL);
    qsort(FILES(set), FILE_COUNT(set), sizeof(struct near_duplicate), compare_paths);
    return 0;
}

static const struct near_duplicate *find_file(const struct near_duplicates *set, const char *path)
{
    struct near_duplicate key = {.path = (char *)path};
    if (FILE_COUNT(set) == 0)
        return NULL;
    return bsearch(&key, FILES(set), FILE_COUNT(set), sizeof key, compare_paths);
}

bool near_duplicates_hold(void *set, const char *path)
{
    return find_file(set, path) != NULL;
}

bool near_duplicates_find(const struct near_duplicates *set, const char *path, uint64_t version,
                          struct extent *out)
{
    const struct near_duplicate *file = find_file(set, path);
    if (!file || file->version != version)
        return false;
    *out = (struct extent){.kind = EXTENT_GRAMMAR,
                           .optimized = true,
                           .offset = (uint64_t)file->text,
                           .book = set->grammar,
                           .evidence = file->evidence};
    return true;
}
