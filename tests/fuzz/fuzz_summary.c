/* Parses the input as the table of a summary's segment, and also as changes to a valid one. What
 * parses must be safe to sift with. Parses it as an outline too. */
#include <stdlib.h>

#include "fs/searcher/summary/outline.h"

#define GROUPS 5
#define PREFIX_SIZE 12
#define ROWS_SIZE (GROUPS * ((size_t)1 << FILTER_BITS_MIN) / 8)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static int compare_firsts(const void *a, const void *b)
{
    uint32_t first = ((const struct record *)a)->first, second = ((const struct record *)b)->first;
    return (first > second) - (first < second);
}

/* Walking a file's blocks must always make headway. */
static void probe_all(struct record *all, size_t count, const struct segment *segment)
{
    uint32_t lacks[SEGMENT_GROUPS_MAX];
    for (size_t group = 0; group < segment->groups; group++)
        lacks[group] = segment->encodings[group] & 1;
    for (size_t i = 0; i < count; i++) {
        if (all[i].group >= segment->groups || all[i].first >= all[i].end ||
            all[i].end > all[i].items)
            abort();
    }
    qsort(all, count, sizeof *all, compare_firsts);
    struct records records = {all, count};
    records_are_whole(records);
    for (uint64_t first = 0, end = all[0].items; first < end;) {
        uint64_t before = first;
        uint64_t stop = probe_blocks(&(struct summary_probe){.lacks = lacks}, records, &first, end);
        if (stop <= before || stop > end || first > stop)
            abort();
        first = stop;
    }
}

static void check_table(struct bytes table, size_t rows_size)
{
    struct segment segment = {.file_size = PREFIX_SIZE + table.size + rows_size};
    struct sink records = {0};
    int status = segment_parse(table, &segment, &records);
    if (status < 0 && records.size > 0)
        abort();
    if (records.size > 0)
        probe_all((struct record *)records.data, records.size / sizeof(struct record), &segment);
    segment_free(&segment);
    sink_free(&records);
}

static struct bytes valid_table(void)
{
    static struct sink stored;
    static uint64_t filters[((size_t)GROUPS << FILTER_BITS_MAX) / 64];
    if (stored.size == 0) {
        struct record records[GROUPS];
        for (uint32_t i = 0; i < GROUPS; i++)
            records[i] = (struct record){7, 200 * i, 200 * i + 200, 200 * GROUPS, 70000, i, i & 1};
        struct segment segment = {
            .groups = GROUPS, .filter_bits = FILTER_BITS_MIN, .encodings = {1, 2, 3, 2, 1}};
        if (segment_write(&segment, filters, records, GROUPS, &stored) != 0)
            abort();
    }
    return bytes_of(stored.data + PREFIX_SIZE, stored.size - PREFIX_SIZE - ROWS_SIZE);
}

static void check_names(struct bytes names)
{
    if (names.size > 0 && (names.data[names.size - 1] != 0 || memchr(names.data, '/', names.size)))
        abort();
}

static void check_outline(struct bytes records)
{
    struct outline outline = {0};
    int error = outline_parse(records, &outline);
    for (size_t i = 0; i < LIST_COUNT(outline.dirs, struct outlined_dir); i++) {
        const struct outlined_dir *dir = &LIST_ITEMS(outline.dirs, struct outlined_dir)[i];
        if (error < 0 || !outline_find(&outline, dir->stamp))
            abort();
        check_names(dir->files);
        check_names(dir->directories);
    }
    outline_free(&outline);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check_outline(bytes_of(data, size));
    check_table(bytes_of(data, size), ROWS_SIZE);

    struct bytes valid = valid_table();
    uint8_t *changed = malloc(valid.size); /* unpadded, so that a read past the end is seen */
    if (!changed)
        return 0;
    memcpy(changed, valid.data, valid.size);
    for (size_t i = 0; i + 1 < size; i += 2)
        changed[data[i] % valid.size] ^= data[i + 1];
    check_table(bytes_of(changed, valid.size), ROWS_SIZE);
    free(changed);
    return 0;
}
