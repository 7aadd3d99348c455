/* How long work is stopped: its caller passes a flag, which any thread may set, and the work looks
 * at it between steps. A NULL flag is never set. */
#ifndef CODEC_BASE_CANCEL_H
#define CODEC_BASE_CANCEL_H

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>

static inline bool is_cancelled(const atomic_bool *cancel)
{
    return cancel && atomic_load_explicit(cancel, memory_order_relaxed);
}

/* -ECANCELED once the flag is set, and 0 before. */
static inline int cancel_error(const atomic_bool *cancel)
{
    return is_cancelled(cancel) ? -ECANCELED : 0;
}

#endif
