/* Matches a regex line by line.
 *
 * PCRE2 cannot be interrupted, and counts its match limit afresh at each starting place. So the
 * quick program runs under a small limit and on short lines only. Whatever that does not decide
 * goes to the careful program, which calls back at each starting place to see if the search is
 * cancelled. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "codec/base/cancel.h"
#include "codec/base/lanes.h"
#include "search/query/regex_syntax.h"
#include "search/query/scratch.h"
#include "search/query/whole_words.h"

/* Steps for one call of the quick program, over all its starting places: a fraction of a second. */
#define QUICK_STEPS (1u << 27)
#define MATCH_LIMIT 10000000
#define QUICK_LINE_MAX 8192
#define MIXED_RUN 256
#define JIT_STACK_MIN (32u << 10)
#define JIT_STACK_MAX (64u << 20)

/* A longer line is matched in pieces, keeping only what a match may still need, up to a limit. */
#define WHOLE_LINE_MAX (1u << 20)
#define PARTIAL_MATCH_MAX (16u << 20)
#define LOOKBEHIND_MAX 4096

#define CHECK_CANCEL "(?C254)"
#define CHECK_WORDS "(?C255)"
#define CHECK_WORDS_NUMBER 255

struct regex_program {
    pcre2_code *compiled;
    bool jit;
};

struct regex {
    bool keeps_to_lines;
    struct regex_program quick, careful;
    struct regex_program ascii; /* if made, the quick one for ASCII text, where it is much faster */
    pthread_mutex_t lock;       /* for making the careful program */
};

struct regex_attempt {
    const struct text_pattern *pattern;
    struct scratch *scratch;
    const uint8_t *ascii_end; /* the text from the current line up to here is ASCII */
    int error;                /* why a callout gave up */
};

static uint32_t compile_options(unsigned flags)
{
    uint32_t options = PCRE2_MULTILINE | PCRE2_NEVER_BACKSLASH_C;
    options |=
        flags & TERM_BYTES ? PCRE2_NEVER_UTF : PCRE2_UTF | PCRE2_UCP | PCRE2_MATCH_INVALID_UTF;
    if (flags & TERM_ICASE)
        options |= PCRE2_CASELESS;
    /* A match that is no word must be free to backtrack into one that is. */
    if (flags & TERM_WORD)
        options |= PCRE2_NO_AUTO_POSSESS | PCRE2_NO_DOTSTAR_ANCHOR;
    return options;
}

static int compile(struct bytes source, unsigned flags, pcre2_code **out, struct sink *why)
{
    pcre2_compile_context *context = pcre2_compile_context_create(NULL);
    if (!context)
        return -ENOMEM;
    pcre2_set_newline(context, PCRE2_NEWLINE_LF);
    int error;
    PCRE2_SIZE offset;
    *out =
        pcre2_compile(source.data, source.size, compile_options(flags), &error, &offset, context);
    pcre2_compile_context_free(context);
    if (*out || error == PCRE2_ERROR_HEAP_FAILED)
        return *out ? 0 : -ENOMEM;
    PCRE2_UCHAR message[256];
    if (why && pcre2_get_error_message(error, message, sizeof(message)) > 0)
        sink_printf(why, "bad regex at offset %zu: %s", offset, message);
    return -EINVAL;
}

