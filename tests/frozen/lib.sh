#!/bin/bash
# What make.sh, which records a store's contents, shares with the tests that compare them.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../mount/lib.sh"

export FROZEN=$ROOT/tests/frozen

# thaw NAME: into $STORE.
thaw() {
    tar --extract --gzip --file "$FROZEN/$1.tar.gz" --directory "$STORE" --no-same-owner \
        --preserve-permissions --warning=no-timestamp
}

# describe_tree DIR: each entry's path, type, mode, mtime and target, then each file's SHA-256.
describe_tree() (
    cd "$1" || exit
    TZ=UTC find . -mindepth 1 -printf '%P\t%y %m %TF %TT' \( -type l -printf ' %l\n' -o \
        -printf '\n' \) | sort
    find . -type f -printf '%P\0' | sort -z | xargs -0 sha256sum
)

# overwrite FILE OFFSET: with standard input.
overwrite() { dd of="$1" bs=64K seek="$2" oflag=seek_bytes conv=notrunc status=none; }
