#!/bin/bash
# Finds Japanese text in files of mixed encodings.
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"

mkdir letters
text='来週は京都に行きます。万年筆と時刻表を忘れないでください。'
for encoding in UTF-8 UTF-16 SHIFT_JIS EUC-JP; do
    echo "$text" | iconv -f UTF-8 -t "$encoding" >"letters/$encoding.txt"
done
echo '明日は東京都の図書館で本を読みます。' >letters/tokyo.txt
run 'densefs pack letters store && densefs mount store mnt'

say "One pattern, typed in UTF-8, finds them all, and their lines come in UTF-8."
run 'cat mnt/.search/万年筆/+lines'

say "+bytes takes the pattern's bytes as they are, as grep does."
run 'ls mnt/.search/+bytes/万年筆'

say "In Shift_JIS the second byte of 表 is a backslash, which is no hit."
run 'ls mnt/.search/%5C | wc -l'

say "東京都 holds 京都, but not as a word. Telling so takes MeCab."
run 'ls mnt/.search/京都'
run 'densefs search -w 京都 mnt || true'
