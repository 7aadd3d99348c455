#!/bin/bash
# A mount against a plain directory. MODEL_OPERATIONS and MODEL_SEED give a longer or another run.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

export DENSEFS_IDLE_MS=20

test_one_thread_agrees_across_remounts() {
    mkdir plain
    densefs mount "$STORE" "$MNT"
    model "$STORE" "$MNT" plain "${MODEL_SEED:-1}" "${MODEL_OPERATIONS:-12000}" 1
    densefs unmount "$MNT"
    densefs check "$STORE"
    densefs unpack "$STORE" unpacked
    assert_same_tree plain unpacked
}

test_eight_threads_agree() {
    mkdir plain
    mount_store
    model "$STORE" "$MNT" plain "${MODEL_SEED:-2}" "${MODEL_OPERATIONS:-8000}" 8
    remount_store
    assert_same_tree plain "$MNT"
    unmount_store
    densefs check "$STORE"
}

run_tests "$@"
