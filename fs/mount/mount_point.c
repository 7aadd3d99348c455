#include "fs/mount/mount_point.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

/* Unlike realpath, this asks nothing of a file system mounted at the path's end. */
static int resolve(const char *path, char resolved[PATH_MAX])
{
    char link[64];
    int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;

    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, resolved, PATH_MAX);
    int error = length < 0 ? -errno : length == PATH_MAX ? -ENAMETOOLONG : 0;
    if (!error)
        resolved[length] = '\0';
    close(fd);
    return error;
}

int mount_point_find(const char *path, struct mount_point *out)
{
    *out = (struct mount_point){0};
    int error = resolve(path, out->path);
    if (error)
        return error;

    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return -errno;
    char line[8 * PATH_MAX];
    for (struct mntent entry; getmntent_r(table, &entry, line, sizeof line);) {
        if (strcmp(entry.mnt_dir, out->path) != 0)
            continue;
        out->mounted = !strcmp(entry.mnt_type, "fuse." MOUNT_SUBTYPE);
        out->read_only = hasmntopt(&entry, MNTOPT_RO);
        snprintf(out->store, sizeof out->store, "%s", entry.mnt_fsname);
    }
    endmntent(table);

    struct statfs space;
    out->dead = out->mounted && statfs(out->path, &space) != 0 &&
                (errno == ENOTCONN || errno == ECONNABORTED);
    return 0;
}

int mount_point_device(const char *path, dev_t *device)
{
    struct statx found;
    int flags = AT_STATX_DONT_SYNC | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT;

    if (statx(AT_FDCWD, path, flags, 0, &found) != 0)
        return -errno;
    *device = makedev(found.stx_dev_major, found.stx_dev_minor);
    return 0;
}

/* Starts fusermount3 in the C locale, with its complaints going to `errors`. */
static int start_fusermount(const struct mount_point *point, int errors, pid_t *child)
{
    const char *arguments[] = {"fusermount3", point->dead ? "-uz" : "-u", "--", point->path, NULL};
    char *environment[] = {NULL};
    posix_spawn_file_actions_t actions;

    int error = posix_spawn_file_actions_init(&actions);
    if (error)
        return -error;
    error = posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
    if (!error)
        error = posix_spawnp(child, arguments[0], &actions, NULL, (char **)arguments, environment);
    posix_spawn_file_actions_destroy(&actions);
    return -error;
}

/* Its exit code does not say why it failed, so its words have to. */
static int await_fusermount(pid_t child, int errors, char words[CAUSE_MAX])
{
    size_t size = 0;
    int outcome;

    for (ssize_t got; (got = read(errors, words + size, CAUSE_MAX - 1 - size)) > 0;)
        size += (size_t)got;
    words[size] = '\0';
    words[strcspn(words, "\n")] = '\0';
    if (TEMP_FAILURE_RETRY(waitpid(child, &outcome, 0)) < 0)
        return -errno;
    return outcome == 0 ? 0 : strstr(words, strerror(EBUSY)) ? -EBUSY : -EPERM;
}

static int detach(const struct mount_point *point, char words[CAUSE_MAX])
{
    if (umount2(point->path, UMOUNT_NOFOLLOW | (point->dead ? MNT_DETACH : 0)) == 0)
        return 0;
    if (errno != EPERM)
        return -errno;

    int errors[2];
    pid_t child = 0;
    if (pipe2(errors, O_CLOEXEC) != 0)
        return -errno;
    int error = start_fusermount(point, errors[1], &child);
    close(errors[1]);
    if (!error)
        error = await_fusermount(child, errors[0], words);
    close(errors[0]);
    return error;
}

int mount_point_detach(const struct mount_point *point, char why[CAUSE_MAX])
{
    why[0] = '\0';
    int error = detach(point, why);
    if (error && !why[0])
        snprintf(why, CAUSE_MAX, "%s", strerror(-error));
    return error;
}
