/* Takes the input as steps that fill a directory with packs, loose files, markers and tombstones in
 * any combination, as sync tools might. Its listing must agree with its lookups, replacing its
 * packs must change nothing that shows, and removing what is listed must leave nothing. */
#include <errno.h>
#include <stdlib.h>

#include "fs/store/disk/header.h"
#include "fs/store/disk/view.h"
#include "tests/support/planted.h"

#define STEPS_MAX 16

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const char *const names[] = {"a", "b.txt", "c"};

static const char *take_name(struct cursor *input)
{
    return names[cursor_int(input, 1) % COUNT_OF(names)];
}

/* There are so few stamps that versions often meet. */
static struct version take_version(struct cursor *input)
{
    struct version version = {0};
    uint64_t bits = cursor_int(input, 1);
    for (int stamps = 0; stamps < 2 && (stamps == 0 || bits); stamps++, bits >>= 4)
        version_advance(&version, bits % 4, 10 + bits / 4 % 4 * 10);
    return version;
}

/* One version always has the same text, which for some is none. */
static void bring_member(struct store *store, const char *name, struct cursor *input)
{
    struct member member = foreign_member(name, 0, 0);
    member.identity.version = take_version(input);
    uint64_t key = member_key(&member);
    plant_member(store, "", member, bytes_of(&key, key % 4 ? sizeof key : 0));
}

static void bring_loose(struct store *store, const char *name, struct cursor *input)
{
    struct slot slot = {.size = 1, .identity = foreign_member(take_name(input), 0, 0).identity};
    struct sink file = {0};
    slot.identity.version = take_version(input);
    slot.identity.name = place_hash(name);
    slot_write(&slot, &file);
    sink_put(&file, (const uint8_t[SLOT_SIZE]){0}, SLOT_SIZE);
    plant_file(store, name, sink_bytes(&file));
    sink_free(&file);
}

/* A marker or a tombstone for any pack that is there, or for one that is not. */
static void bring_mark(struct store *store, const char *name, struct cursor *input)
{
    struct listing listing;
    struct inner_name inner = {cursor_int(input, 1) % 2 ? INNER_MARKER : INNER_TOMBSTONE,
                               .pack = 1};
    if (node_list(store, node_root(store), &listing) != 0)
        abort();
    size_t at = cursor_int(input, 1) % (pack_set_count(listing.packs) + 1);
    if (at < pack_set_count(listing.packs))
        inner.pack = pack_set_at(listing.packs, at)->id;
    listing_free(&listing);
    inner.key = member_key(&(struct member){name, .identity.version = take_version(input)});
    if (cursor_int(input, 1) % 8)
        inner.version = take_version(input);
    plant_file(store, inner_name_write(&inner).text, bytes_of("", 0));
}

static void take_step(struct store *store, struct cursor *input)
{
    /* An empty file, a damaged one and a foreign one. */
    static const char *const others[] = {"\0", SLOT_MAGIC, "plain"};
    uint64_t pick = cursor_int(input, 1) % 12;
    const char *name = take_name(input);
    if (pick < COUNT_OF(others))
        plant_file(store, name, bytes_of(others[pick], MAX(strlen(others[pick]), EMPTY_LENGTH)));
    else if (pick == 3)
        bring_loose(store, name, input);
    else if (pick == 4)
        bring_mark(store, name, input);
    else if (pick == 5)
        write_by_path(store, name, bytes_of(&pick, cursor_int(input, 1) % sizeof pick));
    else if (pick == 6)
        remove_by_path(store, name, false);
    else if (pick == 7)
        rename_by_path(store, name, take_name(input), 0);
    else if (pick == 8)
        repack_by_path(store, "");
    else
        bring_member(store, name, input);
}

/* Returns a checksum of all names and texts, which is 0 if there are none. */
static uint64_t look(struct store *store, struct listing *listing)
{
    struct backing_dir root;
    struct sink text = {0};
    uint64_t sum = 0;
    if (backing_dir_open(store, "", &root) != 0 || view_list(&root, listing) != 0)
        abort();
    for (size_t i = 0; i < listing->count; i++) {
        const struct listing_entry *listed = &listing->entries[i];
        struct dir_entry found;
        if ((i > 0 && strcmp(listed[-1].name, listed->name) >= 0) ||
            view_find(&root, listed->name, &found) != 0 || !found.member != !listed->member ||
            (found.member && member_key(found.member) != member_key(listed->member)))
            abort();
        text.size = 0;
        int error = read_by_path(store, listed->name, &text);
        sink_printf(&text, "%s %d", listed->name, error);
        sum += checksum(sink_bytes(&text));
    }
    sink_free(&text);
    backing_dir_close(&root);
    return sum;
}

static void check_view(struct store *store)
{
    struct listing listing;
    uint64_t before = look(store, &listing);
    bool whole = !pack_set_fault(listing.packs);
    listing_free(&listing);
    if (repack_by_path(store, "") != (whole ? 0 : -ENOLINK) || look(store, &listing) != before)
        abort();
    for (size_t i = 0; i < listing.count; i++) {
        if (remove_by_path(store, listing.entries[i].name, false) != 0)
            abort();
    }
    listing_free(&listing);
    if (look(store, &listing) != 0)
        abort();
    listing_free(&listing);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor input = {.rest = bytes_of(data, size)};
    struct scratch scratch = scratch_new();
    struct store *store = store_at(&scratch, STORE_ADOPT);
    if (!store)
        abort();
    for (int step = 0; step < STEPS_MAX && input.rest.size > 0; step++)
        take_step(store, &input);
    check_view(store);
    if (store_close(store) != 0)
        abort();
    scratch_remove(&scratch);
    return 0;
}
