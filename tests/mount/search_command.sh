#!/bin/bash
# densefs search, on a store and in a mount.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

pack_and_mount() {
    rmdir "$STORE"
    densefs pack --quiet plain "$STORE"
    mount_store -o upkeep=off
}

make_notes() {
    mkdir -p plain/a plain/a.b
    printf 'my Fountain pen\nink\npen and pen\n' >plain/a/pens
    printf 'open\n' >plain/a.b/door
    printf 'a pen, -n\n' >plain/a-z
    pack_and_mount
}

# assert_prints EXPECTED ARGUMENT...: on the store and on the mount alike.
assert_prints() {
    local where
    for where in "$STORE" "$MNT"; do
        assert_equal "$(densefs search "${@:2}" "$where" | tr '\0\n' '@ ')" "$1"
    done
}

test_options_work_alike_on_a_store_and_in_a_mount() {
    make_notes
    assert_prints 'a-z a.b/door a/pens ' pen
    assert_prints 'a-z a/pens ' -w pen
    assert_prints 'a/pens ' -i FOUNTAIN
    assert_prints 'a.b/door ' -E '^o.*n$'
    assert_prints 'a-z ' --loose 'Ａ  PÉN,'
    assert_prints 'a/pens ' --fuzzy -i MOUNTAIN
    assert_prints 'a-z ' -- -n
    assert_prints 'a/pens ' pen --and ink
    assert_prints 'a.b/door ' --bytes pen --not ink --not ,
    assert_prints 'a-z:1 a.b/door:1 a/pens:2 ' -c pen
    assert_prints 'a/pens:2:ink ' -n ink
    assert_prints 'a-z@a/pens@' -0w pen
    assert_prints 'a/pens@2:ink ' -0n ink
}

test_lines_and_counts_equal_grep() {
    local where
    make_tree plain
    rm plain/noise.bin
    pack_and_mount
    (cd plain && grep -rna e | LC_ALL=C sort -s -t: -k1,1) >lines
    (cd plain && grep -rca e | grep -v ':0$' | LC_ALL=C sort -t: -k1,1) >counts
    for where in "$STORE" "$MNT"; do
        densefs search -n e "$where" | cmp - lines
        densefs search -c e "$where" | cmp - counts
    done
}

test_a_directory_below_the_top_can_be_searched() {
    make_notes
    assert_equal "$(densefs search pen "$STORE/a")" pens
    assert_equal "$(cd "$MNT/a.b" && densefs search pen .)" door
}

search_into_full_disk() { densefs search pen "$1" >/dev/full; }

test_exit_codes_are_those_of_grep() {
    local where
    make_notes
    for where in "$STORE" "$MNT"; do
        assert_exits 0 densefs search pen "$where"
        assert_exits 1 densefs search quill "$where"
        assert_exits 2 densefs search -E '(' "$where"
        assert_fails parenthesis densefs search -E '(' "$where"
        assert_fails 'cannot write' search_into_full_disk "$where"
    done
    assert_fails 'not a store' densefs search pen plain
    assert_fails PATTERN densefs search pen
    assert_fails 'at most 32' densefs search pen --and={1..32} "$MNT"
    assert_contains "$(densefs search --help)" --pattern-file
}

test_a_pattern_file_may_hold_a_mebibyte() {
    mkdir plain
    generate english 1200000 >plain/long
    head -c 1100000 plain/long >plain/shorter
    tail -c 1048576 plain/long >pattern
    pack_and_mount
    assert_prints 'long ' --pattern-file pattern
    assert_fails '1 MiB' densefs search --pattern-file plain/long "$MNT"
}

test_damage_is_named_and_the_sound_hits_are_printed() {
    local where
    make_notes
    generate random 20000 >"$MNT/broken"
    unmount_store
    flip_bit "$STORE/broken" 10000
    mount_store -o upkeep=off
    for where in "$STORE" "$MNT"; do
        assert_exits 2 densefs search Fountain "$where" >out 2>err
        assert_equal "$(<out)" a/pens
        assert_contains "$(<err)" 'broken: damaged'
        assert_equal "$(wc -l <err)" 1
    done
}

test_malformed_xml_is_counted() {
    local where
    mkdir plain
    echo '<a><year>2024</year></a>' >plain/good
    echo '<a><year>2024</a>' | tee plain/bad >plain/worse
    pack_and_mount
    for where in "$STORE" "$MNT"; do
        assert_equal "$(densefs search -n --xml year=20 "$where" 2>err)" good:1:2024
        assert_contains "$(<err)" '2 files that are not well-formed'
    done
}

test_a_runaway_regex_stops_with_an_error() {
    mkdir plain
    printf 'a%.0s' {1..80} >plain/runs
    echo '!b' >>plain/runs
    pack_and_mount
    assert_fails 'match limit' densefs search -E '^(a|aa)+$' "$STORE"
    assert_fails 'match limit' densefs search -E '^(a|aa)+$' "$MNT"
}

on_terminal() { TERM=xterm script -qec "$1" /dev/null; }

test_a_terminal_gets_colours_and_no_control_characters() {
    needs script
    mkdir plain
    printf 'a\tpen\033[2J\n' >plain/bell$'\a'
    pack_and_mount
    assert_equal "$(NO_COLOR='' on_terminal "densefs search -n pen '$MNT'")" \
        $'\e[35mbell\\x07\e[0m:\e[32m1\e[0m:a\t\e[1m\e[31mpen\e[0m\\x1b[2J\r'
    assert_equal "$(NO_COLOR=1 on_terminal "densefs search pen '$STORE'")" $'bell\\x07\r'
    assert_equal "$(densefs search pen "$STORE")" $'bell\a'
}

test_a_search_in_a_mount_ends_with_its_command() {
    local i
    mkdir plain
    for i in {1..40000}; do echo "aaaaaaaaaaaaaaaaaaaa! $i"; done >plain/slow
    pack_and_mount
    SECONDS=0
    assert_exits 124 timeout -s INT 0.3 densefs search -E '^(a+)+$' "$MNT"
    { densefs search -n a "$MNT" || true; } | head -n 1
    unmount_store
    ((SECONDS < 30)) || fail "took $SECONDS s to stop"
}

run_tests "$@"
