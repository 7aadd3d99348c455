/* densefs check: names what is damaged in a store, and has it repaired. */
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/bulk/check/check.h"
#include "fs/cli/cli.h"

static const char help[] =
    "Usage: densefs check [--repair] STORE\n"
    "Verifies every checksum, decodes every block, and names each damaged path. Works beside a\n"
    "live mount. Exits 0 if no damage is left, 1 if some is, and 2 if not all could be checked.\n"
    "\n"
    "  --repair   restore what has a spare copy, mend headers, and save what can be read of any\n"
    "             other damaged file as NAME.salvaged. Deletes no file. Unmount the store first\n";

static void print_finding(void *context, enum check_verdict verdict, const char *path,
                          const char *detail)
{
    static const char *const words[VERDICTS] = {
        [VERDICT_DAMAGED] = "damaged",
        [VERDICT_REPAIRED] = "repaired",
        [VERDICT_UNCHECKED] = "not checked",
    };
    struct sink line = {0};

    (void)context;
    put_escaped(&line, bytes_of_string(path));
    sink_printf(&line, ": %s: ", words[verdict]);
    put_escaped(&line, bytes_of_string(detail));
    progress_clear();
    if (line.size > 0)
        printf("%.*s\n", (int)line.size, (const char *)line.data);
    sink_free(&line);
}

static void show_progress(void *context, uint64_t files)
{
    char stage[64];

    (void)context;
    snprintf(stage, sizeof stage, "checking file %" PRIu64, files);
    progress_show(stage, 0, 0);
}

static int print_totals(const struct check_totals *totals, bool repair)
{
    uint64_t damaged = totals->verdicts[VERDICT_DAMAGED];
    uint64_t repaired = totals->verdicts[VERDICT_REPAIRED];
    uint64_t unchecked = totals->verdicts[VERDICT_UNCHECKED];

    progress_clear();
    printf("%" PRIu64 " file%s, %" PRIu64 " bytes verified: ", totals->files,
           totals->files == 1 ? "" : "s", totals->bytes);
    if (damaged || repaired || unchecked)
        printf("%" PRIu64 " damaged", damaged);
    else
        printf("no damage");
    if (repaired)
        printf(", %" PRIu64 " repaired", repaired);
    if (unchecked)
        printf(", %" PRIu64 " not checked", unchecked);
    puts(damaged && !repair ? "; try 'densefs check --repair'" : "");
    return damaged ? EXIT_NO : unchecked ? EXIT_TROUBLE : EXIT_OK;
}

int command_check(int argc, char **argv)
{
    static const struct option options[] = {
        {"repair", no_argument, NULL, 'r'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct check_options checking = {.report = print_finding, .progress = show_progress};

    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == 'h') {
            fputs(help, stdout);
            return EXIT_OK;
        }
        if (option != 'r')
            return complain_of_option(argv, option);
        checking.repair = true;
    }
    if (argc - optind != 1)
        return complain_of_usage("check", "check needs one STORE");

    struct store *store = open_store(argv[optind], checking.repair ? STORE_WRITE : STORE_READ);
    if (!store)
        return EXIT_TROUBLE;
    struct check_totals totals;
    int error = check_store(store, &checking, &totals);
    return close_store(store, error ? complain("%s: %s", argv[optind], describe(error))
                                    : print_totals(&totals, checking.repair));
}
