#include "fs/searcher/summary/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codec/base/list.h"
#include "fs/store/disk/storage.h"

#define MAGIC "DFSsum2\n"
#define FIRST_MAGIC "DFSsum1\n"
#define MAGIC_SIZE 8
#define PREFIX_SIZE (MAGIC_SIZE + 4)
#define TABLE_SIZE_MAX ((size_t)32 << 20)
#define CHECKED_SIZE 4096 /* of a page */
#define WORD_SIZE 8
#define WORD_BITS 6

void segment_name(uint64_t id, char name[SEGMENT_NAME_SIZE])
{
    snprintf(name, SEGMENT_NAME_SIZE, "%016" PRIx64, id);
}

/* A row has the same word of every group's filter. */
static size_t row_size(const struct segment *segment)
{
    return segment->groups * (size_t)WORD_SIZE;
}

static size_t rows_size(const struct segment *segment)
{
    return row_size(segment) << (segment->filter_bits - WORD_BITS);
}

static size_t page_count(const struct segment *segment)
{
    return (rows_size(segment) + CHECKED_SIZE - 1) / CHECKED_SIZE;
}

static struct bytes page_in(struct bytes pages, size_t page)
{
    size_t start = page * CHECKED_SIZE;
    return bytes_of(pages.data + start, MIN(CHECKED_SIZE, pages.size - start));
}

static void write_record(const struct record *record, struct sink *out)
{
    sink_put_int(out, record->stamp, 8);
    sink_put_varint(out, record->first);
    sink_put_varint(out, record->end - record->first);
    sink_put_varint(out, record->items - record->end);
    sink_put_varint(out, record->text_size);
    sink_put_varint(out, record->group << 1 | record->word);
}

int segment_write(struct segment *segment, const uint64_t *filters, const struct record *records,
                  size_t count, struct sink *out)
{
    struct sink rows = {0}, table = {0};
    for (size_t word = 0; word < (size_t)1 << (segment->filter_bits - WORD_BITS); word++) {
        for (size_t group = 0; group < segment->groups; group++)
            sink_put_int(&rows, filters[(group << (FILTER_BITS_MAX - WORD_BITS)) + word],
                         WORD_SIZE);
    }
    sink_put_int(&table, segment->groups, 2);
    sink_put_int(&table, segment->filter_bits, 1);
    for (size_t group = 0; group < segment->groups; group++)
        sink_put_int(&table, segment->encodings[group], 8);
    for (size_t page = 0; !rows.failed && page < page_count(segment); page++)
        sink_put_int(&table, checksum(page_in(sink_bytes(&rows), page)), 8);
    for (size_t i = 0; i < count; i++)
        write_record(&records[i], &table);
    segment->id = checksum(sink_bytes(&table));
    sink_put(out, MAGIC, MAGIC_SIZE);
    sink_put_int(out, table.size, PREFIX_SIZE - MAGIC_SIZE);
    sink_put(out, table.data, table.size);
    sink_put(out, rows.data, rows.size);
    int error = rows.failed || table.failed ? -ENOMEM : sink_error(out);
    sink_free(&rows);
    sink_free(&table);
    return error;
}

static uint32_t read_count(struct cursor *cursor, uint32_t base)
{
    uint64_t count = cursor_varint(cursor);
    cursor->failed |= count > UINT32_MAX - base;
    return base + (uint32_t)count;
}

static void read_record(struct cursor *cursor, const struct segment *segment, struct sink *records)
{
    struct record record = {.stamp = cursor_int(cursor, 8)};
    record.first = read_count(cursor, 0);
    record.end = read_count(cursor, record.first);
    record.items = read_count(cursor, record.end);
    record.text_size = read_count(cursor, 0);
    uint32_t group = read_count(cursor, 0);
    record.group = segment->first_group + (group >> 1);
    record.word = group & 1;
    cursor->failed |= group >> 1 >= segment->groups || record.first == record.end;
    list_add(records, &record, sizeof record);
}

int segment_parse(struct bytes table, struct segment *segment, struct sink *records)
{
    struct cursor cursor = {table, false};
    segment->groups = (uint32_t)cursor_int(&cursor, 2);
    segment->filter_bits = (unsigned)cursor_int(&cursor, 1);
    segment->pages_offset = PREFIX_SIZE + table.size;
    if (cursor.failed || segment->groups == 0 || segment->groups > SEGMENT_GROUPS_MAX ||
        segment->filter_bits < FILTER_BITS_MIN || segment->filter_bits > FILTER_BITS_MAX ||
        segment->pages_offset + rows_size(segment) != segment->file_size)
        return -EBADMSG;
    for (size_t group = 0; group < segment->groups; group++)
        segment->encodings[group] = cursor_int(&cursor, 8);
    segment->page_checksums = calloc(page_count(segment), sizeof *segment->page_checksums);
    if (!segment->page_checksums)
        return -ENOMEM;
    for (size_t page = 0; page < page_count(segment); page++)
        segment->page_checksums[page] = cursor_int(&cursor, 8);
    size_t before = records->size;
    while (!cursor.failed && cursor.rest.size > 0)
        read_record(&cursor, segment, records);
    int error = cursor.failed ? -EBADMSG : sink_error(records);
    if (error < 0) {
        records->size = before;
        segment_free(segment);
    }
    return error;
}