/* Settings such as (*UCP) count only at the very start. */
static size_t settings_size(struct bytes source)
{
    static const char *const verbs[] = {"(*ACCEPT", "(*COMMIT", "(*F",
                                        "(*PRUNE",  "(*SKIP",   "(*THEN"};
    for (size_t size = 0;;) {
        const char *next = (const char *)source.data + size;
        if (strncmp(next, "(*", 2) != 0)
            return size;
        size_t length = 2 + strspn(next + 2, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_=0123456789");
        for (size_t i = 0; i < COUNT_OF(verbs); i++) {
            if (strncmp(next, verbs[i], strlen(verbs[i])) == 0)
                return size;
        }
        if (next[length] != ')')
            return size;
        size += length + 1;
    }
}

static int make_program(const struct text_pattern *pattern, unsigned flags, bool careful,
                        struct regex_program *program, struct sink *why)
{
    struct bytes typed = sink_bytes(&pattern->text);
    bool words = pattern->flags & TERM_WORD;
    size_t settings = settings_size(typed);
    struct sink source = {0};
    sink_put(&source, typed.data, settings);
    sink_printf(&source, "%s%s", careful ? CHECK_CANCEL : "", words ? "(?:" : "");
    sink_put(&source, typed.data + settings, typed.size - settings);
    sink_printf(&source, "%s", words ? "\\E)" CHECK_WORDS : "");
    int error = sink_error(&source);
    if (error == 0)
        error = compile(sink_bytes(&source), flags, &program->compiled, why);
    sink_free(&source);
    if (error < 0)
        return error;
    size_t jit_size = 0;
    uint32_t modes = PCRE2_JIT_COMPLETE | (careful ? PCRE2_JIT_PARTIAL_HARD : 0);
    program->jit = pcre2_jit_compile(program->compiled, modes) == 0 &&
                   pcre2_pattern_info(program->compiled, PCRE2_INFO_JITSIZE, &jit_size) == 0 &&
                   jit_size > 0;
    return 0;
}

/* Whether Unicode makes no difference to it on ASCII text. Under case folding, it does to POSIX's
 * [:upper:] and [:lower:]. */
static bool suits_ascii(const struct text_pattern *pattern)
{
    const char *const exceptions[] = {"(*", "upper:]", "lower:]"};
    struct bytes text = sink_bytes(&pattern->text);
    for (size_t i = 0; i < COUNT_OF(exceptions); i++) {
        if (memmem(text.data, text.size, exceptions[i], strlen(exceptions[i])))
            return false;
    }
    return !(pattern->flags & TERM_BYTES) && ascii_prefix(text) == text.size;
}

int regex_init(struct text_pattern *pattern, struct sink *why)
{
    sink_printf(&pattern->text, "%s", ""); /* settings_size stops at the NUL */
    struct regex *regex = pattern->text.failed ? NULL : calloc(1, sizeof(*regex));
    if (!regex)
        return -ENOMEM;
    pthread_mutex_init(&regex->lock, NULL);
    pattern->regex = regex;
    pattern->context = LOOKBEHIND_MAX;

    struct regex_facts facts;
    regex_study(sink_bytes(&pattern->text), !(pattern->flags & TERM_BYTES), &facts);
    regex->keeps_to_lines = facts.keeps_to_lines;
    if (pattern->flags & TERM_WORD) {
        /* Wrapped in a group, "a)(b" would pass. */
        pcre2_code *bare;
        int error = compile(sink_bytes(&pattern->text), pattern->flags, &bare, why);
        if (error < 0)
            return error;
        pcre2_code_free(bare);
    }
    /* This fails, and is done without, if the regex names a character above 255. */
    if (suits_ascii(pattern))
        make_program(pattern, pattern->flags | TERM_BYTES, false, &regex->ascii, NULL);
    return make_program(pattern, pattern->flags, false, &regex->quick, why);
}

void regex_free(struct regex *regex)
{
    if (!regex)
        return;
    pcre2_code_free(regex->quick.compiled);
    pcre2_code_free(regex->ascii.compiled);
    pcre2_code_free(regex->careful.compiled);
    pthread_mutex_destroy(&regex->lock);
    free(regex);
}

static int on_callout(pcre2_callout_block *block, void *context)
{
    struct regex_attempt *attempt = context;
    int sound = is_cancelled(attempt->pattern->cancel) ? -ECANCELED : 1;
    if (sound > 0 && block->callout_number == CHECK_WORDS_NUMBER) {
        struct span hit = {MIN(block->start_match, block->current_position),
                           block->current_position};
        sound =
            is_whole_words(attempt->pattern, bytes_of(block->subject, block->subject_length), hit);
    }
    attempt->error = MIN(sound, 0);
    return sound < 0 ? PCRE2_ERROR_CALLOUT : !sound;
}

static int begin_attempt(struct regex_attempt *attempt)
{
    struct scratch *scratch = attempt->scratch = scratch_get();
    if (!scratch)
        return -ENOMEM;
    if (!scratch->match && !(scratch->match = pcre2_match_data_create(1, NULL)))
        return -ENOMEM;
    if (!scratch->limits && !(scratch->limits = pcre2_match_context_create(NULL)))
        return -ENOMEM;
    pcre2_set_callout(scratch->limits, on_callout, attempt);
    return 0;
}

/* Returns what PCRE2 does. */
static int run(struct regex_attempt *attempt, const struct regex_program *program,
               struct bytes subject, size_t from, uint32_t options, struct span *hit)
{
    struct scratch *scratch = attempt->scratch;
    int result = (program->jit ? pcre2_jit_match : pcre2_match)(program->compiled, subject.data,
                                                                subject.size, from, options,
                                                                scratch->match, scratch->limits);
    if (result >= 0 || result == PCRE2_ERROR_PARTIAL) {
        const PCRE2_SIZE *offsets = pcre2_get_ovector_pointer(scratch->match);
        hit->start = MAX(MIN(offsets[0], subject.size), from);
        hit->end = MAX(MIN(offsets[1], subject.size), hit->start);
    }
    return result;
}

static int run_quickly(struct regex_attempt *attempt, struct bytes subject, size_t from,
                       uint32_t options, struct span *hit)
{
    const struct regex *regex = attempt->pattern->regex;
    bool ascii = regex->ascii.compiled && subject.data + subject.size <= attempt->ascii_end;
    pcre2_set_match_limit(attempt->scratch->limits,
                          MIN(QUICK_STEPS / (uint32_t)(subject.size + 1), MATCH_LIMIT));
    return run(attempt, ascii ? &regex->ascii : &regex->quick, subject, from, options, hit);
}

static int run_carefully(struct regex_attempt *attempt, struct bytes subject, size_t from,
                         uint32_t options, struct span *hit)
{
    struct regex *regex = attempt->pattern->regex;
    struct scratch *scratch = attempt->scratch;
    pthread_mutex_lock(&regex->lock);
    if (!regex->careful.compiled)
        attempt->error =
            make_program(attempt->pattern, attempt->pattern->flags, true, &regex->careful, NULL);
    pthread_mutex_unlock(&regex->lock);
    if (attempt->error < 0)
        return PCRE2_ERROR_CALLOUT;
    /* Without this stack PCRE2 has a small one of its own, and reports when that runs out. */
    if (!scratch->stack)
        scratch->stack = pcre2_jit_stack_create(JIT_STACK_MIN, JIT_STACK_MAX, NULL);
    pcre2_jit_stack_assign(scratch->limits, NULL, scratch->stack);
    pcre2_set_heap_limit(scratch->limits, JIT_STACK_MAX >> 10);
    pcre2_set_match_limit(scratch->limits, MATCH_LIMIT);
    return run(attempt, &regex->careful, subject, from, options, hit);
}

static bool is_conclusive(int result)
{
    return result >= 0 || result == PCRE2_ERROR_NOMATCH || result == PCRE2_ERROR_CALLOUT;
}

/* Matches text[line.start, line.end) from *from. If the line is `unfinished` and has no hit yet,
 * moves *from to where one may start. */
static int match_line(struct regex_attempt *attempt, struct passage passage, struct span line,
                      bool unfinished, size_t *from, struct span *hit)
{
    struct bytes subject = bytes_of(passage.text.data + line.start, line.end - line.start);
    uint32_t options = (line.start == 0 && passage.open_start ? PCRE2_NOTBOL : 0) |
                       (unfinished ? PCRE2_PARTIAL_HARD : 0);
    size_t start = *from - line.start;
    int result = PCRE2_ERROR_MATCHLIMIT;
    if (subject.size <= QUICK_LINE_MAX && !unfinished)
        result = run_quickly(attempt, subject, start, options, hit);
    if (!is_conclusive(result))
        result = run_carefully(attempt, subject, start, options, hit);

    if (result >= 0) {
        *hit = (struct span){line.start + hit->start, line.start + hit->end};
        return 1;
    }
    if (result == PCRE2_ERROR_NOMATCH) {
        *from = line.end + !unfinished;
        return 0;
    }
    if (result == PCRE2_ERROR_PARTIAL) {
        *from =
            line.start + MAX(MIN(pcre2_get_startchar(attempt->scratch->match), hit->start), start);
        return line.end - *from > PARTIAL_MATCH_MAX ? -E2BIG : 0;
    }
    return attempt->error < 0 ? attempt->error : result == PCRE2_ERROR_NOMEMORY ? -ENOMEM : -E2BIG;
}

/* Looks no further ahead than it must, since the next hit may be near. */
static void look_for_ascii(struct regex_attempt *attempt, struct bytes text, size_t from,
                           size_t end)
{
    const uint8_t *start = MAX(text.data + from, attempt->ascii_end);
    if (attempt->pattern->regex->ascii.compiled && start < text.data + end)
        attempt->ascii_end =
            start + ascii_prefix(bytes_of(start, (size_t)(text.data + end - start)));
}

/* The whole lines from `from` on for one quick run. ASCII lines are not mixed with others, unless
 * they are too few to be worth a run of their own. */
static struct bytes next_lines(struct regex_attempt *attempt, struct bytes text, size_t from)
{
    size_t end = MIN(text.size, from + QUICK_LINE_MAX);
    if (attempt->pattern->regex->ascii.compiled) {
        look_for_ascii(attempt, text, from, end);
        size_t ascii_end = MAX((size_t)(attempt->ascii_end - text.data), from);
        size_t line_end = charset_next_newline(ENCODING_UTF8, bytes_of(text.data, end), from);
        if (line_end != NOWHERE)
            end = MIN(end, ascii_end > line_end ? ascii_end : MAX(line_end + 1, from + MIXED_RUN));
    }
    struct bytes rest = bytes_of(text.data + from, end - from);
    size_t size = charset_line_start(ENCODING_UTF8, rest, rest.size);
    return bytes_of(rest.data, size == NOWHERE ? 0 : size);
}

/* Moves *from, the start of a line, over lines that cannot match, in one call for many. Returns
 * false if that proved too hard for the quick program. */
static bool skip_lines(struct regex_attempt *attempt, struct bytes text, size_t *from)
{
    for (struct bytes lines; (lines = next_lines(attempt, text, *from)).size > 0;) {
        struct span first = {0};
        int result = run_quickly(attempt, lines, 0, 0, &first);
        if (result != PCRE2_ERROR_NOMATCH || is_cancelled(attempt->pattern->cancel)) {
            size_t start = charset_line_start(ENCODING_UTF8, lines, first.start);
            *from += start == NOWHERE ? 0 : start;
            return result >= 0;
        }
        *from += lines.size;
    }
    return true;
}

static size_t after_hit(const struct text_pattern *pattern, struct bytes text, struct span hit)
{
    if (hit.end == hit.start && hit.end == text.size)
        return hit.end + 1;
    if (hit.end == hit.start)
        text_pattern_next(pattern, text, &hit.end);
    return hit.end;
}

int regex_find(const struct text_pattern *pattern, struct passage passage, size_t *from,
               struct span *hit)
{
    struct bytes text = passage.text;
    struct regex_attempt attempt = {.pattern = pattern, .ascii_end = text.data};
    int result = begin_attempt(&attempt);
    bool skipping = pattern->regex->keeps_to_lines;
    struct span line = {.start = charset_line_start(ENCODING_UTF8, text, *from)};
    if (line.start == NOWHERE)
        line.start = 0;
    for (; result == 0 && line.start < text.size; line.start = *from) {
        if (is_cancelled(pattern->cancel))
            return -ECANCELED;
        if (skipping && line.start == *from) {
            skipping = skip_lines(&attempt, text, from);
            if ((line.start = *from) == text.size)
                break;
        }
        line.end = charset_next_newline(ENCODING_UTF8, text, *from);
        bool unfinished = line.end == NOWHERE && passage.open_end;
        line.end = MIN(line.end, text.size);
        if (unfinished && line.end - *from < WHOLE_LINE_MAX)
            break;
        look_for_ascii(&attempt, text, line.start, MIN(line.end, line.start + QUICK_LINE_MAX));
        result = match_line(&attempt, passage, line, unfinished, from, hit);
        if (unfinished)
            break;
    }
    if (result > 0)
        *from = after_hit(pattern, text, *hit);
    return result;
}
