/* Imports the entries of one directory. Its small files are written once, as members, and never
 * have a backing file. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/bulk/copy/importer.h"
#include "fs/store/disk/chosen_encoding.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/disk/xattrs.h"
#include "fs/store/write/pack_writer.h"

/* So many entries are encoded side by side, and then added in order. */
#define VERSION_SPREAD_NS 1000003
#define MEMBER_BATCH_SIZE 256

struct pending_member {
    struct member member; /* its name is NULL if the entry is not for a pack */
    struct name stored;
    struct sink xattrs;
    struct encoded_block encoded;
};

struct member_batch {
    struct dir_import *transfer;
    uint32_t directory; /* see struct identity */
    const struct listing_entry *entries;
    struct pending_member *pending;
};

static bool could_be_member(struct importer *importer, const char *path, const struct stat *source)
{
    struct stat copy = import_status(source);
    return S_ISREG(copy.st_mode) && copy.st_nlink == 1 && !(copy.st_mode & (S_ISUID | S_ISGID)) &&
           store_may_share(importer->store, &copy) &&
           (copy.st_size <= BLOCK_TEXT_SIZE ||
            near_duplicates_hold(&importer->plan.near_duplicates, path));
}

/* Gives a version that supersedes the target's members of this name. Returns 0 if a member cannot
 * replace what is there: a backing entry, or versions in conflict, of which only one is to go. */
static int choose_version(const struct dir_import *transfer, const char *stored,
                          struct identity *out)
{
    const struct importer *importer = transfer->importer;
    struct name_view view = {0};
    int error = transfer->made->is_new
                    ? 0
                    : view_name_in(&transfer->target, transfer->target.packs, stored, &view);
    bool replaces = !view.has_backing;
    for (size_t i = 0; i < LIST_COUNT(view.members, struct placed_member); i++) {
        const struct placed_member *each = &LIST_ITEMS(view.members, struct placed_member)[i];
        replaces &= each->standing != STANDING_CONFLICT;
    }
    /* Files of one name in two directories must not pass for copies of one version. */
    uint64_t time = time_in_nanoseconds(importer->time) - out->directory % VERSION_SPREAD_NS;
    name_view_history(&view, out);
    version_advance(&out->version, importer->store->replica, time);
    name_view_free(&view);
    return error < 0 ? error : replaces;
}

static int encode_small(const struct training_plan *plan, struct file_text *text,
                        struct encoded_block *out)
{
    uint8_t *data = malloc(text->size + PADDING);
    if (!data)
        return -ENOMEM;
    int error = file_text_read(text, 0, (struct buffer){data, text->size});
    if (error == 0)
        error = file_text_verify(text);
    if (error == 0 && text->size > 0)
        error = training_plan_encode(plan, bytes_of(data, text->size), true, out);
    free(data);
    return error;
}

/* This and the next return 1 if the file is now a pending member, and 0 if it has to be loose. */
static int encode_member(struct importer *importer, const char *path, struct file_text *text,
                         struct pending_member *out)
{
    out->xattrs.size = out->encoded.payload.size = 0;
    out->encoded.extent = (struct extent){.kind = EXTENT_HOLE, .optimized = true};
    if (!could_be_member(importer, path, &text->status) ||
        xattrs_read(text->fd, &out->xattrs) < 0 || !xattrs_fit_pack(sink_bytes(&out->xattrs)))
        return 0;
    int error = choice_among(sink_bytes(&out->xattrs)).made
                    ? choices_note_xattr(importer->store, ENCODING_XATTR)
                    : 0;
    if (error < 0)
        return error;
    if (near_duplicates_find(&importer->plan.near_duplicates, path, text->version,
                             &out->encoded.extent))
        return 1;
    if (text->size > BLOCK_TEXT_SIZE)
        return 0;
    error = encode_small(&importer->plan, text, &out->encoded);
    return error < 0 ? error : 1;
}

