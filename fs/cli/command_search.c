/* densefs search: asks the daemon if WHERE is in a mount, and otherwise searches the store
 * itself. */
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/cli.h"
#include "fs/cli/search_output.h"
#include "fs/mount/control/control.h"

/* A result, beside 0 and the errors: it failed, and the user has been told why. */
#define REPORTED 1
#define HEAP_STEP (16 << 20)

static const char help[] =
    "Usage: densefs search [OPTIONS] PATTERN WHERE\n"
    "       densefs search [OPTIONS] --pattern-file FILE WHERE\n"
    "\n"
    "Prints the paths, relative to WHERE and sorted, of the files that contain PATTERN.\n"
    "WHERE is a store, a directory in a store, or a directory in a mount. PATTERN is\n"
    "taken literally, and finds its text in files of any common encoding: see\n"
    "'densefs encoding'. Text inside zip-based or PDF documents is not searched.\n"
    "\n"
    "How every pattern is matched:\n"
    "  -i, --ignore-case        in any letter case\n"
    "  -w, --word               as whole words; in Japanese, whole morphemes\n"
    "      --loose              whatever its case, width, accents, quotes, dashes,\n"
    "                           spacing, line breaks and ruby\n"
    "      --fuzzy              with up to one character added, dropped or changed\n"
    "  -E, --regex              as a PCRE2 regular expression, against each line\n"
    "      --bytes              as exactly these bytes, whatever the file's encoding\n"
    "      --xml                as NAME, NAME=TEXT or NAME@ATTR=TEXT: an XML element, one\n"
    "                           whose text contains TEXT, or one with that attribute value\n"
    "More patterns:\n"
    "      --and PATTERN        the file must also contain this\n"
    "      --not PATTERN        the file must lack this\n"
    "      --pattern-file FILE  the whole of FILE, up to 1 MiB, is PATTERN; - is standard input\n"
    "Output:\n"
    "  -n, --lines              print path:line:text for each line with a hit, in UTF-8\n"
    "  -c, --count              print path:count of those lines, for each file found\n"
    "  -0, --null               follow each path with a NUL instead\n"
    "  -h, --help               print this help\n"
    "\n"
    "Put -- before a PATTERN that starts with a dash. NO_COLOR turns colours off.\n"
    "Exits with 0 if a file was found, 1 if none was, and 2 on any error.\n";

enum {
    OPTION_BYTES = 256,
    OPTION_LOOSE,
    OPTION_FUZZY,
    OPTION_XML,
    OPTION_AND,
    OPTION_NOT,
    OPTION_PATTERN_FILE
};

static const struct option options[] = {
    {"ignore-case", no_argument, NULL, 'i'},
    {"word", no_argument, NULL, 'w'},
    {"loose", no_argument, NULL, OPTION_LOOSE},
    {"fuzzy", no_argument, NULL, OPTION_FUZZY},
    {"regex", no_argument, NULL, 'E'},
    {"bytes", no_argument, NULL, OPTION_BYTES},
    {"xml", no_argument, NULL, OPTION_XML},
    {"and", required_argument, NULL, OPTION_AND},
    {"not", required_argument, NULL, OPTION_NOT},
    {"pattern-file", required_argument, NULL, OPTION_PATTERN_FILE},
    {"lines", no_argument, NULL, 'n'},
    {"count", no_argument, NULL, 'c'},
    {"null", no_argument, NULL, '0'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

struct search_arguments {
    struct term terms[QUERY_TERMS_MAX];
    size_t term_count;
    unsigned flags;
    const char *pattern_file, *where;
    struct search_output output;
};

static int take_option(struct search_arguments *arguments, int option, char **argv)
{
    switch (option) {
    case 'i':
        arguments->flags |= TERM_ICASE;
        break;
    case 'w':
        arguments->flags |= TERM_WORD;
        break;
    case OPTION_LOOSE:
        arguments->flags |= TERM_LOOSE;
        break;
    case OPTION_FUZZY:
        arguments->flags |= TERM_FUZZY;
        break;
    case 'E':
        arguments->flags |= TERM_REGEX;
        break;
    case OPTION_BYTES:
        arguments->flags |= TERM_BYTES;
        break;
    case OPTION_XML:
        arguments->flags |= TERM_XML;
        break;
    case OPTION_AND:
    case OPTION_NOT:
        if (arguments->term_count == QUERY_TERMS_MAX)
            return complain("a query may have at most %d patterns", QUERY_TERMS_MAX);
        arguments->terms[arguments->term_count++] =
            (struct term){option == OPTION_NOT ? TERM_NOT : 0, bytes_of_string(optarg)};
        break;
    case OPTION_PATTERN_FILE:
        arguments->pattern_file = optarg;
        break;
    case 'n':
        arguments->output.lines = true;
        break;
    case 'c':
        arguments->output.counts = true;
        break;
    case '0':
        arguments->output.nul = true;
        break;
    case 'h':
        return fputs(help, stdout) < 0 ? EXIT_TROUBLE : EXIT_OK;
    default:
        return complain_of_option(argv, option);
    }
    return KEEP_GOING;
}

static int take_arguments(struct search_arguments *arguments, int argc, char **argv)
{
    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, ":iwEnc0h", options, NULL)) != -1;) {
        int code = take_option(arguments, option, argv);
        if (code != KEEP_GOING)
            return code;
    }
    if (argc - optind != (arguments->pattern_file ? 1 : 2))
        return complain_of_usage(argv[0], arguments->pattern_file
                                              ? "give only WHERE with --pattern-file"
                                              : "give PATTERN and WHERE");
    if (term_flags_clash(arguments->flags))
        return complain_of_usage(argv[0], "%s", term_flags_clash(arguments->flags));
    if (!arguments->pattern_file)
        arguments->terms[0].pattern = bytes_of_string(argv[optind]);
    arguments->where = argv[argc - 1];
    for (size_t i = 0; i < arguments->term_count; i++)
        arguments->terms[i].flags |= arguments->flags;
    return KEEP_GOING;
}

