/* The daemon's side of the control channel. */
#include "fs/mount/control/control.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/mount/control/control_wire.h"
#include "fs/mount/kernel/job_pipe.h"
#include "fs/mount/kernel/offload.h"
#include "fs/store/disk/epoch.h"
#include "fs/store/write/file.h"

/* Room for a query of the most and longest terms. */
#define REQUEST_MAX ((QUERY_TERMS_MAX + 1) * (size_t)QUERY_PATTERN_MAX)

struct control_channel {
    struct control_job job; /* first, so that a job leads to its channel */
    enum control_verb verb;
    struct sink request;
    struct job_pipe job_pipe;
    atomic_bool busy; /* with an ioctl; threads can share a descriptor */
};

static int send_frame(struct control_channel *channel, uint32_t mark, struct bytes body)
{
    struct sink frame = {0};
    sink_put_int(&frame, mark, FRAME_FIELD_SIZE);
    sink_put(&frame, body.data, body.size);
    int error = frame.failed ? -ENOMEM : job_pipe_put(&channel->job_pipe, sink_bytes(&frame));
    sink_free(&frame);
    return error;
}

int control_send(struct control_job *job, struct bytes frame)
{
    if (frame.size >= FRAME_END)
        return -EMSGSIZE;
    return send_frame((struct control_channel *)job, (uint32_t)frame.size, frame);
}

static int send_integer(struct control_channel *channel, uint32_t mark, uint32_t value)
{
    struct sink body = {0};
    sink_put_int(&body, value, FRAME_FIELD_SIZE);
    int error = body.failed ? -ENOMEM : send_frame(channel, mark, sink_bytes(&body));
    sink_free(&body);
    return error;
}

static int sync_store(struct store *store)
{
    int uncommitted = files_commit_all(store), unsynced = store_checkpoint(store);
    return uncommitted ? uncommitted : unsynced;
}

static int do_job(struct control_channel *channel)
{
    switch (channel->verb) {
    case CONTROL_DAEMON:
        return send_integer(channel, FRAME_FIELD_SIZE, (uint32_t)getpid());
    case CONTROL_SEARCH:
        return control_search(&channel->job);
    case CONTROL_STAT:
        return control_stat(&channel->job);
    case CONTROL_OPTIMIZE:
        return control_optimize(&channel->job);
    case CONTROL_SYNC:
        return sync_store(channel->job.mount->store);
    }
    return -ENOTSUP;
}

static int produce(void *channel)
{
    return send_integer(channel, FRAME_END, 0 - (uint32_t)do_job(channel));
}

static void reset(struct control_channel *channel)
{
    job_pipe_stop(&channel->job_pipe);
    sink_free(&channel->request);
    free(channel->job.caller.groups);
    channel->job.caller.groups = NULL;
}

static int receive_parcel(struct control_channel *channel, fuse_req_t req, struct bytes input)
{
    struct parcel parcel;
    if (input.size != sizeof parcel)
        return -EPROTO;
    memcpy(&parcel, input.data, sizeof parcel);
    if (parcel.first)
        reset(channel);
    if (parcel.size > sizeof parcel.data || channel->job_pipe.started)
        return -EPROTO;
    if (channel->request.size > REQUEST_MAX)
        return -E2BIG;
    sink_put(&channel->request, parcel.data, parcel.size);
    if (channel->request.failed || !parcel.last)
        return sink_error(&channel->request);
    channel->verb = parcel.verb;
    channel->job.request = sink_bytes(&channel->request);
    free(channel->job.caller.groups);
    caller_of_request(req, &channel->job.caller);
    return job_pipe_start(&channel->job_pipe);
}

/* The channel may be freed as soon as the reply is out, so it is let go of first. */
static void reply(struct control_channel *channel, fuse_req_t req, ssize_t result, const void *data)
{
    assert(channel->busy);
    channel->busy = false;
    if (result < 0)
        fuse_reply_err(req, (int)-result);
    else
        fuse_reply_ioctl(req, (int)result, data, (size_t)result);
}

static void send_answer(const struct offload_request *request)
{
    struct control_channel *channel = request->subject;
    uint8_t data[PARCEL_SIZE];
    ssize_t result = -EPROTO;
    if (channel->job_pipe.started && request->size == sizeof data)
        result =
            job_pipe_take(&channel->job_pipe, request->req, (struct buffer){data, sizeof data});
    reply(channel, request->req, result, data);
}

static int claim_channel(struct mount *mount, struct node *directory, struct control_channel **slot)
{
    static pthread_mutex_t creation_lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&creation_lock);
    struct control_channel *channel = *slot;
    if (!channel && (channel = calloc(1, sizeof *channel))) {
        channel->job.mount = mount;
        channel->job.directory = directory;
        channel->job_pipe.produce = produce;
        channel->job_pipe.context = channel;
        channel->job_pipe.cancel = &channel->job.cancel;
        *slot = channel;
    }
    pthread_mutex_unlock(&creation_lock);
    if (!channel)
        return -ENOMEM;
    return atomic_exchange(&channel->busy, true) ? -EBUSY : 0;
}

void control_ioctl(fuse_req_t req, struct node *directory, struct control_channel **channel,
                   unsigned command, struct bytes input, size_t output_size)
{
    bool known = command == CONTROL_PUT || command == CONTROL_GET;
    int error = known ? claim_channel(mount_of(req), directory, channel) : -ENOTTY;
    if (error < 0)
        fuse_reply_err(req, -error);
    else if (command == CONTROL_PUT)
        reply(*channel, req, receive_parcel(*channel, req, input), NULL);
    else
        offload_answer(&(struct offload_request){req, *channel, output_size, 0, send_answer});
}

void control_release(struct control_channel *channel)
{
    if (channel)
        reset(channel);
    free(channel);
}
