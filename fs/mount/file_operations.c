/* Opening, reading, writing and closing. Locks are left to the kernel. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/mount/operations.h"
#include "fs/mount/real/mapped_pages.h"
#include "fs/mount/real/reads.h"
#include "fs/mount/real/real_files.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/real/set_id.h"
#include "fs/mount/real/syncing.h"
#include "fs/mount/search/claims.h"
#include "fs/mount/search/search_tree.h"
#include "fs/store/write/file.h"

static void reply_about_file(fuse_req_t req, const struct fuse_file_info *info, int error)
{
    reply_error(req, file_node(file_of(info)), error);
}

struct kernel_inode {
    struct fuse_session *session;
    fuse_ino_t ino;
};

/* Whoever opens a small file to read will read it, so its text goes into the page cache at once and
 * saves a round trip. With no other opener, none of its pages can be locked in wait for us. */
static int fill_page_cache(void *context, struct bytes text)
{
    const struct kernel_inode *inode = context;
    struct fuse_bufvec vector = FUSE_BUFVEC_INIT(text.size);
    vector.buf[0].mem = (void *)text.data;
    return fuse_lowlevel_notify_store(inode->session, inode->ino, 0, &vector, 0);
}

/* Another program has changed the file in the store. Reading asks for the size again once the
 * kernel has dropped it, but appending does not, so that open is sent back to look the file up
 * anew. */
static int renew_size(fuse_req_t req, fuse_ino_t ino, int flags)
{
    fuse_lowlevel_notify_inval_inode(mount_of(req)->session, ino, -1, 0);
    return flags & O_APPEND ? -ESTALE : 0;
}

static void on_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct file *file;
    if (is_search_node(ino)) {
        search_tree_operations.open(req, ino, info);
        return;
    }
    struct node *node = node_at(req, ino);
    int error = claims_note_open(req, node);
    if (!error && (info->flags & O_TRUNC))
        error = set_id_clear_for_truncation(req, node);
    if (!error)
        error = file_open(store_of(req), node, info->flags, &file);
    if (!error) {
        if (info->flags & O_TRUNC)
            error = sync_after_change(req, node);
        else if (file_size_is_news(file))
            error = renew_size(req, ino, info->flags);
        if (error)
            file_close(file);
    }
    if (error) {
        reply_error(req, node, error);
        return;
    }
    open_handle(info, file);
    if (info->noflush &&
        file_offer_text(file, fill_page_cache, &(struct kernel_inode){mount_of(req)->session, ino}))
        info->keep_cache = true;
    if (fuse_reply_open(req, info) != 0)
        close_handle(info);
}

static void on_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    struct fuse_entry_param entry;
    if (is_search_node(parent)) {
        search_tree_operations.create(req, parent, name, mode, info);
        return;
    }
    int error = create_real_file(req, node_at(req, parent), name, mode, info, &entry);
    if (error)
        reply_error(req, NULL, error);
    else
        reply_created(req, &entry, info);
}

static void on_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    if (is_search_node(ino))
        search_tree_operations.read(req, ino, size, offset, info);
    else
        answer_read((struct read_request){req, file_of(info), (uint64_t)offset, size});
}

static void on_write(fuse_req_t req, fuse_ino_t ino, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *info)
{
    if (refuse_search_node(req, ino))
        return;
    ssize_t put = file_write(file_of(info), (uint64_t)offset, bytes_of(data, size));
    if (put < 0)
        reply_about_file(req, info, (int)put);
    else
        fuse_reply_write(req, (size_t)put);
}

static void commit(fuse_req_t req, fuse_ino_t ino, const struct fuse_file_info *info, bool durable)
{
    if (is_search_node(ino))
        fuse_reply_err(req, 0);
    else
        reply_about_file(req, info, file_commit(file_of(info), durable));
}

static void on_flush(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    commit(req, ino, info, false);
}

static void on_fsync(fuse_req_t req, fuse_ino_t ino, int data_only, struct fuse_file_info *info)
{
    (void)data_only;
    commit(req, ino, info, true);
}

/* An error from here reaches no caller, so it goes to the log. */
static void on_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    if (is_search_node(ino)) {
        search_tree_operations.release(req, ino, info);
        return;
    }
    int error = close_handle(info);
    if (error) {
        struct sink path = {0};
        /* The size is the old one again. Dropping only attributes takes no lock. */
        fuse_lowlevel_notify_inval_inode(mount_of(req)->session, ino, -1, 0);
        if (node_path(store_of(req), node_at(req, ino), &path) == 0)
            store_log(store_of(req), "%s: the last changes were not saved: %s",
                      (const char *)path.data, strerror(-error));
        sink_free(&path);
    }
    fuse_reply_err(req, 0);
}

static void on_fallocate(fuse_req_t req, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *info)
{
    if (refuse_search_node(req, ino))
        return;
    int error = file_allocate(file_of(info), mode, (uint64_t)offset, (uint64_t)length);
    reply_about_file(req, info, error ? error : sync_after_change(req, node_at(req, ino)));
}

struct seek_request {
    struct file *file;
    off_t offset;
    int whence;
};

static void reply_offset(fuse_req_t req, struct file *file, int64_t found)
{
    if (found >= 0)
        fuse_reply_lseek(req, found);
    else
        reply_error(req, file_node(file), (int)found);
}

static void seek_again(fuse_req_t req, const void *arguments)
{
    const struct seek_request *seek = arguments;
    reply_offset(req, seek->file, file_seek(seek->file, (uint64_t)seek->offset, seek->whence));
}

/* Where the hole begins that a seek has found or passed over, or a negative number. */
static off_t first_hole(const struct seek_request *seek, int64_t found)
{
    if (seek->whence == SEEK_HOLE)
        return found;
    return found > seek->offset || found == -ENXIO ? seek->offset : -1;
}

static void on_lseek(fuse_req_t req, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    if (is_search_node(ino)) {
        fuse_reply_err(req, EINVAL);
        return;
    }
    const struct seek_request seek = {file_of(info), offset, whence};
    /* Asked before the seek, since a mapping may end, and be written back, just after it. */
    bool doubtful = mapped_pages_are_possible(node_at(req, ino));
    int64_t found = file_seek(seek.file, (uint64_t)offset, whence);
    off_t hole = first_hole(&seek, found);
    if (doubtful && hole >= 0)
        mapped_pages_write_back(req, ino, hole, seek_again, bytes_of(&seek, sizeof seek));
    else
        reply_offset(req, seek.file, found);
}

void add_file_operations(struct fuse_lowlevel_ops *operations)
{
    operations->open = on_open;
    operations->create = on_create;
    operations->read = on_read;
    operations->write = on_write;
    operations->flush = on_flush;
    operations->fsync = on_fsync;
    operations->release = on_release;
    operations->fallocate = on_fallocate;
    operations->lseek = on_lseek;
}
