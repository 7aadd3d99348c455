#!/bin/bash
# What the tests of backups and syncing share, on top of the mount tests' harness.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../mount/lib.sh"

# note WORDS: a small file's text, which starts with a line of these words.
note() { echo "$1" && generate english 1500 "${#1}"; }

# make_store STORE: five packed notes, one more in another directory, and a loose file.
make_store() {
    local name
    mkdir -p source/notes source/other
    for name in a b c d e; do
        note "version 1 of $name" >"source/notes/$name.txt"
    done
    note "the other a" >source/other/a.txt
    { echo "version 1 of long" && generate english 150000; } >source/notes/long.txt
    densefs pack source "$1" >/dev/null
}

# mounted STORE COMMAND...: runs the command at the root of a mount that does no upkeep.
mounted() {
    STORE=$1 mount_store -o upkeep=off
    (cd "$MNT" && "${@:2}")
    unmount_store
}

# save PATH WORDS
save() { note "$2" >"$1"; }

# Prints nothing of a file that cannot be read.
first_line() { sed -n 1p "$1" 2>/dev/null || true; }
starts_with() { [[ $(first_line "$1") == "$2" ]]; }

# assert_stored STORE PATH WORDS
assert_stored() { assert_equal "$(densefs cat "$1" "$2" | sed -n 1p)" "$3"; }

# lists DIR NAMES
lists() { [[ $(cd "$1" && echo *) == "$2" ]] 2>/dev/null; }

# backing_files DIR...: changes if anything there is written.
backing_files() { find "$@" -type f -printf '%p %s %T@ %C@\n' | sort; }
