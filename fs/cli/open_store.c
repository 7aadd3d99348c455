/* Opens and closes a store for a subcommand. */
#include <limits.h>
#include <stdio.h>

#include "fs/cli/cli.h"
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
