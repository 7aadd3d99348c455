/* The names in an open directory. */
#ifndef FS_STORE_DISK_LISTING_H
#define FS_STORE_DISK_LISTING_H

#include <stdbool.h>
#include <sys/types.h>

struct listing_entry {
    const char *name;   /* as stored */
    ino_t inode;        /* a member's id, and otherwise the backing entry's number */
    unsigned char type; /* DT_REG and so on; may be DT_UNKNOWN */
    /* Only view_list sets these, for a member. They last as long as the listing. */
    const struct set_pack *pack;
    const struct member *member;
};

struct listing {
    struct listing_entry *entries; /* in strcmp order */
    size_t count;
    char *names;
    struct pack_set *packs; /* view_list's reference */
};

/* Lists the backing entries from the start, without "." and "..", and unless `inner` without the
 * store's own names (names.h). Free the listing also after a failure. */
int listing_read(int fd, bool inner, struct listing *out);
void listing_free(struct listing *listing);

/* The entry of this name, or NULL. */
const struct listing_entry *listing_find(const struct listing *listing, const char *stored);

int listing_compare_entries(const void *a, const void *b);

#endif
