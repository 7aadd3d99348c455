#include "codec/encoding/contest.h"

#include <limits.h>

#include "codec/encoding/multibyte.h"

enum {
    /* Each candidate costs a search, and may give false hits; each one left out may be the truth.
     */
    CANDIDATE_MARGIN = BITS(10),
    /* A gain of this much on the leader starts a new run. */
    NEW_RUN_GAIN = BITS(36),
    /* A winner that was once this far behind was not right for the lines until then. */
    COMEBACK = BITS(12),
    MULTIBYTE_COMEBACK = BITS(28),
    DECLARED_HEAD_START = BITS(48),
    /* A line that costs the leader no more than this for each high byte holds no surprise. */
    USUAL_COST = BITS(5.25),
    USUAL_MULTIBYTE_COST = BITS(6),
    /* One that costs every encoding more is odd, and says nothing of a change. */
    PLAUSIBLE_COST = BITS(10),
    CONVINCING_COST = BITS(7.5),
    COST_PER_VOTE = BITS(4),
};

#define RUN_CANDIDATES_MAX 6
#define CONVINCING_HIGH_BYTES 24
#define CONVINCING_DISTINCT 5
#define SETTLED_HIGH_BYTES 96
#define NO_COST (INT_MAX / 2)

/* How much less likely an encoding is than Windows-1252, before any text is seen. A script other
 * than Latin pays here for the first letter of a text, which its model takes for granted. */
static int handicap(const struct contest *contest, enum encoding encoding)
{
    static const uint8_t bits[ENCODINGS] = {
        [ENCODING_SHIFT_JIS] = 2,     [ENCODING_EUC_JP] = 2,        [ENCODING_GB18030] = 4,
        [ENCODING_BIG5] = 5,          [ENCODING_CP949] = 5,         [ENCODING_WINDOWS_1250] = 3,
        [ENCODING_WINDOWS_1251] = 7,  [ENCODING_WINDOWS_1253] = 9,  [ENCODING_WINDOWS_1254] = 4,
        [ENCODING_WINDOWS_1255] = 10, [ENCODING_WINDOWS_1256] = 10, [ENCODING_WINDOWS_1257] = 5,
        [ENCODING_WINDOWS_874] = 11,  [ENCODING_ISO_8859_2] = 4,    [ENCODING_ISO_8859_3] = 7,
        [ENCODING_ISO_8859_4] = 7,    [ENCODING_ISO_8859_5] = 11,   [ENCODING_ISO_8859_6] = 12,
        [ENCODING_ISO_8859_7] = 10,   [ENCODING_ISO_8859_8] = 11,   [ENCODING_ISO_8859_10] = 8,
        [ENCODING_ISO_8859_13] = 6,   [ENCODING_ISO_8859_14] = 8,   [ENCODING_ISO_8859_15] = 3,
        [ENCODING_ISO_8859_16] = 7,   [ENCODING_KOI8_R] = 9,        [ENCODING_KOI8_U] = 10,
        [ENCODING_CP437] = 5,         [ENCODING_CP850] = 5,         [ENCODING_CP852] = 7,
        [ENCODING_CP866] = 10,        [ENCODING_MAC_ROMAN] = 6,
    };
    return encoding == contest->declared ? -DECLARED_HEAD_START : BITS(bits[encoding]);
}

static enum encoding encoding_of(unsigned model)
{
    static const enum encoding multibyte[MULTIBYTE_MODELS] = {
        ENCODING_SHIFT_JIS, ENCODING_EUC_JP, ENCODING_GB18030, ENCODING_BIG5, ENCODING_CP949};
    return model < MULTIBYTE_MODELS ? multibyte[model]
                                    : code_pages_encoding(model - MULTIBYTE_MODELS);
}

static unsigned model_count(void)
{
    return MULTIBYTE_MODELS + code_pages_models();
}

static void price(struct excerpt excerpt, int costs[MODELS_MAX])
{
    for (unsigned model = 0; model < MULTIBYTE_MODELS; model++)
        costs[model] = multibyte_cost(encoding_of(model), excerpt);
    if (code_pages_models() > 0)
        code_pages_price(excerpt.text, costs + MULTIBYTE_MODELS);
}

static int leaders_cost(const struct contest_run *run, struct excerpt excerpt)
{
    return run->leader < MULTIBYTE_MODELS
               ? multibyte_cost(encoding_of(run->leader), excerpt)
               : code_pages_price_one(excerpt.text, run->leader - MULTIBYTE_MODELS);
}

