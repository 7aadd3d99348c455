#!/bin/bash
# Sections on reading and writing through a mount, and on many files.
# shellcheck source=tests/bench/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# rounds FUNCTION ARGUMENT...: the median of the times that it leaves in $took.
rounds() {
    local round
    for ((round = 0; round < ROUNDS; round++)); do
        "$@"
        echo "$took"
    done | quantile 0.5
}

# read_everything SINK DIR: prints the time.
read_everything() {
    if [[ $1 == pipe ]]; then
        timed - find "$2/" -type f -exec cat {} +
    else
        # shellcheck disable=SC2016
        timed - sh -c 'exec find "$0/" -type f -exec cat {} + >/dev/null' "$2"
    fi
    printf '%s ' "$took"
}

# first_read SINK MOUNTER SOURCE
first_read() {
    "${@:2}" mnt
    read_everything "$1" mnt
    if [[ $2 == densefs ]]; then unserve; else fusermount3 -u mnt; fi
}

read_rows() {
    ! is_large || return 0
    need_store
    need_image
    read_all "$name.store"
    read_all "$corpus"
    cat "$name.image" >/dev/null
    local sink round ours high low
    for sink in pipe /dev/null; do
        for ((round = 0; round < ROUNDS; round++)); do
            first_read "$sink" densefs mount "$name.store"
            first_read "$sink" squashfuse "$name.image"
            first_read "$sink" squashfuse_ll "$name.image"
            read_everything "$sink" "$corpus"
            echo
        done >laps
        ours=$(median laps 1) high=$(median laps 2) low=$(median laps 3)
        row "$name" "$sink" "$(ms "$ours")" "$(ms "$high")" "$(ratio "$high" "$ours")" "$(ms "$low")" \
            "$(ratio "$low" "$ours")" "$(ms "$(median laps 4)")"
    done
}

section_read() {
    table "First read" "Every file through \`cat\`, on a fresh mount whose store or image is in the page cache. \
The plain files are in it too." \
        corpus into "densefs, ms" "squashfuse, ms" "faster by" "squashfuse_ll, ms" "faster by" "plain files, ms"
    each_corpus read_rows
}

empty_out() {
    [[ ! -d $1 ]] || chmod -R u+w "$1"
    rm -rf "$1"
    mkdir "$1"
    sync -f "$1"
}

# into_empty_store COMMAND...
into_empty_store() {
    empty_out written
    serve written
    timed - "$@"
    unserve
}

through_bindfs() {
    empty_out written
    bindfs --no-allow-other written mnt
    timed - "$@"
    fusermount3 -u mnt
}

write_row() {
    local size file ours stored theirs
    read -r size file <<<"$(find "$corpus/" -type f -printf '%s %p\n' | sort -n | tail -n 1)"
    ! is_large && ((size >= 4000000)) || return 0
    ours=$(rounds into_empty_store dd if="$file" of=mnt/file bs=1M conv=fsync status=none)
    stored=$(text_bytes written)
    # shellcheck disable=SC2016
    timed - sh -c 'gzip -6 <"$0" >written.gz && sync written.gz' "$file"
    theirs=$took
    row "$name" "$(figure "$size / $ours")" "$(figure "$size / $theirs")" "$(ratio "$theirs" "$ours")" \
        "$(percent "$stored" "$size")" "$(percent "$(stat -c %s written.gz)" "$size")"
}

copy_row() {
    ! is_large && (($(file_count "$corpus") >= 100)) || return 0
    local ours theirs
    read_all "$corpus"
    ours=$(rounds into_empty_store cp -a "$corpus/" mnt/copy)
    theirs=$(rounds through_bindfs cp -a "$corpus/" mnt/copy)
    row "$name" "$(ms "$ours")" "$(ms "$theirs")" "$(ratio "$ours" "$theirs")"
}

section_write() {
    table "Writing a large file" "The corpus's largest file into an empty store, to the end of fsync. The size is \
that before any upkeep." corpus "densefs, MB/s" "gzip -6, MB/s" "faster by" "densefs, size" "gzip, size"
    each_corpus write_row
    table "Copying a tree" "\`cp -a\` into an empty store, and through bindfs." \
        corpus "densefs, ms" "bindfs, ms" "time against bindfs"
    each_corpus copy_row
}

# Lists one new pattern after another until the file `searching` is gone.
keep_searching() {
    local pattern count=0
    while [[ -e searching ]]; do
        while [[ -e searching ]] && IFS= read -r pattern; do
            ls "mnt/.search/$pattern$((count++))" >/dev/null
        done <spellings
    done
}

