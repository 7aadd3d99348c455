#include "fs/mount/control/control_bulk.h"

#include <unistd.h>

#include "codec/base/clock.h"
#include "fs/mount/control/control.h"
#include "fs/mount/control/control_wire.h"

/* Progress is sent no oftener than this. */
#define PROGRESS_PERIOD_MS 100

/* What each event's number and text are. A frame holds one. */
enum bulk_event {
    EVENT_PROGRESS, /* how much is done, and the stage; then the total */
    EVENT_NOTE,     /* a line for the user */
    EVENT_END, /* the count of problems, and the statistics or a recipe's fault; then the disk use
                  before and after, and whether anything changed */
};

/* The daemon's side. */

struct bulk_sender {
    struct control_job *control;
    atomic_llong progress_due_ms;
    struct job job;
};

/* A caller that has gone has also cancelled the job, so a lost frame needs no answer. */
static void send_event(struct bulk_sender *sender, struct control_event event, const uint64_t *more,
                       size_t count)
{
    struct sink frame = {0};
    wire_put_event(&frame, event);
    for (size_t i = 0; i < count; i++)
        sink_put_varint(&frame, more[i]);
    if (!frame.failed)
        (void)control_send(sender->control, sink_bytes(&frame));
    sink_free(&frame);
}

static void send_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct bulk_sender *sender = context;
    long long now = (long long)now_ms(), due = sender->progress_due_ms;
    if (now >= due &&
        atomic_compare_exchange_strong(&sender->progress_due_ms, &due, now + PROGRESS_PERIOD_MS))
        send_event(sender, (struct control_event){EVENT_PROGRESS, done, bytes_of_string(stage)},
                   &total, 1);
}

static void send_line(void *sender, const char *line)
{
    send_event(sender, (struct control_event){EVENT_NOTE, 0, bytes_of_string(line)}, NULL, 0);
}

static int start_sending(struct control_job *control, struct bulk_sender *sender)
{
    *sender = (struct bulk_sender){
        .control = control,
        .job = {.context = sender,
                .progress = send_progress,
                .say = send_line,
                .cancel = &control->cancel},
    };
    return control->caller.uid == 0 || control->caller.uid == geteuid() ? 0 : -EPERM;
}

static void finish_sending(struct bulk_sender *sender, const struct optimize_outcome *outcome,
                           struct sink *text)
{
    const uint64_t more[] = {outcome->disk_before, outcome->disk_after, outcome->changed};
    send_event(sender, (struct control_event){EVENT_END, sender->job.problems, sink_bytes(text)},
               more, COUNT_OF(more));
    sink_free(text);
}

int control_stat(struct control_job *job)
{
    struct bulk_sender sender;
    int error = start_sending(job, &sender);
    if (error < 0)
        return error;
    struct store *store = job->mount->store;
    struct statistics statistics;
    struct sink text = {0};
    bool json = cursor_int(&(struct cursor){.rest = job->request}, 1);
    error = statistics_gather(store, &(struct work_filter){0}, &sender.job, &statistics);
    if (error == 0) {
        statistics_write(&statistics, store->path, json, &text);
        error = sink_error(&text);
    }
    statistics_free(&statistics);
    finish_sending(&sender, &(struct optimize_outcome){0}, &text);
    return error;
}

static int read_request(struct bytes request, struct optimize_options *out)
{
    struct cursor cursor = {.rest = request};
    struct training *recipe = &out->recipe;
    *out = (struct optimize_options){.retrain = cursor_int(&cursor, 1)};
    recipe->method = (enum method)cursor_int(&cursor, 1);
    recipe->origin = cursor_int(&cursor, 1) ? ORIGIN_CHOSEN : ORIGIN_AUTO;
    recipe->best = cursor_int(&cursor, 1);
    recipe->code_choice = (enum code_choice)cursor_int(&cursor, 1);
    recipe->code.bits = (uint8_t)cursor_int(&cursor, 1);
    recipe->code.stoppers = (uint8_t)cursor_int(&cursor, 1);
    recipe->code.high = cursor_int(&cursor, 1);
    recipe->dtd = cursor.rest;
    bool valid = !cursor.failed && recipe->method < METHODS && recipe->code_choice <= CODE_GIVEN &&
                 (recipe->code_choice != CODE_GIVEN || code_is_valid(recipe->code));
    return valid ? 0 : -EPROTO;
}

int control_optimize(struct control_job *job)
{
    struct mount *mount = job->mount;
    struct bulk_sender sender;
    struct optimize_options optimizing;
    int error = start_sending(job, &sender);
    if (error == 0)
        error = read_request(job->request, &optimizing);
    if (error == 0)
        error = mount->upkeep ? upkeep_take_over(mount->upkeep) : -EROFS;
    if (error < 0)
        return error;
    struct optimize_outcome outcome;
    struct sink why = {0};
    error = optimize(mount->store, &optimizing, &sender.job, &outcome, &why);
    upkeep_yield(mount->upkeep);
    finish_sending(&sender, &outcome, &why);
    return error;
}

/* The command's side. */

struct bulk_receiver {
    struct job *job;
    struct sink *text;
    struct optimize_outcome *outcome;
};

static int receive_frame(void *context, struct bytes frame)
{
    struct bulk_receiver *receiver = context;
    struct job *job = receiver->job;
    struct cursor cursor = {.rest = frame};
    struct control_event event = wire_take_event(&cursor);
    if (cursor.failed)
        return -EPROTO;
    switch (event.type) {
    case EVENT_PROGRESS:
        if (job->progress)
            job->progress(job->context, (const char *)event.text.data, event.number,
                          cursor_varint(&cursor));
        return 0;
    case EVENT_NOTE:
        job_note(job, NULL, (const char *)event.text.data);
        return 0;
    case EVENT_END:
        job->problems = event.number;
        receiver->outcome->disk_before = cursor_varint(&cursor);
        receiver->outcome->disk_after = cursor_varint(&cursor);
        receiver->outcome->changed = cursor_varint(&cursor);
        sink_put(receiver->text, event.text.data, event.text.size);
        return cursor.failed ? -EPROTO : sink_error(receiver->text);
    default:
        return -EPROTO;
    }
}

int control_call_stat(int fd, bool json, struct job *job, struct sink *out)
{
    uint8_t request = json;
    struct bulk_receiver receiver = {job, out, &(struct optimize_outcome){0}};
    return control_call(fd, CONTROL_STAT, bytes_of(&request, 1), receive_frame, &receiver);
}

int control_call_optimize(int fd, const struct optimize_options *optimizing, struct job *job,
                          struct optimize_outcome *out, struct sink *why)
{
    const struct training *recipe = &optimizing->recipe;
    const uint8_t fields[] = {
        optimizing->retrain, recipe->method,    recipe->origin == ORIGIN_CHOSEN, recipe->best,
        recipe->code_choice, recipe->code.bits, recipe->code.stoppers,           recipe->code.high};
    struct sink request = {0};
    sink_put(&request, fields, sizeof fields);
    sink_put(&request, recipe->dtd.data, recipe->dtd.size);
    struct bulk_receiver receiver = {job, why, out};
    *out = (struct optimize_outcome){0};
    int error = sink_error(&request);
    if (error == 0)
        error = control_call(fd, CONTROL_OPTIMIZE, sink_bytes(&request), receive_frame, &receiver);
    sink_free(&request);
    return error;
}
