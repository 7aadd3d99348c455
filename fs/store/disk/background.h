/* Lowers the priority of threads that work in the background, so that the user does not wait. */
#ifndef FS_STORE_DISK_BACKGROUND_H
#define FS_STORE_DISK_BACKGROUND_H

/* Gives the calling thread a low priority for the CPU and the disk, and one core. */
void background_lower_priority(void);

#endif
