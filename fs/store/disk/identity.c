#include "fs/store/disk/identity.h"

#define ID_FLOOR (UINT64_C(1) << 48)
#define ID_SPAN (UINT64_C(1) << 52)
/* A derived version is older than any that a clock gave. */
#define DERIVED_TIME 1

size_t version_length(const struct version *version)
{
    size_t count = 0;
    while (count < VERSION_STAMPS && version->stamps[count].time != 0)
        count++;
    return count;
}

/* A replica's versions of a name follow one another, so the latest stamp stands for the rest. */
bool version_includes(const struct version *later, const struct version *earlier)
{
    struct version_stamp last = earlier->stamps[0];
    bool found = last.time == 0;
    for (size_t i = 0; i < VERSION_STAMPS && !found; i++)
        found = later->stamps[i].replica == last.replica && later->stamps[i].time >= last.time;
    return found;
}

bool version_equals(const struct version *a, const struct version *b)
{
    return a->stamps[0].replica == b->stamps[0].replica && a->stamps[0].time == b->stamps[0].time;
}

bool identity_includes(const struct identity *later, const struct identity *earlier)
{
    bool comparable =
        later->directory == earlier->directory || later->directory == 0 || earlier->directory == 0;
    return version_equals(&later->version, &earlier->version) ||
           (comparable && version_includes(&later->version, &earlier->version));
}

/* Keeps the stamps in falling order of time, and one for each replica. */
static void add_stamp(struct version *version, struct version_stamp stamp)
{
    struct version_stamp *stamps = version->stamps;
    size_t at = 0;
    while (at < VERSION_STAMPS - 1 && stamps[at].time != 0 && stamps[at].replica != stamp.replica)
        at++;
    if (stamps[at].time >= stamp.time)
        return;
    for (; at > 0 && stamps[at - 1].time < stamp.time; at--)
        stamps[at] = stamps[at - 1];
    stamps[at] = stamp;
}

void version_merge(struct version *version, const struct version *other)
{
    for (size_t i = 0; i < version_length(other); i++)
        add_stamp(version, other->stamps[i]);
}

void version_advance(struct version *version, uint32_t replica, uint64_t time)
{
    add_stamp(version, (struct version_stamp){replica, MAX(time, version->stamps[0].time + 1)});
}

void version_write(const struct version *version, size_t count, struct sink *out)
{
    for (size_t i = 0; i < count; i++) {
        sink_put_int(out, version->stamps[i].replica, 4);
        sink_put_int(out, version->stamps[i].time, 8);
    }
}

struct version version_read(struct cursor *cursor, size_t count)
{
    struct version version = {0};
    uint64_t limit = INT64_MAX;
    cursor->failed |= count > VERSION_STAMPS;
    for (size_t i = 0; i < MIN(count, VERSION_STAMPS); i++) {
        version.stamps[i].replica = (uint32_t)cursor_int(cursor, 4);
        version.stamps[i].time = cursor_int(cursor, 8);
        cursor->failed |= version.stamps[i].time > limit;
        limit = version.stamps[i].time;
    }
    return version;
}

uint64_t id_from(uint64_t number)
{
    return ID_FLOOR + number % ID_SPAN;
}

uint32_t place_hash(const char *text)
{
    return (uint32_t)checksum(bytes_of_string(text)) | 1;
}

struct identity identity_derive(uint64_t inode, uint64_t size, struct timespec mtime)
{
    const uint64_t facts[] = {size, (uint64_t)mtime.tv_sec, (uint64_t)mtime.tv_nsec, inode};
    uint8_t bytes[sizeof facts];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)(facts[i / 8] >> i % 8 * 8);
    uint32_t replica = (uint32_t)checksum(bytes_of(bytes, sizeof bytes - sizeof inode));
    return (struct identity){.id = id_from(checksum(bytes_of(bytes, sizeof bytes))),
                             .version = {{{replica, DERIVED_TIME}}}};
}

bool version_is_derived(const struct version *version)
{
    return version->stamps[0].time == DERIVED_TIME;
}
