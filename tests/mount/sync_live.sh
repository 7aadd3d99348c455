#!/bin/bash
# Other programs change a store while it is mounted.
# shellcheck source=tests/sync/lib.sh
source "$(dirname "$0")/../sync/lib.sh"

export DENSEFS_IDLE_MS=20

# Generous, for a busy machine. A mount follows within about two seconds.
soon() { within 10 "$@"; }
reads_as() { cmp -s "$1" "$2"; }
is_gathered() { [[ ! -e $STORE/$1 ]]; }

# Writes a file and waits until upkeep has packed it, so that a whole pass has run.
await_upkeep() {
    local i
    for i in {1..8}; do
        save "$MNT/other/bait$i" "bait $i"
    done
    within 30 is_gathered other/bait8
}

await_idle_upkeep() {
    save "$MNT/other/bait" "bait"
    soon grep -q "upkeep: nothing is optimized" "$LOG"
}

rearrange() {
    save notes/a.txt "version 2 of a"
    sed -i '1s/1/2/' notes/long.txt
    mv notes/b.txt notes/moved.txt
    rm notes/c.txt
    mv other elsewhere
}

follow_a_sync() {
    make_store "$STORE"
    cp -a "$STORE" remote
    mount_store "$@"
    assert_same_tree source "$MNT"
    lists "$MNT/.search/version 2" "*"
    mounted_remote rearrange
    rsync -a --delete --modify-window=-1 remote/ "$STORE/"
    soon starts_with "$MNT/notes/a.txt" "version 2 of a"
    soon starts_with "$MNT/notes/long.txt" "version 2 of long"
    soon lists "$MNT/notes" "a.txt d.txt e.txt long.txt moved.txt"
    soon lists "$MNT" "elsewhere notes"
    soon lists "$MNT/.search/version 2" "notes%2Fa.txt notes%2Flong.txt"
    soon test ! -e "$MNT/notes/c.txt"

    mounted_remote save notes/d.txt "version 2 of d"
    densefs optimize --method word remote
    rsync -a --delete --modify-window=-1 remote/ "$STORE/"
    soon starts_with "$MNT/notes/d.txt" "version 2 of d"
    densefs unpack remote expected
    assert_same_tree expected "$MNT"
    unmount_store
    densefs check "$STORE"
}

mounted_remote() { MNT=$HERE/remote-mnt mounted remote "$@"; }

test_a_writing_mount_follows_a_sync() { follow_a_sync -o upkeep=off; }
test_a_read_only_mount_follows_a_sync() { follow_a_sync -o ro; }

test_a_pack_that_has_not_arrived_is_named_and_awaited() {
    make_store remote
    local pack=(remote/notes/.densefs-pack-*) books
    rsync -a --exclude "${pack[0]##*/}" remote/ "$STORE/"
    books=$(ls "$STORE/.densefs/books")
    mount_store
    assert_fails "Input/output error" cat "$MNT/notes/a.txt"
    assert_fails "Input/output error" ls "$MNT/notes"
    assert_fails "Input/output error" ls "$MNT/.search/version"
    assert_contains "$(<"$LOG")" "${pack[0]##*/}"
    reads_as source/notes/long.txt "$MNT/notes/long.txt"
    await_idle_upkeep
    for book in $books; do
        test -e "$STORE/.densefs/books/$book"
    done
    cp -a "${pack[0]}" "$STORE/notes"
    soon starts_with "$MNT/notes/a.txt" "version 1 of a"
    assert_same_tree source/notes "$MNT/notes"
    soon lists "$MNT/.search/version 1 of a" "notes%2Fa.txt"
    unmount_store
    densefs check "$STORE"
}

test_a_codebook_that_has_not_arrived_is_named_and_awaited() {
    make_store "$STORE"
    cp -a "$STORE" remote
    mount_store
    densefs optimize --method word remote
    local book
    book=$(comm -13 <(ls "$STORE/.densefs/books") <(ls remote/.densefs/books) | grep -xE '[0-9a-f]{16}')
    rsync -a --delete remote/notes/ "$STORE/notes/"
    assert_fails "Input/output error" cat "$MNT/notes/long.txt"
    assert_fails "Input/output error" cat "$MNT/notes/a.txt"
    assert_contains "$(<"$LOG")" "$book"
    await_idle_upkeep
    rsync -a remote/.densefs/{books,spare} "$STORE/.densefs"
    soon reads_as source/notes/long.txt "$MNT/notes/long.txt"
    assert_same_tree source/notes "$MNT/notes"
    unmount_store
    densefs check "$STORE"
}

test_a_codebook_that_arrives_before_its_files_is_kept() {
    make_store "$STORE"
    cp -a "$STORE" remote
    densefs optimize --method word remote
    mount_store
    rsync -a remote/.densefs/{books,spare} "$STORE/.densefs"
    await_upkeep
    rsync -a --delete remote/notes/ "$STORE/notes/"
    unmount_store
    densefs check "$STORE"
}

