#include "codec/deflate.h"

#include <errno.h>
#include <libdeflate.h>
#include <pthread.h>
#include <stdlib.h>

#define ZLIB_CONST
#include <zlib.h>

#define RAW_WINDOW_BITS (-MAX_WBITS)
#define MEMORY_LEVEL 8
#define LEVELS 10
/* zlib counts in 32 bits, so larger data goes through in pieces. */
#define PIECE_SIZE_MAX ((size_t)1 << 30)
/* Inflating starts with room for a block, or for data that shrank so many times, and starts again
 * with as many times more. So a forged limit allocates little. */
#define FIRST_ROOM ((size_t)1 << 16)
#define ROOM_GROWTH 4

/* A thread's states, which are slow to set up. A deflater with no `state` is not yet in use. */
struct deflate_states {
    z_stream deflaters[LEVELS];
    struct libdeflate_decompressor *inflater;
};

static pthread_key_t states_key;
static bool have_key;

static void free_states(void *pointer)
{
    struct deflate_states *states = pointer;
    for (int level = 0; level < LEVELS; level++)
        if (states->deflaters[level].state)
            deflateEnd(&states->deflaters[level]);
    libdeflate_free_decompressor(states->inflater);
    free(states);
}

static void make_key(void)
{
    have_key = pthread_key_create(&states_key, free_states) == 0;
}

static struct deflate_states *thread_states(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_key);
    if (!have_key)
        return NULL;
    struct deflate_states *states = pthread_getspecific(states_key);
    if (states)
        return states;
    states = calloc(1, sizeof *states);
    if (states && pthread_setspecific(states_key, states) != 0) {
        free(states);
        return NULL;
    }
    return states;
}

/* One call of deflate. Returns zlib's result. */
static int deflate_piece(z_stream *z, struct bytes *data, struct sink *out)
{
    size_t piece = MIN(data->size, PIECE_SIZE_MAX), room = deflateBound(z, piece);
    z->next_out = sink_reserve(out, room);
    if (!z->next_out)
        return Z_MEM_ERROR;
    z->avail_out = (uInt)room;
    z->next_in = data->data;
    z->avail_in = (uInt)piece;
    int result = deflate(z, piece == data->size ? Z_FINISH : Z_NO_FLUSH);
    out->size += room - z->avail_out;
    *data = bytes_of(z->next_in, data->size - (piece - z->avail_in));
    return result;
}

int deflate_bytes(struct bytes data, int level, struct sink *out)
{
    struct deflate_states *states = thread_states();
    if (!states)
        return -ENOMEM;
    level = MIN(MAX(level, 1), LEVELS - 1);
    z_stream *z = &states->deflaters[level];
    int result = z->state ? deflateReset(z)
                          : deflateInit2(z, level, Z_DEFLATED, RAW_WINDOW_BITS, MEMORY_LEVEL,
                                         Z_DEFAULT_STRATEGY);
    while (result == Z_OK)
        result = deflate_piece(z, &data, out);
    return result == Z_STREAM_END ? 0 : -ENOMEM;
}

int inflate_bytes(struct bytes data, size_t limit, struct sink *out)
{
    struct deflate_states *states = thread_states();
    if (states && !states->inflater)
        states->inflater = libdeflate_alloc_decompressor();
    if (!states || !states->inflater)
        return -ENOMEM;
    for (size_t wanted = MAX(FIRST_ROOM, ROOM_GROWTH * data.size);; wanted *= ROOM_GROWTH) {
        size_t room = MIN(wanted, limit), taken = 0, made = 0;
        uint8_t *into = sink_reserve(out, room);
        if (!into)
            return -ENOMEM;
        enum libdeflate_result result = libdeflate_deflate_decompress_ex(
            states->inflater, data.data, data.size, into, room, &taken, &made);
        if (result == LIBDEFLATE_SUCCESS && taken == data.size) {
            out->size += made;
            return 0;
        }
        if (result != LIBDEFLATE_INSUFFICIENT_SPACE || room == limit)
            return -EBADMSG;
    }
}
