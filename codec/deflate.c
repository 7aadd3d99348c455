#include "codec/deflate.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#define ZLIB_CONST
#include <zlib.h>

#define RAW_WINDOW_BITS (-MAX_WBITS)
#define MEMORY_LEVEL 8
#define LEVELS 10
/* zlib counts in 32 bits, so larger data goes through in pieces. */
#define PIECE_SIZE_MAX ((size_t)1 << 30)
/* Inflating first asks for this much room, so that a forged limit allocates little. */
#define FIRST_ROOM ((size_t)1 << 17)

/* A thread's zlib states, which are slow to set up. One with no `state` is not yet in use. */
struct states {
    z_stream deflaters[LEVELS];
    z_stream inflater;
};

static pthread_key_t states_key;
static bool have_key;

static void free_states(void *pointer)
{
    struct states *states = pointer;
    for (int level = 0; level < LEVELS; level++)
        if (states->deflaters[level].state)
            deflateEnd(&states->deflaters[level]);
    if (states->inflater.state)
        inflateEnd(&states->inflater);
    free(states);
}

static void make_key(void)
{
    have_key = pthread_key_create(&states_key, free_states) == 0;
}

static struct states *thread_states(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_key);
    if (!have_key)
        return NULL;
    struct states *states = pthread_getspecific(states_key);
    if (states)
        return states;
    states = calloc(1, sizeof *states);
    if (states && pthread_setspecific(states_key, states) != 0) {
        free(states);
        return NULL;
    }
    return states;
}

/* One call of deflate or inflate, from data into `room` more bytes of out. Returns zlib's result.
 */
static int pump(z_stream *z, int (*step)(z_stream *, int), struct bytes *data, size_t room,
                struct sink *out)
{
    size_t piece = MIN(data->size, PIECE_SIZE_MAX);
    room = MIN(room, PIECE_SIZE_MAX);
    z->next_out = sink_reserve(out, room);
    if (!z->next_out)
        return Z_MEM_ERROR;
    z->avail_out = (uInt)room;
    z->next_in = data->data;
    z->avail_in = (uInt)piece;
    int result = step(z, piece == data->size ? Z_FINISH : Z_NO_FLUSH);
    out->size += room - z->avail_out;
    *data = bytes_of(z->next_in, data->size - (piece - z->avail_in));
    /* With Z_FINISH, inflate calls a full buffer an error, though it can go on. */
    return result == Z_BUF_ERROR && z->avail_out == 0 ? Z_OK : result;
}

int deflate_bytes(struct bytes data, int level, struct sink *out)
{
    struct states *states = thread_states();
    if (!states)
        return -ENOMEM;
    level = MIN(MAX(level, 1), LEVELS - 1);
    z_stream *z = &states->deflaters[level];
    int result = z->state ? deflateReset(z)
                          : deflateInit2(z, level, Z_DEFLATED, RAW_WINDOW_BITS, MEMORY_LEVEL,
                                         Z_DEFAULT_STRATEGY);
    while (result == Z_OK)
        result = pump(z, deflate, &data, deflateBound(z, data.size), out);
    return result == Z_STREAM_END ? 0 : -ENOMEM;
}

int inflate_bytes(struct bytes data, size_t limit, struct sink *out)
{
    struct states *states = thread_states();
    if (!states)
        return -ENOMEM;
    z_stream *z = &states->inflater;
    int result = z->state ? inflateReset(z) : inflateInit2(z, RAW_WINDOW_BITS);
    size_t start = out->size, done = 0;
    while (result == Z_OK && done <= limit) {
        /* One byte over the limit shows a stream that is too long. */
        result = pump(z, inflate, &data, MIN(limit - done, MAX(done, FIRST_ROOM)) + 1, out);
        done = out->size - start;
    }
    if (result == Z_STREAM_END && data.size == 0 && done <= limit)
        return 0;
    out->size = start;
    return result == Z_MEM_ERROR ? -ENOMEM : -EBADMSG;
}
