/* densefs unmount: ends a mount, and waits until its daemon is done. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fs/cli/cli.h"
#include "fs/mount/control/control.h"
#include "fs/mount/mount_point.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/store.h"

/* A daemon that still has the FUSE device after this long is serving another copy of the mount. */
#define HANDOVER_MS 5000

static const char help[] = "Usage: densefs unmount DIR\n"
                           "Ends the mount at DIR. Returns once all is on disk and the daemon has "
                           "let go of the store.\n";

struct daemon {
    pid_t pid;
    int fd; /* readable once it has ended; -1 if it cannot be watched */
};

static bool holds_fuse_device(pid_t pid)
{
    char path[64];
    struct listing listing;
    bool found = false;

    snprintf(path, sizeof path, "/proc/%d/fd", (int)pid);
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return false;
    if (listing_read(fd, true, &listing) == 0) {
        for (size_t i = 0; i < listing.count && !found; i++) {
            char target[sizeof FUSE_DEVICE + 1] = {0};
            found = readlinkat(fd, listing.entries[i].name, target, sizeof target - 1) > 0 &&
                    !strcmp(target, FUSE_DEVICE);
        }
        listing_free(&listing);
    }
    close(fd);
    return found;
}

static int take_pid(void *context, struct bytes frame)
{
    struct cursor cursor = {.rest = frame};
    *(pid_t *)context = (pid_t)cursor_int(&cursor, 4);
    return 0;
}

/* Has the daemon write all that it holds, while it can still report a failure, and finds out which
 * process it is. Root cannot open another user's mount, and goes without both. */
static int sync_and_watch_daemon(const struct mount_point *point, struct daemon *daemon)
{
    int fd = open(point->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errno == EACCES || point->read_only ? 0 : -errno;

    int error = point->read_only
                    ? 0
                    : control_call(fd, CONTROL_SYNC, bytes_of_string(""), take_pid, &daemon->pid);
    /* From another PID namespace, the number could be any process's. */
    if (control_call(fd, CONTROL_DAEMON, bytes_of_string(""), take_pid, &daemon->pid) == 0 &&
        holds_fuse_device(daemon->pid))
        daemon->fd = (int)syscall(SYS_pidfd_open, daemon->pid, 0);
    close(fd);
    return error;
}

/* Returns false if it goes on serving. */
static bool await_end(const struct daemon *daemon)
{
    struct pollfd end = {.fd = daemon->fd, .events = POLLIN};

    while (TEMP_FAILURE_RETRY(poll(&end, 1, HANDOVER_MS)) == 0)
        if (holds_fuse_device(daemon->pid))
            return false;
    return true;
}

static void ignore_line(const char *message)
{
    (void)message;
}

static bool was_left_unclean(const char *path)
{
    struct store *store;
    struct sink why = {0};
    bool unclean = false;

    if (store_open(path, STORE_READ, ignore_line, &store, &why) == 0) {
        unclean = epoch_crashed(store);
        store_close(store);
    }
    sink_free(&why);
    return unclean;
}

static int end_mount(const char *path, const struct mount_point *point, struct daemon *daemon)
{
    int unwritten = point->dead ? 0 : sync_and_watch_daemon(point, daemon);
    char why[CAUSE_MAX];
    int error = mount_point_detach(point, why);

    if (error == -EBUSY)
        return complain("%s: busy; close its files and leave its directories ('fuser -vm %s' "
                        "shows who has them)",
                        path, path);
    if (error)
        return complain("%s: cannot unmount: %s; root can, with 'umount'", path, why);

    if (point->dead && !point->read_only)
        complain("%s: its daemon had died; the next mount recovers the store", path);
    bool watched = daemon->fd >= 0;
    if (watched && !await_end(daemon))
        return complain("%s: unmounted, but process %d still serves a bind mount or another "
                        "namespace; unmount that too, or send it SIGTERM",
                        path, (int)daemon->pid);
    if (unwritten)
        return complain("%s: unmounted, but the last changes may not be on disk: %s", path,
                        describe(unwritten));
    if (watched && !point->read_only && was_left_unclean(point->store))
        return complain(
            "%s: unmounted, but the daemon could not finish writing; see the system log", path);
    return EXIT_OK;
}

int command_unmount(int argc, char **argv)
{
    int code = take_no_options(argc, argv, help);
    if (code != KEEP_GOING)
        return code;
    if (argc - optind != 1)
        return complain_of_usage("unmount", "unmount needs one DIR");

    const char *path = argv[optind];
    struct mount_point point;
    int error = mount_point_find(path, &point);
    if (error)
        return complain("%s: %s", path, describe(error));
    if (!point.mounted)
        return complain("%s: no store is mounted there; 'findmnt -t fuse.densefs' lists them",
                        path);

    struct daemon daemon = {.fd = -1};
    code = end_mount(path, &point, &daemon);
    if (daemon.fd >= 0)
        close(daemon.fd);
    return code;
}
