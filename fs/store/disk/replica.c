#include "fs/store/disk/replica.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/statfs.h>
#include <unistd.h>

#define MACHINE_NAME_MAX 256
#define EXFAT_MAGIC 0x2011bab0

static void put_machine(struct sink *facts)
{
    char name[MACHINE_NAME_MAX] = "";
    int fd = open("/etc/machine-id", O_RDONLY | O_CLOEXEC);
    if (fd < 0 || read(fd, name, sizeof name - 1) <= 0)
        (void)gethostname(name, sizeof name - 1);
    if (fd >= 0)
        close(fd);
    sink_put(facts, name, sizeof name);
}

bool store_keeps_inode_numbers(const struct store *store)
{
    struct statfs figures;
    return !store->remote && fstatfs(store->inner_fd, &figures) == 0 &&
           figures.f_type != MSDOS_SUPER_MAGIC && figures.f_type != EXFAT_MAGIC;
}

struct name summary_name(uint32_t replica)
{
    struct name name;
    snprintf(name.text, sizeof name.text, SUMMARY_DIRECTORY "-%08" PRIx32, replica);
    return name;
}

/* No tool copies a birth time, and moving the store keeps it. */
uint32_t replica_of(const struct store *store)
{
    struct sink facts = {0};
    struct statx inner;
    put_machine(&facts);
    if (statx(store->inner_fd, "", AT_EMPTY_PATH, STATX_BTIME, &inner) == 0 &&
        (inner.stx_mask & STATX_BTIME) && inner.stx_btime.tv_sec != 0) {
        sink_put_int(&facts, (uint64_t)inner.stx_btime.tv_sec, 8);
        sink_put_int(&facts, inner.stx_btime.tv_nsec, 4);
    } else {
        sink_put(&facts, store->path, strlen(store->path));
    }
    if (store_keeps_inode_numbers(store))
        sink_put_int(&facts, store->inner.st_ino, 8);
    uint32_t replica = (uint32_t)checksum(sink_bytes(&facts));
    sink_free(&facts);
    return replica;
}
