#include "fs/store/disk/chosen_encoding.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/disk/inner_dir.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/xattrs.h"

#define NOTE_NAME "encodings-chosen"

struct encoding_choice choice_named(struct bytes value)
{
    enum encoding encoding = encoding_named(value);
    return (struct encoding_choice){encoding != ENCODING_OTHER ||
                                        bytes_equal(value, bytes_of_string(ENCODING_AUTO)),
                                    (uint8_t)encoding};
}

struct encoding_choice choice_on(const struct backing_dir *backing_dir, const char *stored)
{
    uint8_t value[ENCODING_VALUE_MAX];
    ssize_t size = backing_dir->store->has_choices
                       ? storage_get_xattr(backing_dir->fd, stored, ENCODING_XATTR,
                                           (struct buffer){value, sizeof value})
                       : 0;
    return size > 0 ? choice_named(bytes_of(value, (size_t)size)) : (struct encoding_choice){0};
}

struct encoding_choice choice_among(struct bytes xattrs)
{
    uint8_t value[ENCODING_VALUE_MAX];
    ssize_t size = xattrs_get(xattrs, ENCODING_XATTR, (struct buffer){value, sizeof value});
    return size > 0 ? choice_named(bytes_of(value, (size_t)size)) : (struct encoding_choice){0};
}

struct encoding_choice choice_on_found(const struct backing_dir *backing_dir, const char *stored,
                                       const struct dir_entry *found)
{
    if (found->member && backing_dir->store->has_choices)
        return choice_among(found->member->xattrs);
    return choice_on(backing_dir, stored);
}

struct encoding_choice choice_for_directory(struct store *store, const char *path)
{
    struct encoding_choice choice = {0};
    char *above = store->has_choices ? strdup(path) : NULL;
    for (bool at_root = !above; !at_root && !choice.made;) {
        struct backing_dir backing_dir;
        if (backing_dir_open(store, above, &backing_dir) == 0) {
            choice = choice_on(&backing_dir, NULL);
            backing_dir_close(&backing_dir);
        }
        at_root = !*above;
        char *slash = strrchr(above, '/');
        *(slash ? slash : above) = '\0';
    }
    free(above);
    return choice;
}

int choices_note_xattr(struct store *store, const char *key)
{
    if (strcmp(key, ENCODING_XATTR) != 0)
        return 0;
    choices_look_for_note(store);
    int error = store->has_choices
                    ? 0
                    : store_save_private(store, store->inner_fd, NOTE_NAME, bytes_of("", 0));
    if (error == 0)
        store->has_choices = true;
    return error;
}

bool choices_look_for_note(struct store *store)
{
    return !store->has_choices && faccessat(store->inner_fd, NOTE_NAME, F_OK, 0) == 0 &&
           !atomic_exchange(&store->has_choices, true);
}
