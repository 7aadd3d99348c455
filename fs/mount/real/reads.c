/* Answers reads. One worker stays with a reader who goes through a large file, and the others pass
 * that file's reads to it. It so keeps its core, and the codebook in that core's cache, where
 * workers that woke for each read would land on the reader's core and drive it to another.
 * That makes the first read of a large file up to 1.1 times as fast. */
#include "fs/mount/real/reads.h"

#include <errno.h>
#include <stdlib.h>

#include "codec/base/spin.h"
#include "fs/mount/real/replies.h"
#include "fs/store/write/file.h"

/* The kernel reads this much at a time ahead of a reader who goes on and on. */
#define STREAMING_SIZE (128 << 10)
#define PATIENCE_US 2000

static struct {
    pthread_mutex_t lock;
    const struct file *file; /* only compared, since it may be gone */
    uint64_t end;            /* of its last read */
    bool has_worker;
    atomic_bool has_next;
    struct read_request next;
} followed = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void answer(const struct read_request *request)
{
    struct buffer out = {malloc(request->size + 1), request->size};
    ssize_t got = out.data ? file_read(request->file, request->offset, out) : -ENOMEM;
    if (got < 0)
        reply_error(request->req, file_node(request->file), (int)got);
    else
        fuse_reply_buf(request->req, (const char *)out.data, (size_t)got);
    free(out.data);
}

/* Stops following if no read comes soon. */
static bool await_next(struct read_request *out)
{
    for (struct spin spin = {.microseconds = PATIENCE_US}; !followed.has_next && spin_again(&spin);)
        continue;
    spin_lock(&followed.lock);
    bool came = atomic_exchange(&followed.has_next, false);
    *out = followed.next;
    followed.has_worker = came;
    pthread_mutex_unlock(&followed.lock);
    return came;
}

void answer_read(struct read_request request)
{
    bool follows = false, passes = false;
    if (request.size >= STREAMING_SIZE) {
        spin_lock(&followed.lock);
        bool goes_on = followed.file == request.file && followed.end == request.offset;
        follows = goes_on && !followed.has_worker;
        passes = goes_on && followed.has_worker && !followed.has_next;
        if (goes_on || !followed.has_worker) {
            followed.has_worker = goes_on;
            followed.file = request.file;
            followed.end = request.offset + request.size;
        }
        if (passes) {
            followed.next = request;
            followed.has_next = true;
        }
        pthread_mutex_unlock(&followed.lock);
    }
    if (!passes)
        answer(&request);
    while (follows && await_next(&request))
        answer(&request);
}
