#!/bin/bash
# Sections on searching.
# shellcheck source=tests/bench/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

KINDS=(rare common absent short long)
SUSPECTS=8

# turns [KIND]: how many patterns of a kind to time.
turns() {
    if ! is_large; then
        echo "$PATTERNS"
    elif [[ ${1-} == rare ]]; then
        echo $(((PATTERNS + 1) / 2))
    else
        echo $(((PATTERNS + 7) / 8))
    fi
}

# One stall of the machine makes a worst case, so the suspects run again. A listing always searches anew.
retry_worst() {
    local pattern
    paste -d ' ' <(cut -d ' ' -f 3 laps) patterns | sort -g | sed -n "1,${SUSPECTS}p" | cut -d ' ' -f 2- |
        while IFS= read -r pattern; do
            for _ in {1..7}; do race '' "$pattern" -F; done >retries
            figure "$(median retries 2) / $(median retries 1)"
            echo
        done | quantile 0
}

warm_rows() {
    local kind
    need_store
    read_all "$name.store"
    serve "$name.store"
    warm_up
    for kind in "${KINDS[@]}"; do
        draw "$kind" "$(turns "$kind")" | tee "$kind.patterns" | race_all '' -F >"$kind.laps"
        race_row "$kind" "$kind.laps"
    done
    cat "${KINDS[@]/%/.laps}" >laps
    cat "${KINDS[@]/%/.patterns}" >patterns
    echo "$name $(ratio "$(retry_worst)" 1)" >>worst
    unserve
    race_row '**all**' laps
    [[ ! -s absent.laps ]] ||
        echo "$name $(figure "$bytes / $(median absent.laps) / 1000")" >>speeds
}

section_search() {
    table "Warm search" "A bare \`ls .search/PATTERN\` against \`rg -uuu -lF\` on the plain folder: medians of \
whole processes with their output piped, each pattern once. \"At worst\" is the least ratio of any one pattern." \
        corpus patterns "${RACE_COLUMNS[@]}"
    : >speeds
    : >worst
    each_corpus warm_rows
    for _ in {1..21}; do
        timed - ls mnt
        echo "$took"
    done >laps
    printf '\n%s\n' "Listing an empty directory takes $(ms "$(median laps)") ms. With that included, absent \
patterns pass over this many GB of text a second: $(paste -sd , speeds | sed 's/,/, /g'). All cores read \
$(bandwidth) GB a second from memory. The least ratio of medians, when the $SUSPECTS worst patterns run seven \
times more: $(paste -sd , worst | sed 's/,/, /g')."
}

unmounted_rows() {
    local kind pattern ours found
    need_store
    read_all "$name.store"
    read_all "$corpus"
    rm -rf zipped
    is_large || { cp -R "$corpus/" zipped && chmod -R u+w zipped && gzip -6 -r zipped; }
    : >ugrep.laps
    : >rg.laps
    for kind in "${KINDS[@]}"; do
        draw "$kind" $((($(turns "$kind") + 3) / 4))
    done | while IFS= read -r pattern; do
        timed ours densefs search -- "$pattern" "$name.store"
        ours=$took found=$(sort ours)
        timed theirs rg -uuu -lF -e "$pattern" "$corpus"
        lap "$ours" "$pattern" "$found" "$(printed_paths theirs)" >>rg.laps
        [[ -d zipped ]] || continue
        timed theirs ugrep -z -r --hidden -lF -e "$pattern" zipped
        lap "$ours" "$pattern" "$found" "$(sed 's|^zipped/||; s|\.gz$||' theirs | sort)" >>ugrep.laps
    done
    race_row ripgrep rg.laps
    race_row "ugrep -z" ugrep.laps
}

section_unmounted() {
    table "Search without a mount" "\`densefs search\` on the store, against ripgrep on the plain folder and \
ugrep on a gzipped one, with patterns of all kinds and the files in the page cache." \
        corpus peer "${RACE_COLUMNS[@]}"
    each_corpus unmounted_rows
}

# race_xml QUERY XPATH
race_xml() {
    local ours files
    mapfile -t files < <(find "$corpus/" -type f -name '*.xml')
    timed ours ls "mnt/.search/+xml/$(spelled "$1")"
    ours=$took
    timed truths xmllint --nonet --xpath "boolean($2)" "${files[@]}"
    printf '%s\n' "${files[@]}" | paste <(grep -oE 'true|false' truths) - | sed -n 's/^true\t//p' >theirs
    lap "$ours" "+xml/$1" "$(listed_paths ours)" "$(printed_paths theirs)"
}

