#!/bin/bash
# The search directory of a real mount.
# Also run with BACKING=bindfs.
# shellcheck disable=SC2012 # what ls prints is the subject here
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

# found PATH: the names under .search/PATH, on one line.
found() { LC_ALL=C ls -A "$MNT/.search/$1" | paste -sd ' '; }

mount_notes() {
    mount_store "$@"
    mkdir -p "$MNT/essays/old"
    printf 'my fountain pen\nand Ink in a pot\n' >"$MNT/essays/pens.txt"
    printf 'buy a pen\n' >"$MNT/todo.md"
    printf 'open the penthouse\n' >"$MNT/essays/old/todo.md"
}

# assert_as_grep DIR PATTERN
assert_as_grep() {
    local name=${2//%/%25}
    assert_equal "$(LC_ALL=C ls -A "$MNT/.search/+bytes/${name//\//%2F}" | sed 's,%2F,/,g' | sort)" \
        "$(cd "$1" && { LC_ALL=C grep -rlF -- "$2" || true; } | sort)"
}

test_listings_equal_grep_cold_and_warm() {
    local offset pattern
    make_tree plain
    rmdir "$STORE"
    densefs pack --quiet plain "$STORE"
    mount_store
    for offset in 10 500 65530 131070 200000 299990; do
        pattern=$(head -c $((offset + 12)) plain/book.txt | tail -c 12 | tr '\n' x)
        assert_as_grep plain "$pattern"
        assert_as_grep plain "${pattern:0:3}"
        assert_as_grep plain "${pattern}q"
    done
    assert_as_grep plain の
}

test_results_are_symlinks_named_by_their_path() {
    mount_notes
    assert_equal "$(found pen)" 'essays%2Fold%2Ftodo.md essays%2Fpens.txt todo.md'
    assert_equal "$(readlink "$MNT/.search/pen/essays%2Fpens.txt")" ../../essays/pens.txt
    assert_equal "$(<"$MNT/.search/+icase/BUY/+not/ink/todo.md")" 'buy a pen'
    assert_equal "$(ls "$MNT/essays/.search/pen")" $'old%2Ftodo.md\npens.txt'
    assert_equal "$(<"$MNT/essays/.search/pen/old%2Ftodo.md")" 'open the penthouse'
    echo 'and paper' >>"$MNT/.search/buy/todo.md"
    assert_equal "$(found paper)" todo.md
}

test_modifiers_stack() {
    mount_notes
    echo '<a><year>2024</year></a>' >"$MNT/a.xml"
    assert_equal "$(found +word/pen)" 'essays%2Fpens.txt todo.md'
    assert_equal "$(found '+icase/+word/PEN/+not/+icase/+regex/ink.*pot')" todo.md
    assert_equal "$(found pen/+and/house)" 'essays%2Fold%2Ftodo.md'
    assert_equal "$(<"$MNT/.search/+xml/year/+lines")" a.xml:1:2024
    assert_equal "$(found '')" '+bytes +fuzzy +help +icase +loose +regex +word +xml'
    assert_contains "$(<"$MNT/.search/+help")" 'PATTERN/+and/OTHER'
}

test_awkward_names_and_patterns_are_escaped() {
    mount_store
    echo '#!/usr/bin/python3 at 100% +x' | tee "$MNT/.hidden" "$MNT/+plus" "$MNT/50%" \
        "$MNT/.densefs" >"$MNT/two"$'\n'lines
    assert_equal "$(found %2Fusr%2Fbin%2Fpython3)" '%2Bplus %2Edensefs %2Ehidden 50%25 two lines'
    assert_equal "$(found '100% %2Bx')" "$(found python)"
    cmp "$MNT/.search/python/%2Edensefs" "$MNT/.hidden"
    assert_equal "$(wc -l <"$MNT/.search/python/+lines")" 5
}

test_a_long_name_is_cut_and_still_leads_to_its_file() {
    local deep result
    mount_store
    deep=$MNT/$(printf '万%.0s' {1..70})/$(printf 'b%.0s' {1..200})
    mkdir -p "$deep"
    echo first pen >"$deep/1.txt"
    echo second pen >"$deep/2.txt"
    for result in "$MNT"/.search/pen/*.txt; do cat "$result"; done | sort >both
    assert_equal "$(<both)" $'first pen\nsecond pen'
}

test_a_pattern_of_1000_bytes_works() {
    local pattern
    mount_store
    pattern=$(generate dna 2000 | tr -dc ACGT | cut -c 1-1000)
    echo "x${pattern}y" >"$MNT/genome"
    assert_equal "$(found "$pattern")" genome
}

test_the_search_directory_is_in_no_listing() {
    mount_notes
    found pen >/dev/null
    assert_silent find "$MNT" -name '*search*' -o -type l
    assert_equal "$(found '')" '+bytes +fuzzy +help +icase +loose +regex +word +xml'
    rm -r "$MNT/essays"
}

test_other_names_do_not_exist() {
    local name
    mount_notes
    for name in +nonsense pen/.git pen/objects pen/essays fountain/todo.md pen/%2E.%2Ftodo.md; do
        assert_fails 'No such file' stat "$MNT/.search/$name"
    done
    stat "$MNT/.search/+regex/(" >/dev/null # a lookup does not even compile it
    assert_fails 'Invalid argument' ls "$MNT/.search/+regex/("
    assert_fails 'Invalid argument' cat "$MNT/.search/+regex/(/+lines"
    assert_fails 'Invalid argument' ls "$MNT/.search/+xml/+bytes/a"
}

test_the_search_tree_itself_cannot_be_changed() {
    mount_notes
    assert_fails Read-only mkdir "$MNT/.search/pen/new"
    assert_fails Read-only rm "$MNT/.search/pen/todo.md"
    assert_fails Read-only chmod 700 "$MNT/.search/pen"
    assert_fails Read-only tee "$MNT/.search/+help"
    assert_equal "$(<"$MNT/todo.md")" 'buy a pen'
}

test_a_listing_follows_every_change() {
    mount_notes
    assert_silent found quill
    echo quill >>"$MNT/todo.md"
    assert_equal "$(found quill)" todo.md
    ln "$MNT/todo.md" "$MNT/essays/twin"
    assert_equal "$(found quill)" 'essays%2Ftwin todo.md'
    mv "$MNT/essays" "$MNT/drafts"
    assert_equal "$(found quill)" 'drafts%2Ftwin todo.md'
    test -L "$MNT/.search/quill/todo.md"
    echo brush >"$MNT/drafts/twin"
    assert_silent found quill
    assert_fails 'No such file' stat "$MNT/.search/quill/todo.md"
    rm "$MNT/todo.md"
    assert_equal "$(found brush)" drafts%2Ftwin
}

test_a_shell_can_stay_in_a_search() {
    mount_notes
    cd "$MNT/essays/.search/fountain"
    mv "$MNT/essays" "$MNT/drafts"
    echo fountain >"$MNT/drafts/new"
    assert_equal "$(ls)" $'new\npens.txt'
    assert_equal "$(<new)" fountain
}

test_a_listing_of_many_results_is_whole() {
    local i
    mount_store
    for i in {1..1500}; do echo "pen $i" >"$MNT/a-rather-long-name-to-fill-the-pages-$i"; done
    assert_equal "$(ls "$MNT/.search/pen")" "$(ls "$MNT")"
}

test_lines_equal_grep_at_any_length_and_offset() {
    mkdir plain
    seq -f "%g: a line that is long enough, and has one fountain in it" 30000 >plain/long
    printf "no\nfountain\n" >plain/short
    mount_store
    cp plain/* "$MNT"
    (cd plain && grep -n fountain long short) >expected
    cmp "$MNT/.search/fountain/+lines" expected
    cmp <(dd if="$MNT/.search/fountain/+lines" bs=1000 skip=900 count=3 iflag=fullblock status=none) \
        <(dd if=expected bs=1000 skip=900 count=3 status=none)
    assert_equal "$(head -n 1 "$MNT/.search/fountain/+lines")" "$(head -n 1 expected)"
    unmount_store
}

test_one_pattern_finds_every_encoding() {
    local encoding
    mount_store
    for encoding in UTF-8 UTF-16 CP932 EUC-JP; do
        echo 'これは私の万年筆です。毎日使っています。' | iconv -t $encoding >"$MNT/$encoding"
    done
    assert_equal "$(found 万年筆)" 'CP932 EUC-JP UTF-16 UTF-8'
    assert_equal "$(found +bytes/万年筆)" UTF-8
    assert_equal "$(cut -d: -f3 "$MNT/.search/万年筆/+lines" | uniq)" "$(<"$MNT/UTF-8")"
}

test_damage_lists_the_sound_hits_and_ends_in_eio() {
    mount_notes -o upkeep=off
    generate random 20000 >"$MNT/essays/broken"
    unmount_store
    flip_bit "$STORE/essays/broken" 10000
    mount_store -o upkeep=off
    assert_exits 2 ls "$MNT/.search/buy" >out 2>err
    assert_equal "$(<out)" todo.md
    assert_contains "$(<err)" 'Input/output error'
    assert_contains "$(<"$LOG")" essays/broken
    assert_exits 1 cat "$MNT/.search/buy/+lines" >out
    assert_equal "$(<out)" 'todo.md:1:buy a pen'
    assert_equal "$(ls "$MNT/essays/old/.search/pen")" todo.md
}

test_the_search_directory_can_be_renamed() {
    mount_notes -o search_name=.find
    mkdir "$MNT/.search"
    echo pen >"$MNT/.search/real"
    assert_equal "$(ls "$MNT/.find/pen/+not/a/+not/o")" %2Esearch%2Freal
}

lists_beside() { [[ $(ls other/.search/quill) == "$1" ]]; }

test_a_read_only_mount_follows_the_writer_within_a_second() {
    mount_notes
    MNT=$PWD/other mount_store -o ro
    lists_beside ''
    echo quill >>"$MNT/todo.md"
    sleep 1
    lists_beside todo.md
    densefs optimize --quiet "$MNT"
    mv "$MNT/todo.md" "$MNT/done.md"
    sleep 1
    lists_beside done.md
}

test_searches_stay_exact_while_files_are_rewritten() {
    local i writer
    mount_store -o cache=1M
    generate english 1500000 >filler
    { cat filler && echo quill; } >"$MNT/large"
    echo quill >"$MNT/small"
    (for i in {1..40}; do
        generate english 70000 "$i" | dd of="$MNT/large" bs=70000 seek=$((i % 20)) conv=notrunc \
            status=none
        echo "line $i" >>"$MNT/small"
        ((i % 20)) || densefs optimize --quiet "$MNT"
    done) &
    writer=$!
    while kill -0 $writer 2>/dev/null; do
        assert_equal "$(found quill)" 'large small'
    done
    wait $writer
}

test_slow_searches_starve_nothing_and_can_be_interrupted() {
    local i searchers=()
    mount_notes
    # Each line takes the regex long, but not so long as to reach the match limit.
    for i in {1..40000}; do echo 'aaaaaaaaaaaaaaaaaaaa!'; done >"$MNT/slow"
    for i in {1..70}; do
        ls "$MNT/.search/+regex/^(a|aa|aaa)+\\d{$i}|^(a+)+\$" &>/dev/null &
        searchers+=($!)
    done
    # The shell would swallow a signal that came before it had become ls.
    for i in "${searchers[@]}"; do
        within 30 grep -qx ls "/proc/$i/comm"
    done
    sleep 0.5
    timeout 20 cp "$MNT/todo.md" "$MNT/copy.md"
    kill "${searchers[@]}" # fails if they were not slow
    SECONDS=0
    wait "${searchers[@]}" || true
    ((SECONDS < 30)) || fail "took $SECONDS s to stop"
    unmount_store
}

run_tests "$@"
