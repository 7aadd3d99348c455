#!/bin/bash
# What the benchmark's sections share. They run in a scratch directory, with $corpus set to the
# plain folder and $name to its name. Times are in microseconds until they are printed.

die() {
    echo "bench: $*" >&2
    exit 1
}

# Tables

# table TITLE NOTE COLUMN...
table() {
    printf '\n## %s\n\n%s\n\n' "$1" "$2"
    shift 2
    row "$@"
    printf '|%s\n' "$(printf -- '---|%.0s' "$@")"
}

row() { printf '|%s\n' "$(printf ' %s |' "$@")"; }

# figure EXPRESSION: its value, to about three digits.
figure() {
    awk "BEGIN { v = $1; printf((v >= 100 ? \"%.0f\" : v >= 10 ? \"%.1f\" : \"%.2f\"), v) }"
}

ms() { figure "$1 / 1000"; }
seconds() { figure "$1 / 1000000"; }
percent() { echo "$(figure "100 * $1 / $2")%"; }
ratio() { echo "$(figure "$1 / $2")×"; }

# quantile SHARE: of the numbers on standard input.
quantile() {
    sort -g | awk -v share="$1" '{ v[NR] = $1 }
        END { at = 1 + (NR - 1) * share; low = int(at); printf "%.6f\n", v[low] + (at - low) * (v[low + 1] - v[low]) }'
}

# median FILE [COLUMN]
median() { cut -d ' ' -f "${2:-1}" "$1" | quantile 0.5; }

# Folders

text_bytes() { find "$1/" -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f\n", sum }'; }
disk_bytes() { du -s --block-size 1 "$1/" | cut -f 1; }
file_count() { find "$1/" -type f -printf . | wc -c; }
read_all() { find "$1/" -type f -exec cat {} + >/dev/null; }

is_xml() { (($(find "$corpus/" -type f -name "*.xml" | wc -l) * 2 > $(file_count "$corpus"))); }

use_corpus() {
    corpus=$1 name=${1##*/}
    [[ -s $name.bytes ]] || text_bytes "$corpus" >"$name.bytes"
    [[ -s $name.sample ]] || sample "$corpus" "$SEED" >"$name.sample"
    bytes=$(<"$name.bytes")
}

# The slow peers get fewer turns on a large corpus, or none.
is_large() { ((bytes > 300000000)); }

# each_corpus FUNCTION
each_corpus() {
    local each
    for each in "${CORPORA[@]}"; do
        use_corpus "$each"
        "$1"
    done
}

# Running

# timed OUTPUT COMMAND...: sets $took, $peak (KiB) and $code. Exit code 1 is a search without hits.
timed() {
    local result
    result=$(stopwatch "$@" </dev/null)
    read -r took peak code <<<"$result"
    ((code <= 1 || code == 124)) || die "exit code $code: ${*:2}"
}

# The store and the image are made once, and remember what that took.
need_store() {
    [[ ! -s $name.packed ]] || return 0
    rm -rf "$name.store"
    read_all "$corpus"
    sync -f .
    timed - densefs pack --quiet "$corpus" "$name.store"
    echo "$took $peak" >"$name.packed"
}

need_image() {
    [[ ! -s $name.squashed ]] || return 0
    timed - mksquashfs "$corpus" "$name.image" -comp zstd -noappend -quiet -no-progress
    echo "$took" >"$name.squashed"
}

# serve STORE [OPTIONS]
serve() { densefs mount -o "${2:-}" "$1" "$PWD/mnt"; }
unserve() { densefs unmount mnt; }

# daemon_figure FILE KEY: a number from /proc about the process that has the mount point as an argument.
daemon_figure() {
    local command
    for command in /proc/[0-9]*/cmdline; do
        ! grep -qszxF "$PWD/mnt" "$command" || awk "/^$2:/ { print \$2 }" "${command%/*}/$1"
    done
}

# Searching

# shellcheck disable=SC2034
RACE_COLUMNS=("files found" "densefs, ms" "peer, ms" "faster by" "at worst" "same results")
LS_OPTIONS=()

# draw KIND COUNT [SET]: patterns. Those of another set are others.
draw() { patterns "$name.sample" "$1" "$2" $((SEED * 10 + ${3:-0})); }

# The pattern as a name under .search.
spelled() {
    local pattern=${1//%/%25}
    pattern=${pattern//\//%2F}
    pattern=${pattern/#+/%2B}
    echo "${pattern/#./%2E}"
}

# Fills the caches, with patterns that are then not timed.
warm_up() {
    local pattern
    { draw absent 2 9 && draw letters 2 9; } | while IFS= read -r pattern; do
        ls "mnt/.search/$(spelled "$pattern")" >/dev/null
    done
    rg -uuu -lF "no such text" "$corpus" >/dev/null || true
}

listed_paths() { sed 's|\x1b\[[0-9;]*[mK]||g; s|%2F|/|g; s|%2E|.|g; s|%2B|+|g; s|%25|%|g' "$1" | sort; }
printed_paths() { cut -b "$(($(printf %s "$corpus/" | wc -c) + 1))-" "$1" | sort; }

# agree QUERY OURS THEIRS: prints 1 or 0, and notes a difference for the end of the report.
agree() {
    if [[ $2 == "$3" ]]; then
        echo 1
    else
        echo "- $name: \`$1\`: $(grep -c . <<<"$2") files against the peer's $(grep -c . <<<"$3")" >>differences
        echo 0
    fi
}

# lap OUR_TIME QUERY OUR_PATHS THEIR_PATHS: after the peer's turn, prints both times, their ratio,
# the number of files found, and whether the results agree.
lap() { echo "$1 $took $(figure "$took / $1") $(grep -c . <<<"$3") $(agree "${@:2}")"; }

# race MODIFIERS PATTERN RG_OPTION...: one listing, then ripgrep's same query.
race() {
    local query ours
    query=$1$(spelled "$2")
    timed ours ls "${LS_OPTIONS[@]}" "mnt/.search/$query"
    ours=$took
    timed theirs rg -uuu -l "${@:3}" -e "$2" "$corpus"
    lap "$ours" "$query" "$(listed_paths ours)" "$(printed_paths theirs)"
}

# race_all MODIFIERS RG_OPTION...: for each pattern on standard input.
race_all() {
    local pattern
    while IFS= read -r pattern; do
        race "$1" "$pattern" "${@:2}"
    done
}

# race_row LABEL FILE
race_row() {
    [[ -s $2 ]] || return 0
    local ours theirs
    ours=$(median "$2" 1) theirs=$(median "$2" 2)
    row "$name" "$1" "$(printf %.0f "$(median "$2" 4)")" \
        "$(ms "$ours")" "$(ms "$theirs")" "$(ratio "$theirs" "$ours")" \
        "$(ratio "$(cut -d ' ' -f 3 "$2" | quantile 0)" 1)" \
        "$(grep -c ' 1$' "$2") of $(wc -l <"$2")"
}
