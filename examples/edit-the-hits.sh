#!/bin/bash
# Edits the files that a search lists.
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"

mkdir store
densefs mount store mnt
mkdir mnt/letters
echo 'Please write to 12 Mill Lane.' >mnt/letters/bank.txt
echo 'Parcels go to 12 Mill Lane.' >mnt/letters/shop.txt
echo 'The mill is closed on Sundays.' >mnt/outing.txt

say "A result is a symlink to the real file, so an editor can open it."
run "readlink 'mnt/.search/Mill Lane/'*"

say "Saving through a result saves the real file, so sed edits every hit."
run "sed -i 's/12 Mill Lane/3 Quay Street/' 'mnt/.search/Mill Lane/'*"

say "The next listing sees the change."
run "ls 'mnt/.search/Mill Lane' | wc -l"
run "cat 'mnt/.search/Quay Street/+lines'"

say "For other tools, the command prints real paths."
run "(cd mnt && densefs search -0 'Quay Street' . | xargs -0 wc -w)"
