/* A search through the control channel: both ends of it. The request is what is wanted and the
 * terms; each frame is a run of the listener's events. */
#include <errno.h>
#include <stdlib.h>

#include "codec/base/list.h"
#include "fs/mount/control/control.h"
#include "fs/mount/control/control_wire.h"
#include "fs/mount/search/search_request.h"

/* Events are sent once they fill this much. More saves ioctls, and delays the first results. */
#define FRAME_SIZE ((size_t)32 << 10)

enum { WANTS_LINES = 1, WANTS_COUNTS = 2 };

/* What each event's number and text are. */
enum search_event {
    EVENT_PATH,    /* the path of the lines that follow */
    EVENT_LINE,    /* its number and text; then a count of spans, and their ends */
    EVENT_FILE,    /* its count of lines, and its path */
    EVENT_TROUBLE, /* the errno and the path */
    EVENT_END,     /* the count of malformed XML files, and why the query was refused */
};

struct search_sender {
    struct control_job *job;
    const char *directory;
    struct sink frame;
    bool path_sent;
};

static void put_event(struct search_sender *sender, enum search_event type, uint64_t number,
                      struct bytes text)
{
    wire_put_event(&sender->frame, (struct control_event){(uint8_t)type, number, text});
}

static int send_if_over(struct search_sender *sender, size_t size)
{
    if (sender->frame.failed || sender->frame.size <= size)
        return sink_error(&sender->frame);
    int error = control_send(sender->job, sink_bytes(&sender->frame));
    sender->frame.size = 0;
    sender->path_sent = false;
    return error;
}

static int send_line(void *context, struct bytes path, const struct line *line)
{
    struct search_sender *sender = context;
    if (!sender->path_sent)
        put_event(sender, EVENT_PATH, 0, path);
    sender->path_sent = true;
    put_event(sender, EVENT_LINE, line->number, line->text);
    sink_put_varint(&sender->frame, line->span_count);
    for (size_t i = 0; i < line->span_count; i++) {
        sink_put_varint(&sender->frame, line->spans[i].start);
        sink_put_varint(&sender->frame, line->spans[i].end);
    }
    return send_if_over(sender, FRAME_SIZE);
}

static int send_file(void *context, struct bytes path, uint64_t lines)
{
    struct search_sender *sender = context;
    put_event(sender, EVENT_FILE, lines, path);
    sender->path_sent = false;
    return send_if_over(sender, FRAME_SIZE);
}

static int send_trouble(void *context, struct bytes path, int error)
{
    struct search_sender *sender = context;
    log_search_trouble(sender->job->mount->store, sender->directory, path, error);
    put_event(sender, EVENT_TROUBLE, (uint64_t)-error, path);
    sender->path_sent = false;
    return send_if_over(sender, FRAME_SIZE);
}

int control_search(struct control_job *job)
{
    struct term terms[QUERY_TERMS_MAX];
    struct search search = {.terms = terms, .caller = &job->caller, .cancel = &job->cancel};
    struct cursor request = {job->request, false};
    uint64_t wants = cursor_int(&request, 1);
    for (; request.rest.size > 0 && search.term_count < QUERY_TERMS_MAX; search.term_count++) {
        terms[search.term_count].flags = (unsigned)cursor_int(&request, 1);
        terms[search.term_count].pattern = wire_take_string(&request);
    }
    if (request.failed || request.rest.size > 0)
        return -EPROTO;
    struct sink directory = {0};
    int error = node_path(job->mount->store, job->directory, &directory);
    search.directory = (const char *)directory.data;
    struct search_sender sender = {job, .directory = search.directory};
    struct listener listener = {&sender, wants & WANTS_COUNTS,
                                wants & WANTS_LINES ? send_line : NULL, send_file, send_trouble};
    if (error == 0)
        error = searcher_run(job->mount->searcher, &search, &listener);
    put_event(&sender, EVENT_END, search.malformed_xml, sink_bytes(&search.why));
    int sent = send_if_over(&sender, 0);
    sink_free(&sender.frame);
    sink_free(&search.why);
    sink_free(&directory);
    return error ? error : sent;
}

struct search_receiver {
    struct search *search;
    const struct listener *listener;
    struct sink spans;
};

static int receive_line(struct search_receiver *receiver, struct cursor *frame, struct bytes path,
                        struct line line)
{
    line.span_count = cursor_varint(frame);
    receiver->spans.size = 0;
    for (size_t i = 0; i < line.span_count && !frame->failed; i++) {
        struct span span = {.start = cursor_varint(frame)};
        span.end = cursor_varint(frame);
        list_add(&receiver->spans, &span, sizeof span);
    }
    if (frame->failed || receiver->spans.failed || !path.data || !receiver->listener->on_line)
        return receiver->spans.failed ? -ENOMEM : -EPROTO;
    line.spans = LIST_ITEMS(receiver->spans, struct span);
    return receiver->listener->on_line(receiver->listener->context, path, &line);
}

static int receive_frame(void *context, struct bytes bytes)
{
    struct search_receiver *receiver = context;
    const struct listener *listener = receiver->listener;
    struct cursor frame = {bytes, false};
    struct bytes path = {0};
    int result = 0;
    while (result == 0 && frame.rest.size > 0) {
        struct control_event event = wire_take_event(&frame);
        if (frame.failed)
            return -EPROTO;
        if (event.type == EVENT_PATH) {
            path = event.text;
        } else if (event.type == EVENT_LINE) {
            result = receive_line(receiver, &frame, path,
                                  (struct line){event.number, .text = event.text});
        } else if (event.type == EVENT_FILE && listener->on_file) {
            result = listener->on_file(listener->context, event.text, event.number);
        } else if (event.type == EVENT_TROUBLE && listener->on_trouble) {
            result = listener->on_trouble(listener->context, event.text,
                                          -(int)(event.number & INT16_MAX));
        } else if (event.type == EVENT_END) {
            receiver->search->malformed_xml = event.number;
            sink_put(&receiver->search->why, event.text.data, event.text.size);
        }
    }
    return result;
}

int control_call_search(int fd, struct search *search, const struct listener *listener)
{
    struct sink request = {0};
    sink_put_int(&request, (listener->on_line ? WANTS_LINES : 0) | listener->counts * WANTS_COUNTS,
                 1);
    for (size_t i = 0; i < search->term_count; i++) {
        sink_put_int(&request, search->terms[i].flags, 1);
        wire_put_string(&request, search->terms[i].pattern);
    }
    struct search_receiver receiver = {search, .listener = listener};
    int result = sink_error(&request);
    if (result == 0)
        result = control_call(fd, CONTROL_SEARCH, sink_bytes(&request), receive_frame, &receiver);
    sink_free(&receiver.spans);
    sink_free(&request);
    return result;
}
