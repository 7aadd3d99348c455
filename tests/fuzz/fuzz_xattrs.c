/* Takes the input as a member's extended attributes. Each key that is listed must have a value, in
 * exactly the room that was asked for. */
#include <errno.h>
#include <stdlib.h>

#include "fs/store/disk/xattrs.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The caller frees the data. */
static struct buffer get(struct bytes xattrs, const char *key)
{
    ssize_t size = xattrs_get(xattrs, key, (struct buffer){0});
    if (size < 0)
        abort();
    if (size == 0)
        return (struct buffer){0};
    struct buffer out = {malloc((size_t)size), (size_t)size};
    if (!out.data || xattrs_get(xattrs, key, out) != size ||
        (size > 1 && xattrs_get(xattrs, key, (struct buffer){out.data, out.size - 1}) != -ERANGE) ||
        xattrs_get(xattrs, key, out) != size)
        abort();
    return out;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes xattrs = bytes_of(data, size);
    struct buffer keys = get(xattrs, NULL);
    bool fits = xattrs_fit_pack(xattrs);
    for (size_t at = 0; at < keys.size; at += strlen((const char *)keys.data + at) + 1) {
        const char *key = (const char *)keys.data + at;
        free(get(xattrs, key).data);
        if (fits && (strncmp(key, "system.", strlen("system.")) == 0 ||
                     strcmp(key, "security.capability") == 0))
            abort();
    }
    free(keys.data);
    return 0;
}
