#!/bin/bash
# The daemon's life: starting, refusing to, options, signals and unmounting.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

# refuses MESSAGE ARGUMENT...: densefs exits with 2, and says so in one line.
refuses() {
    local code=0
    densefs "${@:2}" 2>complaint || code=$?
    assert_equal "$code" 2
    assert_contains "$(<complaint)" "$1"
    assert_equal "$(wc -l <complaint)" 1
}

test_a_mount_works_when_the_command_returns() {
    local round
    for round in 1 2 3; do
        # The substitution ends only if the daemon has let go of the pipe.
        assert_silent sh -c 'densefs mount store mnt 2>&1 3>&1'
        echo "$round" >>mnt/rounds
        densefs unmount mnt/
    done
    assert_equal "$(densefs cat store rounds | xargs)" "1 2 3"
}
test_an_ordinary_user_mounts_and_unmounts() { as_user test_a_mount_works_when_the_command_returns; }

test_a_mount_works_with_no_standard_descriptors() {
    densefs mount store mnt <&- >&- 2>&-
    echo text >mnt/file
    densefs unmount mnt
    densefs check store
}

test_findmnt_shows_the_store() {
    STORE=$HERE/'a, b\c "d"' MNT="$HERE/e, f"
    mkdir -p "$STORE" "$MNT"
    densefs mount -o noexec "$STORE" "$MNT"
    assert_equal "$(findmnt -no SOURCE "$MNT")" "$STORE"
    assert_equal "$(findmnt -no FSTYPE "$MNT")" fuse.densefs
    assert_contains "$(findmnt -no OPTIONS "$MNT")" noexec
    assert_contains "$(findmnt -no OPTIONS "$MNT")" default_permissions
    densefs unmount "$MNT"
}
test_findmnt_shows_an_ordinary_users_store() { as_user test_findmnt_shows_the_store; }

test_wrong_places_are_refused() {
    make_tree text
    densefs pack --quiet text packed
    refuses "missing" mount missing mnt
    refuses "densefs pack" mount text mnt
    refuses "mkdir" mount packed missing
    refuses "must be a directory" mount packed text/empty
    refuses "inside the store" mount packed packed/notes
    refuses "the order is" mount mnt packed
    refuses "no store is mounted" unmount mnt
    assert_silent ls -A mnt
}

test_wrong_arguments_are_refused() {
    refuses "colour: no such mount option" mount -o ro,colour store mnt
    refuses "needs a size" mount -o cache=12Q store mnt
    refuses "needs a size" mount -o cache=99999999999T store mnt
    refuses "needs a file name" mount -o search_name=a/b store mnt
    refuses "'on' or 'off'" mount -o upkeep=no store mnt
    refuses "-o needs a value" mount store mnt -o
    refuses "-z: no such option" mount -fz store mnt
    refuses "--zip: no such option" unmount --zip
    refuses "needs STORE and DIR" mount store
    refuses 'a\x1b[2J\x0a: no such command' $'a\e[2J\n'
    assert_silent ls -A store
}

test_a_busy_mount_point_and_a_second_writer_are_refused() {
    mount_store
    mkdir other
    refuses "busy" mount other mnt
    refuses "store" mount store other
    assert_exits 1 is_mounted "$HERE/other"
    unmount_store
}

test_a_missing_fuse_device_is_named() {
    needs_private_mounts
    assert_fails "modprobe fuse" unshare --mount sh -c \
        'mount -t tmpfs tmpfs /dev && : >/dev/null && densefs mount store mnt'
}

test_unmount_refuses_a_mount_in_use() {
    mount_store
    exec 7>mnt/open
    refuses "busy" unmount mnt
    echo "still writable" >&7
    exec 7>&-
    unmount_store
}
test_unmount_refuses_an_ordinary_users_mount_in_use() { as_user test_unmount_refuses_a_mount_in_use; }

test_unmount_waits_for_the_daemon() {
    mount_store
    generate english 3000000 >mnt/book
    densefs unmount mnt
    [[ $(ps -o state= -p "$(daemon_pid)" || true) != [RSD] ]]
}

test_unmount_tells_of_a_bind_mount_that_keeps_the_daemon() {
    needs_root
    mount_store
    mkdir bound
    mount --bind mnt bound
    refuses "still serves" unmount mnt
    densefs unmount bound
    within 10 daemon_has_ended
}

test_unmount_reports_a_failure_to_write() {
    mount_store
    echo text >mnt/file
    prlimit --pid "$(daemon_pid)" --fsize=0
    refuses "may not be on disk" unmount mnt
    assert_equal "$(densefs cat store file)" text
}

test_sigterm_unmounts_and_keeps_what_open_files_hold() {
    mount_store
    generate english 200000 >expected
    cp expected mnt/closed
    # A process of its own holds the file, since closing any copy of a descriptor would commit it.
    (printf 'not closed yet' && : >written && exec sleep 60) >mnt/open &
    local holder=$!
    within 10 test -e written
    exec 7<mnt/.search/e
    kill_daemon TERM
    kill "$holder"
    assert_equal "$(<"$MNT.exit")" 0
    assert_exits 1 is_mounted
    densefs cat store closed | cmp - expected
    assert_equal "$(densefs cat store open)" "not closed yet"
    densefs check store
}

test_a_dead_mount_point_is_cleared_away() {
    mount_store
    echo kept >mnt/file
    kill_daemon
    densefs mount store mnt/
    assert_equal "$(<mnt/file)" kept
    assert_equal "$(findmnt -no TARGET "$MNT")" "$MNT"
    densefs unmount mnt

    mount_store
    kill_daemon
    densefs unmount mnt
    assert_exits 1 is_mounted
}
test_an_ordinary_users_dead_mount_point_is_cleared_away() {
    as_user test_a_dead_mount_point_is_cleared_away
}

test_a_store_mounts_over_its_own_directory() {
    make_tree text
    densefs pack --quiet text store
    MNT=$STORE
    mount_store
    echo "a rare word" | tee text/new >store/new
    densefs optimize --quiet store
    kill_daemon
    mount_store
    assert_same_tree text store
    assert_equal "$(ls 'store/.search/rare word')" new
    unmount_store
    densefs check store
}

test_the_search_directory_can_be_renamed() {
    mount_store -o search_name=@find,cache=1M,upkeep=off
    mkdir mnt/.search
    echo word >mnt/.search/file
    assert_equal "$(ls mnt/@find/word)" %2Esearch%2Ffile
    unmount_store
}

test_the_daemons_umask_does_not_count() {
    umask 077
    mount_store
    umask 000
    touch mnt/file
    assert_equal "$(stat -c %a mnt/file)" 666
    unmount_store
}

test_the_soft_limit_on_descriptors_is_raised() {
    ulimit -Sn 64
    mount_store
    assert_equal "$(awk '/open files/ { print $4 }' "/proc/$(daemon_pid)/limits")" "$(ulimit -Hn)"
    unmount_store
}

run_tests "$@"
