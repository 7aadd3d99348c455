/* Takes the evidence of a block. Clean UTF-8 is known after one vector pass. Any other block is
 * split into wide and narrow parts, and each narrow line that is not plain ASCII is binary, UTF-8
 * or ISO-2022-JP by its shape, or else goes to the contest of the legacy encodings. */
#include "codec/base/lanes.h"
#include "codec/block.h"
#include "codec/encoding/contest.h"
#include "codec/encoding/declaration.h"
#include "codec/encoding/multibyte.h"
#include "codec/wide_text.h"

/* A longer line is taken as several. */
#define LINE_SIZE_MAX 1024
#define STUMP_SIZE 16
/* This many sequences do not have the shape of UTF-8 by chance. */
#define SURE_SEQUENCES 6
/* Fewer are still believed in a clean block if each costs no more than this. */
#define BELIEVABLE_COST BITS(14)
/* A line that may be UTF-8 or legacy is taken for UTF-8 unless that costs this much more. If it
 * has bad bytes, it must cost this much less. */
#define UTF8_HEAD_START BITS(2)
#define DAMAGE_HANDICAP BITS(6)

/* Pricing every legacy line would slow writing. These are priced: the first, one in each stretch
 * after them, and those at the end, where text is appended. */
#define FIRST_LINES 24
#define STRETCH_SIZE 2048
#define END_SIZE 192

/* Text is binary where, this far around, more than one byte in so many is a control. */
#define BINARY_REACH 48
#define BYTES_PER_CONTROL 20
/* After so many binary lines in a row, ever more is passed over. */
#define BINARY_LINES_BEFORE_SKIP 2
#define BINARY_SKIP 4096
/* Wide text counts if there is this many times as much of it as of binary data. */
#define WIDE_PER_BINARY 4
/* Real UTF-16 of this many bytes holds a space, a line end or some other zero byte. */
#define WIDE_WITHOUT_ZERO_MAX 512

struct detection {
    struct bytes block;
    bool first;
    struct evidence evidence;
    struct contest contest;
    struct bytes narrow; /* around the line in hand, as far as the text is known not to be wide */
    size_t legacy_lines, next_priced;
    size_t binary_lines, skip_until; /* in a row, and where to look again */
    size_t binary_size, wide_size, narrow_size;
    uint64_t wide;
};

static lanes control_lanes(lanes bytes)
{
    return lanes_within(bytes, 0, ' ' - 1) & ~lanes_within(bytes, '\t', '\r');
}

/* Where the next byte at or after `at` is that is neither printable ASCII nor white space. */
static size_t skip_plain(struct bytes text, size_t at)
{
    for (; at + LANES <= text.size; at += LANES) {
        lanes bytes = lanes_load(text.data + at);
        if (lanes_any(control_lanes(bytes) | (bytes & 0x80)))
            break;
    }
    for (; at < text.size; at++) {
        uint8_t byte = text.data[at];
        if (byte >= 0x80 || (byte < ' ' && (byte < '\t' || byte > '\r')))
            break;
    }
    return at;
}

/* Steps over text that has the shape of UTF-8 and no control characters, and counts its sequences.
 * Returns an offset shortly before the first fault, or one beyond the end if there is none. */
static size_t skip_clean_utf8(struct bytes text, size_t *sequences)
{
    size_t at = skip_plain(text, 0);
    for (; at <= text.size; at += LANES) {
        const uint8_t *source = text.data + at;
        uint8_t edge[3 + LANES];
        if (at < 3 || at + LANES > text.size) {
            size_t before = MIN(at, 3);
            memset(edge, ' ', sizeof(edge));
            memcpy(edge + 3 - before, source - before, before + MIN(text.size - at, LANES));
            source = edge + 3;
        }
        lanes bytes = lanes_load(source);
        if (lanes_any(lanes_misshapen_utf8(source) | control_lanes(bytes)))
            break;
        *sequences += lanes_count(lanes_within(bytes, 0xc0, 0xff));
    }
    return at;
}

/* Leaves out what may be parts of UTF-8 sequences that a seam has cut. */
static struct bytes without_cut_sequences(struct bytes text, bool first)
{
    size_t start = 0, end = text.size;
    while (!first && start < MIN(end, 3) && (text.data[start] & 0xc0) == 0x80)
        start++;
    size_t tail = 0;
    while (tail < MIN(end - start, 2) && (text.data[end - 1 - tail] & 0xc0) == 0x80)
        tail++;
    if (text.size >= BLOCK_TEXT_SIZE && text.data[end - 1 - tail] >= 0xc0)
        end -= tail + 1;
    return bytes_of(text.data + start, end - start);
}

static bool is_binary_around(struct bytes block, size_t at)
{
    size_t start = at - MIN(at, BINARY_REACH), end = MIN(at + 2 * BINARY_REACH, block.size);
    size_t controls = 0;
    /* A run of zeros is padding, and counts once. */
    for (size_t i = start; i < end; i++)
        controls += is_control(block.data[i]) && (block.data[i] || byte_at(block, i - 1));
    return controls > 1 && controls * BYTES_PER_CONTROL > end - start;
}

