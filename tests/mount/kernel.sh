#!/bin/bash
# What the kernel leaves to a FUSE daemon, where it would see to it for a plain file system.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

test_data_stored_through_a_mapping_is_no_hole() {
    mount_store
    pages holes mnt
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

run_tests "$@"
