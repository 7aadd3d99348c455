/* Gives today's evidence of the encoding to text that format 1's detector was the last to look at.
 * The payloads stay as they are. */
#ifndef FS_BULK_OPTIMIZE_REDETECTION_H
#define FS_BULK_OPTIMIZE_REDETECTION_H

#include "fs/bulk/job.h"
#include "fs/store/read/stored_file.h"

/* Reads the whole file. Returns 1 if a search would read it in other encodings by the new evidence,
 * and 0 if not. */
int redetect_file(struct stored_file *stored_file, const struct job *job, uint64_t *evidence);

/* Copies a block with new evidence. */
int redetect_block(struct stored_file *stored_file, uint64_t index, const struct extent *old,
                   struct encoded_block *out);

/* Upkeep leaves the old evidence where it does as well as the new. So that it does not read those
 * files at every mounting, a marker in the store says that it has looked at them all. */
bool redetection_is_done(const struct store *store);
int redetection_mark_done(const struct store *store);

#endif
