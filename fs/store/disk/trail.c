#include "fs/store/disk/trail.h"

#include <errno.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/user_path.h"

/* A shorter path is quicker to open in one call, which also takes no lock. */
#define LONG_PATH 256

struct trail_step {
    size_t length; /* of the path up to here */
    dev_t device;
    ino_t inode;
};

static size_t step_count(const struct trail *trail)
{
    return LIST_COUNT(trail->steps, struct trail_step);
}

void trail_clear(struct trail *trail)
{
    if (step_count(trail) > 0)
        close(trail->fd);
    sink_free(&trail->path);
    sink_free(&trail->steps);
}

/* How many of the trail's steps lead towards the path too. */
static size_t shared_steps(const struct trail *trail, const char *path)
{
    const struct trail_step *steps = LIST_ITEMS(trail->steps, struct trail_step);
    size_t same = 0, count = step_count(trail);
    while (same < trail->path.size && trail->path.data[same] == (uint8_t)path[same])
        same++;
    for (; count > 0; count--) {
        size_t end = steps[count - 1].length;
        if (end <= same && (path[end] == '/' || path[end] == '\0'))
            break;
    }
    return count;
}

/* Returns false if ".." is closed to us, or leads elsewhere because a directory has been moved. */
static bool climb_to(struct trail *trail, size_t count)
{
    const struct trail_step *wanted = &LIST_ITEMS(trail->steps, struct trail_step)[count - 1];
    struct stat status;
    for (; step_count(trail) > count; trail->steps.size -= sizeof *wanted) {
        int parent = storage_open_directory(trail->fd, "..");
        if (parent < 0)
            return false;
        close(trail->fd);
        trail->fd = parent;
    }
    trail->path.size = wanted->length;
    return fstat(trail->fd, &status) == 0 && status.st_dev == wanted->device &&
           status.st_ino == wanted->inode;
}

static int step_into(struct trail *trail, int root, const char *stored, size_t length)
{
    bool first = step_count(trail) == 0;
    struct stat status;
    int fd = storage_open_directory(first ? root : trail->fd, stored);
    if (fd < 0)
        return fd;
    int error = error_of(fstat(fd, &status));
    if (error == 0)
        error = LIST_ADD(trail->steps, struct trail_step, length, status.st_dev, status.st_ino);
    if (error < 0) {
        close(fd);
        return error;
    }
    if (!first)
        close(trail->fd);
    trail->fd = fd;
    return 0;
}

static int move_to(struct trail *trail, int root, bool in_store, const char *path)
{
    size_t shared = shared_steps(trail, path);
    if (shared == 0 || shared < step_count(trail) - shared || !climb_to(trail, shared))
        trail_clear(trail);
    const char *rest = path + trail->path.size;
    struct name name, stored;
    int result;
    sink_put(&trail->path, rest, strlen(rest));
    while ((result = path_take_name(&rest, &name)) > 0) {
        result = in_store ? name_to_stored(name.text, &stored) : 0;
        if (result == 0)
            result =
                step_into(trail, root, in_store ? stored.text : name.text, (size_t)(rest - path));
        if (result < 0)
            return result;
    }
    return result < 0 ? result : sink_error(&trail->path);
}

int trail_open(struct trail *trail, int root, bool in_store, const char *path)
{
    if (!trail || strnlen(path, LONG_PATH) < LONG_PATH)
        return path_open_directory(root, in_store, path, NULL);
    pthread_mutex_lock(&trail->lock);
    int result = move_to(trail, root, in_store, path);
    if (result == 0)
        result = storage_open_directory(trail->fd, ".");
    else
        trail_clear(trail);
    pthread_mutex_unlock(&trail->lock);
    /* One that may be listed but not entered opens only from its parent. */
    return result == -EACCES ? path_open_directory(root, in_store, path, NULL) : result;
}
