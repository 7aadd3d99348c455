#include "fs/mount/search/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "fs/mount/kernel/interrupt.h"
#include "fs/mount/kernel/job_pipe.h"
#include "fs/mount/kernel/offload.h"

/* Longer text is not kept, and costs a second search. */
#define KEPT_TEXT_MAX ((size_t)16 << 20)
/* A reader of such text can go back by at least this much without a third. */
#define WINDOW_SIZE ((size_t)4 << 20)
#define CHUNK_SIZE ((size_t)64 << 10)

/* Immutable, and shared by counting. */
struct lines_text {
    atomic_uint references;
    struct sink text;
};

/* The +lines that was measured last, and its text if that was short. */
static struct {
    pthread_mutex_t lock;
    struct search_node *node;
    struct lines_text *text;
} last = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Runs a search, and passes its lines on a chunk at a time. */
struct lines_printer {
    struct search_request request; /* first, for search_request_trouble */
    struct sink chunk;
    int (*take)(void *context, struct bytes chunk);
    void *context;
};

static int pass_chunk(struct lines_printer *printer)
{
    int error = sink_error(&printer->chunk);
    if (!error)
        error = printer->take(printer->context, sink_bytes(&printer->chunk));
    printer->chunk.size = 0;
    return error;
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

static int print_line(void *context, struct bytes path, const struct line *line)
{
    struct lines_printer *printer = context;
    put_path(&printer->chunk, path);
    sink_printf(&printer->chunk, ":%" PRIu64 ":", line->number);
    sink_put(&printer->chunk, line->text.data, line->text.size);
    sink_put(&printer->chunk, "\n", 1);
    return printer->chunk.size >= CHUNK_SIZE ? pass_chunk(printer) : sink_error(&printer->chunk);
}

/* Its error is fit for the kernel. */
static int print_lines(void *context)
{
    struct lines_printer *printer = context;
    struct search_request *request = &printer->request;
    struct listener listener = {printer, .on_line = print_line,
                                .on_trouble = search_request_trouble};
    int error = searcher_run(request->mount->searcher, &request->search, &listener);
    int unpassed = pass_chunk(printer);
    sink_free(&printer->chunk);
    error = -search_request_errno(request, error ? error : unpassed);
    sink_free(&request->search.why);
    return error;
}

static void release_text(struct lines_text *text)
{
    if (text && --text->references == 0) {
        sink_free(&text->text);
        free(text);
    }
}

struct measurement {
    uint64_t size;
    struct lines_text *text; /* NULL once it is too long, or memory has run out */
};

static int measure_chunk(void *context, struct bytes chunk)
{
    struct measurement *measurement = context;
    measurement->size += chunk.size;
    if (measurement->text && measurement->size <= KEPT_TEXT_MAX)
        sink_put(&measurement->text->text, chunk.data, chunk.size);
    if (measurement->text && measurement->text->text.size != measurement->size) {
        release_text(measurement->text);
        measurement->text = NULL;
    }
    return 0;
}

static int measure(fuse_req_t req, const struct search_node *query, struct measurement *out)
{
    struct lines_printer printer = {.take = measure_chunk, .context = out};
    *out = (struct measurement){.text = calloc(1, sizeof *out->text)};
    if (out->text)
        out->text->references = 1;
    int error = search_request_init(&printer.request, req, query->directory, query->path);
    if (!error) {
        struct interrupt_watch watch;
        interrupt_watch_begin(&watch, req, &printer.request.cancel);
        error = print_lines(&printer);
        interrupt_watch_end(&watch);
    }
    search_request_destroy(&printer.request);
    return error;
}

/* Takes the reference to the text. */
static void keep_last(struct mount *mount, struct search_node *node, struct lines_text *text)
{
    search_node_hold(node);
    pthread_mutex_lock(&last.lock);
    struct search_node *old_node = last.node;
    struct lines_text *old_text = last.text;
    last.node = node;
    last.text = text;
    pthread_mutex_unlock(&last.lock);
    search_node_release(mount, old_node, 1);
    release_text(old_text);
}

static struct lines_state state_now(fuse_req_t req)
{
    return (struct lines_state){viewer_of(req),
                                .version = searcher_version(mount_of(req)->searcher)};
}

static void measure_and_reply(const struct offload_request *request)
{
    fuse_req_t req = request->req;
    struct search_node *query = request->subject, *node = NULL;
    struct lines_state state = state_now(req);
    struct measurement measurement;
    state.error = -measure(req, query, &measurement);
    state.size = measurement.size;
    if (state.error != EINTR)
        node = search_node_get_child(mount_of(req), query, "+lines",
                                     (struct search_node){.kind = PATH_LINES, .lines = state});
    if (node)
        keep_last(mount_of(req), node, measurement.text);
    else
        release_text(measurement.text);
    if (state.error == EINTR)
        fuse_reply_err(req, EINTR);
    else
        search_node_reply(req, node, NO_VERSION);
}

void lines_look_up(fuse_req_t req, struct search_node *query)
{
    struct lines_state now = state_now(req);
    pthread_mutex_lock(&last.lock);
    struct search_node *node = last.node;
    /* An error may have been a passing one. */
    bool holds = node && node->parent == query && viewer_equals(node->lines.viewer, now.viewer) &&
                 node->lines.version == now.version && !node->lines.error;
    if (holds)
        search_node_hold(node);
    pthread_mutex_unlock(&last.lock);
    if (holds)
        search_node_reply(req, node, NO_VERSION);
    else
        offload_answer(&(struct offload_request){req, query, .answer = measure_and_reply});
}

void lines_clear(void)
{
    release_text(last.text);
}

/* An open +lines. */
struct lines_handle {
    const struct search_node *node;
    struct lines_text *kept; /* all of it; if NULL, the rest is used */

    pthread_mutex_t lock;
    struct lines_printer printer;
    struct job_pipe pipe;
    struct sink window; /* what came out of the pipe last */
    uint64_t window_start;
};

static int pipe_chunk(void *pipe, struct bytes chunk)
{
    return job_pipe_put(pipe, chunk);
}

/* Moves the window on until it reaches `end`, or the text's. Returns 0, or the error that ends it.
 */
static int advance_window(struct lines_handle *handle, fuse_req_t req, uint64_t end)
{
    struct sink *window = &handle->window;
    while (handle->window_start + window->size < end) {
        if (window->size >= 2 * WINDOW_SIZE) {
            handle->window_start += window->size - WINDOW_SIZE;
            memmove(window->data, window->data + window->size - WINDOW_SIZE, WINDOW_SIZE);
            window->size = WINDOW_SIZE;
        }
        uint8_t *room = sink_reserve(window, CHUNK_SIZE);
        ssize_t taken =
            room ? job_pipe_take(&handle->pipe, req, (struct buffer){room, CHUNK_SIZE}) : -ENOMEM;
        if (taken <= 0)
            return (int)taken;
        window->size += (size_t)taken;
    }
    return 0;
}

/* The part of a text, which starts at offset `start`, that a read asks for. */
static struct bytes part_of(struct bytes text, uint64_t start, const struct offload_request *read)
{
    size_t skipped = (size_t)MIN(read->offset - start, text.size);
    return bytes_of(skipped ? text.data + skipped : text.data,
                    MIN(read->size, text.size - skipped));
}

/* A reader gets the text before an error, and the error with its next read. The page cache would
 * take that short read for the end of the file, so it gets the error at once. */
static void reply_text(const struct offload_request *read, struct bytes part, int error,
                       bool for_page_cache)
{
    if (error && part.size < read->size && (part.size == 0 || for_page_cache))
        fuse_reply_err(read->req, -error);
    else
        fuse_reply_buf(read->req, (const char *)part.data, part.size);
}

static void read_from_search(const struct offload_request *read, bool for_page_cache)
{
    struct lines_handle *handle = read->subject;
    int error = 0;
    pthread_mutex_lock(&handle->lock);
    if (!handle->pipe.started || read->offset < handle->window_start) {
        job_pipe_stop(&handle->pipe);
        handle->window_start = handle->window.size = 0;
        error = job_pipe_start(&handle->pipe);
    }
    if (!error)
        error = advance_window(handle, read->req, read->offset + read->size);
    /* The handle may be released as soon as the reply is out, so that is made from a copy. */
    struct bytes part = part_of(sink_bytes(&handle->window), handle->window_start, read);
    struct sink copy = {0};
    sink_put(&copy, part.data, part.size);
    pthread_mutex_unlock(&handle->lock);
    reply_text(read, sink_bytes(&copy), copy.failed ? -ENOMEM : error, for_page_cache);
    sink_free(&copy);
}

static void read_for_process(const struct offload_request *read)
{
    read_from_search(read, false);
}

static void read_for_page_cache(const struct offload_request *read)
{
    read_from_search(read, true);
}

void search_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                 struct fuse_file_info *info)
{
    (void)ino;
    struct lines_handle *handle = (struct lines_handle *)(uintptr_t)info->fh;
    /* sendfile and mmap go through the page cache, whose reads have no owner. */
    bool for_page_cache = info->lock_owner == 0;
    struct offload_request read = {req, handle, size, (uint64_t)offset,
                                   for_page_cache ? read_for_page_cache : read_for_process};
    if (!handle)
        reply_text(&read, part_of(search_help(), 0, &read), 0, for_page_cache);
    else if (handle->kept)
        reply_text(&read, part_of(sink_bytes(&handle->kept->text), 0, &read),
                   (int)-handle->node->lines.error, for_page_cache);
    else
        offload_answer(&read);
}

