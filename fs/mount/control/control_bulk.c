#include "fs/mount/control/control_bulk.h"

#include <pthread.h>
#include <unistd.h>

#include "codec/base/clock.h"
#include "fs/mount/control/control.h"

/* Progress is sent no oftener than this. */
#define PROGRESS_PERIOD_MS 100

/* A frame's first byte. */
enum frame {
    FRAME_PROGRESS, /* done, total, stage */
    FRAME_LINE,
    FRAME_TEXT,    /* the census, or the fault of a recipe */
    FRAME_OUTCOME, /* problems, disk use before and after, whether anything changed */
};

/* The daemon's side. */

struct sender {
    struct control_job *control;
    pthread_mutex_t lock;
    atomic_llong progress_due_ms;
    struct job job;
};

/* A caller that has gone has also cancelled the job, so a lost frame needs no answer. */
static void send_frame(struct sender *sender, enum frame type, const uint64_t *numbers,
                       size_t count, struct bytes text)
{
    struct sink frame = {0};
    sink_put_int(&frame, type, 1);
    for (size_t i = 0; i < count; i++)
        sink_put_varint(&frame, numbers[i]);
    sink_put(&frame, text.data, text.size);
    pthread_mutex_lock(&sender->lock);
    if (!frame.failed)
        (void)control_send(sender->control, sink_bytes(&frame));
    pthread_mutex_unlock(&sender->lock);
    sink_free(&frame);
}

static void send_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct sender *sender = context;
    long long now = (long long)now_ms(), due = sender->progress_due_ms;
    if (now >= due &&
        atomic_compare_exchange_strong(&sender->progress_due_ms, &due, now + PROGRESS_PERIOD_MS))
        send_frame(sender, FRAME_PROGRESS, (uint64_t[]){done, total}, 2, bytes_of_string(stage));
}

static void send_line(void *sender, const char *line)
{
    send_frame(sender, FRAME_LINE, NULL, 0, bytes_of_string(line));
}

static int start_sending(struct control_job *control, struct sender *sender)
{
    *sender = (struct sender){
        .control = control,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .job = {.context = sender,
                .progress = send_progress,
                .say = send_line,
                .cancel = &control->cancel},
    };
    return control->uid == 0 || control->uid == geteuid() ? 0 : -EPERM;
}

static void finish_sending(struct sender *sender, const struct optimized *outcome,
                           struct sink *text)
{
    const uint64_t numbers[] = {sender->job.problems, outcome->disk_before, outcome->disk_after,
                                outcome->changed};
    send_frame(sender, FRAME_TEXT, NULL, 0, sink_bytes(text));
    send_frame(sender, FRAME_OUTCOME, numbers, COUNT_OF(numbers), bytes_of_string(""));
    sink_free(text);
}

int control_stat(struct control_job *job)
{
    struct sender sender;
    int result = start_sending(job, &sender);
    if (result < 0)
        return result;
    struct store *store = job->mount->store;
    struct statistics statistics;
    struct sink text = {0};
    bool json = cursor_int(&(struct cursor){.rest = job->request}, 1);
    result = statistics_gather(store, &(struct work_filter){0}, &sender.job, &statistics);
    if (result == 0) {
        statistics_write(&statistics, store->path, json, &text);
        result = sink_status(&text);
    }
    statistics_free(&statistics);
    finish_sending(&sender, &(struct optimized){0}, &text);
    return result;
}

static int read_request(struct bytes request, struct optimizing *out)
{
    struct cursor cursor = {.rest = request};
    struct training *recipe = &out->recipe;
    *out = (struct optimizing){.retrain = cursor_int(&cursor, 1)};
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
    struct sender sender;
    struct optimizing optimizing;
    int result = start_sending(job, &sender);
    if (result == 0)
        result = read_request(job->request, &optimizing);
    if (result == 0)
        result = mount->upkeep ? upkeep_take_over(mount->upkeep) : -EROFS;
    if (result < 0)
        return result;
    struct optimized outcome;
    struct sink why = {0};
    result = optimize(mount->store, &optimizing, &sender.job, &outcome, &why);
    upkeep_yield(mount->upkeep);
    finish_sending(&sender, &outcome, &why);
    return result;
}

/* The command's side. */

struct receiver {
    struct job *job;
    struct sink *text;
    struct optimized *outcome;
};

static int pass_on(struct job *job, enum frame type, struct cursor *cursor)
{
    uint64_t done = type == FRAME_PROGRESS ? cursor_varint(cursor) : 0;
    uint64_t total = type == FRAME_PROGRESS ? cursor_varint(cursor) : 0;
    struct sink text = {0};
    sink_put(&text, cursor->rest.data, cursor->rest.size);
    sink_put(&text, "", 1);
    int result = sink_status(&text);
    if (result == 0 && type == FRAME_LINE)
        job_note(job, NULL, (const char *)text.data);
    else if (result == 0 && job->progress)
        job->progress(job->context, (const char *)text.data, done, total);
    sink_free(&text);
    return result;
}

static int receive_frame(void *context, struct bytes frame)
{
    struct receiver *receiver = context;
    struct cursor cursor = {.rest = frame};
    enum frame type = (enum frame)cursor_int(&cursor, 1);
    switch (type) {
    case FRAME_PROGRESS:
    case FRAME_LINE:
        return pass_on(receiver->job, type, &cursor);
    case FRAME_TEXT:
        sink_put(receiver->text, cursor.rest.data, cursor.rest.size);
        return sink_status(receiver->text);
    case FRAME_OUTCOME:
        receiver->job->problems = cursor_varint(&cursor);
        receiver->outcome->disk_before = cursor_varint(&cursor);
        receiver->outcome->disk_after = cursor_varint(&cursor);
        receiver->outcome->changed = cursor_varint(&cursor);
        return cursor.failed ? -EPROTO : 0;
    }
    return -EPROTO;
}

int ask_for_stat(int fd, bool json, struct job *job, struct sink *out)
{
    uint8_t request = json;
    struct receiver receiver = {job, out, &(struct optimized){0}};
    return control_call(fd, CONTROL_STAT, bytes_of(&request, 1), receive_frame, &receiver);
}

int ask_for_optimize(int fd, const struct optimizing *optimizing, struct job *job,
                     struct optimized *out, struct sink *why)
{
    const struct training *recipe = &optimizing->recipe;
    const uint8_t fields[] = {
        optimizing->retrain, recipe->method,    recipe->origin == ORIGIN_CHOSEN, recipe->best,
        recipe->code_choice, recipe->code.bits, recipe->code.stoppers,           recipe->code.high};
    struct sink request = {0};
    sink_put(&request, fields, sizeof fields);
    sink_put(&request, recipe->dtd.data, recipe->dtd.size);
    struct receiver receiver = {job, why, out};
    *out = (struct optimized){0};
    int result = sink_status(&request);
    if (result == 0)
        result = control_call(fd, CONTROL_OPTIMIZE, sink_bytes(&request), receive_frame, &receiver);
    sink_free(&request);
    return result;
}
