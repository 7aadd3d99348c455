#include "fs/store/disk/header.h"

#include "fs/store/disk/context.h"
#include "fs/store/disk/times.h"

#define MAGIC_SIZE 3
#define CHECKSUM_SIZE 8

static void put_time(struct timespec time, struct sink *out)
{
    sink_put_int(out, (uint64_t)time.tv_sec, 8);
    sink_put_int(out, (uint64_t)time.tv_nsec, 4);
}

static struct timespec take_time(struct cursor *cursor)
{
    uint64_t seconds = cursor_int(cursor, 8);
    return time_checked(seconds, cursor_int(cursor, 4), cursor);
}

void slot_write(const struct slot *slot, struct sink *out)
{
    size_t start = out->size;
    sink_put(out, SLOT_MAGIC, MAGIC_SIZE);
    sink_put_int(out, STORE_FORMAT, 1);
    sink_put_int(out, slot->synced, 4);
    sink_put_int(out, slot->epoch, 4);
    sink_put_int(out, slot->generation, 4);
    sink_put_int(out, slot->size, 8);
    put_time(slot->mtime, out);
    put_time(slot->ctime, out);
    sink_put_int(out, slot->live, 8);
    extent_write(&slot->root, out);
    sink_put_int(out, slot->identity.id, 8);
    version_write(&slot->identity.version, VERSION_STAMPS, out);
    sink_put_int(out, slot->identity.directory, 4);
    sink_put_int(out, slot->identity.name, 4);
    sink_put_int(out, slot->quiet_until, 8);
    if (!out->failed)
        sink_put_int(out, checksum(bytes_of(out->data + start, out->size - start)), CHECKSUM_SIZE);
}

static enum slot_state slot_parse(struct bytes bytes, struct slot *slot)
{
    *slot = (struct slot){0};
    if (bytes_all_zero(bytes))
        return SLOT_UNUSED;
    struct cursor whole = {.rest = bytes};
    struct cursor cursor = {.rest = cursor_take(&whole, bytes.size - CHECKSUM_SIZE)};
    if (cursor_int(&whole, CHECKSUM_SIZE) != checksum(cursor.rest) ||
        !bytes_equal(cursor_take(&cursor, MAGIC_SIZE), bytes_of_string(SLOT_MAGIC)))
        return SLOT_BROKEN;
    if (cursor_int(&cursor, 1) != (bytes.size == SLOT_SIZE ? STORE_FORMAT : 1))
        return SLOT_LATER;
    slot->synced = cursor_int(&cursor, 4) & 1;
    slot->epoch = (uint32_t)cursor_int(&cursor, 4);
    slot->generation = (uint32_t)cursor_int(&cursor, 4);
    slot->size = cursor_int(&cursor, 8);
    slot->mtime = take_time(&cursor);
    slot->ctime = take_time(&cursor);
    slot->live = cursor_int(&cursor, 8);
    slot->root = extent_read(&cursor);
    if (bytes.size == SLOT_SIZE) {
        slot->identity.id = cursor_int(&cursor, 8);
        slot->identity.version = version_read(&cursor, VERSION_STAMPS);
        slot->identity.directory = (uint32_t)cursor_int(&cursor, 4);
        slot->identity.name = (uint32_t)cursor_int(&cursor, 4);
        slot->quiet_until = cursor_int(&cursor, 8);
        cursor.failed |= slot->identity.id == 0;
    }
    bool possible = slot->size <= FILE_SIZE_MAX && slot->live <= 2 * FILE_SIZE_MAX;
    return possible && !cursor.failed ? SLOT_VALID : SLOT_BROKEN;
}

/* Returns whether either slot has a right checksum. */
static bool parse_slots(const uint8_t *whole, size_t slot_size, struct header *header)
{
    bool sealed = false;
    header->slot_size = slot_size;
    header->newest = -1;
    for (int i = 0; i < 2; i++) {
        header->states[i] =
            slot_parse(bytes_of(whole + i * slot_size, slot_size), &header->slots[i]);
        uint32_t lead = header->slots[i].generation - header->slots[0].generation;
        if (header->states[i] == SLOT_VALID && (header->newest < 0 || lead <= INT32_MAX))
            header->newest = i;
        sealed |= header->states[i] == SLOT_VALID || header->states[i] == SLOT_LATER;
    }
    return sealed;
}

/* Whether the first slot is sound but for its magic. */
static bool lacks_only_magic(uint8_t *whole, uint8_t format, size_t slot_size)
{
    struct slot slot;
    memcpy(whole, SLOT_MAGIC, sizeof SLOT_MAGIC);
    whole[MAGIC_SIZE] = format;
    return slot_parse(bytes_of(whole, slot_size), &slot) == SLOT_VALID;
}

void header_parse(struct bytes bytes, struct header *header)
{
    uint8_t whole[HEADER_SIZE] = {0};
    if (bytes.size > 0)
        memcpy(whole, bytes.data, MIN(bytes.size, sizeof whole));
    header->ours =
        parse_slots(whole, SLOT_SIZE, header) || parse_slots(whole, FORMAT1_SLOT_SIZE, header);
    if (header->ours)
        return;
    uint8_t format = whole[MAGIC_SIZE];
    bool starts_right =
        memcmp(whole, SLOT_MAGIC, MIN(bytes.size, MAGIC_SIZE)) == 0 && format <= STORE_FORMAT;
    bool is_format1 = starts_right && format == 1;
    if (!is_format1)
        parse_slots(whole, SLOT_SIZE, header);
    header->ours = starts_right || lacks_only_magic(whole, STORE_FORMAT, SLOT_SIZE);
    if (!header->ours && lacks_only_magic(whole, 1, FORMAT1_SLOT_SIZE)) {
        header->ours = true;
        header->slot_size = FORMAT1_SLOT_SIZE;
    }
}