static int read_pattern(const char *path, struct sink *pattern)
{
    uint8_t *room = sink_reserve(pattern, QUERY_PATTERN_MAX + 1);
    if (!room)
        return complain("%s", describe(-ENOMEM));
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    if (!file)
        return complain("%s: %s", path, describe(-errno));
    pattern->size = fread(room, 1, QUERY_PATTERN_MAX + 1, file);
    int error = ferror(file) ? -errno : 0;
    if (file != stdin)
        fclose(file);
    if (error || pattern->size > QUERY_PATTERN_MAX)
        return complain("%s: %s", path,
                        error ? describe(error) : "a pattern may have at most 1 MiB");
    return KEEP_GOING;
}

static void get_own_caller(struct caller *caller)
{
    int count = getgroups(0, NULL);
    *caller =
        (struct caller){geteuid(), getegid(), calloc((size_t)MAX(count, 1), sizeof(gid_t)), -1};
    if (caller->groups && count >= 0)
        caller->group_count = getgroups(count, caller->groups);
}

/* Each change to the address space stops all threads, and this process is soon over anyway. */
static void keep_heap_in_place(void)
{
#ifdef M_TOP_PAD
    (void)mallopt(M_TOP_PAD, HEAP_STEP);
    (void)mallopt(M_MMAP_THRESHOLD, HEAP_STEP);
    (void)mallopt(M_TRIM_THRESHOLD, 2 * HEAP_STEP);
#endif
}

static int search_store(const char *where, struct search *search, const struct listener *listener)
{
    struct sink below = {0};
    keep_heap_in_place();
    char *path = realpath(where, NULL);
    bool inside = path && split_at_store(path, &below);
    struct store *store = open_store(inside ? path : where, STORE_READ);
    struct searcher *searcher = NULL;
    int result = store ? searcher_new(store, 0, &searcher) : REPORTED;
    if (result == 0) {
        struct caller caller;
        get_own_caller(&caller);
        search->caller = &caller;
        search->directory = inside ? (const char *)below.data : "";
        result = searcher_run(searcher, search, listener);
        search->caller = NULL;
        searcher_free(searcher);
        free(caller.groups);
    }
    if (store && close_store(store, EXIT_OK) != EXIT_OK)
        result = REPORTED;
    sink_free(&below);
    free(path);
    return result;
}

static int search_anywhere(struct search_arguments *arguments)
{
    struct search search = {.terms = arguments->terms, .term_count = arguments->term_count};
    struct listener listener = output_listener(&arguments->output);
    int fd = open(arguments->where, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = fd < 0 ? -ENOTTY : control_call_search(fd, &search, &listener);
    if (fd >= 0)
        close(fd);
    if (result == -ENOTTY)
        result = search_store(arguments->where, &search, &listener);

    if (output_finish(&arguments->output) < 0)
        result = complain("cannot write the results: %s", describe(arguments->output.failure));
    else if (result < 0 && search.why.size > 0)
        complain("%.*s", (int)search.why.size, (const char *)search.why.data);
    else if (result < 0 && result != arguments->output.trouble)
        complain("%s: %s", arguments->where, describe(result));
    if (search.malformed_xml > 0)
        complain("passed over %" PRIu64 " %s not well-formed XML", search.malformed_xml,
                 search.malformed_xml == 1 ? "file that is" : "files that are");
    sink_free(&search.why);
    return result != 0 ? EXIT_TROUBLE : arguments->output.found ? EXIT_OK : EXIT_NO;
}

int command_search(int argc, char **argv)
{
    struct search_arguments arguments = {.term_count = 1};
    struct sink pattern = {0};
    int code = take_arguments(&arguments, argc, argv);
    if (code == KEEP_GOING && arguments.pattern_file) {
        code = read_pattern(arguments.pattern_file, &pattern);
        arguments.terms[0].pattern = sink_bytes(&pattern);
    }
    if (code == KEEP_GOING)
        code = search_anywhere(&arguments);
    sink_free(&pattern);
    return code;
}
