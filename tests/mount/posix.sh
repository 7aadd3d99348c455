#!/bin/bash
# What programs expect of any file system.
# Also run with BACKING=bindfs.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

test_system_calls_behave() {
    mount_store
    calls set "$MNT"
    densefs optimize --quiet "$MNT"
    remount_store
    calls verify "$MNT"
    unmount_store
}

test_system_calls_behave_for_an_ordinary_user() { as_user test_system_calls_behave; }

test_text_copied_into_an_empty_mount_is_compressed() {
    generate english 6000000 >text
    mount_store -o upkeep=off
    cp text "$MNT"
    remount_store -o upkeep=off
    cmp text "$MNT/text"
    unmount_store
    (($(du -sb "$STORE" | cut -f1) < 3000000)) || fail "not compressed"
    [[ -n $(ls "$STORE/.densefs/books") ]] || fail "no codebook was trained"
}

test_readers_that_stream_side_by_side_each_get_their_own_text() {
    local name readers=()
    mkdir source
    generate english 6000000 >source/one
    rev source/one >source/other
    densefs pack --method char source "$STORE"
    mount_store
    for name in one other one other; do
        cmp "source/$name" "$MNT/$name" &
        readers+=($!)
        dd if="$MNT/$name" iflag=direct bs=300K status=none | cmp - "source/$name" &
        readers+=($!)
    done
    for name in "${readers[@]}"; do wait "$name"; done
}

test_a_shorter_overwrite_drops_the_old_tail() {
    mount_store
    generate english 200000 >"$MNT/file"
    echo short >"$MNT/file"
    remount_store
    assert_equal "$(<"$MNT/file")" short
    unmount_store
}

identity() { (cd "$MNT" && stat -c '%n %i %h %s %a %u %y' -- *); }

test_inodes_links_and_times_outlive_recoding_and_remounting() {
    local before
    mount_store
    generate english 3000 >"$MNT/small"
    generate english 3000 2 >"$MNT/linked"
    generate english 900000 >"$MNT/large"
    ln "$MNT/linked" "$MNT/twin"
    before=$(identity)
    densefs optimize --quiet --method pair "$MNT"
    remount_store
    assert_equal "$(identity)" "$before"
    [[ ! -e $STORE/small ]]
    ln "$MNT/small" "$MNT/other"
    echo more >>"$MNT/other"
    remount_store
    assert_equal "$(stat -c '%i %h %s' "$MNT/small")" "$(stat -c '%i 2 3005' "$MNT/other")"
    cmp "$MNT/small" "$MNT/other"
    unmount_store
}

test_names_of_255_bytes_work_and_longer_ones_are_refused() {
    local name
    printf -v name '%0255d' 7
    mount_store
    echo long >"$MNT/$name"
    assert_fails "File name too long" touch "$MNT/${name}x"
    densefs optimize --quiet "$MNT"
    remount_store
    assert_equal "$(<"$MNT/$name")" long
    unmount_store
}

test_a_store_can_be_kept_in_a_mount() {
    make_tree tree
    densefs pack --quiet tree inner
    mount_store
    cp -a inner/. "$MNT"
    remount_store
    assert_same_tree inner "$MNT"
    densefs cat "$MNT" notes/note3.txt | cmp - tree/notes/note3.txt
    unmount_store
}

test_special_files_are_kept() {
    needs_root
    mount_store
    mkfifo "$MNT/fifo"
    mknod "$MNT/device" c 1 3
    remount_store
    assert_equal "$(stat -c '%F %t,%T' "$MNT/device")" "character special file 1,3"
    echo through >"$MNT/fifo" &
    assert_equal "$(<"$MNT/fifo")" through
    wait $!
    unmount_store
}

test_extended_attributes_are_those_of_the_backing_file() {
    mount_store
    echo text >"$MNT/file"
    if backing_is_poor; then
        assert_fails "not supported" setfattr -n user.colour -v blue "$MNT/file"
    else
        setfattr -n user.colour -v blue "$MNT/file"
        densefs optimize --quiet "$MNT"
        remount_store
        assert_equal "$(getfattr --only-values -n user.colour "$MNT/file")" blue
        setfattr -x user.colour "$MNT/file"
        assert_silent getfattr -d "$MNT/file"
    fi
    unmount_store
}

try_closed_modes() {
    local mode
    mount_store
    for mode in 000 200 444 4755; do
        echo text >"$MNT/$mode"
        chmod "$mode" "$MNT/$mode"
    done
    densefs optimize --quiet "$MNT"
    remount_store
    assert_fails "Permission denied" cat "$MNT/000"
    assert_fails "Permission denied" cat "$MNT/200"
    assert_fails "Permission denied" tee "$MNT/444"
    echo more >>"$MNT/200"
    touch -d 2001-02-03 "$MNT"/*
    mv "$MNT/000" "$MNT/0"
    remount_store
    assert_equal "$(cd "$MNT" && stat -c '%n %a %s %.10y' -- * | tr '\n' ,)" \
        "0 0 5 2001-02-03,200 200 10 2001-02-03,444 444 5 2001-02-03,4755 4755 5 2001-02-03,"
    chmod 600 "$MNT"/*
    assert_equal "$(cat "$MNT/0" "$MNT/200")" $'text\ntext\nmore'
    unmount_store
}

test_modes_that_shut_out_the_owner_work_for_an_ordinary_user() { as_user try_closed_modes; }

test_a_read_only_mount_refuses_changes() {
    make_tree tree
    densefs pack --quiet tree "$STORE"
    mount_store -o ro
    assert_same_tree tree "$MNT"
    assert_fails "Read-only file system" touch "$MNT/new"
    assert_fails "Read-only file system" rm "$MNT/book.txt"
    unmount_store
}

test_others_own_what_they_make_and_learn_nothing_from_the_store() {
    needs_root
    mount_store -o allow_other
    chmod 1777 "$MNT"
    (umask 077 && generate english 5000 >"$MNT/secret")
    as nobody mkdir "$MNT/theirs"
    as nobody cp /etc/passwd "$MNT/theirs/file"
    assert_fails "Permission denied" as nobody cat "$MNT/secret"
    densefs optimize --quiet --method pair "$MNT"
    remount_store -o allow_other
    assert_equal "$(stat -c %U "$MNT/theirs" "$MNT/theirs/file" | uniq)" nobody
    unmount_store
    assert_fails "Permission denied" as nobody stat "$STORE/theirs"
    densefs unpack "$STORE" out
    assert_equal "$(stat -c %a out)" 1777
    chmod 755 "$STORE"
    assert_silent as nobody find "$STORE" -type d ! \( -readable -executable \) -prune -o \
        -type f -size +1c -readable -print
    mount_store -o allow_other
    assert_contains "$(<"$LOG")" "other users can enter"
    unmount_store
}

test_a_default_acl_overrides_the_umask() {
    ! backing_is_poor || return 0
    mount_store
    mkdir "$MNT/shared"
    setfacl -d -m g:daemon:rwx "$MNT/shared"
    touch "$MNT/shared/file" "$MNT/file"
    assert_equal "$(stat -c %a "$MNT/shared/file" "$MNT/file")" $'664\n644'
    unmount_store
}

run_tests "$@"
