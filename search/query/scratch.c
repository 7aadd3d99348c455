#include "search/query/scratch.h"

#include <pthread.h>
#include <stdlib.h>

#define KEPT_MAX (1u << 20)

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static bool has_key;
static _Thread_local struct scratch *own;

static void scratch_free(void *memory)
{
    struct scratch *scratch = memory;
    sink_free(&scratch->stored);
    sink_free(&scratch->text);
    pcre2_match_data_free(scratch->match);
    pcre2_match_context_free(scratch->limits);
    pcre2_jit_stack_free(scratch->stack);
    free(scratch);
    own = NULL;
}

static void make_key(void)
{
    has_key = pthread_key_create(&key, scratch_free) == 0;
}

struct scratch *scratch_get(void)
{
    if (own)
        return own;
    pthread_once(&once, make_key);
    own = has_key ? calloc(1, sizeof(*own)) : NULL;
    if (own && pthread_setspecific(key, own) != 0)
        scratch_free(own);
    return own;
}

void scratch_trim(struct scratch *scratch)
{
    if (scratch->stored.failed || scratch->stored.capacity > KEPT_MAX)
        sink_free(&scratch->stored);
    if (scratch->text.failed || scratch->text.capacity > KEPT_MAX)
        sink_free(&scratch->text);
}
