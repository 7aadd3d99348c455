#!/bin/bash
# demo.sh [DIR]: packs real text, then mounts, reads, searches and edits it. DIR is only read.
[[ $# == 0 || -d $1 ]] || { echo "$1: not a directory" >&2 && exit 1; }
given=${1:+$(realpath -- "$1")}
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"
# Several pipelines here stop reading early.
set +o pipefail

TEXT_BYTES=30000000

# Licences, manuals and headers, as far as the machine has them.
collect_text() {
    local size path total=0
    mkdir text
    (cd /usr && find share/{common-licenses,perl,vim} include -type f -readable -size -2048k \
        -printf '%s %p\0' 2>/dev/null) |
        while read -r -d '' size path && (((total += size) <= TEXT_BYTES)); do
            printf '%s\0' "$path"
        done | (cd /usr && xargs -0 -r cp --parents -t "$scratch/text")
}

# Long words from all over the text, so that some are rare.
sample_words() {
    LC_ALL=C grep -rhoI -m 3 -E '\<[a-z]{9,14}\>' text/ | sort -u |
        awk '{ word[NR] = $0 } END { for (i = 1; i <= 3 && i <= NR; i++) print word[int((NR * i + 3) / 4)] }'
}

timed() {
    local start=${EPOCHREALTIME/[.,]/}
    run "$1"
    local tenths=$(((${EPOCHREALTIME/[.,]/} - start) / 100))
    printf '  (%d.%d ms)\n' $((tenths / 10)) $((tenths % 10))
}

if [[ $given ]]; then
    say "The text is that of $given."
    ln -s "$given" text
else
    say "The text is a copy of some licences, manuals and headers under /usr."
    collect_text
fi
timed 'densefs pack text/ store'
run 'du -sh text/ store'
run 'densefs stat store'

say "Mounted, the store is an ordinary folder."
timed 'densefs mount store mnt'
timed 'diff -r --no-dereference text/ mnt/'

say "Listing a directory searches the compressed files. The first search reads them in."
for word in $(sample_words) e; do
    timed "ls mnt/.search/+bytes/$word | wc -l"
    timed "LC_ALL=C grep -rlF $word text/ | wc -l"
done

say "A new file is found at once, and editing a result edits the file."
chmod u+w mnt
run "echo 'Buy ink for the 万年筆.' >mnt/shopping-list.txt"
run 'ls mnt/.search/万年筆'
run "echo 'And blotting paper.' >>mnt/.search/万年筆/shopping-list.txt"
run 'cat mnt/shopping-list.txt'
run "cat 'mnt/.search/+icase/BLOTTING PAPER/+lines'"

say "Unmounted, it can still be searched and checked."
timed 'densefs unmount mnt'
run "densefs search -n 'blotting paper' store"
timed 'densefs check store'
