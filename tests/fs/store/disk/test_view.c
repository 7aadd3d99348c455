#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/store/disk/header.h"
#include "fs/store/disk/storage.h"
#include "fs/store/disk/view.h"
#include "fs/store/write/gather.h"
#include "tests/support/fixture.h"

enum { LAPTOP = 1, DESKTOP };

/* Plants a version of "a.txt", and returns its conflict name. */
static struct name plant(struct version version, const char *text)
{
    struct member member = foreign_member("a.txt", version.stamps[0].replica, 0);
    member.identity.version = version;
    plant_member(fixture.store, "", member, bytes_of_string(text));
    return conflict_name(&member);
}

static struct name plant_at(uint32_t replica, uint64_t time, const char *text)
{
    return plant((struct version){{{replica, time}}}, text);
}

/* Takes a letter for the standing of each member of "a.txt", in the order of enum standing, after
 * an L if a backing entry holds the name. */
static void assert_standings(const char *expected)
{
    struct backing_dir root;
    struct name_view view;
    struct sink letters = {0};
    assert_ok(backing_dir_open(fixture.store, "", &root));
    assert_ok(view_name(&root, "a.txt", &view));
    sink_printf(&letters, "%s", view.backing_holds ? "L" : "");
    for (enum standing standing = STANDING_HOLDER; standing <= STANDING_REMOVED; standing++) {
        for (size_t i = 0; i < LIST_COUNT(view.members, struct placed_member); i++) {
            if (LIST_ITEMS(view.members, struct placed_member)[i].standing == standing)
                sink_printf(&letters, "%c", "HCVSR"[standing]);
        }
    }
    assert_string_equal(letters.data, expected);
    sink_free(&letters);
    name_view_free(&view);
    backing_dir_close(&root);
}

static size_t count_listed(void)
{
    struct listing listing;
    assert_ok(node_list(fixture.store, node_root(fixture.store), &listing));
    size_t count = listing.count;
    listing_free(&listing);
    return count;
}

/* The one inner name of this kind. */
static struct name inner_file(enum inner_kind kind)
{
    struct listing listing;
    struct inner_name inner, found = {0};
    size_t count = 0;
    assert_ok(listing_read(fixture.store->root_fd, true, &listing));
    for (size_t i = 0; i < listing.count; i++) {
        if (inner_name_parse(listing.entries[i].name, &inner) && inner.kind == kind) {
            found = inner;
            count++;
        }
    }
    listing_free(&listing);
    assert_int_equal(count, 1);
    return inner_name_write(&found);
}

static void plant_empty(struct name name)
{
    plant_file(fixture.store, name.text, bytes_of("", 0));
}

static void move_backing(const char *from, const char *to)
{
    assert_ok(renameat(fixture.store->root_fd, from, fixture.store->root_fd, to));
    fixture_reopen();
}

static void pack_three(void)
{
    put_text("a.txt", "packed");
    put_text("b", "second");
    put_text("c", "third");
    assert_ok(gather_by_path(fixture.store, ""));
    assert_standings("H");
}

TEST(later_member_supersedes_the_one_that_it_came_from)
{
    plant((struct version){{{DESKTOP, 20}, {LAPTOP, 10}}}, "later");
    plant_at(LAPTOP, 10, "earlier");
    assert_standings("HS");
    assert_text("a.txt", "later");
    assert_int_equal(count_listed(), 1);
    assert_ok(remove_by_path(fixture.store, "a.txt", false));
    assert_int_equal(count_listed(), 0);
}

TEST(one_version_in_two_packs_shows_once)
{
    struct member twin = foreign_member("a.txt", LAPTOP, 10);
    plant_member(fixture.store, "", twin, bytes_of_string("same"));
    twin.atime.tv_sec++;
    plant_member(fixture.store, "", twin, bytes_of_string("same"));
    assert_standings("HS");
    assert_int_equal(count_listed(), 1);
}

TEST(diverged_members_both_show_also_after_repacking_and_an_edit)
{
    struct name conflict = plant_at(LAPTOP, 10, "laptop");
    plant_at(DESKTOP, 20, "desktop");
    assert_int_equal(strncmp(conflict.text, "a.conflict-", 11), 0);
    assert_string_equal(strrchr(conflict.text, '.'), ".txt");
    for (int repacked = 0; repacked < 2; repacked++) {
        assert_standings("HC");
        assert_text("a.txt", "desktop");
        assert_text(conflict.text, "laptop");
        assert_ok(repack_by_path(fixture.store, ""));
    }
    put_text("a.txt", "edited");
    assert_standings("LSR");
    assert_text(conflict.text, "laptop");
    assert_int_equal(count_listed(), 2);
}