section_save() {
    local pattern idle busy
    use_corpus "${CORPORA[0]}"
    need_store
    rm -rf saving.store
    cp -a "$name.store" saving.store
    sync -f saving.store
    serve saving.store
    warm_up
    draw letters 50 | while IFS= read -r pattern; do spelled "$pattern"; done >spellings
    saves "$name.sample" mnt "$SAVES" >idle.laps
    : >searching
    keep_searching &
    saves "$name.sample" mnt "$SAVES" >busy.laps
    rm searching
    wait $!
    unserve

    table "Saving while searches run" "$SAVES saves of 100 KB (write, fsync, close, rename) in mounted $name, \
alone and beside one listing after another." "" "idle, ms" "under searches, ms" "slower by"
    for pattern in median:0.5 "99th percentile:0.99"; do
        idle=$(quantile "${pattern#*:}" <idle.laps) busy=$(quantile "${pattern#*:}" <busy.laps)
        row "${pattern%:*}" "$(ms "$idle")" "$(ms "$busy")" "$(ratio "$busy" "$idle")"
    done
}

daemon_kib() { daemon_figure status RssAnon; }

# measure_many COUNT: prints the times to pack, mount, search first and search again, then the
# daemon's memory, and what a search adds to it when it may cache nothing.
measure_many() {
    local turn idle
    empty_out many
    scatter "$name.sample" many "$1"
    timed - densefs pack --quiet many many.store
    printf '%s ' "$took"
    timed - densefs mount many.store "$PWD/mnt"
    printf '%s ' "$took"
    for ((turn = 0; turn < 6; turn++)); do
        timed ours ls "mnt/.search/Note $(printf %07d $((turn * $1 / 6)))"
        (($(wc -l <ours) == 1)) || die "a note was not found"
        echo "$took"
    done >laps
    printf '%s ' "$(head -n 1 laps)" "$(tail -n +2 laps | quantile 0.5)" "$(daemon_kib)"
    unserve

    serve many.store cache=0
    idle=$(daemon_kib)
    ls "mnt/.search/Note 0000001" >/dev/null
    echo $((($(daemon_kib) - idle) * 1024 / $1))
    unserve
    rm -rf many &
    rm -rf many.store
    wait $!
}

# Nanoseconds on a CPU would leave out the threads that have ended, so this counts clock ticks.
daemon_ticks() {
    local command
    for command in /proc/[0-9]*/cmdline; do
        ! grep -qszxF "$PWD/mnt" "$command" || awk '{ print $14 + $15 }' "${command%/*}/stat"
    done
}

# edit_slowly DIR: appends a line to $EDITS files, with a pause for upkeep after each. Prints the
# daemon's CPU time for each edit.
edit_slowly() {
    local i before
    before=$(daemon_ticks)
    for ((i = 0; i < EDITS; i++)); do
        echo "one more line" >>"mnt/$1/note-$((i * 7919 % 1000))"
        sleep 0.06
    done
    echo $((($(daemon_ticks) - before) * 1000000 / $(getconf CLK_TCK) / EDITS))
}

# measure_edits OPTIONS: prints that time among few files, and among many.
measure_edits() {
    local ticks=-1
    densefs pack --quiet crowd crowd.store
    DENSEFS_IDLE_MS=20 serve crowd.store "$1"
    while ((ticks != $(daemon_ticks))); do
        ticks=$(daemon_ticks)
        sleep 1
    done
    echo "$(edit_slowly few) $(edit_slowly many)"
    unserve
    rm -rf crowd.store
}

table_of_edits() {
    local with without
    empty_out crowd
    mkdir -p crowd/few crowd/many
    split --lines 1 --numeric-suffixes --suffix-length 3 <(seq -f 'Note %07g' 1000) crowd/few/note-
    split --lines 1 --numeric-suffixes --suffix-length 7 <(seq -f 'Note %07g' 1001 "$FILES") crowd/many/other-
    cp -a crowd/few/. crowd/many
    read -ra with <<<"$(measure_edits "")"
    read -ra without <<<"$(measure_edits upkeep=off)"
    rm -rf crowd
    table "One edit among many files" "The daemon's CPU time for each of $EDITS one-line edits in one \
directory, with a pass of upkeep after each, and the gathering that falls due." \
        "" "1000 files" "$FILES files" growth
    row "the edit alone, ms" "$(ms "${without[0]}")" "$(ms "${without[1]}")" "$(ratio "${without[1]}" "${without[0]}")"
    row "the edit and its upkeep, ms" "$(ms "${with[0]}")" "$(ms "${with[1]}")" "$(ratio "${with[1]}" "${with[0]}")"
}

section_scale() {
    local few lots i=0 label
    use_corpus "${CORPORA[0]}"
    few=$(measure_many "$FILES") lots=$(measure_many $((FILES * 10)))
    read -ra few <<<"$few"
    read -ra lots <<<"$lots"
    table "Many files" "Files of up to 600 bytes cut from $name, a thousand to a directory." \
        "" "$FILES files" "$((FILES * 10)) files" growth
    for label in "pack, s:1000000" "mount, ms:1000" "first search, ms:1000" "later searches, ms:1000" \
        "the daemon's memory, MiB:1024" "bytes a file beyond the cache:1"; do
        row "${label%:*}" "$(figure "${few[i]} / ${label#*:}")" "$(figure "${lots[i]} / ${label#*:}")" \
            "$(ratio "${lots[i]}" "(${few[i]} > 0 ? ${few[i]} : 1)")"
        i=$((i + 1))
    done
    table_of_edits
}
