/* How long work on a whole tree tells of its course, and how it is stopped. */
#ifndef FS_BULK_JOB_H
#define FS_BULK_JOB_H

#include <errno.h>
#include <stdatomic.h>

#include "codec/base/bytes.h"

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

static inline int job_status(const struct job *job)
{
    return job->cancel && *job->cancel ? -ECANCELED : 0;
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

/* Returns an error that would only recur with each further file, and 0 after reporting any other.
 */
int job_survive(struct job *job, const char *path, int result);

#endif
