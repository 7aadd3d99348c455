#!/bin/bash
# Backups, restores and copies that meet, while the stores are not mounted.
# shellcheck source=tests/sync/lib.sh
source "$(dirname "$0")/../sync/lib.sh"

meet() { rsync -au "$1/" "$2/" && rsync -au "$2/" "$1/"; }
unison() { command unison one two -batch -times -fastcheck false -silent; }
keep_up() { densefs optimize "$@" >/dev/null; }
is_packed() { [[ ! -e $1/$2 ]] && densefs cat "$1" "$2" >/dev/null; }

test_upkeep_on_one_copy_never_outranks_an_edit_on_the_other() {
    make_store laptop
    mounted laptop save notes/a.txt "version 2 of a"
    rsync -a laptop/ desktop/
    sleep 1.1 # rsync -u goes by whole seconds
    mounted laptop save notes/a.txt "version 3 of a"
    mounted laptop save notes/b.txt "version 2 of b"
    mounted laptop sed -i '1s/1/2/' notes/long.txt
    keep_up laptop
    keep_up --method word desktop
    meet desktop laptop
    for copy in laptop desktop; do
        densefs check $copy
        assert_stored $copy notes/a.txt "version 3 of a"
        assert_stored $copy notes/b.txt "version 2 of b"
        assert_stored $copy notes/long.txt "version 2 of long"
        mounted $copy lists notes "a.txt b.txt c.txt d.txt e.txt long.txt"
    done
}

test_edits_of_different_members_of_one_pack_both_stay() {
    make_store one
    cp -a one two
    mounted one save notes/a.txt "version 2 of a"
    mounted two save notes/b.txt "version 2 of b"
    keep_up one
    keep_up two
    is_packed one notes/a.txt
    is_packed two notes/b.txt
    cp -a two/. one
    densefs check one
    assert_stored one notes/a.txt "version 2 of a"
    assert_stored one notes/b.txt "version 2 of b"
}

test_two_edits_of_one_member_both_show_and_either_can_be_kept() {
    make_store one
    cp -a one two
    mounted one save notes/a.txt "first"
    mounted two save notes/a.txt "second"
    keep_up one
    keep_up two
    meet one two
    STORE=one mount_store
    starts_with "$MNT/notes/a.txt" second
    starts_with "$MNT"/notes/a.conflict-*.txt first
    mv "$MNT"/notes/a.conflict-*.txt "$MNT/notes/a.txt"
    unmount_store
    rsync -a --delete one/ two/
    assert_stored two notes/a.txt first
    mounted two lists notes "a.txt b.txt c.txt d.txt e.txt long.txt"
}

test_a_backup_without_delete_keeps_what_was_removed() {
    make_store store
    rsync -a store/ backup/
    mounted store rm notes/c.txt
    rsync -a store/ backup/
    assert_stored backup notes/c.txt "version 1 of c"
    mounted store rm notes/d.txt
    keep_up store
    rsync -a store/ backup/
    densefs check backup
    densefs unpack backup restored
    assert_same_tree source restored
    rsync -a --delete store/ backup/
    mounted backup lists notes "a.txt b.txt e.txt long.txt"
}

test_a_loose_file_moved_onto_a_member_reads_as_itself_and_hides_nothing() {
    make_store store
    mounted store save notes/a.txt "version 2 of a"
    mounted store save other/a.txt "the other a, later"
    mv store/other/a.txt aside
    mv store/notes/a.txt store/other/a.txt
    assert_stored store other/a.txt "version 2 of a"
    mv aside store/other/b.txt
    keep_up store
    densefs check store
    assert_stored store other/a.txt "version 2 of a"
    assert_stored store other/b.txt "the other a, later"
}

test_a_pack_moved_to_another_directory_hides_no_file_there() {
    make_store store
    mv store/notes/.densefs-pack-* store/other
    assert_fails notes/.densefs-pack- densefs check store
    keep_up store || true
    densefs unpack store unpacked || true
    assert_equal "$(head -qn1 unpacked/other/a.*txt | sort | xargs)" "the other a version 1 of a"
}

test_files_and_packs_renamed_in_the_store_outlast_upkeep() {
    make_store store
    mounted store save notes/a.txt "version 2 of a"
    local pack=(store/notes/.densefs-pack-*)
    mv store/notes/a.txt store/notes/renamed.txt
    mv "${pack[0]}" pack
    keep_up store || true
    assert_stored store notes/renamed.txt "version 2 of a"
    mv pack "${pack[0]}"
    keep_up store
    densefs check store
    assert_stored store notes/renamed.txt "version 2 of a"
    assert_stored store notes/b.txt "version 1 of b"
}

test_an_older_pack_put_back_takes_no_edit_back() {
    make_store store
    cp -a store backup
    mounted store save notes/a.txt "version 2 of a"
    mounted store save notes/b.txt "version 2 of b"
    keep_up --method word store
    cp -a store broken
    cp -a backup/notes/.densefs-* store/notes
    densefs check store
    assert_stored store notes/a.txt "version 2 of a"
    assert_stored store notes/b.txt "version 2 of b"
    # In place of the newer pack, it is noticed.
    rm broken/notes/.densefs-pack-*
    cp -a backup/notes/.densefs-pack-* broken/notes
    assert_fails notes/.densefs-pack- densefs check broken
}

test_a_directory_renamed_to_where_another_was_hides_nothing() {
    make_store one
    mounted one save notes/a.txt "version 2 of a"
    keep_up --method word one
    cp -a one two
    mounted one sh -c 'rm -r notes && mv other notes'
    meet one two
    keep_up one
    mounted one grep -qx "the other a" -r notes
}

test_a_renamed_file_supersedes_no_edit_that_its_copy_has_not_seen() {
    make_store one
    cp -a one two
    mounted two save notes/a.txt "unseen"
    keep_up --method word two
    mounted two save notes/b.txt "version 2 of b"
    cp -a two/notes/b.txt one/notes
    rsync -a two/.densefs/{books,spare} one/.densefs
    mounted one mv notes/b.txt notes/a.txt
    meet one two
    assert_stored two notes/a.txt "version 2 of b"
    mounted two grep -qx unseen -r notes
}

test_two_copies_never_each_drop_the_pack_that_the_other_keeps() {
    make_store one
    rm {one,source}/notes/long.txt
    cp -a one two
    unison
    for _ in 1 2; do
        keep_up --method word one
        keep_up --method char two
        unison
    done
    densefs unpack one unpacked
    assert_same_tree source unpacked
}

# The limits of docs/safety.md, each beside the way around it.

test_update_with_delete_takes_an_edit_that_update_alone_keeps() {
    make_store one
    cp -a one two
    mounted two save notes/a.txt "version 2 of a"
    rsync -au one/ two/
    assert_stored two notes/a.txt "version 2 of a"
    rsync -au --delete one/ two/
    assert_stored two notes/a.txt "version 1 of a"
}

test_a_removal_is_undone_if_the_other_copy_packs_the_file() {
    make_store one
    mounted one save notes/new.txt "new"
    cp -a one two
    unison
    mounted one rm notes/new.txt notes/a.txt
    keep_up --method word two
    unison
    mounted one lists notes "b.txt c.txt d.txt e.txt long.txt new.txt"
    mounted one rm notes/new.txt
    unison
    mounted two lists notes "b.txt c.txt d.txt e.txt long.txt"
}

run_tests "$@"