/* An encoding costs what its cheapest model does. */
static void by_encoding(const int costs[MODELS_MAX], int least[ENCODINGS])
{
    for (enum encoding encoding = 0; encoding < ENCODINGS; encoding++)
        least[encoding] = NO_COST;
    for (unsigned model = 0, count = model_count(); model < count; model++) {
        enum encoding encoding = encoding_of(model);
        least[encoding] = MIN(least[encoding], costs[model]);
    }
}

static unsigned cheapest_model(const struct contest *contest, const int costs[MODELS_MAX])
{
    unsigned best = 0;
    int least = NO_COST;
    for (unsigned model = 0, count = model_count(); model < count; model++) {
        int cost = costs[model] + handicap(contest, encoding_of(model));
        if (cost < least) {
            best = model;
            least = cost;
        }
    }
    return best;
}

static size_t count_high_bytes(struct bytes text)
{
    size_t count = 0;
    for (size_t at = 0; at < text.size; at++)
        count += text.data[at] >> 7;
    return count;
}

struct excerpt contest_excerpt(struct excerpt line)
{
    size_t size = 0;
    for (size_t high = 0; size < line.text.size && high < PRICED_BYTES_MAX; size++)
        high += line.text.data[size] >> 7;
    return (struct excerpt){bytes_of(line.text.data, size), line.cut_start,
                            line.cut_end || size < line.text.size};
}

int contest_cost(const struct contest *contest, struct excerpt excerpt)
{
    if (contest->run.high_bytes > 0)
        return leaders_cost(&contest->run, excerpt);
    int costs[MODELS_MAX];
    price(excerpt, costs);
    unsigned best = cheapest_model(contest, costs);
    return costs[best] + MAX(handicap(contest, encoding_of(best)), 0);
}

/* Whether a better candidate reads the run just as this encoding would. */
static bool is_covered(const struct contest_run *run, enum encoding encoding, uint64_t better)
{
    uint64_t left = encoding_in(encoding, ENCODINGS_CODE_PAGES) ? better & ENCODINGS_CODE_PAGES : 0;
    while (left && !code_pages_agree(encoding_first(left), encoding, run->seen))
        left &= left - 1;
    return left != 0;
}

static bool is_convincing(const struct contest_run *run)
{
    size_t distinct = 0;
    for (size_t i = 0; i < HIGH_BYTES; i++)
        distinct += run->seen[i];
    return run->high_bytes >= CONVINCING_HIGH_BYTES && distinct >= CONVINCING_DISTINCT &&
           run->totals[run->leader] <= CONVINCING_COST * (int)run->high_bytes;
}

/* Also says by how much the leader leads. */
static uint64_t close_to_leader(const struct contest *contest, int *lead)
{
    const struct contest_run *run = &contest->run;
    int totals[ENCODINGS];
    by_encoding(run->totals, totals);
    for (enum encoding encoding = 0; encoding < ENCODINGS; encoding++)
        totals[encoding] += handicap(contest, encoding);
    enum encoding winner = encoding_of(run->leader);
    uint64_t chosen = ENCODING_BIT(winner), left = ENCODINGS_LEGACY & ~chosen;
    *lead = NO_COST;
    while (left && __builtin_popcountll(chosen) < RUN_CANDIDATES_MAX) {
        enum encoding next = encoding_first(left);
        for (uint64_t rest = left; rest; rest &= rest - 1)
            next = totals[encoding_first(rest)] < totals[next] ? encoding_first(rest) : next;
        *lead = MIN(*lead, totals[next] - totals[winner]);
        if (totals[next] - totals[winner] > CANDIDATE_MARGIN)
            break;
        chosen |= is_covered(run, next, chosen) ? 0 : ENCODING_BIT(next);
        left &= ~ENCODING_BIT(next);
    }
    return chosen;
}

static void choose_candidates(struct contest *contest)
{
    const struct contest_run *run = &contest->run;
    enum encoding winner = encoding_of(run->leader);
    int lead;
    contest->found |= close_to_leader(contest, &lead) | run->rivals[run->leader];
    if (run->size > contest->favourite_size) {
        contest->favourite = winner;
        contest->favourite_size = run->size;
        contest->weight = MIN(1 + (unsigned)lead / COST_PER_VOTE, EVIDENCE_BLOCK_WEIGHT_MAX);
    }
}

void contest_end_run(struct contest *contest)
{
    if (contest->run.high_bytes == 0)
        return;
    if (!contest->strict || is_convincing(&contest->run))
        choose_candidates(contest);
    contest->run = (struct contest_run){0};
}