TEST(conflict_outlasts_the_removal_of_its_name_and_can_be_removed_itself)
{
    struct name first = plant_at(LAPTOP, 10, "first"), second = plant_at(DESKTOP, 20, "second");
    plant_at(3, 30, "holder");
    assert_ok(remove_by_path(fixture.store, first.text, false));
    assert_standings("HC");
    assert_ok(remove_by_path(fixture.store, "a.txt", false));
    assert_text(second.text, "second");
    assert_int_equal(count_listed(), 1);
}

TEST(conflict_that_was_replaced_does_not_come_back)
{
    struct name conflict = plant_at(LAPTOP, 10, "laptop");
    plant_at(DESKTOP, 20, "desktop");
    put_text("new", "replacement");
    assert_ok(rename_by_path(fixture.store, "new", conflict.text, 0));
    assert_text(conflict.text, "replacement");
    assert_ok(remove_by_path(fixture.store, conflict.text, false));
    assert_int_equal(count_listed(), 1);
}

TEST(conflict_name_of_a_long_name_fits_and_splits_no_character)
{
    char name[NAME_MAX + 1] = "";
    for (size_t i = 0; i < NAME_MAX; i += 3)
        memcpy(name + i, "\xe4\xba\xac", 4);
    struct member member = foreign_member(name, LAPTOP, 10);
    struct name conflict = conflict_name(&member);
    assert_int_equal(strcspn(conflict.text, ".") % 3, 0);
    plant_member(fixture.store, "", member, bytes_of_string("laptop"));
    plant_member(fixture.store, "", foreign_member(name, DESKTOP, 20), bytes_of_string("desktop"));
    assert_text(conflict.text, "laptop");
}

TEST(loose_edit_supersedes_its_member_but_not_a_strangers)
{
    pack_three();
    put_text("a.txt", "edited");
    assert_standings("LS");
    struct name conflict = plant_at(LAPTOP, INT64_MAX / 2, "laptop");
    assert_standings("LCS");
    assert_text("a.txt", "edited");
    assert_text(conflict.text, "laptop");
}

TEST(member_supersedes_an_old_loose_file_that_a_copy_has_kept)
{
    put_text("a.txt", "old");
    copy_backing_file("a.txt", INNER_NAME "/kept");
    pack_three();
    move_backing(INNER_NAME "/kept", "a.txt");
    assert_standings("H");
    assert_text("a.txt", "packed");
    assert_ok(gather_by_path(fixture.store, ""));
    assert_false(has_backing_file("a.txt"));
}

TEST(old_loose_file_that_was_moved_onto_a_member_hides_nothing)
{
    put_text("other", "moved");
    move_backing("other", INNER_NAME "/kept");
    pack_three();
    move_backing(INNER_NAME "/kept", "a.txt");
    assert_ok(repack_by_path(fixture.store, ""));
    assert_standings("LC");
    assert_text("a.txt", "moved");
    assert_int_equal(count_listed(), 4);
}

TEST(damaged_loose_file_covers_its_member_which_is_kept)
{
    struct sink got = {0};
    pack_three();
    plant_file(fixture.store, "a.txt", bytes_of_string(SLOT_MAGIC "\2 and then rubbish"));
    assert_ok(repack_by_path(fixture.store, ""));
    assert_standings("LV");
    assert_int_equal(read_by_path(fixture.store, "a.txt", &got), -EBADMSG);
    assert_ok(unlinkat(fixture.store->root_fd, "a.txt", 0));
    assert_text("a.txt", "packed");
}

TEST(foreign_file_or_directory_leaves_the_member_a_conflict_name)
{
    struct name conflict = plant_at(LAPTOP, 10, "laptop");
    plant_file(fixture.store, "a.txt", bytes_of_string("plain text"));
    assert_standings("LC");
    assert_ok(unlinkat(fixture.store->root_fd, "a.txt", 0));
    assert_ok(mkdirat(fixture.store->root_fd, "a.txt", 0755));
    assert_standings("LC");
    assert_text(conflict.text, "laptop");
}

