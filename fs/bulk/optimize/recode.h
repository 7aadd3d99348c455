/* Recodes one file as the optimizer has decided, and renews its evidence. Call recoder_start, and
 * then recoder_rewrite for a file that stays where it is, or recoder_encode for one on its way into
 * a pack. */
#ifndef FS_BULK_OPTIMIZE_RECODE_H
#define FS_BULK_OPTIMIZE_RECODE_H

#include "fs/bulk/optimize/optimizer.h"
#include "fs/store/write/file.h"

/* Set the first four fields. */
struct file_recoder {
    struct optimizer *optimizer;
    struct stored_file *stored_file;
    const char *path;
    enum upkeep_claim claim;

    bool redetects;
    bool to_grammar; /* the whole file is to be `grammar_text` */
    struct extent grammar_text;
    bool treats_blocks;
};

/* Returns 1 if there may be something to do, and 0 if not. */
int recoder_start(struct file_recoder *recoder);

/* Returns how many blocks were changed. They are not committed yet. */
int recoder_rewrite(struct file_recoder *recoder, struct file *file);

/* Returns 1 if `out` is to replace the file's only extent, and 0 if that stays. */
int recoder_encode(const struct file_recoder *recoder, struct encoded_block *out);

#endif
