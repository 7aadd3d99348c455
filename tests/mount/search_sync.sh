#!/bin/bash
# Searches of a store that other programs copy, and change under a live mount.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

listing_is() { [[ $(cd "$MNT/.search/$1" && echo *) == "$2" ]]; }

# in_copy COMMAND: runs it in a mount of the other copy, and leaves that unmounted.
in_copy() {
    STORE=$PWD/copy MNT=$PWD/other mount_store -o upkeep=off
    (cd other && eval "$1")
    MNT=$PWD/other unmount_store
}

make_copies() {
    needs rsync
    mkdir -p tree/d
    for name in edited kept removed; do echo "old $name" >"tree/d/$name"; done
    generate english 200000 >tree/large
    densefs pack --quiet tree "$STORE"
    rsync -a "$STORE/" copy
}

follow_rsync() {
    make_copies
    mount_store -o "$1"
    listing_is old 'd%2Fedited d%2Fkept d%2Fremoved'
    in_copy 'echo zebra >d/edited; rm d/removed; mkdir -p e/f; echo zebra >e/f/new; echo zebra >>large'
    rsync -a --delete --inplace --exclude /.densefs/state-* copy/ "$STORE"
    within 5 listing_is zebra 'd%2Fedited e%2Ff%2Fnew large'
    listing_is 'old ' 'd%2Fkept'
    assert_equal "$(cut -d: -f1 "$MNT/.search/zebra/+lines" | xargs)" 'd/edited e/f/new large'
}

test_a_writing_mount_finds_what_rsync_brings() { follow_rsync upkeep=off; }
test_a_read_only_mount_finds_what_rsync_brings() { follow_rsync ro; }

test_both_sides_of_a_conflict_are_found() {
    make_copies
    mount_store -o upkeep=off
    echo "zebra here" >"$MNT/d/edited"
    densefs optimize --quiet "$MNT"
    in_copy 'echo "zebra there" >d/edited'
    densefs optimize --quiet copy
    rsync -a copy/ "$STORE"
    within 5 listing_is zebra 'd%2Fedited d%2Fedited.conflict-'"$(cd "$MNT/d" && for name in edited.*; do echo "${name#*-}"; done)"
    assert_equal "$(densefs search zebra "$STORE")" "$(cd "$MNT" && grep -rl zebra | sort)"
}

test_what_is_missing_is_named_until_it_arrives() {
    make_copies
    rm "$STORE"/d/.densefs-pack-*
    mount_store -o ro
    assert_fails d/.densefs-pack- densefs search 'old kept' "$MNT"
    assert_fails 'Input/output error' ls "$MNT/.search/old kept"
    rsync -a copy/ "$STORE"
    within 5 listing_is 'old kept' 'd%2Fkept'
}

run_tests "$@"
