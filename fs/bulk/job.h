/* What a long operation on a whole tree has of its caller: where progress and notes go, and the
 * flag that cancels it.
 *
 * The operation calls job_stage as each stage begins, and job_advance as it goes. A file that
 * fails is a problem: it is reported and counted, through job_survive, and the rest goes on. */
#ifndef FS_BULK_JOB_H
#define FS_BULK_JOB_H

#include <errno.h>
#include <stdatomic.h>

#include "codec/base/bytes.h"
#include "codec/base/cancel.h"

/* All zeros is a silent job that runs to its end. The callbacks are called from many threads. */
struct job {
    void *context;
    void (*progress)(void *context, const char *stage, uint64_t done, uint64_t total);
    /* One line, which starts with the path if it has one. */
    void (*say)(void *context, const char *line);
    const atomic_bool *cancel;

    atomic_ullong problems; /* things that were not done, while the rest went on */
    const char *stage;
    uint64_t total;
    atomic_ullong done;
};

/* -ECANCELED once the job is cancelled, and 0 before. */
static inline int job_cancel_error(const struct job *job)
{
    return cancel_error(job->cancel);
}

/* Begins a stage, while no other thread works for the job. A total of 0 is unknown. */
void job_stage(struct job *job, const char *stage, uint64_t total);
void job_advance(struct job *job, uint64_t amount);

/* job_stage and job_advance in the shape that summary_update wants. */
void job_follow(void *job, uint64_t done, uint64_t total);

/* `path` may be NULL. */
void job_note(struct job *job, const char *path, const char *text);

/* Tells of a negative errno, and counts it. -ESTALE says that a file changed while being read. */
void job_problem(struct job *job, const char *path, int error);

/* Takes the result of work on one path. Returns an error that must end the job, such as a full
 * disk. Reports any other as a problem, and returns 0. */
int job_survive(struct job *job, const char *path, int result);

#endif
