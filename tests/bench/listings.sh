#!/bin/bash
# The section on listings as a terminal makes them, where ls looks at every result and its file.
# shellcheck source=tests/bench/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# Every word of the sample, in order: 4 to 16 Latin letters, or a run of kanji or of katakana.
sample_words() {
    grep -aoP '(?<![A-Za-z])[A-Za-z]{4,16}(?![A-Za-z])|[\x{4e00}-\x{9fff}]{2,}|[\x{30a1}-\x{30fc}]{3,}' \
        "$name.sample" || true
}

# pick COUNT: that many different lines of standard input, by the seed.
pick() {
    awk -v seed="$SEED" 'BEGIN { srand(seed) } { print rand() "\t" $0 }' | sort -n | cut -f 2 |
        awk -v count="$1" '!seen[$0]++ && picked++ < count'
}

# Debian's own colours, under which ls follows each link to see whether it dangles.
use_colours() {
    eval "$(TERM=xterm-256color dircolors -b)"
    LS_OPTIONS=(--color=always)
}

colour_rows() {
    need_store
    read_all "$name.store"
    serve "$name.store"
    warm_up
    sample_words | LC_ALL=C sort -u | pick "$WORDS" | race_all '' -F >laps
    race_row "each as likely" laps
    [[ ! -s laps ]] || echo "$(ms "$(median laps 1)") $(ms "$(median laps 2)")" >"$name.chart-search"
    sample_words | pick "$PATTERNS" | race_all '' -F >laps
    race_row "as often as they occur" laps
    unserve
}

# long_listing DIRECTORY: its time in a fresh mount.
long_listing() {
    serve linked.store upkeep=off
    timed - ls -l "${LS_OPTIONS[@]}" "mnt/$1"
    unserve
    echo "$took"
}

long_row() {
    local word count round
    (($(file_count "$corpus") >= 1000)) || return 0
    word=$(sample_words | sort | uniq -c | sort -rn | awk 'NR == 1 { print $2 }')
    [[ $word ]] || return 0
    rm -rf linked.store
    cp -a "$name.store" linked.store
    serve linked.store upkeep=off
    # At the same depth, so that the same targets lead to the same files.
    mkdir -p mnt/.real/links
    cp -P "mnt/.search/$word"/* mnt/.real/links
    count=$(find mnt/.real/links -type l -printf . | wc -c)
    unserve
    for ((round = 0; round < ROUNDS; round++)); do
        echo "$(long_listing ".search/$word") $(long_listing .real/links)"
    done >laps
    rm -rf linked.store
    row "$name" "$word" "$count" "$(ms "$(median laps 1)")" "$(ms "$(median laps 2)")" \
        "$(ratio "$(median laps 1)" "$(median laps 2)")"
}

section_listing() (
    use_colours
    table "Listing in colour" "\`ls --color=always .search/WORD\`, with \`LS_COLORS\` set, against \
\`rg -uuu -lF\` on the plain folder, for words drawn from the text, each once." \
        corpus words "${RACE_COLUMNS[@]}"
    each_corpus colour_rows
    table "Long listing" "\`ls -l --color=always\` of the commonest word's results, search included, against \
a real directory of the same links. Each is the first thing done in a fresh mount." \
        corpus word results "results, ms" "real links, ms" "times as long"
    each_corpus long_row
)
