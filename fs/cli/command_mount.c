/* densefs mount: the arguments, going into the background, and where the log goes. */
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdio.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/cli/cli.h"
#include "fs/mount/session.h"
#include "fs/searcher/searcher.h"

static const char help[] =
    "Usage: densefs mount [-f] [-o OPTIONS] STORE DIR\n"
    "Serves STORE at DIR, and returns once the mount works. An empty directory becomes a store.\n"
    "\n"
    "  -f, --foreground        stay in the foreground, and log to standard error, not syslog\n"
    "  -o, --options OPTIONS   divided by commas:\n"
    "      ro                  read only; works beside the store's one writer\n"
    "      allow_other         let other users in, as far as each file's mode allows\n"
    "      search_name=NAME    the search directory's name (default: .search)\n"
    "      cache=SIZE          memory that searches keep, such as 64M or 2G (default: %zuM)\n"
    "      upkeep=off          do not train, recode or gather when idle\n"
    "      and the usual ones of mount(8), such as noexec, noatime and nofail\n";

static atomic_bool in_background;

static void log_line(const char *message)
{
    if (!in_background) {
        complain("%s", message);
        return;
    }
    struct sink line = {0};
    put_escaped(&line, bytes_of_string(message));
    if (line.size > 0)
        syslog(LOG_WARNING, "%.*s", (int)line.size, (const char *)line.data);
    sink_free(&line);
}

/* Leaves the caller's terminal, directory and pipes, and tells the waiting parent. Any sooner, and
 * errors would go unseen, and an automounter would take the daemon for one of its clients. */
static void go_into_background(void *context)
{
    const int *ready = context;
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);

    if (setsid() < 0 || chdir("/") != 0)
        complain("cannot leave the terminal or the working directory: %s", strerror(errno));
    openlog("densefs", LOG_PID, LOG_DAEMON);
    in_background = true;
    if (null >= 0) {
        for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
            dup2(null, fd);
        close(null);
    }
    if (write(*ready, "", 1) != 1)
        log_line("the command that asked for this mount is gone");
    close(*ready);
}

static int await_daemon(pid_t daemon, int ready, const char *mount_path)
{
    char byte;
    int wait_result = 0;
    struct statfs space;

    if (TEMP_FAILURE_RETRY(read(ready, &byte, 1)) == 1) {
        if (statfs(mount_path, &space) != 0)
            return complain("%s: mounted, but not working: %s", mount_path, strerror(errno));
        return EXIT_OK;
    }
    /* A daemon that exits has said why. */
    if (waitpid(daemon, &wait_result, 0) == daemon && WIFSIGNALED(wait_result))
        complain("the daemon died: %s", strsignal(WTERMSIG(wait_result)));
    return EXIT_TROUBLE;
}

/* Whoever waits for an inherited pipe to close must not have to wait for the unmount. */
static void close_inherited(int kept)
{
    for (int fd = STDERR_FILENO + 1; fd < kept; fd++)
        close(fd);
    closefrom(kept + 1);
}

static int run_in_background(struct session session)
{
    int ready[2];

    if (pipe2(ready, O_CLOEXEC) != 0)
        return complain("cannot start the daemon: %s", strerror(errno));
    pid_t daemon = fork();
    if (daemon == 0) {
        close_inherited(ready[1]);
        session.on_mounted = go_into_background;
        session.context = &ready[1];
        return session_run(&session) ? EXIT_TROUBLE : EXIT_OK;
    }

    int code = daemon < 0 ? complain("cannot start the daemon: %s", strerror(errno)) : EXIT_OK;
    close(ready[1]);
    if (daemon > 0)
        code = await_daemon(daemon, ready[0], session.mount_path);
    close(ready[0]);
    return code;
}

/* Otherwise a file of the store could get one of these numbers, and then be replaced. */
static int fill_standard_descriptors(void)
{
    int fd;

    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    return fd < 0 ? -errno : close(fd);
}

static int add_options(struct mount_options *options, const char *list)
{
    struct sink why = {0};
    int error = mount_options_add(options, list, &why);

    if (error)
        complain_of_usage("mount", "%s", why.size ? (const char *)why.data : describe(error));
    sink_free(&why);
    return error;
}

static int parse_and_run(int argc, char **argv, struct session *session)
{
    static const struct option options[] = {
        {"foreground", no_argument, NULL, 'f'},
        {"options", required_argument, NULL, 'o'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    bool foreground = false;

    for (int option; (option = getopt_long(argc, argv, ":fo:h", options, NULL)) != -1;) {
        if (option == 'h') {
            printf(help, SEARCHER_CACHE_DEFAULT >> 20);
            return EXIT_OK;
        }
        if (option != 'f' && option != 'o')
            return complain_of_option(argv, option);
        foreground |= option == 'f';
        if (option == 'o' && add_options(&session->options, optarg))
            return EXIT_TROUBLE;
    }
    if (argc - optind != 2)
        return complain_of_usage("mount", "mount needs STORE and DIR");
    session->store_path = argv[optind];
    session->mount_path = argv[optind + 1];

    int error = fill_standard_descriptors();
    if (error)
        return complain("/dev/null: %s", describe(error));
    if (!foreground)
        return run_in_background(*session);
    return session_run(session) ? EXIT_TROUBLE : EXIT_OK;
}

int command_mount(int argc, char **argv)
{
    struct session session = {.log = log_line};

    mount_options_init(&session.options);
    int code = parse_and_run(argc, argv, &session);
    mount_options_free(&session.options);
    return code;
}
