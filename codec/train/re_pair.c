/* All occurrences of a pair come into being at once, when the younger of its tokens is made. So a
 * pair needs no hash table and no linked list: it is a fixed run of positions, some of which go
 * stale as other merges take its tokens. They are dropped when the pair reaches the head of the
 * queue, and if many were stale it queues again further back. */
#include "codec/train/re_pair.h"

#include <assert.h>
#include <stdlib.h>

#include "codec/base/list.h"

/* A merged token keeps its id in its first cell. Its second and last cells hold GAP | span. */
#define GAP 0x80000000u

/* Each doubling of the count is divided into this many levels. A pair that queues again has thus
 * shrunk by a fixed share, which keeps the time spent on stale positions linear. */
#define LEVEL_BITS 5
#define LEVELS (32 << LEVEL_BITS)
#define NO_PAIR UINT32_MAX
#define PREFETCH_DISTANCE 16

struct token_pair {
    uint32_t left, right;
    uint32_t first, size; /* its run in merger.positions, in rising order */
    uint32_t next;        /* in its level of the queue */
};

/* An occurrence of a pair. The caller knows one of its tokens, and this holds the other. */
struct pair_occurrence {
    uint32_t position, other;
};

struct pair_merger {
    struct model *model;
    const struct stopping_rule *rule;
    uint32_t *cells;
    uint32_t *positions; /* each merge shortens the sequence by one, and adds at most two */
    size_t positions_used;
    struct sink pairs;
    struct {
        uint32_t head, tail;
    } levels[LEVELS];
    struct sink occurrences;
    uint32_t *marks; /* by token; zero between uses */
    uint32_t *seen;  /* the tokens whose mark is set */
};

static unsigned level_of(uint32_t count)
{
    if (count < 2u << LEVEL_BITS)
        return count;
    unsigned shift = 31 - __builtin_clz(count) - LEVEL_BITS;
    return (shift << LEVEL_BITS) + (count >> shift);
}

static struct token_pair *pair_at(const struct pair_merger *merger, uint32_t index)
{
    return LIST_ITEMS(merger->pairs, struct token_pair) + index;
}

/* First in, first out: among equals the older pair goes first, so that a long repeat is built as a
 * balanced tree and not a token at a time. */
static void enqueue(struct pair_merger *merger, uint32_t index, uint32_t count)
{
    unsigned level = level_of(count);
    pair_at(merger, index)->next = NO_PAIR;
    if (merger->levels[level].head == NO_PAIR)
        merger->levels[level].head = index;
    else
        pair_at(merger, merger->levels[level].tail)->next = index;
    merger->levels[level].tail = index;
}

static uint32_t after(const uint32_t *cells, uint32_t at)
{
    return at + (cells[at + 1] & GAP ? cells[at + 1] & ~GAP : 1);
}

static uint32_t before(const uint32_t *cells, uint32_t at)
{
    return at - (cells[at - 1] & GAP ? cells[at - 1] & ~GAP : 1);
}

static bool occurs(const uint32_t *cells, uint32_t at, const struct token_pair *pair)
{
    return cells[at] == pair->left && cells[after(cells, at)] == pair->right;
}

static size_t joined_size(const struct pair_merger *merger, const struct token_pair *pair)
{
    const struct vocabulary_entry *entries = merger->model->vocabulary.entries;
    return (size_t)entries[pair->left].size + entries[pair->right].size;
}

/* Sorts the occurrences that have one token on one side into pairs, and queues those that are
 * frequent enough. Their runs go to merger->positions from positions_used on. */
static void add_pairs(struct pair_merger *merger, const struct pair_occurrence *occurrences,
                      size_t count, uint32_t token, bool token_is_left)
{
    uint32_t *marks = merger->marks;
    size_t kinds = 0;
    for (size_t i = 0; i < count; i++) {
        merger->seen[kinds] = occurrences[i].other;
        kinds += marks[occurrences[i].other]++ == 0;
    }
    for (size_t i = 0; i < kinds; i++) {
        uint32_t other = merger->seen[i];
        struct token_pair pair = {token_is_left ? token : other, token_is_left ? other : token,
                                  merger->positions_used, marks[other], NO_PAIR};
        marks[other] = 0;
        if (pair.size < merger->rule->count_min ||
            joined_size(merger, &pair) > merger->rule->size_max)
            continue;
        list_add(&merger->pairs, &pair, sizeof pair);
        if (merger->pairs.failed)
            continue;
        enqueue(merger, LIST_COUNT(merger->pairs, struct token_pair) - 1, pair.size);
        marks[other] = pair.first;
        merger->positions_used += pair.size;
    }
    /* Position 0 belongs to no run. The pairs left out land there, which saves a branch. */
    for (size_t i = 0; i < count; i++) {
        uint32_t *mark = &marks[occurrences[i].other];
        merger->positions[*mark] = occurrences[i].position;
        *mark += *mark != 0;
    }
    for (size_t i = 0; i < kinds; i++)
        marks[merger->seen[i]] = 0;
}

