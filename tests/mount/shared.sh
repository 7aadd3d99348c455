#!/bin/bash
# Read-only mounts, and reading commands, beside a store's one writer.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

DELAY=2

mount_reader() { MNT=$HERE/$1 LOG=$HERE/$1.log mount_store -o ro; }
holds() { [[ $(cat "$1" 2>/dev/null) == "$2" ]]; }
lists() { ls "$1" >listing && [[ $(<listing) == "$2" ]]; }

unmount_quiet_reader() {
    MNT=$HERE/$1 unmount_store
    assert_equal "$(<"$1.log")" ""
}

test_readers_follow_the_writer_in_time() {
    mount_store
    mount_reader first
    mount_reader second
    mkdir mnt/sub
    within $DELAY test -d first/sub
    assert_exits 1 test -e first/sub/file
    lists first/.search/apple ""

    echo apple >mnt/sub/file
    within $DELAY holds first/sub/file apple
    within $DELAY lists first/.search/apple sub%2Ffile
    within $DELAY holds second/sub/file apple

    # The same size and time: only the contents tell.
    touch -r mnt/sub/file time
    echo lemon >mnt/sub/file
    touch -r time mnt/sub/file
    within $DELAY holds first/sub/file lemon
    within $DELAY lists first/.search/lemon sub%2Ffile
    lists first/.search/apple ""

    mv mnt/sub mnt/moved
    within $DELAY holds first/moved/file lemon
    within $DELAY lists first moved
    within $DELAY lists first/.search/lemon moved%2Ffile

    rm mnt/moved/file
    within $DELAY test ! -e first/moved/file
    within $DELAY lists first/.search/lemon ""

    assert_fails "Read-only" touch second/new
    unmount_quiet_reader first
    unmount_quiet_reader second
    unmount_store
}

test_an_open_file_follows_appends() {
    local line
    mount_store
    echo one >mnt/log
    mount_reader reader
    exec 7<reader/log
    read -r -u 7 line
    echo two >>mnt/log
    within $DELAY read -r -u 7 line
    assert_equal "$line" two
    exec 7<&-
    unmount_quiet_reader reader
    unmount_store
}

test_a_reader_follows_new_codebooks_and_packs() {
    make_tree text
    mount_store
    mount_reader reader
    cp -a text/. mnt
    within $DELAY diff -rq text reader
    exec 7<reader/book.txt
    densefs optimize --quiet --retrain --method word mnt
    cmp - text/book.txt <&7
    exec 7<&-
    assert_same_tree text reader
    assert_equal "$(densefs search e reader)" "$(densefs search e mnt)"
    unmount_quiet_reader reader
    unmount_store
}

# Changes the store in every way but the contents of `steady`, until told to stop.
churn() {
    local round
    for ((round = 1; round < 4 || SECONDS < $1; round++)); do
        cp "version$((round % 2))" mnt/busy/saving
        mv mnt/busy/saving mnt/busy/saved
        dd if="version$((round % 2))" of=mnt/busy/rewritten conv=notrunc bs=1M status=none
        cp -r text/notes "mnt/busy/notes$round"
        rm -rf "mnt/busy/notes$((round - 1))"
        densefs optimize --quiet --retrain mnt
    done
    : >churned
}

test_readers_see_no_wrong_bytes_and_no_damage_under_churn() {
    make_tree text
    generate english 200000 7 >version0
    generate english 200000 8 >version1
    mount_store
    mkdir mnt/busy
    cp -a text mnt/steady
    cp version0 mnt/busy/saved
    mount_reader reader
    local hits writer
    hits=$(densefs search e mnt/steady)

    churn $((SECONDS + 5)) &
    writer=$!
    while [[ ! -e churned ]] && kill -0 $writer; do
        assert_same_tree text reader/steady
        assert_equal "$(densefs search e reader/steady)" "$hits"
        ls reader/.search/e >/dev/null
        densefs check "$STORE"
        densefs cat "$STORE" steady/book.txt | cmp - text/book.txt
        # A file that was replaced under a reader may be stale, as on NFS.
        if cat reader/busy/saved >seen 2>complaint; then
            cmp -s seen version0 || cmp seen version1
        else
            assert_contains "$(<complaint)" Stale
        fi
    done
    wait $writer
    unmount_quiet_reader reader
    unmount_store
}

test_a_reader_changes_nothing_in_the_store() {
    make_tree text
    densefs pack --quiet text "$STORE"
    local before
    before=$(find "$STORE" -printf '%p %s %T@ %C@\n')
    mount_reader reader
    assert_same_tree text reader
    ls reader/.search/e
    unmount_quiet_reader reader
    assert_equal "$(find "$STORE" -printf '%p %s %T@ %C@\n')" "$before"
}

run_tests "$@"
