/* densefs check: names what is damaged in a store, and has it repaired. */
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/bulk/check/check.h"
#include "fs/cli/cli.h"

static const char help[] =
    "Usage: densefs check [--repair [--accept-loss]] STORE\n"
    "Verifies every checksum, decodes every block, and names each path that is damaged, missing,\n"
    "a plain file or a conflict copy. Works beside a live mount. Exits 0 if all can be read, 1 if\n"
    "not, and 2 if not all could be checked.\n"
    "\n"
    "  --repair       restore what has a spare copy, mend headers, and save what can be read of\n"
    "                 any other damaged file as NAME.salvaged. Deletes no file. Unmount first\n"
    "  --accept-loss  with --repair: stop waiting for packs and codebooks that are missing, cut\n"
    "                 short or unreadable, so that their directories can be used again\n";

static void print_finding(void *context, enum check_verdict verdict, const char *path,
                          const char *detail)
{
    static const char *const words[VERDICTS] = {
        [VERDICT_DAMAGED] = "damaged",
        [VERDICT_REPAIRED] = "repaired",
        [VERDICT_UNCHECKED] = "not checked",
        [VERDICT_MISSING] = "missing",
        [VERDICT_PLAIN] = "plain file",
        [VERDICT_CONFLICT] = "conflict copy",
        [VERDICT_NOTE] = "note",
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

static void print_count(const char **separator, uint64_t count, const char *one, const char *many)
{
    if (count == 0)
        return;
    printf("%s%" PRIu64 " %s", *separator, count, count == 1 ? one : many);
    *separator = ", ";
}

static int print_totals(const struct check_totals *totals, bool repair)
{
    const uint64_t *counts = totals->verdicts;
    uint64_t damaged = counts[VERDICT_DAMAGED], unchecked = counts[VERDICT_UNCHECKED];
    bool faulty = damaged || counts[VERDICT_MISSING] || counts[VERDICT_PLAIN];
    const char *separator = ", ";

    progress_clear();
    printf("%" PRIu64 " file%s, %" PRIu64 " bytes verified: ", totals->files,
           totals->files == 1 ? "" : "s", totals->bytes);
    if (damaged || counts[VERDICT_REPAIRED] || unchecked)
        printf("%" PRIu64 " damaged", damaged);
    else if (!faulty)
        printf("no damage");
    else
        separator = "";
    print_count(&separator, counts[VERDICT_REPAIRED], "repaired", "repaired");
    print_count(&separator, unchecked, "not checked", "not checked");
    print_count(&separator, counts[VERDICT_MISSING], "missing", "missing");
    print_count(&separator, counts[VERDICT_PLAIN], "plain file", "plain files");
    print_count(&separator, counts[VERDICT_CONFLICT], "conflict copy", "conflict copies");
    puts(damaged && !repair ? "; try 'densefs check --repair'" : "");
    return faulty ? EXIT_NO : unchecked ? EXIT_TROUBLE : EXIT_OK;
}

int command_check(int argc, char **argv)
{
    static const struct option options[] = {
        {"repair", no_argument, NULL, 'r'},
        {"accept-loss", no_argument, NULL, 'a'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct check_options checking = {.report = print_finding, .progress = show_progress};

    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == 'h') {
            fputs(help, stdout);
            return EXIT_OK;
        }
        if (option != 'r' && option != 'a')
            return complain_of_option(argv, option);
        checking.repair |= option == 'r';
        checking.accept_loss |= option == 'a';
    }
    if (checking.accept_loss && !checking.repair)
        return complain_of_usage("check", "--accept-loss needs --repair");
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