TEST(empty_file_hides_no_text_and_is_no_conflict)
{
    put_text("a.txt", "");
    plant_at(LAPTOP, 30, "");
    assert_standings("LS");
    plant_at(DESKTOP, 20, "text");
    assert_standings("HS");
    assert_text("a.txt", "text");
    assert_int_equal(count_listed(), 1);
}

TEST(empty_member_that_does_not_show_hides_no_loose_file)
{
    put_text("a.txt", "loose");
    plant((struct version){{{DESKTOP, INT64_MAX}, {fixture.store->replica, INT64_MAX - 1}}}, "");
    assert_standings("H");
    struct name rival = plant_at(LAPTOP, 10, "rival");
    assert_standings("LCS");
    assert_ok(repack_by_path(fixture.store, ""));
    assert_text("a.txt", "loose");
    assert_text(rival.text, "rival");
}

TEST(removing_a_conflict_brings_no_old_loose_file_to_light)
{
    put_text("a.txt", "old");
    struct name hider =
        plant((struct version){{{DESKTOP, INT64_MAX - 2}, {fixture.store->replica, INT64_MAX - 3}}},
              "new");
    plant_at(LAPTOP, INT64_MAX - 1, "rival");
    assert_standings("HC");
    assert_ok(remove_by_path(fixture.store, hider.text, false));
    assert_text("a.txt", "rival");
    assert_int_equal(count_listed(), 1);
}

TEST(file_that_its_user_emptied_stays_empty)
{
    pack_three();
    put_text("a.txt", "");
    assert_text("a.txt", "");
    assert_ok(gather_by_path(fixture.store, ""));
    assert_standings("HS");
    assert_text("a.txt", "");
}

static int change_mode_meanwhile(void *context, const char *stored, struct stored_file *stored_file,
                                 struct encoded_block *recoded)
{
    (void)context, (void)stored_file, (void)recoded;
    int error = error_of(fchmodat(fixture.store->root_fd, stored, 0600, 0));
    return error ? error : GATHER_AS_IT_IS;
}

TEST(file_keeps_a_mode_that_it_gets_while_it_is_packed)
{
    static const char *const names[] = {"empty", "full"};
    struct stat status;
    put_text("empty", "");
    put_text("full", "text");
    assert_ok(gather(fixture.store, node_root(fixture.store),
                     &(struct gathering){.choose = change_mode_meanwhile}));
    assert_ok(gather_by_path(fixture.store, ""));
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_ok(stat_by_path(fixture.store, names[i], &status));
        assert_int_equal(status.st_mode, S_IFREG | 0600);
        assert_false(has_backing_file(names[i]));
    }
}

TEST(tombstone_is_void_beside_the_old_marker_and_stays_so)
{
    pack_three();
    struct name old_marker = inner_file(INNER_MARKER);
    assert_ok(remove_by_path(fixture.store, "a.txt", false));
    assert_standings("R");
    assert_false(has_backing_file(old_marker.text));
    plant_empty(old_marker);
    assert_standings("H");
    assert_ok(remove_by_path(fixture.store, "b", false));
    fixture_reopen();
    assert_text("a.txt", "packed");
    assert_int_equal(count_listed(), 2);
}

TEST(last_member_takes_its_pack_and_tombstones_along)
{
    struct listing listing;
    pack_three();
    assert_ok(remove_by_path(fixture.store, "a.txt", false));
    assert_ok(remove_by_path(fixture.store, "b", false));
    assert_ok(remove_by_path(fixture.store, "c", false));
    assert_ok(listing_read(fixture.store->root_fd, true, &listing));
    assert_int_equal(listing.count, 1);
    listing_free(&listing);
}

/* What another copy makes on removing the member of "a.txt" from a pack that this one lacks. */
static struct name orphaned_tombstone(void)
{
    struct backing_dir root;
    struct stored_file file;
    assert_ok(backing_dir_open(fixture.store, "", &root));
    assert_ok(stored_file_open(&root, "a.txt", &file));
    uint64_t key = member_key(&(struct member){"a.txt", .identity = file.slot.identity});
    stored_file_close(&file);
    backing_dir_close(&root);
    return inner_name_write(&(struct inner_name){INNER_TOMBSTONE, 1, key, {{{LAPTOP, 10}}}});
}