static int make_member(const struct member_batch *batch, const struct walk_entry *entry,
                       struct pending_member *out)
{
    struct importer *importer = batch->transfer->importer;
    struct identity identity = {.directory = batch->directory};
    struct file_text text;
    int result = name_to_stored(entry->stored, &out->stored);
    if (result == 0)
        result = choose_version(batch->transfer, out->stored.text, &identity);
    /* Whatever keeps it from opening shows again when it is tried as a loose file. */
    if (result <= 0 || file_text_open(entry->backing_dir, entry->stored, &text) < 0)
        return MIN(result, 0);
    result = encode_member(importer, entry->path, &text, out);
    if (result > 0) {
        struct stat copy = import_status(&text.status);
        out->member = (struct member){.name = out->stored.text,
                                      .size = text.size,
                                      .mtime = copy.st_mtim,
                                      .ctime = importer->time,
                                      .atime = copy.st_atim,
                                      .mode = copy.st_mode & ALLPERMS,
                                      .uid = copy.st_uid,
                                      .gid = copy.st_gid,
                                      .xattrs = sink_bytes(&out->xattrs),
                                      .identity = identity,
                                      .extent = out->encoded.extent};
        job_advance(importer->job, text.size);
    }
    file_text_close(&text);
    return result;
}

static int stat_entry(struct walk_entry *entry)
{
    return error_of(
        fstatat(entry->backing_dir->fd, entry->stored, &entry->status, AT_SYMLINK_NOFOLLOW));
}

/* Opening gives the status too, but only what is known to be a regular file may be opened. */
static int take_listed(const struct member_batch *batch, unsigned char type,
                       struct walk_entry *entry, struct pending_member *out)
{
    int result = type == DT_UNKNOWN ? stat_entry(entry) : 0;
    if (result == 0 && (type == DT_REG || S_ISREG(entry->status.st_mode)))
        result = make_member(batch, entry, out);
    if (result == 0)
        result = stat_entry(entry);
    return result == 0 ? import_entry(batch->transfer, entry) : result;
}

static int take_entry(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct member_batch *batch = context;
    struct dir_import *transfer = batch->transfer;
    struct importer *importer = transfer->importer;
    const struct listing_entry *listed = &batch->entries[index];
    char *path = path_join(transfer->path, listed->name);
    struct walk_entry entry = {&transfer->source, listed->name, .path = path};
    batch->pending[index].member.name = NULL;
    int result = path ? job_cancel_error(importer->job) : -ENOMEM;
    if (result == 0 && listed->type != DT_DIR)
        result = take_listed(batch, listed->type, &entry, &batch->pending[index]);
    result = job_survive(importer->job, entry.path, result);
    free(path);
    return result;
}

/* Escaping a name keeps its place in the order. Ids that follow one another cost an index least. */
static int add_members(struct member_batch *batch, size_t count)
{
    struct store *store = batch->transfer->importer->store;
    struct dir_target *made = batch->transfer->made;
    int error = 0;
    for (size_t i = 0; i < count && error == 0; i++) {
        struct pending_member *pending = &batch->pending[i];
        if (!pending->member.name)
            continue;
        pending->member.identity.id = store_new_id(store);
        error = made->packs ? 0 : pack_writer_new(store, false, &made->packs);
        if (error == 0)
            error = pack_writer_add(made->packs, &pending->member,
                                    sink_bytes(&pending->encoded.payload));
        made->members++;
        made->member_bytes += pending->member.size;
    }
    return error;
}

static int import_listed(struct dir_import *transfer, const struct listing *listing)
{
    size_t room = MIN(listing->count, MEMBER_BATCH_SIZE);
    struct member_batch batch = {transfer, place_hash(transfer->path),
                                 .pending = calloc(room + 1, sizeof *batch.pending)};
    if (!batch.pending)
        return -ENOMEM;
    int error = 0;
    for (size_t start = 0; start < listing->count && error == 0; start += room) {
        size_t count = MIN(room, listing->count - start);
        batch.entries = listing->entries + start;
        error = parallel_for(count, take_entry, &batch);
        if (error == 0)
            error = add_members(&batch, count);
    }
    for (size_t i = 0; i < room; i++) {
        sink_free(&batch.pending[i].xattrs);
        sink_free(&batch.pending[i].encoded.payload);
    }
    free(batch.pending);
    return error;
}

int import_entries(struct dir_import *transfer)
{
    struct dir_target *made = transfer->made;
    struct listing listing;
    int error = listing_read(transfer->source.fd, true, &listing);
    if (error == 0 && !made->is_new)
        error = backing_dir_load_packs(&transfer->target, true);
    if (error == 0)
        error = import_listed(transfer, &listing);
    if (error == 0 && made->packs)
        error = pack_writer_finish(made->packs);
    if (error < 0) {
        pack_writer_free(made->packs);
        made->packs = NULL;
    }
    listing_free(&listing);
    return error;
}
