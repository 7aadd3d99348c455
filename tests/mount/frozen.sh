#!/bin/bash
# Every format stays readable: the stores of tests/frozen, opened by densefs and by plain_reader.
# shellcheck source=tests/frozen/lib.sh
source "$(dirname "$0")/../frozen/lib.sh"

# holds_recorded_tree NAME DIR
holds_recorded_tree() { describe_tree "$2" | diff "$FROZEN/$1.tree" -; }

# gives_recorded_hits NAME WHERE
gives_recorded_hits() {
    local option pattern expected
    while IFS=$'\t' read -r option pattern expected; do
        [[ $option != -F ]] || option=--
        assert_exits $((${#expected} == 0)) densefs search -c "$option" "$pattern" "$2" >hits
        assert_equal "$pattern: $(paste -s -d ' ' hits)" "$pattern: $expected"
    done <"$FROZEN/$1.searches"
}

# plain_reader_agrees_with DIR
plain_reader_agrees_with() {
    plain_reader "$STORE" plain
    diff <(describe_tree "$1") <(describe_tree plain)
    rm -r plain
}

# edit DIR: every file keeps most of its old bytes, beside new ones.
edit() {
    local file
    find "$1" -type f | sort | while read -r file; do
        echo "changed" | overwrite "$file" 2
        echo "and appended" >>"$file"
    done
}

# opens NAME
opens() {
    thaw "$1"
    cp -a "$STORE" untouched
    assert_contains "$(densefs check "$STORE")" "no damage"
    densefs unpack "$STORE" out
    holds_recorded_tree "$1" out
    gives_recorded_hits "$1" "$STORE"
    if [[ $1 == unsettled ]]; then
        assert_fails "is unclean" plain_reader "$STORE" plain
    else
        plain_reader_agrees_with out
    fi
    assert_same_tree untouched "$STORE"

    mount_store
    holds_recorded_tree "$1" "$MNT"
    gives_recorded_hits "$1" "$MNT"
    edit out
    edit "$MNT"
    unmount_store
    densefs check "$STORE"
    densefs unpack "$STORE" edited
    assert_same_tree out edited
    plain_reader_agrees_with edited
}

for record in "$FROZEN"/*.tree; do
    record=${record##*/}
    eval "test_the_frozen_store_${record%.tree}_opens() { opens ${record%.tree}; }"
done

test_a_frozen_hard_link_is_one_file() {
    thaw shapes
    densefs unpack "$STORE" out
    mount_store
    [[ out/linked -ef out/small/linked && mnt/linked -ef mnt/small/linked ]]
    unmount_store
}

test_a_frozen_crash_is_recovered_from() {
    thaw unsettled
    mount_store
    unmount_store
    assert_contains "$(<"$LOG")" "long.txt: a crash cut its last change short"
    plain_reader "$STORE" plain
    holds_recorded_tree unsettled plain
}

test_a_store_of_a_later_format_is_refused_untouched() {
    local message="unknown format version; this densefs reads formats 1 to 2"
    thaw bad/future-store
    echo "densefs 3" >"$STORE/.densefs/format"
    cp -a "$STORE" untouched
    mkdir text
    assert_fails "$message" densefs check --repair "$STORE"
    assert_fails "$message" densefs unpack "$STORE" out
    assert_fails "$message" densefs search pen "$STORE"
    assert_fails "$message" densefs pack text "$STORE"
    assert_fails "$message" densefs optimize "$STORE"
    assert_fails "$message" densefs mount "$STORE" "$MNT"
    assert_fails "not a store of format 1 or 2" plain_reader "$STORE" plain
    assert_same_tree untouched "$STORE"
}

# refuses_one_file NAME FINDING COMPLAINT PLAIN_COMPLAINT
refuses_one_file() {
    thaw "bad/$1"
    cp "$STORE/bad.txt" untouched
    assert_fails "bad.txt: $2" densefs check "$STORE"
    assert_fails "bad.txt: $3" densefs cat "$STORE" bad.txt
    assert_fails "bad.txt: $3" densefs unpack "$STORE" out
    assert_fails "bad.txt: $3" densefs search pen "$STORE"
    assert_fails "bad.txt: $4" plain_reader "$STORE" plain
    mount_store
    assert_fails "Input/output error" cat mnt/bad.txt
    cmp mnt/sound out/sound
    unmount_store
    assert_contains "$(<"$LOG")" "bad.txt: $3"
    cmp untouched "$STORE/bad.txt"
}

test_a_slot_of_a_later_format_is_refused() {
    refuses_one_file future-slot "not checked: it has a later format" "it has a later format" \
        "stream of another version"
}

test_a_flipped_bit_is_refused() {
    refuses_one_file flipped-bit "damaged: the block at byte 0" damaged "bad payload checksum"
}

test_a_truncated_stream_is_refused() {
    refuses_one_file truncated "damaged: the block at byte 0" damaged "cut short"
}

test_a_file_whose_codebook_is_lost_is_refused() {
    refuses_one_file lost-codebook damaged damaged "no sound copy of its codebook"
}

test_plain_reader_falls_back_on_second_copies() {
    thaw pair
    flip_bit "$STORE"/.densefs/books/* 40
    flip_bit "$STORE/small/.densefs-pack" 20
    plain_reader "$STORE" plain
    holds_recorded_tree pair plain
}

test_plain_reader_reads_what_each_method_packs_today() {
    local method options
    make_tree text
    generate xml 70000 >text/data.xml
    echo '<!ELEMENT pen (#PCDATA)>' >words.dtd
    for method in auto "auto --best" pair "pair --code etdc" char "char --code 5,22" 2gram 3gram \
        "3gram --code 2,1" morph morph-pair word "dtd --dtd words.dtd" grammar; do
        read -ra options <<<"$method"
        rm -r "$STORE"
        if ! densefs pack --quiet --method "${options[@]}" text "$STORE" 2>complaint; then
            # MeCab is optional, and only training needs it.
            [[ $method == morph* && -z ${CI-} ]] || fail "$method: $(<complaint)"
            assert_contains "$(<complaint)" MeCab
            mkdir -p "$STORE"
            continue
        fi
        plain_reader_agrees_with text
    done
}

run_tests "$@"
