#include "fs/bulk/job.h"

#include <assert.h>

#include "fs/store/store.h"

void job_stage(struct job *job, const char *stage, uint64_t total)
{
    job->stage = stage;
    job->total = total;
    job->done = 0;
    job_advance(job, 0);
}

void job_advance(struct job *job, uint64_t amount)
{
    uint64_t done = atomic_fetch_add(&job->done, amount) + amount;
    if (job->progress)
        job->progress(job->context, job->stage, job->total ? MIN(done, job->total) : done,
                      job->total);
}

void job_follow(void *job, uint64_t done, uint64_t total)
{
    const struct job *followed = job;
    if (followed->progress)
        followed->progress(followed->context, followed->stage, done, total);
}

void job_note(struct job *job, const char *path, const char *text)
{
    if (!job->say)
        return;
    struct sink line = {0};
    if (path)
        sink_printf(&line, "%s: ", *path ? path : ".");
    sink_printf(&line, "%s", text);
    job->say(job->context, line.failed ? text : (const char *)line.data);
    sink_free(&line);
}

static const char *explain(int error)
{
    switch (error) {
    case -ESTALE:
        return "changed while it was being read";
    case -EFBIG:
        return "too large; the limit is 1 TiB, or the file system's if that is less";
    case -EEXIST:
        return "exists already, and was left as it is";
    default:
        return describe(error);
    }
}

void job_problem(struct job *job, const char *path, int error)
{
    assert(error < 0);
    job->problems++;
    job_note(job, path, explain(error));
}

int job_survive(struct job *job, const char *path, int result)
{
    if (result == -ECANCELED || result == -ENOMEM || result == -ENOSPC || result == -EDQUOT ||
        result == -EROFS)
        return result;
    if (result < 0)
        job_problem(job, path, result);
    return 0;
}
