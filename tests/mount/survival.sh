#!/bin/bash
# Kills, full disks, damage and sheer numbers. KILLS and MANY_FILES give longer runs.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

keep_busy() {
    while ls "$MNT/.search/the pen" && densefs optimize --quiet --retrain "$MNT"; do :; done
}

test_kills_under_load_lose_nothing_that_was_closed() {
    local round writers
    export DENSEFS_IDLE_MS=10
    RANDOM=1
    make_tree tree
    mount_store
    cp -a tree "$MNT/still"
    mkdir "$MNT/one" "$MNT/two"
    for ((round = 0; round < ${KILLS:-10}; round++)); do
        ledger write "$MNT/one" one.book "$round" &
        writers=($!)
        ledger write "$MNT/two" two.book "1$round" &
        writers+=($!)
        keep_busy &>/dev/null &
        writers+=($!)
        sleep "0.$((RANDOM % 3))$((RANDOM % 9 + 1))"
        kill_daemon
        wait "${writers[@]}" || :
        mount_store
        ledger verify "$MNT/one" one.book 0
        ledger verify "$MNT/two" two.book 0
        assert_same_tree tree "$MNT/still"
        densefs check "$STORE"
    done
    unmount_store
}

fill_the_disk() { cat /dev/zero >>small/ballast 2>/dev/null || :; }

test_a_full_disk_loses_nothing() {
    needs_private_mounts
    make_tree tree
    mkdir small
    mount -t tmpfs -o size=3m tmpfs small
    STORE=$PWD/small/store
    densefs pack --quiet tree "$STORE"
    generate random 5000000 >large
    mount_store
    assert_fails "No space left" cp large "$MNT/large"
    rm "$MNT/large"
    fill_the_disk
    assert_fails "No space left" cp large "$MNT/book.txt"
    assert_fails "No space left" cp tree/book.txt "$MNT/notes/note3.txt"
    assert_fails "No space left" dd if=tree/book.txt of="$MNT/noise.bin" conv=notrunc count=9
    mv "$MNT/noise.bin" "$MNT/moved"
    mv "$MNT/moved" "$MNT/noise.bin"
    cmp tree/noise.bin "$MNT/noise.bin"
    fill_the_disk
    kill_daemon
    mount_store
    assert_same_tree tree "$MNT"
    assert_equal "$(densefs search --bytes 'the pen' "$MNT")" \
        "$(cd tree && grep -rlF 'the pen' -- * | grep -vx link | LC_ALL=C sort)"
    remount_store
    rm -r "$MNT/notes" "$MNT/book.txt"
    cp tree/notes/note9.txt "$MNT"
    remount_store
    cmp tree/notes/note9.txt "$MNT/note9.txt"
    unmount_store
    densefs check "$STORE"
}

test_a_damaged_file_is_named_and_can_be_listed_renamed_replaced_and_removed() {
    local member
    make_tree tree
    densefs pack --quiet tree "$STORE"
    flip_bit "$STORE/book.txt" 5000
    flip_bit "$STORE/noise.bin" 20
    truncate -s 0 "$STORE/notes/deep/随筆.txt"
    flip_bit "$STORE"/notes/.densefs-pack-* 3000
    mount_store
    assert_fails "Input/output error" cat "$MNT/book.txt"
    assert_fails "Input/output error" cat "$MNT/noise.bin"
    assert_fails "Input/output error" cat "$MNT/notes/deep/随筆.txt"
    assert_contains "$(<"$LOG")" "book.txt: damaged"
    ls -lR "$MNT"
    mv "$MNT/noise.bin" "$MNT/renamed"
    member=$(densefs check "$STORE" | sed -n 's/^\(notes.note[0-9]*.txt\): damaged.*/\1/p' || true)
    mv "$MNT/$member" "$MNT/moved"
    assert_fails "Input/output error" cat "$MNT/moved"
    echo mended >"$MNT/renamed"
    rm -r "$MNT/notes" "$MNT/book.txt" "$MNT/moved"
    remount_store
    assert_equal "$(<"$MNT/renamed")" mended
    unmount_store
    densefs check "$STORE"
}

