/* Decides whether a file that a reader could not read is the caller's trouble. */
#include <errno.h>
#include <stdlib.h>

#include "fs/searcher/source/source_reader.h"
#include "fs/store/disk/user_path.h"

/* Syncthing moves what it deletes here, so a marker may come without its pack. */
#define ARCHIVE_NAME ".stversions/"

/* A user's own files can have such names too, as under .git, and damage to those must be told. So
 * it takes a sign as well that another program has made the file. */
static bool is_sync_tools(const struct source_reader *reader, int error, bool stranger)
{
    char *path = path_join(reader->dir->path, reader->entry->name);
    bool theirs =
        path && path_is_sync_tools(path) &&
        (stranger || error == -EMEDIUMTYPE || (error == -ENOLINK && strstr(path, ARCHIVE_NAME)));
    free(path);
    return theirs;
}

int trouble_of_reading(const struct source_reader *reader, int error)
{
    const struct stored_file *file = &reader->stored_file;
    struct name stored;
    if (!is_unreadable(error))
        return error;
    bool stranger = reader->stored_file_is_open && file->fd >= 0 && file->status.st_nlink == 1 &&
                    file->slot.identity.name != 0 &&
                    name_to_stored(reader->entry->name, &stored) == 0 &&
                    file->slot.identity.name != place_hash(stored.text);
    return is_sync_tools(reader, error, stranger) ? -ENOENT : error;
}

int trouble_of_opening(struct source_reader *reader, const char *stored, int error)
{
    struct backing_dir *backing_dir = &reader->backing_dir;
    struct dir_entry found;
    int result = backing_dir_load_packs(backing_dir, true);
    if (result < 0)
        return is_out_of_reach(result) ? -ENOENT : result;
    result = view_find(backing_dir, stored, &found);
    if (result == -ENOENT) {
        const struct set_pack *fault = pack_set_fault(backing_dir->packs);
        return fault ? fault->error : -ENOENT;
    }
    if (result < 0)
        return is_out_of_reach(error) ? -ENOENT : error;
    if (!S_ISREG(found.status.st_mode))
        return -ENOENT;
    if (is_out_of_reach(error))
        return error == -ENOENT ? -ESTALE : -ENOENT; /* another program has just packed it */
    struct snapshot_entry entry;
    entry_of_view(&entry, reader->entry->name, &found);
    bool empty = !found.member && found.status.st_size == 0;
    if (access_by_name(reader->caller, &entry, backing_dir->fd) == 0 ||
        is_sync_tools(reader, error, empty))
        return -ENOENT;
    return error;
}
