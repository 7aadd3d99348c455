#!/bin/bash
# Keeps forty drafts of one document in little more than the room of one.
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"

mkdir drafts
cat "$PROJECT"/fs/store/*/*.[ch] >drafts/01.txt
for number in {2..40}; do
    printf -v earlier drafts/%02d.txt $((number - 1))
    printf -v draft drafts/%02d.txt "$number"
    sed "$((number * 37))a A thought that came with draft $number." "$earlier" >"$draft"
done

say "pack sees the repeats, and picks the grammar method by itself."
run 'densefs pack drafts store'
run 'du -sh drafts/01.txt drafts store'
run 'densefs stat store'

say "Which drafts have this passage?"
run 'densefs mount store mnt'
run "ls 'mnt/.search/that came with draft 38.'"

say "Each is an ordinary file."
run 'diff mnt/37.txt mnt/38.txt || true'
