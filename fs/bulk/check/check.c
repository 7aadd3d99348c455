#include "fs/bulk/check/check.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/bulk/check/salvage.h"
#include "fs/searcher/summary/summary.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/state_file.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/walk.h"
#include "fs/store/read/side_files.h"
#include "fs/store/store.h"
#include "fs/store/write/gather.h"

#define COPIES 2
/* A writer makes and removes a side file's copies one after the other, syncing each. */
#define SIDE_FILE_TRIES 20
#define SIDE_FILE_PAUSE_US 50000

struct check {
    struct store *store;
    const struct check_options *options;
    struct check_totals *totals;
    uint8_t text[BLOCK_TEXT_SIZE];
};

static void report(struct check *check, enum check_verdict verdict, const char *path,
                   const char *detail)
{
    check->totals->verdicts[verdict]++;
    check->options->report(check->options->context, verdict, *path ? path : ".", detail);
}

static bool is_damage(int error)
{
    return error == -EBADMSG || error == -EIO;
}

static void report_error(struct check *check, const char *path, int error, const char *damage)
{
    if (error == -EBADMSG)
        report(check, VERDICT_DAMAGED, path, damage);
    else if (error == -ESTALE)
        report(check, VERDICT_UNCHECKED, path, "it kept changing");
    else
        report(check, is_damage(error) ? VERDICT_DAMAGED : VERDICT_UNCHECKED, path,
               describe(error));
}

/* For damage that loses nothing, and that a repair can undo. */
static void report_mendable(struct check *check, bool mended, const char *path, const char *detail)
{
    report(check, mended ? VERDICT_REPAIRED : VERDICT_DAMAGED, path, detail);
}

static void check_format_and_state(struct check *check)
{
    bool repair = check->options->repair;

    if (check->store->format_damaged)
        report_mendable(check, repair && store_repair_format(check->store) == 0,
                        INNER_NAME "/format", "it did not name the format");
    if (epoch_was_damaged(check->store))
        report_mendable(check, repair, INNER_NAME "/" STATE_NAME, "it was unreadable");
}

static bool is_side_file(struct store *store, uint64_t id)
{
    struct side_file *files;
    size_t count;
    bool found = false;

    if (side_files_list(store, &files, &count) != 0)
        return true;
    for (size_t i = 0; i < count; i++)
        found |= files[i].id == id;
    free(files);
    return found;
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
    char path[sizeof INNER_NAME "/" SIDE_FILES_DIRECTORY "/" + 2 * sizeof id];
    int sound = count_sound_copies(check->store, id);

    snprintf(path, sizeof path, INNER_NAME "/" SIDE_FILES_DIRECTORY "/%016" PRIx64, id);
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
    static const char path[] = INNER_NAME "/" SUMMARY_DIRECTORY;
    int damaged = summary_verify(check->store, check->options->repair);

    if (damaged < 0)
        report_error(check, path, damaged, "it cannot be listed");
    else if (damaged > 0)
        report_mendable(check, check->options->repair, path,
                        "a part was bad; searches do without it until it is made again");
}

/* `offset` ends at the first block that cannot be read. */
static int decode_all(struct check *check, struct stored_file *stored_file, uint64_t *offset)
{
    uint64_t size = stored_file->slot.size;

    for (uint64_t index = 0; index < blocks_in(size);) {
        struct extent extent;
        struct buffer text = {check->text, block_text_size(size, index)};

        *offset = index * BLOCK_TEXT_SIZE;
        int64_t run = stored_file_extent(stored_file, index, &extent);
        if (run < 0)
            return (int)run;
        if (extent.kind == EXTENT_HOLE) {
            index += (uint64_t)run;
            continue;
        }
        int error = stored_file_decode(stored_file, &extent, index++, text);
        if (error)
            return error;
    }
    return 0;
}

static int verify_file(struct check *check, const struct walk_entry *entry, struct sink *detail)
{
    int error = -ESTALE;

    for (int try = 0; try < STALE_TRIES && error == -ESTALE; try++) {
        struct stored_file stored_file;
        uint64_t offset = 0;

        detail->size = 0;
        error = stored_file_open(entry->backing_dir, entry->stored, &stored_file);
        if (error) {
            sink_printf(detail, "its header, or its entry in the pack, is bad");
            continue;
        }
        error = decode_all(check, &stored_file, &offset);
        if (error)
            sink_printf(detail, "the block at byte %" PRIu64 " cannot be decoded", offset);
        else
            check->totals->bytes += stored_file.slot.size;
        stored_file_close(&stored_file);
    }
    return error;
}

static void salvage_and_describe(struct check *check, const struct walk_entry *entry,
                                 struct sink *detail)
{
    struct salvaged copy;
    int error = salvage(check->store, entry, &copy);

    if (error == -ENODATA)
        sink_printf(detail, "; none of it can be read");
    else if (error == -EEXIST)
        sink_printf(detail, "; %s is there already", copy.name.text);
    else if (error)
        sink_printf(detail, "; no copy could be saved: %s", strerror(-error));
    else if (copy.earlier)
        sink_printf(detail,
                    "; what is left of it, maybe as it was before its last change, is in %s",
                    copy.name.text);
    else
        sink_printf(detail, "; the rest is in %s, with zeros for the %" PRIu64 " lost bytes",
                    copy.name.text, copy.lost);
}

/* Whether the writer has removed the file, or put something else under its name. */
static bool has_gone(const struct walk_entry *entry)
{
    struct dir_entry now;

    int error = view_find(entry->backing_dir, entry->stored, &now);
    return error ? error == -ENOENT : !S_ISREG(now.status.st_mode);
}

static int check_file(void *context, const struct walk_entry *entry)
{
    struct check *check = context;
    const struct check_options *options = check->options;
    struct sink detail = {0};

    if (!S_ISREG(entry->status.st_mode))
        return 0;
    check->totals->files++;
    if (options->progress)
        options->progress(options->context, check->totals->files);

    int error = verify_file(check, entry, &detail);
    bool suspect = is_damage(error) || error == -EPROTO;
    if (options->repair && suspect && mend_header(check->store, entry) == 0) {
        report(check, VERDICT_REPAIRED, entry->path, "a bit of its header was flipped");
        error = verify_file(check, entry, &detail);
    }
    if (options->repair && is_damage(error)) {
        salvage_and_describe(check, entry, &detail);
        error = -EBADMSG;
    }

    int result = sink_error(&detail);
    if (!result && error && error != -ENOENT && !has_gone(entry))
        report_error(check, entry->path, error, (const char *)detail.data);
    sink_free(&detail);
    return result;
}

static int on_failure(void *context, const char *path, int error)
{
    report_error(context, path, error, "it cannot be listed");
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
    struct walker walker = {check, .visit = check_file, .fail = on_failure};
    int error = walk(store, "", &walker);
    free(check);
    return error;
}
