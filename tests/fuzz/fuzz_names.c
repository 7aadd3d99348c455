/* Takes the input as a name in a backing directory, and as changes to a sound inner name. A name
 * that is accepted must be spelled the same when it is written back, or it could never be removed.
 */
#include <stdlib.h>

#include "fs/store/disk/pack_names.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_name(const char *text)
{
    struct inner_name inner;
    struct name user, stored;
    bool is_inner = inner_name_parse(text, &inner), is_users = name_from_stored(text, &user);
    if (is_inner && (is_users || strcmp(inner_name_write(&inner).text, text) != 0))
        abort();
    if (name_to_stored(text, &stored) == 0 &&
        (inner_name_parse(stored.text, &inner) || !name_from_stored(stored.text, &user) ||
         strcmp(user.text, text) != 0))
        abort();
    if (path_is_sync_tools(text) && is_inner)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *exact = strndup((const char *)data, size);
    if (!exact)
        abort();
    check_name(exact);
    free(exact);
    for (enum inner_kind kind = INNER_PACK; kind <= INNER_TOMBSTONE; kind++) {
        struct name name = {0}, sound = inner_name_write(&(struct inner_name){
                                    kind, 1, 2, {{{3, 9}, {4, 8}, {5, 7}, {6, 7}}}});
        memcpy(name.text, sound.text, strlen(sound.text));
        for (size_t i = 0; i + 1 < size; i += 2)
            name.text[data[i] % NAME_MAX] = (char)data[i + 1];
        check_name(name.text);
    }
    return 0;
}
