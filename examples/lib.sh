#!/bin/bash
# Shared by the examples: each runs in a scratch directory, and prints its commands as it goes.
set -eu -o pipefail

PROJECT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PATH=$PATH:$PROJECT/build
command -v densefs >/dev/null || { echo "densefs is not built yet; run make" >&2 && exit 1; }

scratch=$(mktemp -d)
tidy_up() {
    cd /
    densefs unmount "$scratch/mnt" 2>/dev/null || true
    chmod -R u+rwX "$scratch"
    rm -rf --one-file-system "$scratch"
}
trap tidy_up EXIT
cd "$scratch"
mkdir mnt

say() { printf '\n# %s\n' "$*"; }

run() {
    printf '$ %s\n' "$1"
    eval "$1"
}
