/* Trains a quick codebook from text that no codebook fitted, while it is being written, so that a
 * new store or a new kind of file needs no training step. Upkeep later trains a better one. */
#ifndef FS_STORE_WRITE_QUICK_CODEBOOK_H
#define FS_STORE_WRITE_QUICK_CODEBOOK_H

#include "fs/store/disk/context.h"

int quick_codebook_open(struct store *store);
void quick_codebook_close(struct store *store);

/* Takes a block's text, and now and then trains. A failure only costs compression. */
void quick_codebook_add_text(struct store *store, struct bytes text);

/* Forgets the text that it has been given, which may have been deleted since. */
void quick_codebook_forget(struct store *store);

#endif
