#include "fs/store/disk/user_path.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"

char *path_join(const char *directory, const char *name)
{
    char *path = malloc(strlen(directory) + strlen(name) + 2);
    if (path)
        stpcpy(stpcpy(stpcpy(path, directory), *directory && *name ? "/" : ""), name);
    return path;
}

int path_take_name(const char **path, struct name *name)
{
    for (;;) {
        const char *start = *path + strspn(*path, "/");
        size_t length = strcspn(start, "/");
        *path = start + length;
        if (length > NAME_MAX)
            return -ENAMETOOLONG;
        memcpy(name->text, start, length);
        name->text[length] = 0;
        if (strcmp(name->text, ".") != 0)
            return length > 0;
    }
}

/* Going name by name takes two calls for each, which for small directories is much of a cold
 * search. This needs Linux 5.6, and a path that has no name to be escaped or refused. */
int path_open_at_once(int root, const char *directory, const char *stored, int flags)
{
    char path[PATH_MAX];
    if (!*directory || strstr(directory, INNER_NAME) || strstr(directory, "..") ||
        strlen(directory) + strlen(stored) + 1 >= sizeof path)
        return -1;
    stpcpy(stpcpy(stpcpy(path, directory), *stored ? "/" : ""), stored);
    struct open_how how = {.flags = (unsigned)flags | O_RDONLY | O_NOATIME | O_CLOEXEC,
                           .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS};
    return (int)syscall(SYS_openat2, root, path, &how, sizeof how);
}

/* Replaces *fd with a subdirectory's descriptor, or with the error. */
static int descend(int *fd, const char *name)
{
    int parent = *fd;
    *fd = storage_open_directory(parent, name);
    close(parent);
    return MIN(*fd, 0);
}

static int open_name_by_name(int root, bool in_store, const char *path, struct name *last)
{
    struct name name, pending = {""}; /* taken off the path, but not entered yet */
    int fd = storage_open_directory(root, ".");
    int result = MIN(fd, 0);
    while (result == 0 && (result = path_take_name(&path, &name)) > 0) {
        result = pending.text[0] ? descend(&fd, pending.text) : 0;
        if (result == 0 && in_store)
            result = name_to_stored(name.text, &pending);
        else
            pending = name;
    }
    if (result == 0 && last) {
        *last = pending;
        result = pending.text[0] ? 0 : -EISDIR;
    } else if (result == 0 && pending.text[0]) {
        result = descend(&fd, pending.text);
    }
    if (result < 0 && fd >= 0)
        close(fd);
    return result < 0 ? result : fd;
}

int path_open_directory(int root, bool in_store, const char *path, struct name *last)
{
    int fd = last ? -1 : path_open_at_once(root, path, "", O_DIRECTORY);
    return fd >= 0 ? fd : open_name_by_name(root, in_store, path, last);
}
