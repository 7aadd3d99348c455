/* SIGTERM, SIGINT and SIGHUP end the serving of requests, but not while a thread waits in the
 * kernel for requests to be answered: nothing would ever wake it. */
#ifndef FS_MOUNT_KERNEL_SIGNALS_H
#define FS_MOUNT_KERNEL_SIGNALS_H

#include "fs/mount/kernel/mount.h"

/* For the thread that runs the session's loop. All others must block these signals. */
int signals_catch(struct fuse_session *session);

/* From now on they do nothing, since the daemon is ending anyway. */
void signals_forget_session(void);

/* Keeps requests being served until signals_resume. Returns false, and needs no signals_resume, if
 * the end has been asked for already. */
bool signals_defer(void);
void signals_resume(void);

#endif
