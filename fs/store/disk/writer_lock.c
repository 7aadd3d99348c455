#include "fs/store/disk/writer_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "fs/store/disk/storage.h"

enum { FORMAT1_WRITER_BYTE, SERVING_BYTE };

/* A daemon learns of an unmount a moment after `umount` returns, and may then sync for long. */
enum { POLL_MS = 10, SERVING_PATIENCE_MS = 500, CLOSING_PATIENCE_MS = 120000 };

static int lock_byte(int fd, off_t byte, short type)
{
    struct flock range = {.l_type = type, .l_start = byte, .l_len = 1};
    int error = error_of(fcntl(fd, F_OFD_SETLK, &range));
    return error == -EACCES ? -EWOULDBLOCK : error;
}

static bool is_served(int fd)
{
    struct flock range = {.l_type = F_WRLCK, .l_start = SERVING_BYTE, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

static int take(int fd, bool format1)
{
    for (int waited = 0;; waited += POLL_MS) {
        int error = format1 ? lock_byte(fd, FORMAT1_WRITER_BYTE, F_WRLCK)
                            : error_of(flock(fd, LOCK_EX | LOCK_NB));
        if (error != -EWOULDBLOCK)
            return error;
        if (waited >= (is_served(fd) ? SERVING_PATIENCE_MS : CLOSING_PATIENCE_MS))
            return -EBUSY;
        usleep(POLL_MS * 1000);
    }
}

int writer_lock_take(const struct store *store)
{
    return take(store->root_fd, false);
}

int writer_lock_take_format1(int state_fd)
{
    return take(state_fd, true);
}

/* A directory cannot be opened for writing, so this has to be a read lock. */
int writer_lock_set_serving(const struct store *store, bool serving)
{
    return lock_byte(store->root_fd, SERVING_BYTE, serving ? F_RDLCK : F_UNLCK);
}

bool writer_is_serving(const struct store *store, int state_fd)
{
    return is_served(store->root_fd) || (state_fd >= 0 && is_served(state_fd));
}
