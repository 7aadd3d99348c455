/* The options of a mount, as -o gives them. */
#ifndef FS_MOUNT_OPTIONS_H
#define FS_MOUNT_OPTIONS_H

#include <limits.h>

#include "codec/base/bytes.h"

struct mount_options {
    bool read_only;
    bool allow_other; /* users besides the owner may come */
    bool sync, dirsync;
    bool upkeep;
    size_t cache_size;
    char search_name[NAME_MAX + 1];
    char *for_fuse; /* those that libfuse is to see, as a list; may be NULL */
};

void mount_options_init(struct mount_options *options);
void mount_options_free(struct mount_options *options);

/* Takes a list divided by commas, in which later options win. Returns 0, -ENOMEM, or -EINVAL with
 * the option and its fault in `why`. */
int mount_options_add(struct mount_options *options, const char *list, struct sink *why);

#endif
