#include "fs/bulk/optimize/traces.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"
#include "fs/store/migrate.h"
#include "fs/store/read/side_files.h"
#include "fs/store/recover.h"

static void report(struct job *job, const char *path, const char *text)
{
    job->problems++;
    job_note(job, path, text);
}

static int report_conflict_copies(struct store *store, const char *directory, struct job *job)
{
    struct backing_dir backing_dir;
    int error = backing_dir_open(store, directory, &backing_dir);
    if (!error)
        error = backing_dir_load_packs(&backing_dir, true);
    for (size_t i = 0; !error && i < LIST_COUNT(backing_dir.packs->format1_packs, struct set_pack);
         i++) {
        char *path = path_join(
            directory, LIST_ITEMS(backing_dir.packs->format1_packs, struct set_pack)[i].name);
        if (path)
            report(job, path,
                   "kept, since a conflict copy of a pack may hold the only text of an edit; "
                   "remove it from the store if you do not need it");
        error = path ? 0 : -ENOMEM;
        free(path);
    }
    backing_dir_close(&backing_dir);
    return error;
}

static int remove_format1_pack(struct store *store, const char *path, struct job *job)
{
    struct node *node;
    int error = node_resolve(store, path, &node);
    if (error)
        return error;
    error = migrate_directory(store, node);
    node_release(store, node, 1);
    return error ? error : report_conflict_copies(store, path, job);
}

static int remove_headless_copies(const struct store *store)
{
    struct listing listing = {0};
    int dir = storage_open_directory(store->inner_fd, ".");
    int error = dir < 0 ? dir : listing_read(dir, true, &listing);
    for (size_t i = 0; i < listing.count && !error; i++)
        if (strncmp(listing.entries[i].name, HEADLESS_PREFIX, strlen(HEADLESS_PREFIX)) == 0)
            error = storage->remove(dir, listing.entries[i].name, false);
    listing_free(&listing);
    if (dir >= 0)
        close(dir);
    return error;
}

int traces_remove(struct store *store, const struct statistics *statistics, struct job *job)
{
    const struct tree_dir *directories = statistics->tree.directories;
    int error = job_survive(job, INNER_NAME, remove_headless_copies(store));
    for (size_t i = 0; i < statistics->tree.count && !error; i++) {
        const char *path = directories[i].path;
        if (directories[i].marks & MARK_FORMAT1)
            error = job_survive(job, path, remove_format1_pack(store, path, job));
        if (directories[i].marks & MARK_COPIES)
            report(job, path, "left as it is, with the copies that another program has put there");
    }
    return error;
}

int traces_report_side_files(struct store *store, struct job *job)
{
    struct side_file *files;
    size_t count;
    bool survives = false;
    int error = side_files_list(store, &files, &count);
    for (size_t i = 0; i < count; i++)
        survives |= side_files_is_retired(store, files[i].id);
    free(files);
    if (survives)
        report(job, NULL,
               "old codebooks remain for files that are in use, damaged, unreadable or left as "
               "they are; see to those, and retrain again");
    return error;
}