/* Whether the run may just have been too short to show the encoding that these costs favour. That
 * is believed only of a multibyte one, which other text seldom fits. */
static bool fits_run(const struct contest *contest, const int costs[MODELS_MAX])
{
    const struct contest_run *run = &contest->run;
    unsigned model = cheapest_model(contest, costs);
    return model < MULTIBYTE_MODELS && run->high_bytes < CONVINCING_HIGH_BYTES &&
           run->totals[model] - run->totals[run->leader] <= CANDIDATE_MARGIN;
}

/* Adds to the gains, and says whether one is now so large that the encoding must have changed. */
static bool shows_change(struct contest_run *run, const int costs[MODELS_MAX], size_t high_bytes)
{
    int least[ENCODINGS];
    by_encoding(costs, least);
    int of_leader = least[encoding_of(run->leader)];
    bool changed = false;
    for (enum encoding encoding = 0; encoding < ENCODINGS; encoding++) {
        int gain = of_leader - least[encoding];
        if (least[encoding] > PLAUSIBLE_COST * (int)high_bytes)
            gain = MIN(gain, 0);
        run->gains[encoding] = MAX(run->gains[encoding] + gain, 0);
        changed |= run->gains[encoding] > NEW_RUN_GAIN;
    }
    return changed;
}

static void add_costs(struct contest *contest, const int costs[MODELS_MAX])
{
    struct contest_run *run = &contest->run;
    for (unsigned model = 0, count = model_count(); model < count; model++)
        run->totals[model] += costs[model];
    enum encoding before = encoding_of(run->leader);
    run->leader = cheapest_model(contest, run->totals);
    if (encoding_of(run->leader) != before)
        memset(run->gains, 0, sizeof(run->gains));
    int lead;
    uint64_t rivals = run->high_bytes < SETTLED_HIGH_BYTES ? close_to_leader(contest, &lead)
                                                           : ENCODING_BIT(encoding_of(run->leader));
    for (unsigned model = 0, count = model_count(); model < count; model++) {
        int deficit = run->totals[model] - run->totals[run->leader];
        if (deficit > (model < MULTIBYTE_MODELS ? MULTIBYTE_COMEBACK : COMEBACK) &&
            deficit > run->deficits[model]) {
            run->deficits[model] = deficit;
            run->rivals[model] |= rivals;
        }
    }
}

static void add_excerpt(struct contest *contest, struct excerpt excerpt, size_t high_bytes)
{
    struct contest_run *run = &contest->run;
    int costs[MODELS_MAX];
    price(excerpt, costs);
    if (run->high_bytes > 0 && shows_change(run, costs, high_bytes) && !fits_run(contest, costs))
        contest_end_run(contest);
    for (size_t at = 0; at < excerpt.text.size; at++) {
        if (excerpt.text.data[at] >= 0x80)
            run->seen[excerpt.text.data[at] - HIGH_BYTES] = true;
    }
    add_costs(contest, costs);
    run->high_bytes += high_bytes;
}

void contest_glance(struct contest *contest, struct excerpt line)
{
    struct contest_run *run = &contest->run;
    /* Related pages differ in a few bytes only, which a sample could miss. */
    for (size_t at = 0; run->leader >= MULTIBYTE_MODELS && at < line.text.size; at++) {
        if (line.text.data[at] < 0x80 || run->seen[line.text.data[at] - HIGH_BYTES])
            continue;
        size_t start = at - (at > 0);
        struct excerpt news = contest_excerpt((struct excerpt){
            bytes_of(line.text.data + start, line.text.size - start), true, line.cut_end});
        add_excerpt(contest, news, count_high_bytes(news.text));
    }
    run->size += line.text.size;
}

void contest_add(struct contest *contest, struct excerpt line)
{
    const struct contest_run *run = &contest->run;
    struct excerpt excerpt = contest_excerpt(line);
    size_t high_bytes = count_high_bytes(excerpt.text);
    if (run->high_bytes < SETTLED_HIGH_BYTES ||
        leaders_cost(run, excerpt) >
            (run->leader < MULTIBYTE_MODELS ? USUAL_MULTIBYTE_COST : USUAL_COST) * (int)high_bytes)
        add_excerpt(contest, excerpt, high_bytes);
    else
        memset(contest->run.gains, 0, sizeof(run->gains));
    contest_glance(contest, line);
}

void contest_finish(struct contest *contest, struct evidence *evidence)
{
    contest_end_run(contest);
    evidence->found |= contest->found;
    evidence->favourite = contest->favourite;
    evidence->weight = contest->weight;
}