void segment_free(struct segment *segment)
{
    free(segment->page_checksums);
    free(segment->memory);
    segment->page_checksums = NULL;
    segment->memory = NULL;
}

int segment_keep(struct segment *segment, uint64_t id, struct bytes stored)
{
    *segment = (struct segment){id, malloc(stored.size), .file_size = stored.size};
    if (!segment->memory)
        return -ENOMEM;
    memcpy(segment->memory, stored.data, stored.size);
    return 0;
}

static int open_file(int dir, const struct segment *segment, struct stat *status)
{
    char name[SEGMENT_NAME_SIZE];
    segment_name(segment->id, name);
    int fd = storage_open(dir, name, O_RDONLY, status);
    if (fd >= 0)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM); /* read-ahead would fetch most of the rows */
    return fd;
}

int segment_open(int dir, const struct segment *segment)
{
    struct stat status;
    return open_file(dir, segment, &status);
}

static int read_table(int fd, struct segment *segment, struct sink *table)
{
    int error = storage_read_exactly(fd, 0, PREFIX_SIZE, table);
    if (error < 0)
        return error;
    struct cursor prefix = {sink_bytes(table), false};
    struct bytes magic = cursor_take(&prefix, MAGIC_SIZE);
    bool known = bytes_equal(magic, bytes_of_string(MAGIC));
    segment->outdated = bytes_equal(magic, bytes_of_string(FIRST_MAGIC));
    size_t size = cursor_int(&prefix, PREFIX_SIZE - MAGIC_SIZE);
    table->size = 0;
    if (!known || size > TABLE_SIZE_MAX)
        return -EBADMSG;
    return storage_read_exactly(fd, PREFIX_SIZE, size, table);
}

int segment_load(int dir, struct segment *segment, struct sink *records)
{
    if (segment->memory) {
        struct cursor stored = {
            bytes_of(segment->memory + MAGIC_SIZE, segment->file_size - MAGIC_SIZE), false};
        return segment_parse(cursor_take(&stored, cursor_int(&stored, PREFIX_SIZE - MAGIC_SIZE)),
                             segment, records);
    }
    struct stat file;
    int fd = open_file(dir, segment, &file);
    if (fd < 0)
        return fd;
    segment->file_size = (uint64_t)file.st_size;
    struct sink table = {0};
    int error = read_table(fd, segment, &table);
    close(fd);
    if (error == 0)
        error = checksum(sink_bytes(&table)) == segment->id
                    ? segment_parse(sink_bytes(&table), segment, records)
                    : -EBADMSG;
    sink_free(&table);
    return error;
}

/* Replaces the contents of room with the pages that a range of the rows touches, verified. */
static int read_pages(const struct segment *segment, int fd, size_t start, size_t end,
                      struct sink *room)
{
    size_t first = start / CHECKED_SIZE, count = (end - 1) / CHECKED_SIZE + 1 - first;
    size_t size = MIN(count * CHECKED_SIZE, rows_size(segment) - first * CHECKED_SIZE);
    room->size = 0;
    int error = storage_read_exactly(fd, segment->pages_offset + first * CHECKED_SIZE, size, room);
    for (size_t page = 0; error == 0 && page < count; page++) {
        if (checksum(page_in(sink_bytes(room), page)) != segment->page_checksums[first + page])
            error = -EBADMSG;
    }
    return error;
}

int segment_test(const struct segment *segment, int fd, uint32_t hash, struct sink *room,
                 bool holds[SEGMENT_GROUPS_MAX])
{
    uint32_t bit = hash & ((UINT32_C(1) << segment->filter_bits) - 1);
    size_t start = (bit >> WORD_BITS) * row_size(segment);
    int error =
        segment->memory ? 0 : read_pages(segment, fd, start, start + row_size(segment), room);
    if (error < 0)
        return error;
    const uint8_t *row = segment->memory ? segment->memory + segment->pages_offset + start
                                         : room->data + start % CHECKED_SIZE;
    const uint8_t *bytes = row + bit / 8 % WORD_SIZE;
    for (size_t group = 0; group < segment->groups; group++)
        holds[group] &= bytes[group * WORD_SIZE] >> bit % 8 & 1;
    return 0;
}

int segment_verify(int dir, const struct segment *segment)
{
    int fd = segment_open(dir, segment);
    if (fd < 0)
        return fd;
    struct sink room = {0};
    int error = read_pages(segment, fd, 0, rows_size(segment), &room);
    sink_free(&room);
    close(fd);
    return error;
}
