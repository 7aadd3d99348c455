#!/bin/bash
# Searches by listing directories.
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"

say "An empty directory becomes a store."
run 'mkdir store && densefs mount store mnt'
mkdir mnt/essays
echo 'A fountain pen needs ink, and the ink needs a pot.' >mnt/essays/pens.txt
echo 'The pencil lives in /usr/share/desk.' >mnt/essays/pencils.txt
printf 'Pen: have the nib reground.\nBuy stamps.\n' >mnt/todo.md

say "A result's name is its path, with %2F for each slash."
run 'ls mnt/.search/pen'

say "Each directory has a .search of its own subtree."
run 'ls mnt/essays/.search/pen'

say "Modifiers stack, and apply to the next pattern."
run 'ls mnt/.search/+icase/+word/pen'
run "ls 'mnt/.search/+icase/+word/pen/+not/+regex/ink.*pot'"

say "%2F spells a slash in a pattern too, and +lines holds the matching lines."
run 'cat mnt/.search/%2Fusr%2Fshare/+lines'

say "The command takes the same queries, on a mount or a store."
run 'densefs search -n -i -w pen --not ink mnt'
