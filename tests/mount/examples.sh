#!/bin/bash
# The examples run, and show what they say they do.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

example() {
    TMPDIR=$HERE "$ROOT/examples/$1.sh" "${@:2}" | tee transcript
    [[ -z $(find . -maxdepth 1 -name 'tmp.*') ]] || fail "it left its scratch directory"
}

# What the command that contains $1 printed, as one line.
answer_to() {
    awk -v wanted="$1" '/^[$#] / { on = /^\$/ && index($0, wanted); next } on && NF' transcript |
        paste -sd ' '
}

test_a_folder_moves_in_and_out() {
    example move-in-and-out
    assert_equal "$(answer_to 'diff -r')" identical
    assert_equal "$(answer_to 'ls documents')" "codec fs new.txt search"
}

test_listings_search() {
    example search-by-listing
    assert_equal "$(answer_to mnt/.search/pen)" "essays%2Fpencils.txt essays%2Fpens.txt"
    assert_equal "$(answer_to essays/.search/pen)" "pencils.txt pens.txt"
    assert_equal "$(answer_to +not)" todo.md
    assert_equal "$(answer_to +lines)" "essays/pencils.txt:1:The pencil lives in /usr/share/desk."
    assert_equal "$(answer_to 'densefs search')" "todo.md:1:Pen: have the nib reground."
}

test_hits_are_edited() {
    example edit-the-hits
    assert_equal "$(answer_to '| wc -l')" 0
    assert_contains "$(answer_to +lines)" "letters/shop.txt:1:Parcels go to 3 Quay Street."
}

test_japanese_is_found_in_every_encoding() {
    example japanese-encodings
    assert_equal "$(answer_to +lines | grep -o 時刻表 | wc -l)" 4
    assert_equal "$(answer_to +bytes)" UTF-8.txt
    assert_equal "$(answer_to %5C)" 0
    assert_contains "$(answer_to .search/京都)" tokyo.txt
    [[ $(answer_to '-w 京都') != *tokyo* ]]
}

test_xml_is_queried() {
    example xml-with-a-dtd
    assert_equal "$(answer_to .search/2004)" "review.xml tags.xml"
    assert_equal "$(answer_to confYear=2004)" tags.xml
    assert_equal "$(answer_to @language)" search.xml
    assert_equal "$(answer_to title=)" tags.xml
}

test_drafts_share_a_grammar() {
    example drafts
    assert_contains "$(answer_to 'densefs stat')" grammar
    assert_equal "$(answer_to 'draft 38')" "38.txt 39.txt 40.txt"
}

test_the_demo_takes_a_folder() {
    make_tree "my notes"
    example demo "my notes"
    assert_contains "$(answer_to 'densefs check')" "no damage"
}

run_tests "$@"
