/* The text files of the search tree, +lines and +help.
 *
 * Many programs read no more than a file's size, so looking +lines up runs the search, to measure
 * it. The text of the last one is kept for reading, unless it is long. Otherwise the search runs
 * again as the file is read, and from its start if the reader goes far back. */
#ifndef FS_MOUNT_SEARCH_LINES_H
#define FS_MOUNT_SEARCH_LINES_H

#include "fs/mount/search/search_node.h"

/* Answers the lookup of +lines in a result directory. */
void lines_look_up(fuse_req_t req, struct search_node *query);

void search_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);
void search_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                 struct fuse_file_info *info);
void search_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info);

void lines_clear(void);

#endif
