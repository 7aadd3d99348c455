#include "fs/store/bulk/drafts.h"

#include <stdlib.h>

#include "codec/deflate.h"
#include "codec/grammar/repeats.h"
#include "codec/parallel.h"
#include "fs/store/bulk/list.h"
#include "fs/store/shelf.h"

#define DRAFTS_MAX (1 << 18)
#define PATH_BYTES_MAX (32 << 20)
/* A smaller file has little to gain beyond its entry in a pack. */
#define DRAFT_SIZE_MIN 1024
/* What codewords would take is judged by deflating one block in so many. */
#define PROBE_STRIDE 16
#define PROBE_LEVEL 3
/* Both copies of a grammar must be within this share of that, since it reads more slowly. */
#define CLEARLY_SMALLER_PERCENT 70

struct draft {
    char *path;
    uint64_t size;
    uint64_t version;
    uint64_t evidence;
    int text; /* its number in the grammar, or -1 */
};

#define DRAFTS(drafts) LIST_ITEMS((drafts)->list, struct draft)
#define DRAFT_COUNT(drafts) LIST_COUNT((drafts)->list, struct draft)

struct building {
    struct drafts *drafts;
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

void drafts_free(struct drafts *drafts)
{
    for (size_t i = 0; i < DRAFT_COUNT(drafts); i++)
        free(DRAFTS(drafts)[i].path);
    sink_free(&drafts->list);
}

int drafts_add(struct drafts *drafts, const char *path, uint64_t size)
{
    if (size < (drafts->insist ? 1 : DRAFT_SIZE_MIN) || DRAFT_COUNT(drafts) == DRAFTS_MAX ||
        drafts->path_bytes > PATH_BYTES_MAX)
        return 0;
    struct draft draft = {.path = strdup(path), .size = size, .text = -1};
    if (!draft.path || list_add(&drafts->list, &draft, sizeof draft) < 0) {
        free(draft.path);
        return -ENOMEM;
    }
    drafts->path_bytes += strlen(path);
    return 0; /* NOLINT(clang-analyzer-unix.Malloc): the list owns the path */
}

typedef int (*block_reader)(struct building *building, size_t draft, uint64_t index,
                            struct bytes block);

static int read_draft(struct building *building, size_t number, unsigned worker, block_reader take)
{
    struct draft *draft = &DRAFTS(building->drafts)[number];
    struct text text;
    int result = opener_open(&building->openers[worker], building->root, draft->path, &text);
    if (result < 0)
        return result;
    uint8_t *block = malloc(BLOCK_TEXT_SIZE + PADDING);
    result = !block ? -ENOMEM : text.size == draft->size ? 0 : -ESTALE;
    for (uint64_t i = 0; i < blocks_in(text.size) && result == 0; i++) {
        size_t size = block_text_size(text.size, i);
        result = job_status(building->job);
        if (result == 0)
            result = text_read(&text, i * BLOCK_TEXT_SIZE, (struct buffer){block, size});
        if (result == 0)
            result = take(building, number, i, bytes_of(block, size));
        job_advance(building->job, size);
    }
    draft->version = text.version;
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

static int show_block(struct building *building, size_t draft, uint64_t index, struct bytes block)
{
    (void)index;
    return repeats_add(building->repeats, draft, block);
}

static int show_draft(void *context, size_t number, unsigned worker)
{
    return unless_local(read_draft(context, number, worker, show_block));
}

static uint64_t size_of_all(const struct drafts *drafts)
{
    uint64_t size = 0;
    for (size_t i = 0; i < DRAFT_COUNT(drafts); i++)
        size += DRAFTS(drafts)[i].size;
    return size;
}

/* Keeps the drafts that are chosen, or if that is NULL, those that are in the grammar. */
static void keep(struct drafts *drafts, const bool *chosen)
{
    size_t kept = 0;
    for (size_t i = 0; i < DRAFT_COUNT(drafts); i++) {
        struct draft draft = DRAFTS(drafts)[i];
        if (chosen ? chosen[i] : draft.text >= 0)
            DRAFTS(drafts)[kept++] = draft;
        else
            free(draft.path);
    }
    drafts->list.size = kept * sizeof(struct draft);
}

static int keep_repeats(struct building *building)
{
    size_t count = DRAFT_COUNT(building->drafts);
    uint64_t population = size_of_all(building->drafts);
    bool *chosen = calloc(count, sizeof *chosen);
    job_stage(building->job, "comparing", population);
    int result = chosen ? repeats_new(population, count, &building->repeats) : -ENOMEM;
    if (result == 0) {
        result = parallel_for(count, show_draft, building);
        if (result == 0)
            result = repeats_choose(building->repeats, chosen);
        repeats_free(building->repeats);
    }
    if (result == 0)
        keep(building->drafts, chosen);
    free(chosen);
    return result;
}

static int feed_block(struct building *building, size_t number, uint64_t index, struct bytes block)
{
    struct draft *draft = &DRAFTS(building->drafts)[number];
    draft->evidence = encoding_merge(draft->evidence, encoding_evidence(block, index == 0));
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
static int feed_drafts(struct building *building)
{
    int result = 0;
    job_stage(building->job, "building a grammar", size_of_all(building->drafts));
    for (size_t i = 0; i < DRAFT_COUNT(building->drafts) && result == 0; i++) {
        struct draft *draft = &DRAFTS(building->drafts)[i];
        result = read_draft(building, i, 0, feed_block);
        if (result == 0)
            result = grammar_builder_end_text(building->builder);
        if (result >= 0) {
            draft->text = result;
            building->bytes_kept += draft->size;
        } else {
            grammar_builder_drop_text(building->builder);
        }
        if (result == -E2BIG && building->drafts->insist)
            job_note(building->job, draft->path,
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
    result = feed_drafts(building);
    if (result == 0 && building->bytes_kept > 0)
        result = grammar_builder_finish(building->builder, &stored);
    grammar_builder_free(building->builder);
    if (result == 0 && building->bytes_kept > 0 &&
        (building->drafts->insist || is_clearly_smaller(building, stored.size)))
        result = shelf_add(store, sink_bytes(&stored), &building->drafts->grammar);
    sink_free(&stored);
    sink_free(&building->probes);
    return result;
}

static int compare_drafts(const void *a, const void *b)
{
    return strcmp(((const struct draft *)a)->path, ((const struct draft *)b)->path);
}

int drafts_build(struct drafts *drafts, struct store *store, const struct root *root,
                 struct job *job)
{
    struct building building = {.drafts = drafts, .root = root, .job = job};
    int result = DRAFT_COUNT(drafts) > 0 && !drafts->insist ? keep_repeats(&building) : 0;
    if (result == 0 && DRAFT_COUNT(drafts) > 0)
        result = build_grammar(&building, store);
    for (size_t i = 0; i < COUNT_OF(building.openers); i++)
        opener_close(&building.openers[i]);
    if (result < 0 || !drafts->grammar) {
        drafts_free(drafts);
        return result;
    }
    keep(drafts, NULL);
    qsort(DRAFTS(drafts), DRAFT_COUNT(drafts), sizeof(struct draft), compare_drafts);
    return 0;
}

static const struct draft *find_draft(const struct drafts *drafts, const char *path)
{
    struct draft key = {.path = (char *)path};
    if (DRAFT_COUNT(drafts) == 0)
        return NULL;
    return bsearch(&key, DRAFTS(drafts), DRAFT_COUNT(drafts), sizeof key, compare_drafts);
}

bool drafts_hold(void *drafts, const char *path)
{
    return find_draft(drafts, path) != NULL;
}

bool drafts_find(const struct drafts *drafts, const char *path, uint64_t version,
                 struct extent *out)
{
    const struct draft *draft = find_draft(drafts, path);
    if (!draft || draft->version != version)
        return false;
    *out = (struct extent){.kind = EXTENT_GRAMMAR,
                           .settled = true,
                           .offset = (uint64_t)draft->text,
                           .book = drafts->grammar,
                           .evidence = draft->evidence};
    return true;
}
