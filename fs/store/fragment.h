/* Tells a fragment of a store from a plain folder: a copy that lacks the inner directory, as
 * a shell's wildcard makes one, or a directory inside a store. Its files are coded, so to
 * treat it as a plain folder would keep them for good in a form that nothing can read. */
#ifndef FS_STORE_FRAGMENT_H
#define FS_STORE_FRAGMENT_H

#include "codec/base/bytes.h"

/* Goes by most of the first few files, wherever they lie; a whole store is no fragment, and neither
 * is a folder that holds some. If it is one, `why` gets that and the way out, in one line that
 * starts with `path`, which names the open directory. */
bool store_is_fragment(int directory, const char *path, struct sink *why);

#endif