xml_rows() {
    local element attribute value text
    grep -aoP '<([a-zA-Z]+) [a-z]+="[\w-]+">[a-zA-Z ]{3,}</\1>' "$name.sample" |
        shuf -n 2 --random-source "$name.sample" | tr '<=">' '\t' | sed 's/ /\t/' >elements || true
    while IFS=$'\t' read -r element attribute value text _; do
        race_xml "$element" "//$element"
        race_xml "$element=$text" "//${element}[contains(., '$text')]"
        race_xml "$element@$attribute=$value" "//${element}[@$attribute='$value']"
    done <elements >laps
    race_row "+xml, against xmllint" laps
}

query_rows() {
    ! is_large || return 0
    need_store
    serve "$name.store"
    warm_up
    draw letters "$PATTERNS" 1 | race_all +icase/ -iF >laps
    race_row +icase laps
    draw word "$PATTERNS" | race_all +word/ -wF >laps
    race_row +word laps
    draw letters "$PATTERNS" 2 | sed 's/$/.*[0-9]/' | race_all +regex/ >laps
    race_row "+regex with a literal" laps
    printf '%s\n' '[A-Z]{3}[0-9]{4}' '[0-9]{5}[a-f]{3}' '^[a-z]{17,}' '[aeiou]{5}' '[A-Z][a-z]+[0-9]{6}' |
        race_all +regex/ >laps
    race_row "+regex without" laps
    ! is_xml || xml_rows
    unserve
}

section_queries() {
    table "Other queries" "Warm listings against ripgrep's same query." corpus query "${RACE_COLUMNS[@]}"
    each_corpus query_rows
}

# race_wider MODIFIER PEER...: for each pattern on standard input. The peer's query finds less than
# ours, so the results agree if ours hold all of its.
race_wider() {
    local pattern query ours found
    while IFS= read -r pattern; do
        query=$1/$(spelled "$pattern")
        timed ours ls "mnt/.search/$query"
        ours=$took found=$(listed_paths ours)
        timed theirs "${@:2}" -e "$pattern" "$corpus"
        lap "$ours" "$query" "$found" "$({ echo "$found" && printed_paths theirs; } | sed '/^$/d' | sort -u)"
    done
}

approximate_rows() {
    ! is_large || return 0
    need_store
    serve "$name.store"
    warm_up
    draw phrase 1 9 | race_wider +loose rg -uuu -liF >/dev/null
    draw phrase "$PATTERNS" | race_wider +loose rg -uuu -liF >laps
    race_row "+loose on phrases, against \`rg -iF\`" laps
    draw phrase "$PATTERNS" 1 | race_wider +fuzzy ugrep -r --hidden -lF -Z1 >laps
    race_row "+fuzzy on phrases, against \`ugrep -Z1\`" laps
    draw letters "$PATTERNS" 3 | race_wider +fuzzy ugrep -r --hidden -lF -Z1 >laps
    race_row "+fuzzy on 6 to 12 bytes" laps
    unserve
}

section_approximate() {
    table "Loose and fuzzy queries" "Warm listings. A phrase is three words, or eight Japanese characters. \
The peers find less: ripgrep ignores only case, and ugrep wants the first character right and keeps to a line. \
So \"same results\" counts the patterns for which densefs found all that they did." \
        corpus query "${RACE_COLUMNS[@]}"
    each_corpus approximate_rows
}

# The programs themselves are read back in, so that only the data is cold.
drop_caches() {
    sync
    echo 3 >/proc/sys/vm/drop_caches
    { stopwatch - rg --version && densefs --version && ls /; } >/dev/null
}