/* Whether the line switches to kanji or to half-width kana. */
static bool has_jis_escape(struct bytes line)
{
    for (const uint8_t *at = line.data, *end = at + line.size;
         (at = memchr(at, ESCAPE, (size_t)(end - at))) && end - at >= 3; at++) {
        if ((at[1] == '$' && (at[2] == 'B' || at[2] == '@')) || (at[1] == '(' && at[2] == 'I'))
            return true;
    }
    return false;
}

/* Returns whether the line at this offset is binary, and notes that. */
static bool takes_as_binary(struct detection *detection, size_t start, size_t size)
{
    if (!is_binary_around(detection->narrow,
                          (size_t)(detection->block.data + start - detection->narrow.data))) {
        detection->binary_lines = 0;
        return false;
    }
    /* What a file starts with is no accident, whatever has been appended to it. */
    if (detection->first && !detection->contest.strict)
        contest_end_run(&detection->contest);
    detection->contest.strict = true;
    if (++detection->binary_lines >= BINARY_LINES_BEFORE_SKIP) {
        size += MAX(detection->binary_size, BINARY_SKIP);
        detection->skip_until = start + size;
    }
    detection->binary_size += size;
    return true;
}

static void judge_line(struct detection *detection, struct excerpt line)
{
    size_t start = (size_t)(line.text.data - detection->block.data), size = line.text.size;
    struct contest *contest = &detection->contest;
    struct utf8_tally tally = utf8_tally(line);
    bool plain = tally.sequences + tally.bad_bytes == 0;
    bool sure = tally.sequences >= SURE_SEQUENCES + 2 * tally.bad_bytes;
    bool due = detection->legacy_lines < FIRST_LINES || start >= detection->next_priced ||
               start + size + END_SIZE >= detection->block.size;
    bool maybe_utf8 = tally.sequences > 0 && tally.bad_bytes <= 2 * tally.sequences;
    if (!plain && !due && !(maybe_utf8 && tally.sequences >= tally.bad_bytes) &&
        detection->binary_size == 0) {
        contest_glance(contest, line);
        return;
    }
    if (takes_as_binary(detection, start, size))
        return;
    if (tally.bad_bytes == 0 && has_jis_escape(line.text))
        detection->evidence.found |= ENCODING_BIT(ENCODING_ISO_2022_JP);
    if (plain)
        return;
    if (maybe_utf8 && !sure && !contest->strict) {
        struct excerpt excerpt = contest_excerpt(line);
        sure =
            utf8_tally(excerpt).cost <=
            contest_cost(contest, excerpt) + (tally.bad_bytes ? -DAMAGE_HANDICAP : UTF8_HEAD_START);
    }
    if (sure) {
        detection->evidence.found |= ENCODING_BIT(ENCODING_UTF8);
        return;
    }
    contest_add(contest, line);
    detection->legacy_lines++;
    if (start >= detection->next_priced)
        detection->next_priced = start + STRETCH_SIZE;
}

/* Where the next line starts that may tell something new. */
static size_t next_odd_byte(const struct detection *detection, struct bytes text, size_t at)
{
    if (encoding_in(ENCODING_UTF8, detection->evidence.found)) {
        size_t sequences = 0;
        struct bytes rest = bytes_of(text.data + at, text.size - at);
        size_t clean = skip_clean_utf8(rest, &sequences);
        if (clean > rest.size)
            return text.size;
        const uint8_t *feed = clean > 0 ? memrchr(rest.data, '\n', clean - 1) : NULL;
        at = feed ? (size_t)(feed - text.data) : at;
    }
    return skip_plain(text, at);
}

static void judge_narrow_part(struct detection *detection, size_t at, size_t end)
{
    struct bytes text = bytes_of(detection->block.data, end);
    for (size_t odd; (at = MAX(at, detection->skip_until)) < end &&
                     (odd = next_odd_byte(detection, text, at)) < end;) {
        size_t start = odd - (odd > at), room = MIN(end - start, LINE_SIZE_MAX);
        const uint8_t *feed = memchr(text.data + odd, '\n', start + room - odd);
        at = feed ? (size_t)(feed - text.data) + 1 : start + room;
        bool cut_start = start > 0 ? text.data[start - 1] >= 0x80 : !detection->first;
        bool cut_end = !feed && (at < detection->block.size || at >= BLOCK_TEXT_SIZE);
        /* The stump of a line would only mislead, if there is more like it to go by. */
        if (cut_start && at - start < STUMP_SIZE &&
            (detection->legacy_lines > 0 ||
             ascii_prefix(bytes_of(text.data + at, MIN(end - at, LINE_SIZE_MAX))) <
                 MIN(end - at, LINE_SIZE_MAX)))
            continue;
        judge_line(detection,
                   (struct excerpt){bytes_of(text.data + start, at - start), cut_start, cut_end});
    }
}

static bool wide_follows(struct bytes block, struct bytes part)
{
    enum encoding next = ENCODING_UTF8;
    const uint8_t *end = part.data + part.size;
    if (end < block.data + block.size && !memchr(part.data, 0, part.size))
        wide_next_part(bytes_of(end, (size_t)(block.data + block.size - end)), &next);
    return next != ENCODING_UTF8;
}

