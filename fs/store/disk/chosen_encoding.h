/* The user's choice of an encoding for a file or a tree, which is an extended attribute. The
 * nearest one counts. Looking at every file for it would slow every search, so a store notes that
 * it has had one, and until then nothing is looked at. */
#ifndef FS_STORE_DISK_CHOSEN_ENCODING_H
#define FS_STORE_DISK_CHOSEN_ENCODING_H

#include "codec/encoding.h"
#include "fs/store/disk/view.h"

#define ENCODING_XATTR "user.densefs.encoding"
/* The value that undoes a choice made further up. */
#define ENCODING_AUTO "auto"
#define ENCODING_VALUE_MAX 32

/* All zeros is no choice. */
struct encoding_choice {
    bool made;
    uint8_t encoding; /* ENCODING_OTHER for ENCODING_AUTO */
};

/* A value that names no encoding is no choice. */
struct encoding_choice choice_named(struct bytes value);

/* The choice on a backing entry of a directory, or with `stored` NULL, on the directory itself. */
struct encoding_choice choice_on(const struct backing_dir *backing_dir, const char *stored);

/* The choice among attributes as a pack holds them. */
struct encoding_choice choice_among(struct bytes xattrs);

/* The choice on what view_find has found under a stored name. */
struct encoding_choice choice_on_found(const struct backing_dir *backing_dir, const char *stored,
                                       const struct dir_entry *found);

/* The choice that holds for a directory, by the user's path below the root. */
struct encoding_choice choice_for_directory(struct store *store, const char *path);

static inline struct encoding_choice choice_nearest(struct encoding_choice own,
                                                    struct encoding_choice inherited)
{
    return own.made ? own : inherited;
}

static inline bool choice_overrules(struct encoding_choice choice)
{
    return choice.made && choice.encoding != ENCODING_OTHER;
}

/* As a set. */
static inline uint64_t choice_encodings(struct encoding_choice choice)
{
    return choice_overrules(choice) ? ENCODING_BIT(choice.encoding) : 0;
}

/* The evidence by which to read a file. */
static inline uint64_t choice_applied(struct encoding_choice choice, uint64_t evidence)
{
    return choice_overrules(choice) ? encoding_chosen(choice.encoding) : evidence;
}

/* Must precede setting any extended attribute in a store. */
int choices_note_xattr(struct store *store, const char *key);

/* Learns whether the store has had a choice. Until this is called, choice_on finds none. Returns
 * true if that is news. */
bool choices_look_for_note(struct store *store);

#endif
