#include "fs/store/disk/writer_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "fs/store/disk/names.h"
#include "fs/store/disk/storage.h"

enum { WRITER_BYTE, SERVING_BYTE };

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

static int take(int fd, bool is_file)
{
    for (int waited = 0;; waited += POLL_MS) {
        int error =
            is_file ? lock_byte(fd, WRITER_BYTE, F_WRLCK) : error_of(flock(fd, LOCK_EX | LOCK_NB));
        if (error != -EWOULDBLOCK)
            return error;
        if (waited >= (is_served(fd) ? SERVING_PATIENCE_MS : CLOSING_PATIENCE_MS))
            return -EBUSY;
        usleep(POLL_MS * 1000);
    }
}

/* A format file that is missing, or is no file, is for whoever reads it to tell of. */
int writer_lock_take_file(struct store *store)
{
    struct stat status;
    if (store->format_fd >= 0)
        close(store->format_fd);
    int fd = store->format_fd = storage_open(store->inner_fd, FORMAT_NAME, O_RDWR, &status);
    return fd >= 0 ? take(fd, true) : fd == -ENOENT || fd == -EBADMSG ? 0 : fd;
}

int writer_lock_take(struct store *store)
{
    int error = take(store->root_fd, false);
    return error ? error : writer_lock_take_file(store);
}

int writer_lock_take_format1(int state_fd)
{
    return take(state_fd, true);
}

/* A directory cannot be opened for writing, so this has to be a read lock. */
int writer_lock_set_serving(const struct store *store, bool serving)
{
    short type = serving ? F_RDLCK : F_UNLCK;
    int error = lock_byte(store->root_fd, SERVING_BYTE, type);
    return error || store->format_fd < 0 ? error : lock_byte(store->format_fd, SERVING_BYTE, type);
}

bool writer_is_serving(const struct store *store, int state_fd)
{
    return is_served(store->root_fd) || (state_fd >= 0 && is_served(state_fd));
}