static void judge_parts(struct detection *detection)
{
    struct bytes block = detection->block;
    enum encoding encoding = ENCODING_UNKNOWN;
    bool plausible = true;
    for (size_t at = 0, checked = 0, wide_end = 0; at < block.size;) {
        struct bytes part = bytes_of(block.data + at, block.size - at);
        part.size = wide_next_part(part, &encoding);
        if (encoding == ENCODING_UTF8) {
            size_t end = wide_follows(block, part) ? at + part.size : block.size;
            detection->narrow = bytes_of(block.data + wide_end, end - wide_end);
            judge_narrow_part(detection, at, at + part.size);
            detection->narrow_size += bytes_all_zero(part) ? 0 : part.size;
        } else {
            if (at >= checked || !plausible) {
                plausible = wide_is_plausible(part, encoding);
                checked = at + STRETCH_SIZE;
            }
            *(plausible ? &detection->wide_size : &detection->binary_size) += part.size;
            wide_end = plausible ? at + part.size : wide_end;
            detection->wide |= plausible ? ENCODING_BIT(encoding) : 0;
        }
        at = MAX(at + part.size, detection->skip_until);
    }
}

static void judge_block(struct detection *detection)
{
    struct bytes block = detection->block;
    struct evidence *evidence = &detection->evidence;
    if (block.size <= WIDE_WITHOUT_ZERO_MAX || wide_marked(block) != ENCODING_UNKNOWN ||
        memchr(block.data, 0, block.size)) {
        judge_parts(detection);
    } else {
        judge_narrow_part(detection, 0, block.size);
        detection->narrow_size = block.size;
    }
    contest_finish(&detection->contest, evidence);
    if (detection->wide_size > WIDE_PER_BINARY * detection->binary_size)
        evidence->found |= detection->wide;
    if (detection->binary_size > detection->wide_size / WIDE_PER_BINARY)
        evidence->found |= ENCODING_BIT(ENCODING_UNKNOWN);
    evidence->ascii = detection->narrow_size > 2 * detection->binary_size;
}

/* A few sequences may be legacy text that has the shape of UTF-8 by chance. */
static void doubt_sequences(struct contest *contest, struct bytes text)
{
    for (size_t at = 0; (at = skip_plain(text, at)) < text.size;) {
        size_t start = at - (at > 0);
        while (at < text.size && text.data[at] >= 0x80)
            at++;
        struct excerpt word = {.text = bytes_of(text.data + start, MIN(at + 1, text.size) - start)};
        struct utf8_tally tally = utf8_tally(word);
        bool doubtful = tally.cost > BELIEVABLE_COST * (int)tally.sequences;
        if (encoding_in(contest->declared, ENCODINGS_LEGACY) ||
            (doubtful && contest_cost(contest, word) < tally.cost))
            contest_add(contest, word);
    }
}

static enum encoding marked_encoding(struct bytes text)
{
    bool utf8 = text.size >= 3 && memcmp(text.data, "\xef\xbb\xbf", 3) == 0;
    return utf8 ? ENCODING_UTF8 : wide_marked(text);
}

uint64_t encoding_evidence(struct bytes text, bool first)
{
    if (bytes_all_zero(text))
        return 0;
    struct bytes whole = without_cut_sequences(text, first);
    size_t sequences = 0;
    bool clean = skip_clean_utf8(whole, &sequences) > whole.size;
    bool few = sequences > 0 && sequences < SURE_SEQUENCES;
    enum encoding marked = first ? marked_encoding(text) : ENCODING_UNKNOWN;
    enum encoding declared = ENCODING_UNKNOWN;
    /* XML is always read as it declares. Other text that is plainly UTF-8 to its end is not. */
    if (first && marked == ENCODING_UNKNOWN &&
        (!clean || few || text.size >= BLOCK_TEXT_SIZE || text.data[0] == '<'))
        declared = declared_encoding(text);

    struct detection detection = {
        .block = text, .narrow = text, .first = first, .contest.declared = declared};
    if (clean) {
        detection.evidence.ascii = true;
        detection.evidence.found = sequences > 0 ? ENCODING_BIT(ENCODING_UTF8) : 0;
        if (few && marked == ENCODING_UNKNOWN)
            doubt_sequences(&detection.contest, whole);
        contest_finish(&detection.contest, &detection.evidence);
    } else {
        judge_block(&detection);
    }

    struct evidence evidence = detection.evidence;
    if (marked != ENCODING_UNKNOWN)
        evidence.found |= ENCODING_BIT(marked);
    /* A declaration of UTF-8 over legacy text is a mistake; over UTF-8, it adds nothing. */
    if (marked != ENCODING_UNKNOWN || declared > ENCODING_UTF8) {
        evidence.favourite = marked ? marked : declared;
        evidence.basis = marked ? BASIS_MARK : BASIS_DECLARATION;
        evidence.weight = 0;
    }
    return evidence_word(evidence);
}
