/* Checks one file by decoding all of it, and says what kind of fault it has if that fails. */
#include <errno.h>
#include <fnmatch.h>
#include <inttypes.h>

#include "fs/bulk/check/checker.h"
#include "fs/bulk/check/salvage.h"
#include "fs/bulk/foreign.h"
#include "fs/store/disk/format1.h"
#include "fs/store/read/stored_file.h"

#define WAY_IN "to take it in, move it out of the store and copy it into a mount"

struct file_fault {
    int error;
    bool opened;
    uint64_t offset;       /* of the first block that cannot be read */
    uint64_t missing_book; /* the side file which that block needs, if neither copy is there */
};

static int decode_all(struct check *check, struct stored_file *stored_file,
                      struct file_fault *fault)
{
    uint64_t size = stored_file->slot.size;

    for (uint64_t index = 0; index < blocks_in(size);) {
        struct extent extent;
        struct buffer text = {check->text, block_text_size(size, index)};

        fault->offset = index * BLOCK_TEXT_SIZE;
        int64_t run = stored_file_extent(stored_file, index, &extent);
        if (run < 0)
            return (int)run;
        if (extent.kind == EXTENT_HOLE) {
            index += (uint64_t)run;
            continue;
        }
        int error = stored_file_decode(stored_file, &extent, index++, text);
        if (is_unreadable(error) && extent.book != 0 && !is_side_file(check->store, extent.book))
            fault->missing_book = extent.book;
        if (error)
            return error;
    }
    return 0;
}

static struct file_fault verify_file(struct check *check, const struct walk_entry *entry)
{
    struct file_fault fault = {.error = -ESTALE};

    for (int try = 0; try < STALE_TRIES && fault.error == -ESTALE; try++) {
        struct stored_file stored_file;
        fault = (struct file_fault){
            .error = stored_file_open(entry->backing_dir, entry->stored, &stored_file)};
        if (fault.error)
            continue;
        fault.opened = true;
        fault.error = decode_all(check, &stored_file, &fault);
        if (!fault.error)
            check->totals->bytes += stored_file.slot.size;
        stored_file_close(&stored_file);
    }
    return fault;
}

/* Ours, Syncthing's, Dropbox's and Nextcloud's, and Unison's. */
static bool is_conflict_copy(const struct walk_entry *entry)
{
    static const char *const patterns[] = {
        "*.conflict-[0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f]*",
        "*.sync-conflict-[0-9]*",
        "*(*conflicted copy*)*",
        "*(conflict*_on_*)*",
        "*(conflict* on *)*",
    };

    for (size_t i = 0; strstr(entry->stored, "conflict") && i < COUNT_OF(patterns); i++)
        if (fnmatch(patterns[i], entry->stored, 0) == 0)
            return true;
    return false;
}

static void report_missing_book(struct check *check, uint64_t id)
{
    for (size_t i = 0; i < LIST_COUNT(check->missing_side_files, uint64_t); i++)
        if (LIST_ITEMS(check->missing_side_files, uint64_t)[i] == id)
            return;
    /* Without memory, it is only told of again. */
    (void)list_add(&check->missing_side_files, &id, sizeof id);
    report(check, VERDICT_MISSING, side_file_path(id).text,
           "a codebook or grammar, and its spare; let any sync finish, or copy it from a backup");
}

static void describe_damage(const struct walk_entry *entry, const struct file_fault *fault,
                            struct sink *detail)
{
    const struct pack_set *packs = entry->backing_dir->packs;
    bool is_stub = entry->backing_dir->store->format == 1 && entry->status.st_size == STUB_LENGTH;

    if (fault->missing_book)
        sink_printf(detail, "it needs %s, which is missing",
                    side_file_path(fault->missing_book).text);
    else if (fault->opened)
        sink_printf(detail, "the block at byte %" PRIu64 " cannot be decoded", fault->offset);
    else if (entry->status.st_size == 0)
        sink_printf(detail, "it was cut to nothing, unless it is a plain file that is empty");
    else if (is_stub && packs && packs->format1_packs.size == 0)
        sink_printf(detail, "it needs its directory's " PACK_NAME ", which is missing");
    else
        sink_printf(detail, "its header, or its entry in the pack, is bad");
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

static void mention_versions(const struct walk_entry *entry, struct sink *detail)
{
    struct name_view view;

    if (view_name(entry->backing_dir, entry->stored, &view) == 0 &&
        LIST_COUNT(view.members, struct placed_member) + view.has_backing > 1)
        sink_printf(detail, "; 'densefs cat --versions' lists other versions of it");
    name_view_free(&view);
}

static int report_fault(struct check *check, const struct walk_entry *entry,
                        const struct file_fault *fault)
{
    const struct check_options *options = check->options;
    bool plain = fault->error == -EMEDIUMTYPE;
    struct sink detail = {0};

    if (!plain && !is_damage(fault->error) && !fault->missing_book) {
        report_error(check, entry->path, fault->error, NULL);
        return 0;
    }
    if (fault->missing_book)
        report_missing_book(check, fault->missing_book);
    if (plain && foreign_is_blank(entry))
        sink_printf(&detail, "it starts with zeros, so it may also be a file of the store that has "
                             "lost its header. If so, restore it from a backup; if not, " WAY_IN);
    else if (plain)
        sink_printf(&detail, "densefs did not write it; " WAY_IN);
    else if (fault->error == -EIO)
        sink_printf(&detail, "%s", describe(fault->error));
    else
        describe_damage(entry, fault, &detail);
    if (!plain && (fault->missing_book ? options->accept_loss : options->repair))
        salvage_and_describe(check, entry, &detail);
    mention_versions(entry, &detail);

    int error = sink_error(&detail);
    if (!error)
        report(check, plain ? VERDICT_PLAIN : VERDICT_DAMAGED, entry->path,
               (const char *)detail.data);
    sink_free(&detail);
    return error;
}

int check_file(void *context, const struct walk_entry *entry)
{
    struct check *check = context;
    const struct check_options *options = check->options;

    if (!S_ISREG(entry->status.st_mode))
        return 0;
    if (options->progress)
        options->progress(options->context, check->totals->files + 1);

    struct file_fault fault = verify_file(check, entry);
    if (foreign_is_sync_tools(entry, fault.error))
        return 0;
    check->totals->files++;
    bool suspect = !entry->member && (is_damage(fault.error) || fault.error == -EPROTO);
    if (options->repair && suspect && mend_header(check->store, entry) == 0) {
        report(check, VERDICT_REPAIRED, entry->path, "a bit of its header was flipped");
        fault = verify_file(check, entry);
    }
    if (!fault.error && is_conflict_copy(entry))
        report(check, VERDICT_CONFLICT, entry->path,
               "two copies of the store changed one file; keep what you want, and remove this");
    if (!fault.error || fault.error == -ENOENT || has_gone(entry))
        return 0;
    return report_fault(check, entry, &fault);
}