TEST(member_outlasts_repacking_beside_a_removed_twin)
{
    struct member twin = foreign_member("a.txt", LAPTOP, 10);
    struct inner_name pack;
    plant_member(fixture.store, "", twin, bytes_of_string("same"));
    plant_member(fixture.store, "", foreign_member("b", LAPTOP, 10), bytes_of_string("other"));
    assert_ok(repack_by_path(fixture.store, ""));
    assert_true(inner_name_parse(inner_file(INNER_PACK).text, &pack));
    plant_empty(inner_name_write(
        &(struct inner_name){INNER_TOMBSTONE, pack.pack, .key = member_key(&twin)}));
    plant_member(fixture.store, "", twin, bytes_of_string("same"));
    assert_standings("HR");
    assert_ok(repack_by_path(fixture.store, ""));
    assert_text("a.txt", "same");
}

TEST(orphaned_tombstone_follows_its_member_into_another_pack)
{
    pack_three();
    struct name tombstone = orphaned_tombstone();
    plant_empty(tombstone);
    assert_ok(gather_by_path(fixture.store, ""));
    assert_standings("R");
    assert_ok(repack_by_path(fixture.store, ""));
    assert_standings("");
    assert_false(has_backing_file(tombstone.text));
}

TEST(orphaned_tombstone_takes_no_loose_file_when_that_is_packed)
{
    put_text("a.txt", "loose");
    plant_empty(orphaned_tombstone());
    assert_ok(gather_by_path(fixture.store, ""));
    assert_standings("H");
    assert_text("a.txt", "loose");
}

TEST(names_of_a_missing_pack_are_an_error_until_it_arrives)
{
    struct stat status;
    struct listing listing;
    pack_three();
    put_text("loose", "readable");
    struct name pack = inner_file(INNER_PACK);
    move_backing(pack.text, INNER_NAME "/on its way");
    assert_int_equal(stat_by_path(fixture.store, "a.txt", &status), -ENOLINK);
    assert_int_equal(write_by_path(fixture.store, "a.txt", bytes_of_string("new")), -ENOLINK);
    assert_int_equal(gather_by_path(fixture.store, ""), -ENOLINK);
    assert_ok(node_list(fixture.store, node_root(fixture.store), &listing));
    assert_non_null(pack_set_fault(listing.packs));
    listing_free(&listing);
    assert_text("loose", "readable");
    move_backing(INNER_NAME "/on its way", pack.text);
    assert_text("a.txt", "packed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(later_member_supersedes_the_one_that_it_came_from),
        FIXTURE_TEST(one_version_in_two_packs_shows_once),
        FIXTURE_TEST(diverged_members_both_show_also_after_repacking_and_an_edit),
        FIXTURE_TEST(conflict_outlasts_the_removal_of_its_name_and_can_be_removed_itself),
        FIXTURE_TEST(conflict_that_was_replaced_does_not_come_back),
        FIXTURE_TEST(conflict_name_of_a_long_name_fits_and_splits_no_character),
        FIXTURE_TEST(loose_edit_supersedes_its_member_but_not_a_strangers),
        FIXTURE_TEST(member_supersedes_an_old_loose_file_that_a_copy_has_kept),
        FIXTURE_TEST(old_loose_file_that_was_moved_onto_a_member_hides_nothing),
        FIXTURE_TEST(damaged_loose_file_covers_its_member_which_is_kept),
        FIXTURE_TEST(foreign_file_or_directory_leaves_the_member_a_conflict_name),
        FIXTURE_TEST(empty_file_hides_no_text_and_is_no_conflict),
        FIXTURE_TEST(empty_member_that_does_not_show_hides_no_loose_file),
        FIXTURE_TEST(removing_a_conflict_brings_no_old_loose_file_to_light),
        FIXTURE_TEST(file_that_its_user_emptied_stays_empty),
        FIXTURE_TEST(file_keeps_a_mode_that_it_gets_while_it_is_packed),
        FIXTURE_TEST(tombstone_is_void_beside_the_old_marker_and_stays_so),
        FIXTURE_TEST(last_member_takes_its_pack_and_tombstones_along),
        FIXTURE_TEST(member_outlasts_repacking_beside_a_removed_twin),
        FIXTURE_TEST(orphaned_tombstone_follows_its_member_into_another_pack),
        FIXTURE_TEST(orphaned_tombstone_takes_no_loose_file_when_that_is_packed),
        FIXTURE_TEST(names_of_a_missing_pack_are_an_error_until_it_arrives),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
