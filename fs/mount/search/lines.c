/* The text files of the search tree. +lines can be of any length, so it is made as it is read, and
 * a read that goes backwards starts the search again. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "fs/mount/control/job_pipe.h"
#include "fs/mount/offload.h"
#include "fs/mount/search/search_node.h"
#include "fs/mount/search/search_request.h"

#define HANDED_ON_AT ((size_t)64 << 10)

struct lines_handle {
    struct search_request search_request; /* first, for search_request_trouble */
    const struct search_node *node;
    pthread_mutex_t lock;
    struct job_pipe job_pipe;
    uint64_t position; /* of the feed's next byte */
    struct sink text;  /* the producer's */
};

static int hand_on(struct lines_handle *handle)
{
    int status = sink_status(&handle->text);
    if (status == 0)
        status = job_pipe_put(&handle->job_pipe, sink_bytes(&handle->text));
    handle->text.size = 0;
    return status;
}

/* A newline in a name is spelt as in a pattern, so that each hit is one line. */
static void put_path(struct sink *text, struct bytes path)
{
    for (const uint8_t *newline; (newline = memchr(path.data, '\n', path.size));) {
        size_t size = (size_t)(newline - path.data);
        sink_put(text, path.data, size);
        sink_printf(text, "%%0A");
        path = bytes_of(newline + 1, path.size - size - 1);
    }
    sink_put(text, path.data, path.size);
}

static int add_line(void *context, struct bytes path, const struct line *line)
{
    struct lines_handle *handle = context;
    put_path(&handle->text, path);
    sink_printf(&handle->text, ":%" PRIu64 ":", line->number);
    sink_put(&handle->text, line->text.data, line->text.size);
    sink_put(&handle->text, "\n", 1);
    return handle->text.size >= HANDED_ON_AT ? hand_on(handle) : sink_status(&handle->text);
}

static int produce(void *context)
{
    struct lines_handle *handle = context;
    struct search_request *search_request = &handle->search_request;
    struct listener listener = {handle, .on_line = add_line, .on_trouble = search_request_trouble};
    int status = searcher_run(search_request->mount->searcher, &search_request->search, &listener);
    int last = hand_on(handle);
    sink_free(&handle->text);
    return -search_request_errno(search_request, status ? status : last);
}

static void stop(struct lines_handle *handle)
{
    job_pipe_stop(&handle->job_pipe);
    search_request_destroy(&handle->search_request);
}

static int start(struct lines_handle *handle, fuse_req_t req)
{
    stop(handle);
    handle->position = 0;
    int status = search_request_init(&handle->search_request, req, handle->node->directory,
                                     handle->node->path);
    return status < 0 ? status : job_pipe_start(&handle->job_pipe);
}

static ssize_t take(struct lines_handle *handle, const struct offload_request *request,
                    uint8_t *data)
{
    if (!handle->job_pipe.started || request->offset < handle->position) {
        int status = start(handle, request->req);
        if (status < 0)
            return status;
    }
    for (;;) {
        uint64_t ahead = request->offset - handle->position;
        struct buffer out = {data, ahead ? MIN(ahead, request->size) : request->size};
        ssize_t size = job_pipe_take(&handle->job_pipe, request->req, out);
        handle->position += (uint64_t)MAX(size, 0);
        if (size <= 0 || ahead == 0)
            return size;
    }
}

static void read_lines(const struct offload_request *request)
{
    struct lines_handle *handle = request->subject;
    uint8_t *data = malloc(request->size);
    pthread_mutex_lock(&handle->lock);
    ssize_t size = data ? take(handle, request, data) : -ENOMEM;
    pthread_mutex_unlock(&handle->lock);
    if (size < 0)
        fuse_reply_err(request->req, (int)-size);
    else
        fuse_reply_buf(request->req, (const char *)data, (size_t)size);
    free(data);
}

void search_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                 struct fuse_file_info *info)
{
    if (search_node_of(ino)->kind == PATH_LINES) {
        void *handle = (void *)(uintptr_t)info->fh;
        offload_answer(&(struct offload_request){req, handle, size, (uint64_t)offset, read_lines});
        return;
    }
    struct bytes help = search_help();
    size_t start = MIN((size_t)offset, help.size);
    fuse_reply_buf(req, (const char *)help.data + start, MIN(size, help.size - start));
}

static void free_handle(struct lines_handle *handle)
{
    stop(handle);
    pthread_mutex_destroy(&handle->lock);
    free(handle);
}

void search_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    bool writes = (info->flags & O_ACCMODE) != O_RDONLY || (info->flags & O_TRUNC);
    struct lines_handle *handle = writes ? NULL : calloc(1, sizeof *handle);
    if (!handle) {
        fuse_reply_err(req, writes ? EROFS : ENOMEM);
        return;
    }
    handle->node = search_node_of(ino);
    handle->job_pipe = (struct job_pipe){
        .produce = produce, .context = handle, .cancel = &handle->search_request.cancel};
    pthread_mutex_init(&handle->lock, NULL);
    info->fh = (uintptr_t)handle;
    /* The length is not known, and the page cache would share one caller's lines with the next. */
    info->direct_io = handle->node->kind == PATH_LINES;
    if (fuse_reply_open(req, info) < 0)
        free_handle(handle);
}

void search_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    free_handle((struct lines_handle *)(uintptr_t)info->fh);
    fuse_reply_err(req, 0);
}
