#include "fs/mount/session.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fs/mount/kernel/job_pipe.h"
#include "fs/mount/kernel/offload.h"
#include "fs/mount/kernel/signals.h"
#include "fs/mount/mount_point.h"
#include "fs/mount/operations.h"
#include "fs/mount/search/search_tree.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/disk/permissions.h"
#include "fs/store/store.h"

/* Workers start on demand. With libfuse's ten, that many slow searches would starve all reads. */
#define WORKERS_MAX 64
#define MESSAGE_MAX (3 * PATH_MAX)

/* libfuse's log function takes no context. */
static void (*log_line)(const char *message);

__attribute__((format(printf, 2, 0))) static void on_fuse_log(enum fuse_log_level level,
                                                              const char *format, va_list values)
{
    char message[MESSAGE_MAX] = "";

    (void)level;
    vsnprintf(message, sizeof message, format, values);
    size_t length = strlen(message);
    if (length > 0 && message[length - 1] == '\n')
        message[length - 1] = '\0';
    log_line(message);
}

__attribute__((format(printf, 2, 3))) static int fail(int error, const char *format, ...)
{
    va_list values;

    va_start(values, format);
    on_fuse_log(FUSE_LOG_ERR, format, values);
    va_end(values);
    return error;
}

static int check_device(void)
{
    int fd = open(FUSE_DEVICE, O_RDWR | O_CLOEXEC);
    if (fd >= 0) {
        close(fd);
        return 0;
    }
    int error = errno;
    return fail(-error, FUSE_DEVICE ": %s; %s, or use 'densefs search', 'cat' and 'unpack'",
                strerror(error),
                error == EACCES ? "ask root to give it the usual mode 0666"
                                : "run 'modprobe fuse', or give the container this device");
}

/* Finds the mount point, and clears away what a killed daemon has left there. */
static int claim_mount_point(const char *path, struct mount_point *point)
{
    int error = mount_point_find(path, point);

    while (!error && point->dead) {
        char why[CAUSE_MAX];
        error = mount_point_detach(point, why);
        if (error)
            return fail(error, "%s: a dead mount is in the way: %s; unmount it as root", path, why);
        error = mount_point_find(path, point);
    }
    if (error == -ENOENT || error == -ENOTDIR)
        return fail(error, "%s: %s; the mount point must be a directory, so make one with mkdir",
                    path, strerror(-error));
    if (error)
        return fail(error, "%s: %s", path, strerror(-error));
    if (point->mounted)
        return fail(-EBUSY, "%s: busy, as %s is mounted there; run 'densefs unmount %s' first",
                    path, point->store, path);
    if (geteuid() != 0 && access(point->path, W_OK) != 0)
        return fail(-EACCES, "%s: not writable; mount on a directory of your own", path);
    return 0;
}

static bool is_store(const char *path)
{
    char inner[PATH_MAX + sizeof INNER_NAME];
    struct stat status;

    snprintf(inner, sizeof inner, "%s/" INNER_NAME, path);
    return lstat(inner, &status) == 0 && S_ISDIR(status.st_mode);
}

/* A store may lie under its mount point, since it is reached through descriptors opened before. */
static int check_paths(const struct session *session, const struct mount_point *point)
{
    char store[PATH_MAX];

    if (!realpath(session->store_path, store) || !strcmp(store, point->path))
        return 0;
    size_t length = strlen(store);
    if (!strncmp(point->path, store, length) && point->path[length] == '/')
        return fail(-EINVAL, "%s: inside the store; mount on a directory outside it",
                    session->mount_path);
    if (is_store(point->path))
        return fail(-EINVAL, "%s: is itself a store; the order is 'densefs mount STORE DIR'",
                    session->mount_path);
    return 0;
}

static int open_store_of(const struct session *session, struct store **store)
{
    struct sink why = {0};
    enum store_mode mode = session->options.read_only ? STORE_READ : STORE_ADOPT;
    int error = store_open(session->store_path, mode, session->log, store, &why);

    if (error && why.size > 0)
        fail(error, "%.*s", (int)why.size, (const char *)why.data);
    else if (error)
        fail(error, "%s: %s", session->store_path, strerror(-error));
    sink_free(&why);
    return error;
}

