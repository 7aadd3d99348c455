#!/bin/bash
# Everyday use of a store on another file system, held against a plain folder. The file system is
# exFAT unless BACKING names another, so nothing here needs links, modes or owners.
export BACKING=${BACKING:-exfat}
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

folds_case() { [[ $BACKING == exfat ]]; }

make_plain() {
    make_tree plain
    rm plain/link
}

# both COMMAND: runs a line of shell in the plain folder and in the mount.
both() {
    (cd plain && eval "$1")
    (cd "$MNT" && eval "$1")
}

assert_finds_as_grep() {
    local expected
    expected=$(cd plain && { grep -rlF "$1" || true; } | sort)
    assert_equal "$(find "$MNT/.search/$1/" -mindepth 1 -printf '%f\n' | sed 's|%2F|/|g' | sort)" \
        "$expected"
}

assert_all_is_kept() {
    assert_same_tree plain "$MNT"
    assert_finds_as_grep zebra
    densefs optimize --quiet "$MNT"
    assert_same_tree plain "$MNT"
    assert_finds_as_grep zebra
    remount_store
    assert_same_tree plain "$MNT"
    unmount_store
    assert_equal "$(<"$LOG")" ""
    densefs check "$STORE"
    densefs unpack "$STORE" unpacked
    assert_same_tree plain unpacked
}

# As memory pressure does. exFAT and sshfs then give their files new inode numbers.
shed_inodes() { [[ -z ${PRIVATE_MOUNTS-} ]] || mount --internal-only -o remount backing; }

test_edits_saves_renames_and_removals_are_kept() {
    make_plain
    densefs pack --quiet plain "$STORE"
    mount_store
    assert_same_tree plain "$MNT"
    both 'echo zebra >>notes/note1.txt && echo zebra >>book.txt && truncate -s 99 notes/note9.txt'
    both 'sed -i s/e/zebra/ notes/note2.txt && sed -i s/zebra/horse/ book.txt'
    both 'mv notes/note3.txt notes/note4.txt && mv notes/note5.txt noise.bin && mv notes/deep .'
    both 'rm notes/note6.txt notes/note1.txt && echo zebra >notes/note6.txt'
    both 'cp -r notes copy && rm -r notes && mv -T copy "empty directory"'
    assert_all_is_kept
}

test_a_name_can_change_its_case() {
    make_plain
    echo zebra >plain/été.txt
    densefs pack --quiet plain "$STORE"
    mount_store
    both 'mv notes/note1.txt notes/Note1.txt && mv book.txt BOOK.txt && mv été.txt Été.txt'
    both 'mv notes Notes && echo zebra >>BOOK.txt && echo zebra >>Notes/Note1.txt'
    assert_same_tree plain "$MNT"
    both 'mv BOOK.txt book.txt && echo zebra >>book.txt'
    assert_all_is_kept
}

test_another_spelling_never_reaches_a_file() {
    local name
    make_plain
    densefs pack --quiet plain "$STORE"
    mount_store -o upkeep=off
    for name in BOOK.txt NOTES notes/NOTE1.txt .DENSEFS; do
        assert_fails "No such file" stat "$MNT/$name"
        assert_fails "No such file" mv "$MNT/$name" "$MNT/moved"
        assert_fails "No such file" rm -r "$MNT/$name"
    done
    if folds_case; then
        assert_fails "File exists" cp plain/empty "$MNT/BOOK.txt"
        assert_fails "File exists" mv "$MNT/noise.bin" "$MNT/BOOK.txt"
        assert_fails "File exists" mv "$MNT/notes/note1.txt" "$MNT/BOOK.txt"
        assert_fails "File exists" mkdir "$MNT/NOTES"
        assert_exits 1 mv -T "$MNT/notes" "$MNT/EMPTY directory"
    else
        both 'mv noise.bin BOOK.txt && mkdir NOTES'
    fi
    both 'echo zebra >notes/NOTE2.txt'
    assert_all_is_kept
}

