/* Finds, opens and closes a store for a subcommand. */
#include <limits.h>
#include <stdio.h>

#include "fs/cli/cli.h"
#include "fs/store/disk/names.h"
#include "fs/store/store.h"

static void log_line(const char *message)
{
    complain("%s", message);
}

struct store *open_store(const char *path, enum store_mode mode)
{
    struct store *store = NULL;
    struct sink why = {0};
    int error = store_open(path, mode, log_line, &store, &why);

    if (error && why.size > 0)
        complain("%.*s", (int)why.size, (const char *)why.data);
    else if (error)
        complain("%s: %s", path, describe(error));
    sink_free(&why);
    return error ? NULL : store;
}

int close_store(struct store *store, int code)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s", store->path);
    int error = store_close(store);
    return error ? complain("%s: cannot write the last changes: %s", path, describe(error)) : code;
}

bool is_store_root(const char *path, size_t size)
{
    struct sink inner = {0};
    struct stat status;
    sink_printf(&inner, "%.*s/" INNER_NAME, (int)size, path);
    bool holds =
        !inner.failed && lstat((const char *)inner.data, &status) == 0 && S_ISDIR(status.st_mode);
    sink_free(&inner);
    return holds;
}

bool split_at_store(char *path, struct sink *below)
{
    char *end = path + strlen(path);
    while (end && !is_store_root(path, (size_t)(end - path)))
        end = memrchr(path, '/', (size_t)(end - path));
    if (!end || end == path || !*end)
        return false;
    *end++ = '\0';
    for (const char *stored; (stored = strsep(&end, "/"));) {
        struct name name;
        if (!name_from_stored(stored, &name))
            return false;
        sink_printf(below, "%s%s", below->size ? "/" : "", name.text);
    }
    return !below->failed;
}