/* Each file that users hold open takes a descriptor. The daemon works if this fails. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static int make_fuse_session(struct mount *mount, const struct mount_options *options)
{
    struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    const struct fuse_lowlevel_ops operations = mount_operations();
    char source[PATH_MAX + sizeof "fsname="];
    char *list = NULL;

    snprintf(source, sizeof source, "fsname=%s", mount->store->path);
    if (!fuse_opt_add_opt(&list, "-odefault_permissions,subtype=" MOUNT_SUBTYPE) &&
        !fuse_opt_add_opt_escaped(&list, source) &&
        !(options->for_fuse && fuse_opt_add_opt(&list, options->for_fuse)) &&
        !fuse_opt_add_arg(&arguments, MOUNT_SUBTYPE) && !fuse_opt_add_arg(&arguments, list))
        mount->session = fuse_session_new(&arguments, &operations, sizeof operations, mount);
    fuse_opt_free_args(&arguments);
    free(list);
    return mount->session ? 0 : -EINVAL;
}

static int start_parts(struct mount *mount, const struct mount_options *options)
{
    int error = searcher_new(mount->store, options->cache_size, &mount->searcher);

    if (options->allow_other && store_is_exposed(mount->store))
        store_log(mount->store,
                  "%s: other users can enter the store itself, and so could read one another's "
                  "files through the mount; close it with 'chmod go= STORE'",
                  mount->store->path);

    if (!error)
        error = searcher_expect_many(mount->searcher);
    if (!error)
        error = make_fuse_session(mount, options);
    if (!error && !options->read_only)
        error = upkeep_start(mount->store, options->upkeep, &mount->upkeep);
    if (!error)
        search_tree_start(mount);
    return error ? fail(error, "%s: cannot start: %s", mount->store->path, strerror(-error)) : 0;
}

/* Closes the store too. */
static int stop_parts(struct mount *mount)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s", mount->store->path);
    epoch_set_serving(mount->store, false);
    offload_wait_all();
    job_pipe_stop_all();
    if (mount->upkeep)
        upkeep_stop(mount->upkeep);
    search_tree_stop(mount);
    if (mount->session)
        fuse_session_destroy(mount->session);
    if (mount->searcher)
        searcher_free(mount->searcher);
    int error = store_close(mount->store);
    return error ? fail(error, "%s: cannot write the last changes: %s", path, strerror(-error)) : 0;
}

static int answer_requests(struct mount *mount)
{
    struct fuse_loop_config *config = fuse_loop_cfg_create();
    if (!config)
        return fail(-ENOMEM, "%s", strerror(ENOMEM));

    fuse_loop_cfg_set_max_threads(config, WORKERS_MAX);
    int result = fuse_session_loop_mt(mount->session, config);
    fuse_loop_cfg_destroy(config);

    if (result < 0)
        return fail(result, "%s: lost the kernel: %s", mount->store->path, strerror(-result));
    return 0;
}

/* Ends the connection, and returns whether the kernel still had it. libfuse would go on to unmount
 * whatever is at the path by now, unless the descriptor reports an error, as a pipe with no reader
 * does. If there is no such pipe to be had, destroying the session ends the connection. */
static bool disconnect(struct fuse_session *session)
{
    struct pollfd device = {.fd = fuse_session_fd(session)};
    bool connected = TEMP_FAILURE_RETRY(poll(&device, 1, 0)) == 0;
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) == 0) {
        close(ends[0]);
        if (dup3(ends[1], device.fd, O_CLOEXEC) >= 0)
            fuse_session_unmount(session);
        close(ends[1]);
    }
    return connected;
}

/* The mount may have been moved, covered, or unmounted here while it lives on elsewhere. Its device
 * number tells, and is nobody else's for as long as the connection lasts. */
static void unmount_own(struct mount *mount, struct mount_point *point, dev_t own)
{
    char why[CAUSE_MAX];
    dev_t found = 0;

    if (!disconnect(mount->session) || mount_point_device(point->path, &found) != 0 || found != own)
        return;
    point->dead = true;
    if (mount_point_detach(point, why) != 0)
        store_log(mount->store, "%s: cannot unmount: %s; root can, with 'umount'", point->path,
                  why);
}

static int serve_mounted(const struct session *session, struct mount *mount,
                         struct mount_point *point)
{
    dev_t own = 0;
    int error = mount_point_device(point->path, &own);

    if (error) {
        fuse_session_unmount(mount->session);
        return fail(error, "%s: %s", session->mount_path, strerror(-error));
    }
    if (session->on_mounted)
        session->on_mounted(session->context);
    error = answer_requests(mount);
    unmount_own(mount, point, own);
    return error;
}

static int serve(const struct session *session, struct mount *mount, struct mount_point *point)
{
    int error = signals_catch(mount->session);

    if (error) {
        fail(error, "cannot catch signals: %s", strerror(-error));
    } else if (fuse_session_mount(mount->session, point->path) == 0) {
        error = serve_mounted(session, mount, point);
    } else {
        error = fail(-EPERM,
                     "%s: the system refused the mount; it takes the fuse3 package, and in "
                     "a container CAP_SYS_ADMIN",
                     session->mount_path);
    }
    signals_forget_session();
    return error;
}

int session_run(const struct session *session)
{
    struct mount_point point;
    struct mount mount = {
        .search_name = session->options.search_name,
        .allow_other = session->options.allow_other,
        .syncs_names = session->options.sync || session->options.dirsync,
        .syncs_changes = session->options.sync,
    };

    log_line = session->log;
    fuse_set_log_func(on_fuse_log);
    raise_descriptor_limit();

    int error = check_device();
    if (!error)
        error = claim_mount_point(session->mount_path, &point);
    if (!error)
        error = check_paths(session, &point);
    if (!error)
        error = open_store_of(session, &mount.store);
    if (error)
        return error;

    /* The kernel has applied each caller's own mask. */
    umask(0);
    error = start_parts(&mount, &session->options);
    if (!error)
        error = serve(session, &mount, &point);
    int closing = stop_parts(&mount);
    return error ? error : closing;
}