test_a_copied_store_keeps_members_that_differ_only_in_case() {
    make_plain
    echo lower >plain/twin
    echo upper >plain/TWIN
    echo mixed >plain/Twin
    densefs pack --quiet plain original
    cp -r original/. "$STORE"
    densefs check "$STORE"
    mount_store -o upkeep=off
    assert_same_tree plain "$MNT"
    both 'echo zebra >>twin'
    assert_same_tree plain "$MNT"
    assert_finds_as_grep upper
    # There is room for one loose file of these names, until it is packed again.
    if folds_case; then
        assert_fails "File exists" dd if=plain/twin of="$MNT/TWIN" status=none
        assert_same_tree plain "$MNT"
    fi
    both 'rm Twin'
    densefs optimize --quiet "$MNT"
    both 'echo zebra >>TWIN'
    assert_all_is_kept
}

test_a_search_sees_every_closed_write() {
    local round
    make_plain
    densefs pack --quiet plain "$STORE"
    mount_store -o upkeep=off
    assert_finds_as_grep zebra0
    sleep 1.1
    # The same sizes, within one tick of a coarse clock.
    for round in {1..6}; do
        ((round % 2 == 0)) || shed_inodes
        both "echo zebra$round | tee notes/note1.txt notes/deep/new$((round % 3)) >/dev/null"
        assert_finds_as_grep "zebra$round"
        assert_finds_as_grep "zebra$((round - 1))"
        assert_equal "$(densefs search "zebra$round" "$STORE" | wc -l)" 2
    done
    assert_all_is_kept
}

test_an_open_file_outlives_its_name() {
    make_plain
    densefs pack --quiet plain "$STORE"
    cp -r plain before
    mount_store
    exec 6>>"$MNT/notes/note2.txt" 7<"$MNT/book.txt" 8<"$MNT/noise.bin" 9<"$MNT/notes/deep/随筆.txt"
    both 'rm -r notes/deep book.txt && mv notes/note1.txt noise.bin && mv notes/note2.txt moved'
    shed_inodes
    echo zebra >&6
    echo zebra >>plain/moved
    assert_same_tree plain "$MNT"
    assert_finds_as_grep e
    cmp - before/book.txt <&7
    cmp - before/noise.bin <&8
    cmp - before/notes/deep/随筆.txt <&9
    exec 6>&- 7<&- 8<&- 9<&-
    assert_all_is_kept
}

test_pack_keeps_the_text_and_names_what_has_no_place() {
    make_tree plain
    chmod 4755 plain/noise.bin
    ln plain/book.txt plain/twin
    if [[ $BACKING == exfat || $BACKING == sshfs ]]; then
        assert_exits 2 densefs pack plain "$STORE" 2>complaints
        assert_contains "$(<complaints)" "twin: Operation not permitted"
        rm plain/twin
    else
        densefs pack plain "$STORE"
    fi
    if [[ $BACKING == exfat ]]; then
        assert_contains "$(<complaints)" "link: "
        rm plain/link
    fi
    mount_store
    assert_all_is_kept
}

use_as_a_guest() {
    densefs pack --quiet plain "$STORE"
    echo zebra >>plain/book.txt
    densefs pack --quiet plain "$STORE"
    densefs optimize --quiet --retrain "$STORE"
    densefs unpack "$STORE" home/unpacked
    assert_same_tree plain home/unpacked
}

# As with a stick that root has mounted, or a server that knows the user by another number.
test_a_user_need_not_own_the_backing_files() {
    make_plain
    chmod 777 "$STORE"
    give_to_user plain
    as "$ORDINARY_USER" use_as_a_guest
}

test_a_killed_writer_keeps_what_was_closed_and_a_second_is_refused() {
    make_plain
    mount_store
    cp -r plain/. "$MNT"
    assert_fails "another process is writing" densefs pack plain "$STORE"
    kill_daemon
    shed_inodes
    mount_store
    : >"$LOG"
    assert_all_is_kept
}

run_tests "$@"