static struct pair_occurrence *reserve_occurrences(struct pair_merger *merger, size_t count)
{
    return (struct pair_occurrence *)sink_reserve(&merger->occurrences,
                                                  (count + 1) * sizeof(struct pair_occurrence));
}

/* Fills merger->positions with the start of every pair, grouped by left token, and leaves the end
 * of each group in `ends`. */
static int sort_by_left(struct pair_merger *merger, uint32_t *ends)
{
    const struct model *model = merger->model;
    const uint32_t *cells = merger->cells;
    for (size_t at = 0; at + 1 < model->length; at++)
        if (cells[at] != BREAK && cells[at + 1] != BREAK)
            ends[cells[at]]++;
    for (uint32_t id = 0, start = 1; id < model->vocabulary.count; id++) {
        uint32_t size = ends[id];
        ends[id] = start;
        start += size;
    }
    for (size_t at = 0; at + 1 < model->length; at++) {
        if (at % CANCEL_INTERVAL == 0 && model_cancel_error(model) < 0)
            return -ECANCELED;
        if (cells[at] != BREAK && cells[at + 1] != BREAK)
            merger->positions[ends[cells[at]]++] = at;
    }
    return 0;
}

/* The runs overwrite the groups that they are made from, and never overtake them. */
static int add_first_pairs(struct pair_merger *merger)
{
    uint32_t tokens = merger->model->vocabulary.count;
    uint32_t *ends = calloc(tokens, sizeof *ends);
    int error = ends ? sort_by_left(merger, ends) : -ENOMEM;
    for (uint32_t id = 0, start = 1; error == 0 && id < tokens; start = ends[id++]) {
        size_t count = ends[id] - start;
        struct pair_occurrence *occurrences = reserve_occurrences(merger, count);
        error = occurrences ? model_cancel_error(merger->model) : -ENOMEM;
        if (error < 0)
            break;
        for (size_t i = 0; i < count; i++) {
            uint32_t at = merger->positions[start + i];
            occurrences[i] = (struct pair_occurrence){at, merger->cells[at + 1]};
        }
        add_pairs(merger, occurrences, count, id, true);
    }
    free(ends);
    return error;
}

/* Drops the stale positions, and counts the rest but for overlaps, as in "aaa". */
static struct tally drop_stale(struct pair_merger *merger, struct token_pair *pair)
{
    uint32_t *positions = merger->positions + pair->first;
    struct token_pair wanted = *pair;
    struct tally tally = {0};
    uint32_t kept = 0, taken = 0;
    for (uint32_t i = 0; i < wanted.size; i++) {
        if (i + PREFETCH_DISTANCE < wanted.size)
            __builtin_prefetch(&merger->cells[positions[i + PREFETCH_DISTANCE]]);
        uint32_t at = positions[i];
        if (!occurs(merger->cells, at, &wanted))
            continue;
        positions[kept++] = at;
        if (at != taken) {
            tally_note(&tally, at);
            taken = after(merger->cells, at);
        }
    }
    pair->size = kept;
    return tally;
}