test_an_append_lands_at_the_end_of_a_file_that_was_just_replaced() {
    make_store "$STORE"
    cp -a "$STORE" remote
    mounted_remote sh -c 'echo "from afar" >>notes/a.txt && echo short >notes/b.txt && seq 9 >>notes/long.txt'
    densefs unpack remote expected
    mount_store -o upkeep=off
    assert_same_tree source "$MNT"
    rsync -a remote/notes/ "$STORE/notes/"
    for name in a b long; do
        echo "appended to $name" | tee -a "expected/notes/$name.txt" >>"$MNT/notes/$name.txt"
    done
    remount_store
    assert_same_tree expected "$MNT"
}

# rsync renames a new file over each, and ext4 gives the freed inode number to the next.
test_a_write_goes_to_its_own_file_after_all_were_replaced() {
    make_store "$STORE"
    mount_store -o upkeep=off
    for name in a b c d e; do
        save "$MNT/notes/$name.txt" "version 2 of $name"
    done
    cp -a "$MNT/." expected
    for round in 1 2 3 4; do
        rm -rf remote && cp -a "$STORE" remote
        rsync -a --ignore-times remote/notes/ "$STORE/notes/"
        for name in e a d b c; do
            cat "$MNT"/notes/?.txt >/dev/null
            echo "$round to $name" | tee -a "expected/notes/$name.txt" >>"$MNT/notes/$name.txt"
        done
    done
    remount_store
    assert_same_tree expected "$MNT"
}

test_a_reader_never_gives_the_file_that_took_a_freed_inode_number() {
    mount_store -o upkeep=off
    MNT=$HERE/reader mount_store -o ro
    for round in 1 2 3; do
        echo "text of a" >"$MNT/a$round"
        starts_with "reader/a$round" "text of a"
        sed -i 's/$/./' "$MNT/a$round"
        sync "$MNT/a$round"
        echo "text of b" >"$MNT/b$round"
        starts_with "reader/b$round" "text of b"
        assert_contains "$(<"reader/a$round")" "text of a"
    done
}

test_a_second_writer_is_refused_after_every_file_was_replaced() {
    make_store "$STORE"
    mount_store
    save "$MNT/new" "before"
    cp -a "$STORE" remote
    rsync -a --ignore-times remote/ "$STORE/"
    mkdir second
    assert_fails "$STORE" densefs mount "$STORE" second
    assert_exits 1 is_mounted second
    save "$MNT/new" "after"
    unmount_store
    densefs check "$STORE"
    assert_stored "$STORE" new after
}

write_and_sync() { generate english 200000 >"$MNT/new" && sync "$MNT/new"; }

test_writes_fail_once_the_store_is_removed() {
    make_store "$STORE"
    mount_store
    rm -r "$STORE/.densefs"
    assert_fails "" write_and_sync
    assert_contains "$(<"$LOG")" "removed"
}

test_foreign_files_are_left_as_they_are() {
    make_store "$STORE"
    mount_store -o upkeep=off
    save "$MNT/new" "unsynced"
    kill_daemon
    mkdir -p foreign/{.stfolder,.git,notes}
    echo "*.tmp" >foreign/.stignore
    echo "ref: refs/heads/main" >foreign/.git/HEAD
    echo "Bud1" >foreign/notes/.DS_Store
    rsync -a foreign/ "$STORE/"
    mount_store
    lists "$MNT/.search/version 1 of a" "notes%2Fa.txt"
    densefs check "$STORE"
    save "$MNT/new" "unsynced again"
    kill_daemon

    # Like a disk image, this one starts with zeros.
    { head -c 32768 /dev/zero && generate english 100000; } >foreign/notes/disc.iso
    echo "my only copy" >foreign/notes/plain.txt
    printf x >foreign/notes/one-byte
    cp foreign/notes/{disc.iso,plain.txt,one-byte} "$STORE/notes"
    foreign_files() { (cd foreign && find . -type f -printf "$STORE/%P\n") | xargs stat -c '%n %s %y %z'; }
    local before
    before=$(foreign_files)
    mount_store
    assert_fails "Input/output error" cat "$MNT/notes/plain.txt"
    assert_contains "$(<"$LOG")" "a plain file"
    for name in disc.iso plain.txt one-byte; do
        assert_fails "" tee -a "$MNT/notes/$name" <<<more
    done
    await_upkeep
    unmount_store
    densefs optimize --retrain "$STORE" || true
    assert_fails notes/plain.txt densefs check --repair "$STORE"
    assert_equal "$(foreign_files)" "$before"
}

run_tests "$@"
