/* Imports a directory into an empty one. Its small files are written once, as members, and never
 * have blocks of their own. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/parallel.h"
#include "fs/bulk/copy/importer.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/write/gather.h"
#include "fs/store/write/pack_writer.h"

/* So many entries are encoded side by side, and then added in order. */
#define LOT_SIZE 256

struct candidate {
    struct member member; /* without a name if it is none */
    struct sealed sealed;
};

struct lot {
    struct transfer *transfer;
    const struct listing_entry *entries;
    struct candidate *candidates;
};

static bool is_small(struct importer *importer, const char *path, const struct stat *status)
{
    struct stat copy = import_status(status);
    struct slot slot = {.size = (uint64_t)status->st_size};
    if (near_duplicates_hold(&importer->training_plan.near_duplicates, path))
        slot.root.kind = EXTENT_GRAMMAR;
    return S_ISREG(copy.st_mode) && slot.size > 0 && gather_accepts(importer->store, &copy, &slot);
}

static int seal_small(const struct training_plan *training_plan, struct text *text,
                      struct sealed *out)
{
    uint8_t *data = malloc(text->size + PADDING);
    if (!data)
        return -ENOMEM;
    int result = text_read(text, 0, (struct buffer){data, text->size});
    if (result == 0)
        result = text_verify(text);
    if (result == 0)
        result = training_plan_seal(training_plan, bytes_of(data, text->size), true, out);
    free(data);
    return result;
}

/* Returns 1 if the file has become a candidate, and 0 if it is not small after all. */
static int make_member(struct importer *importer, const struct walk_entry *entry,
                       struct candidate *out)
{
    struct text text;
    int result = text_open(entry->backing_dir, entry->stored, &text);
    if (result < 0)
        return result;
    out->sealed.payload.size = 0;
    bool small = is_small(importer, entry->path, &text.status);
    if (small && !near_duplicates_find(&importer->training_plan.near_duplicates, entry->path,
                                       text.version, &out->sealed.extent)) {
        small = text.size <= BLOCK_TEXT_SIZE;
        result = small ? seal_small(&importer->training_plan, &text, &out->sealed) : 0;
    }
    if (small && result == 0) {
        out->member = (struct member){.name = entry->stored,
                                      .size = text.size,
                                      .mtime = text.status.st_mtim,
                                      .encoding = encoding_verdict(out->sealed.extent.evidence),
                                      .extent = out->sealed.extent};
        job_advance(importer->job, text.size);
    }
    text_close(&text);
    return result < 0 ? result : small;
}

static int take_entry(void *context, size_t index, unsigned worker)
{
    (void)worker;
    struct lot *lot = context;
    struct transfer *transfer = lot->transfer;
    struct importer *importer = transfer->importer;
    char *path = path_join(transfer->path, lot->entries[index].name);
    struct walk_entry entry = {&transfer->source, .stored = lot->entries[index].name};
    lot->candidates[index].member.name = NULL;
    entry.path = path;
    int result = entry.path ? job_status(importer->job) : -ENOMEM;
    if (result == 0)
        result = status_of(
            fstatat(transfer->source.fd, entry.stored, &entry.status, AT_SYMLINK_NOFOLLOW));
    if (result == 0 && is_small(importer, entry.path, &entry.status))
        result = make_member(importer, &entry, &lot->candidates[index]);
    if (result == 0)
        result = import_entry(transfer, &entry);
    result = job_survive(importer->job, entry.path, result);
    free(path);
    return result;
}

static int add_members(struct lot *lot, size_t count, struct pack_writer **writer)
{
    const struct backing_dir *target = &lot->transfer->target;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct candidate *candidate = &lot->candidates[i];
        if (candidate->member.name && !*writer)
            result = pack_writer_new(target->store, target->fd, writer);
        if (candidate->member.name && result == 0)
            result = pack_writer_add(*writer, &candidate->member,
                                     sink_bytes(&candidate->sealed.payload));
    }
    return result;
}

static int write_pack(struct transfer *transfer, const struct listing *listing)
{
    size_t room = MIN(listing->count, LOT_SIZE);
    struct lot lot = {transfer, .candidates = calloc(room + 1, sizeof *lot.candidates)};
    if (!lot.candidates)
        return -ENOMEM;
    struct pack_writer *writer = NULL;
    int result = 0;
    for (size_t start = 0; start < listing->count && result == 0; start += room) {
        size_t count = MIN(room, listing->count - start);
        lot.entries = listing->entries + start;
        result = parallel_for(count, take_entry, &lot);
        if (result == 0)
            result = add_members(&lot, count, &writer);
    }
    if (writer && result == 0)
        result = pack_writer_finish(writer, false);
    if (writer)
        pack_writer_free(writer);
    for (size_t i = 0; i < room; i++)
        sink_free(&lot.candidates[i].sealed.payload);
    free(lot.candidates);
    return result;
}

int import_with_pack(struct transfer *transfer)
{
    struct listing listing;
    int result = listing_read(transfer->source.fd, true, &listing);
    if (result < 0)
        return result;
    result = epoch_enter(transfer->target.store);
    if (result == 0) {
        result = write_pack(transfer, &listing);
        epoch_leave(transfer->target.store);
    }
    listing_free(&listing);
    return result;
}

/* The attributes are read only now, so that none need be kept for each of millions of files. */
static int make_stub(struct transfer *transfer, const struct member *member, const char *path)
{
    struct importer *importer = transfer->importer;
    struct stat status;
    int source = storage_open(transfer->source.fd, member->name, O_RDONLY, &status);
    if (source < 0)
        return source == -EBADMSG ? -ESTALE : source;
    bool same = (uint64_t)status.st_size == member->size &&
                status.st_mtim.tv_sec == member->mtime.tv_sec &&
                status.st_mtim.tv_nsec == member->mtime.tv_nsec;
    int stub =
        same ? storage->create(transfer->target.fd, member->name, S_IRUSR | S_IWUSR) : -ESTALE;
    int result = stub < 0 ? stub : storage->truncate(stub, STUB_LENGTH);
    if (result == 0)
        result = attributes_copy(&importer->copier, path, (struct inode_at){source, NULL},
                                 (struct inode_at){stub, NULL}, &status);
    close(source);
    if (stub >= 0)
        close(stub);
    if (stub >= 0 && result < 0)
        (void)storage->remove(transfer->target.fd, member->name, false);
    if (result == 0) {
        importer->totals->files++;
        importer->totals->bytes += member->size;
    }
    return result;
}

int import_stubs(struct transfer *transfer)
{
    int fd = backing_dir_open_pack(&transfer->target);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    close(fd);
    int result = epoch_enter(transfer->target.store);
    if (result < 0)
        return result;
    const struct pack *pack = transfer->target.pack;
    struct job *job = transfer->importer->job;
    for (size_t i = 0; i < pack->count && result == 0; i++) {
        char *path = path_join(transfer->path, pack->members[i].name);
        result = path ? job_status(job) : -ENOMEM;
        if (result == 0)
            result = job_survive(job, path, make_stub(transfer, &pack->members[i], path));
        free(path);
    }
    epoch_leave(transfer->target.store);
    return result;
}
