/* The only way to ask for a write-back is to invalidate the pages. That call returns once the
 * daemon has answered the writes, and any reads of those pages, and no signal ends its wait. So it
 * is made with no lock of the store held, never by the last free worker, and with the daemon's end
 * put off. */
#include "fs/mount/real/mapped_pages.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "fs/mount/kernel/offload.h"
#include "fs/mount/kernel/signals.h"
#include "fs/mount/real/replies.h"
#include "fs/store/write/file.h"

struct write_back {
    fuse_ino_t ino;
    void (*answer)(fuse_req_t req, const void *arguments);
    max_align_t arguments[];
};

/* The daemon is not told of a mapping, but one that writes needs a handle for reading and writing,
 * which is not released before the mapping ends. */
void mapped_pages_count_handle(const struct fuse_file_info *info, int change)
{
    if ((info->flags & O_ACCMODE) == O_RDWR)
        node_count_mappers(file_node(file_of(info)), change);
}

bool mapped_pages_are_possible(struct node *node)
{
    return node_count_mappers(node, 0) > 0;
}

static void write_back_and_answer(const struct offload_request *request)
{
    struct write_back *write_back = request->subject;
    int error = -ENOTCONN;

    if (signals_defer()) {
        error = fuse_lowlevel_notify_inval_inode(mount_of(request->req)->session, write_back->ino,
                                                 (off_t)request->offset, 0);
        signals_resume();
    }
    if (error)
        reply_error(request->req, NULL, error);
    else
        write_back->answer(request->req, write_back->arguments);
    free(write_back);
}

void mapped_pages_write_back(fuse_req_t req, fuse_ino_t ino, off_t from,
                             void (*answer)(fuse_req_t req, const void *arguments),
                             struct bytes arguments)
{
    struct write_back *write_back = malloc(sizeof *write_back + arguments.size);
    if (!write_back) {
        fuse_reply_err(req, ENOMEM);
        return;
    }
    write_back->ino = ino;
    write_back->answer = answer;
    memcpy(write_back->arguments, arguments.data, arguments.size);
    offload_answer(&(struct offload_request){.req = req,
                                             .subject = write_back,
                                             .offset = (uint64_t)from,
                                             .answer = write_back_and_answer});
}