static void close_lines(struct lines_handle *handle)
{
    if (!handle)
        return;
    job_pipe_stop(&handle->pipe);
    search_request_destroy(&handle->printer.request);
    release_text(handle->kept);
    sink_free(&handle->window);
    pthread_mutex_destroy(&handle->lock);
    free(handle);
}

/* Close the handle also after a failure. */
static int open_lines(fuse_req_t req, const struct search_node *node, struct lines_handle **out)
{
    /* Only a path through /proc can lead to another user's node. */
    if (!viewer_equals(node->lines.viewer, viewer_of(req)))
        return -EACCES;
    struct lines_handle *handle = *out = calloc(1, sizeof *handle);
    if (!handle)
        return -ENOMEM;
    handle->node = node;
    pthread_mutex_init(&handle->lock, NULL);
    handle->printer = (struct lines_printer){.take = pipe_chunk, .context = &handle->pipe};
    handle->pipe = (struct job_pipe){.produce = print_lines,
                                     .context = &handle->printer,
                                     .cancel = &handle->printer.request.cancel,
                                     .outlasts_signals = true};
    pthread_mutex_lock(&last.lock);
    if (last.node == node && (handle->kept = last.text))
        handle->kept->references++;
    pthread_mutex_unlock(&last.lock);
    return handle->kept
               ? 0
               : search_request_init(&handle->printer.request, req, node->directory, node->path);
}

void search_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    const struct search_node *node = search_node_of(ino);
    struct lines_handle *handle = NULL;
    int error = (info->flags & O_ACCMODE) != O_RDONLY || (info->flags & O_TRUNC) ? -EROFS : 0;
    if (!error && node->kind == PATH_LINES)
        error = open_lines(req, node, &handle);
    info->fh = (uintptr_t)handle;
    /* So that a read reaches the text's true end, should a second search find more. */
    info->direct_io = node->kind == PATH_LINES;
    if (error)
        fuse_reply_err(req, -error);
    if (error || fuse_reply_open(req, info) < 0)
        close_lines(handle);
} // NOLINT(clang-analyzer-unix.Malloc): the kernel holds it until release

void search_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    close_lines((struct lines_handle *)(uintptr_t)info->fh);
    fuse_reply_err(req, 0);
}