static int replace(struct pair_merger *merger, struct token_pair pair, uint32_t count,
                   uint32_t joined)
{
    struct pair_occurrence *lefts = reserve_occurrences(merger, 2 * (size_t)count);
    if (!lefts)
        return -ENOMEM;
    struct pair_occurrence *rights = lefts + count;
    size_t left_count = 0, right_count = 0;
    uint32_t *cells = merger->cells;
    const uint32_t *positions = merger->positions + pair.first;
    for (uint32_t i = 0; i < pair.size; i++) {
        if (i + PREFETCH_DISTANCE < pair.size)
            __builtin_prefetch(&cells[positions[i + PREFETCH_DISTANCE]]);
        uint32_t at = positions[i];
        if (cells[at] != pair.left)
            continue;
        uint32_t middle = after(cells, at), end = after(cells, middle), prior = before(cells, at);
        cells[at] = joined;
        cells[at + 1] = cells[middle] = cells[end - 1] = GAP | (end - at);
        if (cells[prior] != BREAK)
            lefts[left_count++] = (struct pair_occurrence){prior, cells[prior]};
        /* A neighbour that is about to be replaced will find this token on its left. */
        if (cells[end] != BREAK && !occurs(cells, end, &pair))
            rights[right_count++] = (struct pair_occurrence){at, cells[end]};
    }
    add_pairs(merger, lefts, left_count, joined, false);
    add_pairs(merger, rights, right_count, joined, true);
    return sink_error(&merger->pairs);
}

/* Returns 0 to go on, 1 to stop, or an error. */
static int judge_and_merge(struct pair_merger *merger, struct token_pair pair, struct tally tally)
{
    struct vocabulary *vocabulary = &merger->model->vocabulary;
    struct bytes left = vocabulary_text(vocabulary, pair.left);
    struct bytes right = vocabulary_text(vocabulary, pair.right);
    uint8_t text[TOKEN_SIZE_MAX];
    memcpy(text, left.data, left.size);
    memcpy(text + left.size, right.data, right.size);
    struct merge merge = {pair.left, pair.right, 0, left.size + right.size, tally};
    merge.joined = vocabulary_find(vocabulary, bytes_of(text, merge.size));

    enum merge_verdict verdict = merger->rule->judge(merger->rule->context, &merge);
    if (verdict != MERGE_TAKE)
        return verdict == MERGE_STOP;
    int joined = vocabulary_add(vocabulary, bytes_of(text, merge.size));
    if (joined < 0)
        return joined == -ENOSPC ? 1 : joined;
    return replace(merger, pair, tally.count, joined);
}

static int merge_all(struct pair_merger *merger)
{
    int result = 0;
    for (unsigned level = LEVELS - 1; level > 0 && result == 0;) {
        uint32_t index = merger->levels[level].head;
        if (index == NO_PAIR) {
            level--;
            continue;
        }
        struct token_pair *pair = pair_at(merger, index);
        merger->levels[level].head = pair->next;
        struct tally tally = drop_stale(merger, pair);
        if (tally.count < merger->rule->count_min)
            continue;
        if (level_of(tally.count) < level)
            enqueue(merger, index, tally.count);
        else
            result = judge_and_merge(merger, *pair, tally);
        if (result == 0)
            result = model_cancel_error(merger->model);
    }
    return MIN(result, 0);
}

static void close_gaps(struct model *model)
{
    size_t kept = 0;
    for (size_t at = 0; at < model->length; at++) {
        uint32_t cell = model->cells[at];
        model->cells[kept] = cell;
        kept += !(cell & GAP);
    }
    model->length = kept;
}

int re_pair(struct model *model, const struct stopping_rule *rule)
{
    assert(rule->count_min >= PAIR_COUNT_MIN && rule->size_max <= TOKEN_SIZE_MAX);
    size_t tokens_max = MIN(model->vocabulary.count + model->length, CODEBOOK_TOKENS_MAX);
    struct pair_merger merger = {
        .model = model,
        .rule = rule,
        .cells = model->cells,
        .positions = malloc(3 * model->length * sizeof(uint32_t)),
        .positions_used = 1,
        .marks = calloc(tokens_max, sizeof(uint32_t)),
        .seen = malloc((tokens_max + 1) * sizeof(uint32_t)),
    };
    memset(merger.levels, 0xff, sizeof merger.levels);
    int error = merger.positions && merger.marks && merger.seen ? 0 : -ENOMEM;
    if (error == 0)
        error = add_first_pairs(&merger);
    if (error == 0)
        error = sink_error(&merger.pairs);
    if (error == 0)
        error = merge_all(&merger);
    free(merger.positions);
    free(merger.marks);
    free(merger.seen);
    sink_free(&merger.pairs);
    sink_free(&merger.occurrences);
    close_gaps(model);
    return error < 0 ? error : model_weigh(model);
}