test_a_lost_pack_is_named_until_its_marker_is_removed() {
    make_tree tree
    densefs pack --quiet tree "$STORE"
    rm "$STORE"/notes/.densefs-pack-*
    mount_store
    assert_fails "Input/output error" ls "$MNT/notes"
    assert_fails "Input/output error" cat "$MNT/notes/note2.txt"
    assert_contains "$(<"$LOG")" "is missing"
    rm "$STORE"/notes/.densefs-has-*
    within 10 ls "$MNT/notes"
    echo new >"$MNT/notes/note2.txt"
    rm -r "$MNT/notes"
    unmount_store
    densefs check "$STORE"
}

test_a_crash_does_not_excuse_older_damage() {
    make_tree tree
    densefs pack --quiet tree "$STORE"
    dd if=/dev/zero of="$STORE/book.txt" count=1 conv=notrunc status=none
    truncate -s 0 "$STORE/noise.bin"
    mount_store
    echo text >"$MNT/new"
    chmod 600 "$MNT/book.txt"
    assert_fails "Input/output error" cat "$MNT/book.txt"
    kill_daemon
    mount_store
    assert_fails "Input/output error" cat "$MNT/book.txt"
    assert_fails "Input/output error" cat "$MNT/noise.bin"
    unmount_store
}

test_a_deep_tree_is_recovered_with_few_descriptors() {
    local deep
    deep=$(printf 'd/%.0s' {1..400})
    ulimit -n 256
    mount_store
    mkdir -p "$MNT/$deep"
    echo deep >"$MNT/$deep/file"
    kill_daemon
    mount_store
    assert_equal "$(<"$MNT/$deep/file")" deep
    unmount_store
    densefs check "$STORE"
}

test_many_files_need_few_descriptors() {
    local count=${MANY_FILES:-3000} i
    ulimit -n 1024
    mount_store
    for ((i = 0; i < count; i++)); do
        ((i >= 1500)) || mkdir "$MNT/$i"
        echo "file $i." >"$MNT/$((i % 1500))/$i"
    done
    densefs optimize --quiet "$MNT"
    remount_store
    assert_equal "$(find "$MNT" -type f -size 1 -exec cat {} + | sort -u | wc -l)" "$count"
    assert_equal "$(ls "$MNT/.search/file 1234.")" "1234%2F1234"
    rm -r "${MNT:?}"/*
    unmount_store
}

test_copies_of_a_store_open_whole() {
    local copy
    make_tree tree
    densefs pack --quiet tree "$STORE"
    cp -r --sparse=never "$STORE" by-cp
    rsync -a "$STORE/" by-rsync
    mkdir by-tar
    tar -C "$STORE" -c . | tar -C by-tar -x
    for copy in by-*; do
        STORE=$copy mount_store
        assert_same_tree tree "$MNT"
        assert_equal "$(stat -c %y "$MNT/book.txt")" "$(stat -c %y tree/book.txt)"
        assert_equal "$(ls "$MNT/.search/the pen")" "$(densefs search 'the pen' "$STORE" | sed 's|/|%2F|g')"
        unmount_store
        densefs check "$copy"
    done
}

test_a_stream_copied_or_renamed_in_the_store_still_decodes() {
    make_tree tree
    densefs pack --quiet tree "$STORE"
    cp "$STORE/book.txt" "$STORE/notes/book (conflicted copy).txt"
    mv "$STORE/noise.bin" "$STORE/notes/deep/moved"
    mount_store
    cmp tree/book.txt "$MNT/notes/book (conflicted copy).txt"
    cmp tree/noise.bin "$MNT/notes/deep/moved"
    unmount_store
}

run_tests "$@"
