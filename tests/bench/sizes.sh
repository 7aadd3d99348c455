#!/bin/bash
# Sections on sizes, packing, decoding and the methods.
# shellcheck source=tests/bench/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# each_file_through COMMAND...: the bytes that come out for all files, each coded alone.
each_file_through() { find "$corpus/" -type f -print0 | xargs -0 -n 200 -P "$(nproc)" "$@" | wc -c; }

size_row() {
    need_store
    need_image
    local stored gzip
    stored=$(text_bytes "$name.store") gzip=$(each_file_through gzip -6 -nc)
    row "$name" "$(file_count "$corpus")" "$(figure "$bytes / 1000000")" \
        "$(percent "$stored" "$bytes")" "$(percent "$gzip" "$bytes")" \
        "$(percent "$(each_file_through zstd -3 -qc)" "$bytes")" \
        "$(percent "$(stat -c %s "$name.image")" "$bytes")" \
        "$(percent "$(disk_bytes "$name.store")" "$bytes")" "$(percent "$(disk_bytes "$corpus")" "$bytes")"
    echo "$(figure "100 * $stored / $bytes") $(figure "100 * $gzip / $bytes")" >"$name.chart-size"
}

section_size() {
    table "Size" "As a share of the text's bytes. gzip and zstd code each file alone." \
        corpus files MB densefs "gzip -6" "zstd -3" "SquashFS zstd" "densefs, by du" "plain, by du"
    each_corpus size_row
}

pack_row() {
    need_store
    need_image
    local packed memory squashed limit over=''
    read -r packed memory <"$name.packed"
    squashed=$(<"$name.squashed")
    limit=$(seconds "$packed * $(is_large && echo 1.1 || echo 2)")
    [[ $XZ != whole ]] || limit=0
    # shellcheck disable=SC2016
    timed - timeout "$limit" bash -c 'find "$0/" -type f -exec cat {} + 2>/dev/null | xz -6 -T1' "$corpus"
    ((code == 0)) || over='over '
    row "$name" "$(seconds "$packed")" "$((memory / 1024))" "$over$(seconds "$took")" \
        "$(seconds "$squashed")" "$(ratio "$packed" "$squashed")"
}

section_pack() {
    table "Packing" "xz has one thread, and is stopped once it has clearly lost." \
        corpus "pack, s" "peak MiB" "xz -6, s" "mksquashfs zstd, s" "pack's time against mksquashfs"
    each_corpus pack_row
}

decode_row() {
    need_store
    local speeds ours zstd lz4
    speeds=$(decode "$name.store")
    read -r ours zstd lz4 <<<"$speeds"
    row "$name" "$ours" "$zstd" "$lz4" "$(ratio "$ours" "$zstd")" "$(ratio "$ours" "$lz4")"
}

section_decode() {
    table "Decoding in memory" "MB of text a second, on one thread, with the same blocks for all." \
        corpus densefs "zstd -3" lz4 "against zstd" "against lz4"
    each_corpus decode_row
}

# Whole files in a seeded order, the last one cut, as far as METHOD_BYTES go.
cut_corpus() {
    local size path left=$METHOD_BYTES
    rm -rf cut && mkdir cut
    find "$corpus/" -type f -printf '%s %P\n' | sort -k 2 | shuf --random-source "$name.sample" >order
    while ((left > 0)) && read -r size path; do
        echo "$path"
        left=$((left - size))
    done <order >chosen
    tar -C "$corpus" -cf - --verbatim-files-from -T chosen | tar -C cut -xf -
    chmod -R u+w cut
    ((left >= 0)) || truncate -s "$left" "cut/$(tail -n 1 chosen)"
}

method_row() {
    local packed pattern speeds
    rm -rf method.store
    timed - densefs pack --quiet --method "$@" cut method.store
    packed=$took
    speeds=$(decode method.store)

    serve method.store upkeep=off
    warm_up
    { draw rare "$PATTERNS" && draw absent "$PATTERNS"; } | while IFS= read -r pattern; do
        timed - ls "mnt/.search/$(spelled "$pattern")"
        printf '%s ' "$took"
        timed - grep -rlF -e "$pattern" cut
        echo "$took"
    done >laps
    unserve
    row "$name" "$1" "$(percent "$(text_bytes method.store)" "$bytes")" "$(figure "$bytes / $packed")" \
        "${speeds%% *}" "$(ms "$(median laps)")" "$(ratio "$(median laps 2)" "$(median laps)")"
}

method_rows() {
    ! is_large || return 0
    local method
    cut_corpus
    corpus=$PWD/cut bytes=$(text_bytes cut)
    for method in $METHODS; do
        case $method in
        morph*) (($(grep -c の "$name.sample") < 1000)) || method_row "$method" ;;
        dtd) [[ -z $DTD ]] || ! is_xml || method_row dtd --dtd "$DTD" ;;
        *) method_row "$method" ;;
        esac
    done
}

section_methods() {
    table "Methods" "On at most $(figure "$METHOD_BYTES / 1000000") MB of each corpus. The size is the whole \
store's, packing includes training, and the search is a warm listing of rare and absent patterns." \
        corpus method size "pack, MB/s" "decode, MB/s" "search, ms" "faster than grep by"
    each_corpus method_rows
}
