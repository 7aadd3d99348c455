/* Both sides of the control jobs that work on the whole store. Only root and the daemon's own user
 * may ask for them: others get -EPERM. */
#ifndef FS_MOUNT_CONTROL_CONTROL_BULK_H
#define FS_MOUNT_CONTROL_CONTROL_BULK_H

#include "fs/bulk/optimize/optimize.h"

/* As statistics_gather and statistics_write, but by the daemon of the mount that `fd` is in.
 * Returns -ENOTTY if there is none. */
int control_call_stat(int fd, bool json, struct job *job, struct sink *out);

/* As optimize, likewise. Returns -EBUSY while another caller's is running. */
int control_call_optimize(int fd, const struct optimize_options *optimizing, struct job *job,
                          struct optimize_outcome *out, struct sink *why);

#endif
