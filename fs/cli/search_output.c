#include "fs/cli/search_output.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/cli.h"

#define OUTPUT_BUFFER_SIZE ((size_t)64 << 10)
#define COLOUR_PATH "\033[35m"
#define COLOUR_NUMBER "\033[32m"
#define COLOUR_HIT "\033[1m\033[31m"
#define COLOUR_END "\033[0m"

static int write_out(struct search_output *output)
{
    if (output->failure == 0)
        output->failure = sink_error(&output->text);
    for (size_t at = 0; output->failure == 0 && at < output->text.size;) {
        ssize_t written = write(STDOUT_FILENO, output->text.data + at, output->text.size - at);
        if (written < 0 && errno != EINTR)
            output->failure = -errno;
        at += (size_t)MAX(written, 0);
    }
    output->text.size = 0;
    return output->failure;
}

static int write_if_due(struct search_output *output)
{
    return output->text.size >= OUTPUT_BUFFER_SIZE || output->text.failed ? write_out(output) : 0;
}

/* Within a line, a tab is only white space. */
static void put_for_terminal(struct sink *out, struct bytes text, bool in_line)
{
    for (const uint8_t *tab; in_line && (tab = memchr(text.data, '\t', text.size));) {
        size_t size = (size_t)(tab - text.data);
        put_escaped(out, bytes_of(text.data, size));
        sink_put(out, "\t", 1);
        text = bytes_of(tab + 1, text.size - size - 1);
    }
    put_escaped(out, text);
}

static void put(struct search_output *output, const char *colour, struct bytes text, bool in_line)
{
    bool coloured = output->coloured && colour;
    if (text.size == 0)
        return;
    if (coloured)
        sink_put(&output->text, colour, strlen(colour));
    if (output->terminal)
        put_for_terminal(&output->text, text, in_line);
    else
        sink_put(&output->text, text.data, text.size);
    if (coloured)
        sink_put(&output->text, COLOUR_END, strlen(COLOUR_END));
}

static void put_path(struct search_output *output, struct bytes path, char after)
{
    put(output, COLOUR_PATH, path, false);
    sink_put(&output->text, output->nul ? "" : &after, 1);
}

static void put_number(struct search_output *output, const char *colour, uint64_t number,
                       char after)
{
    char digits[sizeof "18446744073709551615"], *start = digits + sizeof digits;
    do
        *--start = (char)('0' + number % 10);
    while (number /= 10);
    put(output, colour, bytes_of(start, (size_t)(digits + sizeof digits - start)), false);
    sink_put(&output->text, &after, 1);
}

static int print_line(void *context, struct bytes path, const struct line *line)
{
    struct search_output *output = context;
    put_path(output, path, ':');
    put_number(output, COLOUR_NUMBER, line->number, ':');
    size_t at = 0;
    for (size_t i = 0; output->coloured && i < line->span_count; i++) {
        size_t start = MAX(line->spans[i].start, at),
               end = MIN(line->spans[i].end, line->text.size);
        if (start >= end)
            continue;
        put(output, NULL, bytes_of(line->text.data + at, start - at), true);
        put(output, COLOUR_HIT, bytes_of(line->text.data + start, end - start), true);
        at = end;
    }
    if (at < line->text.size)
        put(output, NULL, bytes_of(line->text.data + at, line->text.size - at), true);
    sink_put(&output->text, "\n", 1);
    return write_if_due(output);
}

static int print_file(void *context, struct bytes path, uint64_t lines)
{
    struct search_output *output = context;
    output->found = true;
    if (output->counts) {
        put_path(output, path, ':');
        put_number(output, NULL, lines, '\n');
    } else if (!output->lines) {
        put_path(output, path, '\n');
    }
    return output->terminal && output->lines ? write_out(output) : write_if_due(output);
}

static int print_trouble(void *context, struct bytes path, int error)
{
    struct search_output *output = context;
    int result = write_out(output);
    complain("%s: %s", (const char *)path.data,
             error == -E2BIG ? "the regex reached its match limit, or the XML is nested too deeply"
                             : describe(error));
    output->trouble = output->trouble ? output->trouble : error;
    return result;
}

struct listener output_listener(struct search_output *output)
{
    const char *no_colour = getenv("NO_COLOR"), *terminal = getenv("TERM");
    output->terminal = isatty(STDOUT_FILENO);
    output->coloured = output->terminal && !(no_colour && *no_colour) &&
                       !(terminal && strcmp(terminal, "dumb") == 0);
    return (struct listener){output, output->counts,
                             output->lines && !output->counts ? print_line : NULL, print_file,
                             print_trouble};
}

int output_finish(struct search_output *output)
{
    write_out(output);
    sink_free(&output->text);
    return output->failure;
}
