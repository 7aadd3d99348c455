/* What the command writes to standard error: complaints, and the progress bar that they displace.
 */
#include <errno.h>
#include <getopt.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/clock.h"
#include "fs/cli/cli.h"

#define BAR_WIDTH 30
/* Work that ends sooner than this never shows a bar. */
#define BAR_DELAY_MS 400
#define BAR_PERIOD_MS 100
#define ERASE_LINE "\r\033[K"

static struct {
    pthread_mutex_t lock;
    atomic_llong due_ms; /* when to draw next; 0 before the first call */
    bool shown;
} bar = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void erase_bar(void)
{
    if (bar.shown)
        fputs(ERASE_LINE, stderr);
    bar.shown = false;
}

void progress_clear(void)
{
    pthread_mutex_lock(&bar.lock);
    erase_bar();
    pthread_mutex_unlock(&bar.lock);
}

static bool bar_is_due(void)
{
    long long now = (long long)now_ms();
    long long due = bar.due_ms;
    long long next = now + (due ? BAR_PERIOD_MS : BAR_DELAY_MS);

    return now >= due && atomic_compare_exchange_strong(&bar.due_ms, &due, next) && due != 0;
}

void progress_show(const char *stage, uint64_t done, uint64_t total)
{
    if (!bar_is_due() || !isatty(STDERR_FILENO))
        return;

    double share = total ? (double)MIN(done, total) / (double)total : 0;
    char cells[BAR_WIDTH + 1] = {0};
    for (int i = 0; i < BAR_WIDTH; i++)
        cells[i] = i < (int)(share * BAR_WIDTH) ? '#' : '-';

    pthread_mutex_lock(&bar.lock);
    if (total)
        fprintf(stderr, ERASE_LINE "%-12s [%s] %3d%%", stage, cells, (int)(share * 100));
    else
        fprintf(stderr, ERASE_LINE "%s...", stage);
    bar.shown = true;
    pthread_mutex_unlock(&bar.lock);
}

/* How many bytes the control character at the start of text takes, or 0 if there is none. */
static size_t control_size(const uint8_t *text, size_t size)
{
    if (text[0] < 0x20 || text[0] == 0x7f)
        return 1;
    return size >= 2 && text[0] == 0xc2 && text[1] >= 0x80 && text[1] < 0xa0 ? 2 : 0;
}

void put_escaped(struct sink *out, struct bytes text)
{
    for (size_t at = 0; at < text.size;) {
        size_t control = control_size(text.data + at, text.size - at);
        if (control == 0)
            sink_put(out, text.data + at++, 1);
        for (; control > 0; control--)
            sink_printf(out, "\\x%02x", text.data[at++]);
    }
}

__attribute__((format(printf, 2, 0))) static int complain_with(const char *command,
                                                               const char *format, va_list values)
{
    char *message = NULL;
    struct sink line = {0};

    if (vasprintf(&message, format, values) < 0)
        message = NULL;
    sink_printf(&line, "densefs: ");
    put_escaped(&line, bytes_of_string(message ? message : strerror(ENOMEM)));
    if (command)
        sink_printf(&line, "; see 'densefs %s --help'", command);
    sink_printf(&line, "\n");

    pthread_mutex_lock(&bar.lock);
    erase_bar();
    fputs(line.failed ? "densefs: out of memory\n" : (const char *)line.data, stderr);
    pthread_mutex_unlock(&bar.lock);
    sink_free(&line);
    free(message);
    return EXIT_TROUBLE;
}

int complain(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    int code = complain_with(NULL, format, values);
    va_end(values);
    return code;
}

int complain_of_usage(const char *command, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    int code = complain_with(command, format, values);
    va_end(values);
    return code;
}

int complain_of_option(char **argv, int result)
{
    const char *word = argv[optind - 1];
    const char letter[] = {'-', (char)optopt, '\0'};
    bool is_short = optopt > 0 && optopt < 0x80 && strncmp(word, "--", 2) != 0;

    return complain_of_usage(argv[0], result == ':' ? "%s needs a value" : "%s: no such option",
                             is_short ? letter : word);
}

int take_no_options(int argc, char **argv, const char *help)
{
    static const struct option options[] = {{"help", no_argument, NULL, 'h'}, {0}};
    int option = getopt_long(argc, argv, ":h", options, NULL);

    if (option == -1)
        return KEEP_GOING;
    if (option != 'h')
        return complain_of_option(argv, option);
    fputs(help, stdout);
    return EXIT_OK;
}
