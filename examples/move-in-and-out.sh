#!/bin/bash
# Moves a folder of documents into a store, and back out.
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"

mkdir documents
cp -R "$PROJECT"/{codec,search,fs} documents

say "Packing copies the folder, and leaves it as it is."
run 'densefs pack documents documents.dense'
run 'du -sh documents documents.dense'

say "Compare the two before you let go of the original."
run 'densefs mount documents.dense mnt'
run 'diff -r documents mnt && echo identical'
run 'rm -r documents'
run "echo 'Written in the mount.' >mnt/new.txt"
run 'densefs unmount mnt'

say "The way out needs no mount."
run 'densefs unpack documents.dense documents'
run 'ls documents'
run 'cat documents/new.txt'
