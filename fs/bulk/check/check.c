#include "fs/bulk/check/check.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/bulk/check/checker.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/replica.h"
#include "fs/store/disk/state_file.h"
#include "fs/store/read/side_files.h"

#define COPIES 2
/* A writer makes and removes a side file's copies one after the other, syncing each. */
#define SIDE_FILE_TRIES 20
#define SIDE_FILE_PAUSE_US 50000

static struct name inner_path(const char *name)
{
    struct name path;
    snprintf(path.text, sizeof path.text, INNER_NAME "/%.*s", NAME_MAX / 2, name);
    return path;
}

static void check_format_and_state(struct check *check)
{
    bool repair = check->options->repair;

    if (check->store->format_damaged)
        report_mendable(check, repair && store_repair_format(check->store) == 0,
                        INNER_NAME "/format", "it did not name the format");
    struct name state = state_name(check->store->replica);
    if (epoch_was_damaged(check->store))
        report_mendable(check, repair,
                        inner_path(check->store->format == 1 ? STATE_NAME : state.text).text,
                        "it was unreadable");
}

/* One that the writer has removed meanwhile lacks no copy. */
static int count_sound_copies(struct store *store, uint64_t id)
{
    int sound = side_files_verify(store, id, false);

    for (int try = 0; sound < COPIES && !store->writable && try < SIDE_FILE_TRIES; try++) {
        bool unclean = epoch_expects_remnant(store, NULL);
        if (unclean)
            usleep(SIDE_FILE_PAUSE_US);
        sound = is_side_file(store, id) ? side_files_verify(store, id, false) : COPIES;
        if (!unclean)
            break;
    }
    return sound;
}

static void check_side_file(struct check *check, uint64_t id)
{
    struct name name = side_file_path(id);
    const char *path = name.text;
    int sound = count_sound_copies(check->store, id);

    if (sound <= 0)
        report_error(check, path, sound ? sound : -EBADMSG, "both copies are bad");
    else if (sound < COPIES)
        report_mendable(
            check, check->options->repair && side_files_verify(check->store, id, true) == COPIES,
            path, "one of its two copies was bad or missing");
}

static void check_side_files(struct check *check)
{
    struct side_file *files;
    size_t count;
    int error = side_files_list(check->store, &files, &count);

    if (error) {
        report_error(check, INNER_NAME "/" SIDE_FILES_DIRECTORY, error, "it cannot be listed");
        return;
    }
    for (size_t i = 0; i < count; i++)
        check_side_file(check, files[i].id);
    free(files);
}

static void check_summary(struct check *check)
{
    struct name name = inner_path(summary_name(check->store->replica).text);
    const char *path = name.text;
    int damaged = summary_verify(check->store, check->options->repair);

    if (damaged < 0)
        report_error(check, path, damaged, "it cannot be listed");
    else if (damaged > 0)
        report_mendable(check, check->options->repair, path,
                        "a part was bad; searches do without it until it is made again");
}

/* check_packs tells of the packs that cannot be read. */
static int on_failure(void *context, const char *path, int error)
{
    struct check *check = context;
    if (check->packs_to_pass > 0)
        check->packs_to_pass--;
    else
        report_error(check, path, error, "it cannot be listed");
    return 0;
}

int check_store(struct store *store, const struct check_options *options,
                struct check_totals *totals)
{
    *totals = (struct check_totals){0};
    if (options->repair && !store->writable)
        return -EROFS;
    struct check *check = malloc(sizeof *check);
    if (!check)
        return -ENOMEM;
    *check = (struct check){.store = store, .options = options, .totals = totals};

    check_format_and_state(check);
    check_side_files(check);
    check_summary(check);
    struct walker walker = {check, .enter = check_packs, .visit = check_file, .fail = on_failure};
    int error = walk(store, "", &walker);
    sink_free(&check->missing_side_files);
    free(check);
    return error;
}
