#!/bin/bash
# What the kernel leaves to a FUSE daemon, where it would see to it for a plain file system.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

test_data_stored_through_a_mapping_is_no_hole() {
    mount_store
    pages holes mnt
    unmount_store
}

test_a_files_block_size_is_the_unit_of_its_holes() {
    mount_store
    : >mnt/file
    assert_equal "$(stat -c %o mnt/file)" 65536
    remount_store
    assert_equal "$(stat -c %o mnt/file)" 65536
    unmount_store
}

test_a_time_set_after_a_store_through_a_mapping_lasts() {
    mount_store
    pages times mnt
    unmount_store
}

test_more_write_backs_than_workers_all_end() {
    mount_store
    pages crowd mnt
    unmount_store
}

test_sigterm_waits_for_a_write_back() {
    mount_store
    pages signal mnt "$(daemon_pid)" &
    within 30 daemon_has_ended
    wait $!
    assert_equal "$(<"$MNT.exit")" 0
    assert_equal "$(densefs cat store signalled | tr -d '\0' | wc -c)" 1048576
}

test_a_read_after_an_asynchronous_direct_write_is_fresh() {
    mount_store
    pages direct mnt
    unmount_store
}

# acl_story DIRECTORY: prints the mode after each step.
acl_story() (
    cd "$1"
    cp -p "$HOME/original" copy
    mkdir directory
    stat -c %a copy
    local name
    for name in copy directory .; do
        setfacl -m u:4001:rwx,o::x "$name"
        stat -c %a "$name"
        setfacl -b "$name"
        stat -c %a "$name"
        setfacl -m u:4001:rw "$name"
        setfattr -x system.posix_acl_access "$name"
        setfattr -x system.posix_acl_access "$name" || true
        stat -c %a "$name"
    done
)

test_the_mode_follows_an_acl_at_once() {
    needs setfacl setfattr
    mkdir "$HOME/plain"
    echo text >"$HOME/original"
    mount_store
    acl_story "$HOME/plain" >"$HOME/expected"
    acl_story mnt | diff "$HOME/expected" -
    assert_equal "$(stat -c %a store)" 700
    unmount_store
}
test_the_mode_follows_an_ordinary_users_acl() { as_user test_the_mode_follows_an_acl_at_once; }

# set_id_story DIRECTORY: user 4001 changes files of group 4002, from outside and inside that group.
set_id_story() (
    cd "$1"
    local groups mode change
    for groups in 4001 4001,4002; do
        for mode in 2666 6666 2777; do
            for change in 'setfacl -m u:4003:rwx f d' 'setfacl -m g::r f d' 'setfacl -dm g::r d' \
                'echo >>f' ': >f' 'truncate -s 1 f' 'fallocate -l 9 f' 'chgrp 4001 f d' 'touch f' \
                'chmod o-r f'; do
                rm -rf f d
                mkdir d
                echo text >f
                chown 4001:4002 f d
                chmod "$mode" f d
                setpriv --reuid 4001 --regid 4001 --groups "$groups" sh -c "$change"
                echo "$groups, $mode, $change: $(stat --printf '%a ' f d)"
            done
        done
    done
)

test_set_id_bits_are_cleared_as_on_a_plain_file_system() {
    needs_root
    needs setfacl
    mkdir plain
    mount_store -o allow_other,suid
    set_id_story plain >expected
    set_id_story mnt | diff expected -
    unmount_store
}

# mount_traced OPTIONS [as_user]: each sync of the daemon's is in the file `trace` by the time that
# its request is answered. The daemon is never idle for long enough to sync by itself.
mount_traced() {
    needs_root
    needs strace
    DENSEFS_IDLE_MS=86400000 "${@:2}" mount_store -o "$1"
    strace -f -y -o trace -e trace=fsync,fdatasync,syncfs -p "$(daemon_pid)" 2>attached &
    TRACER=$!
    within 10 test -s attached
    assert_contains "$(<attached)" attached
    "${@:2}" mkdir mnt/a mnt/b
}

