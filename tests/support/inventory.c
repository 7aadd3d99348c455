#include "tests/support/inventory.h"

#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/store/disk/storage.h"
#include "fs/store/disk/times.h"
#include "fs/store/disk/walk.h"
#include "tests/support/unit.h"

static int add_entry(void *context, const struct walk_entry *found)
{
    struct inventory *inventory = context;
    struct store *store = found->backing_dir->store;
    struct stat status;
    struct sink text = {0};
    if (!*found->path)
        return 0;
    require(inventory->count < INVENTORY_ENTRIES_MAX);
    struct inventory_entry *entry = &inventory->entries[inventory->count++];
    *entry = (struct inventory_entry){.mode = found->status.st_mode};
    snprintf(entry->path, sizeof entry->path, "%s", found->path);
    if (!S_ISREG(entry->mode))
        return 0;
    int error = read_by_path(store, found->path, &text);
    if (error)
        fail_msg("%s: %s", found->path, describe(error));
    assert_ok(stat_by_path(store, found->path, &status));
    assert_int_equal(status.st_mode, entry->mode);
    assert_int_equal(status.st_size, text.size);
    entry->size = text.size;
    entry->sum = checksum(sink_bytes(&text));
    entry->mtime = status.st_mtim;
    entry->names = status.st_nlink;
    sink_free(&text);
    return 0;
}

void inventory_take(struct store *store, struct inventory *out)
{
    out->count = 0;
    assert_ok(walk(store, "", &(struct walker){out, .enter = add_entry, .visit = add_entry}));
}

const struct inventory_entry *inventory_find(const struct inventory *inventory, const char *path)
{
    for (size_t i = 0; i < inventory->count; i++) {
        if (strcmp(inventory->entries[i].path, path) == 0)
            return &inventory->entries[i];
    }
    return NULL;
}

bool inventory_equals(const struct inventory *a, const struct inventory *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; i < a->count && same; i++) {
        const struct inventory_entry *x = &a->entries[i], *y = &b->entries[i];
        same = strcmp(x->path, y->path) == 0 && x->mode == y->mode && x->sum == y->sum &&
               x->names == y->names && (x->size == 0 || time_compare(x->mtime, y->mtime) == 0);
    }
    return same;
}

void inventory_print(const struct inventory *inventory)
{
    for (size_t i = 0; i < inventory->count; i++) {
        const struct inventory_entry *entry = &inventory->entries[i];
        print_message("%s: mode %o, %" PRIu64 " bytes, sum %" PRIx64 "\n", entry->path, entry->mode,
                      entry->size, entry->sum);
    }
}

static uint64_t backing_sum;

static int add_backing(const char *path, const struct stat *status, int type, struct FTW *where)
{
    struct sink contents = {0};
    (void)type;
    if (strcmp(path + where->base, INNER_NAME) == 0)
        return FTW_SKIP_SUBTREE;
    sink_printf(&contents, "%s", path);
    if (S_ISREG(status->st_mode))
        assert_ok(storage_load(AT_FDCWD, path, SIZE_MAX, &contents));
    backing_sum += checksum(sink_bytes(&contents));
    sink_free(&contents);
    return FTW_CONTINUE;
}

uint64_t backing_checksum(const struct scratch *scratch)
{
    backing_sum = 0;
    assert_ok(nftw(scratch->path, add_backing, 16, FTW_PHYS | FTW_ACTIONRETVAL));
    return backing_sum;
}