cold_row() {
    local pattern ours read walk size
    need_store
    size=$(text_bytes "$name.store")
    drop_caches
    # A shell's figures include its children's.
    # shellcheck disable=SC2016
    walk=$(sh -c 'read_bytes() { sed -n "s/^read_bytes: //p" /proc/$$/io; }; { find /dev/null; read_bytes; } >/dev/null
        before=$(read_bytes); find "$0" -printf %s >/dev/null; echo $(($(read_bytes) - before))' "$name.store")
    draw rare "$ROUNDS" 3 | while IFS= read -r pattern; do
        drop_caches
        timed - densefs mount "$name.store" "$PWD/mnt"
        ours=$took
        timed ours ls "mnt/.search/$(spelled "$pattern")"
        ours=$((ours + took))
        read=$(daemon_figure io read_bytes)
        unserve
        drop_caches
        timed theirs rg -uuu -lF -e "$pattern" "$corpus"
        echo "$ours $took $read $(agree "$pattern" "$(listed_paths ours)" "$(printed_paths theirs)")"
    done >laps
    row "$name" "$(ms "$(median laps 1)")" "$(ms "$(median laps 2)")" \
        "$(ratio "$(median laps 2)" "$(median laps 1)")" "$(figure "$(median laps 3) / 1000000")" \
        "$(percent "$(median laps 3)" "$size")" "$(percent "$walk" "$size")" \
        "$(grep -c ' 1$' laps) of $(wc -l <laps)"
}

section_cold() {
    if [[ ! -w /proc/sys/vm/drop_caches ]]; then
        printf '\n## Cold search\n\nLeft out: only root may drop the page cache.\n'
        return
    fi
    table "Cold search" "Mounting and listing a rare pattern, against ripgrep, each after the page cache is \
dropped. What is read from disk includes directories and inodes, which \`find\` measures alone." \
        corpus "densefs, ms" "ripgrep, ms" "faster by" "MB read" "of the store" "directories and inodes alone" "same results"
    each_corpus cold_row
}

# time_passages STORE: the median time for each length of passage, all on one line.
time_passages() {
    local length turn
    serve "$1" upkeep=off
    warm_up
    for length in 100 1000 30000; do
        for ((turn = 0; turn < PATTERNS; turn++)); do
            timed "$1.$length.$turn" densefs search --bytes --pattern-file "passage.$length.$turn" mnt
            echo "$took"
        done | quantile 0.5
    done | paste -sd ' '
    unserve
}

section_drafts() {
    [[ $DRAFTS ]] || return 0
    local files length turn file same grammar pair tenth i=0
    use_corpus "$DRAFTS"
    mapfile -t files < <(find "$corpus/" -type f | sort)
    rm -rf tenth {grammar,pair,tenth}.store && mkdir tenth
    cp "${files[@]:0:(${#files[@]} + 9) / 10}" tenth
    densefs pack --quiet --method grammar "$corpus" grammar.store
    densefs pack --quiet --method pair "$corpus" pair.store
    densefs pack --quiet --method grammar tenth tenth.store
    RANDOM=$SEED
    for length in 100 1000 30000; do
        for ((turn = 0; turn < PATTERNS; turn++)); do
            file=${files[RANDOM % ((${#files[@]} + 9) / 10)]}
            dd if="$file" of="passage.$length.$turn" iflag=skip_bytes,count_bytes count="$length" \
                skip=$((RANDOM * ($(stat -c %s "$file") - length) / 32768)) status=none
        done
    done
    read -ra grammar <<<"$(time_passages grammar.store)"
    read -ra pair <<<"$(time_passages pair.store)"
    read -ra tenth <<<"$(time_passages tenth.store)"

    table "Drafts" "Finding a passage in mounted $name, which takes $(percent "$(text_bytes grammar.store)" \
        "$bytes") under \`grammar\` and $(percent "$(text_bytes pair.store)" "$bytes") under \`pair\`." \
        "passage, bytes" "grammar, ms" "pair, ms" "faster by" "grammar on a tenth of the drafts, ms" "same results"
    for length in 100 1000 30000; do
        same=$(for ((turn = 0; turn < PATTERNS; turn++)); do
            agree "passage $turn of $length bytes" "$(<"grammar.store.$length.$turn")" "$(<"pair.store.$length.$turn")"
        done | grep -c 1 || true)
        row "$length" "$(ms "${grammar[i]}")" "$(ms "${pair[i]}")" "$(ratio "${pair[i]}" "${grammar[i]}")" \
            "$(ms "${tenth[i]}")" "$same of $PATTERNS"
        i=$((i + 1))
    done
}

section_encodings() {
    [[ $TEXTS ]] || return 0
    table Encodings "Percent of words found, and shown right, in whole files and in five lines; readings of a file; \
and the percent that each library would show right." encoding texts \
        "whole: found" shown readings uchardet ICU "five lines: found" shown readings uchardet ICU
    encodings "$TEXTS" "$SEED"
}