# LeakSanitizer does not work in a process that is traced.
unmount_traced() {
    kill "$TRACER"
    wait "$TRACER" || true
    "$@" unmount_store
}

# syncs_of COMMAND [as_user]: runs it in the mount, and prints the synced paths, or "everything".
syncs_of() {
    local before
    before=$(wc -l <trace)
    "${@:2}" sh -c "cd mnt && $1"
    tail -n "+$((before + 1))" trace |
        sed -n -e 's/.*syncfs(.*/everything/p' -e "s|.*sync([0-9]*<$STORE/\([^.][^>]*\)>.*|\1|p" |
        sort -u | xargs
}

names_are_synced() {
    assert_equal "$(syncs_of ': >a/file')" "a a/file"
    assert_equal "$(syncs_of 'mkdir a/directory')" "a a/directory"
    assert_equal "$(syncs_of 'ln -s file a/symlink')" "a everything"
    assert_equal "$(syncs_of 'mkfifo a/fifo')" "a everything"
    assert_equal "$(syncs_of 'ln a/file b/link')" b
    assert_equal "$(syncs_of 'mv a/fifo a/pipe')" a
    assert_equal "$(syncs_of 'mv a/pipe b')" "a b"
    assert_equal "$(syncs_of 'rm b/link')" b
    assert_equal "$(syncs_of 'rmdir a/directory')" a
}

test_dirsync_syncs_each_change_of_a_name() {
    mount_traced dirsync
    names_are_synced
    assert_silent syncs_of 'chmod 600 a/file'
    unmount_traced
}

test_dirsync_syncs_a_directory_that_its_owner_may_not_read() {
    mount_traced dirsync as_user
    as_user touch mnt/a/file
    as_user chmod 300 mnt/a
    assert_equal "$(syncs_of 'rm a/file' as_user)" everything
    unmount_traced as_user
}

test_sync_syncs_every_change() {
    needs setfattr
    mount_traced sync
    names_are_synced
    local change
    for change in 'echo text >>' 'truncate -s 2' 'fallocate -l 9' ': >' 'chmod 600' 'touch -d @0' \
        'setfattr -n user.a' 'setfattr -x user.a'; do
        assert_equal "$change: $(syncs_of "$change a/file")" "$change: a/file"
    done
    assert_equal "$(syncs_of 'chmod 700 b')" b
    unmount_traced
}

test_async_undoes_sync() {
    mount_traced sync,async
    assert_silent syncs_of ': >a/file; mv a/file b; chmod 600 b/file; rm b/file'
    unmount_traced
}

# With auto_unmount, a fusermount3 outlives the daemon, and looks at the mount point last of all.
fusermount_has_ended() { ! pgrep -f "fusermount3 .* $MNT\$" >/dev/null; }

end_daemon() {
    kill_daemon TERM
    assert_equal "$(<"$MNT.exit")" 0
    within 10 fusermount_has_ended
}

test_sigterm_unmounts_only_its_own_mount() {
    local options
    mkdir "$HOME/second"
    for options in rw auto_unmount; do
        mount_store -o "$options"
        end_daemon
        assert_exits 1 is_mounted

        # An open file keeps the daemon when its mount is gone.
        mount_store -o "$options"
        exec 7>mnt/open
        fusermount3 -uz mnt
        densefs mount "$HOME/second" mnt
        echo "$options" >mnt/file
        end_daemon
        assert_equal "$(<mnt/file)" "$options"
        densefs unmount mnt
    done
    assert_equal "$(<"$LOG")" ""
}
test_sigterm_unmounts_only_an_ordinary_users_own_mount() {
    as_user test_sigterm_unmounts_only_its_own_mount
}

test_sigterm_spares_a_mount_that_covers_its_own() {
    needs_private_mounts
    local options
    for options in rw auto_unmount; do
        mount_store -o "$options"
        mount -t tmpfs cover mnt
        echo kept >mnt/file
        end_daemon
        assert_equal "$(<mnt/file)" kept
        umount mnt
        densefs unmount mnt
        assert_exits 1 is_mounted
    done
}

run_tests "$@"
