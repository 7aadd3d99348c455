#!/bin/bash
# Encodings through a store and a mount: appending, and the user's choice.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

listed() { find "$MNT/$1/.search/$2/" -mindepth 1 -printf '%f\n' | sort | xargs; }

# One letter that is é in Windows-1252, and И in KOI8-R.
make_doubtful_files() {
    mkdir -p "$1/old/deep"
    printf 'caf\xe9\n' | tee "$1/top" "$1/old/a" >"$1/old/deep/b"
}

test_appending_in_another_encoding_hides_nothing() {
    mount_store
    echo 'Le café est fermé à Noël.' | iconv -t CP1252 >"$MNT/log"
    echo 'Réunion déplacée.' >>"$MNT/log"
    echo 'Вчера мы ходили в лес.' | iconv -t UTF-16 >>"$MNT/log"
    assert_equal "$(<"$MNT/.search/café/+lines")" 'log:1:Le café est fermé à Noël.'
    assert_equal "$(<"$MNT/.search/Réunion/+lines")" 'log:2:Réunion déplacée.'
    assert_equal "$(<"$MNT/.search/лес/+lines")" 'log:3:Вчера мы ходили в лес.'
    assert_equal "$(densefs encoding "$MNT/log")" \
        "$MNT/log: UTF-8, Windows-1252, UTF-16LE (guessed)"
}

test_a_choice_in_a_mount_holds_from_the_next_listing() {
    mount_store
    make_doubtful_files "$MNT"
    assert_equal "$(listed . café)" 'old%2Fa old%2Fdeep%2Fb top'
    densefs encoding --set koi8-r "$MNT/old"
    assert_equal "$(listed . café)" top
    assert_equal "$(listed old/deep cafИ)" b
    [[ -e $MNT/.search/cafИ/old%2Fdeep%2Fb ]] || fail "the result cannot be looked up"
    assert_equal "$(cd "$MNT" && densefs encoding old old/a)" \
        $'old: KOI8-R (set here)\nold/a: KOI8-R (set on a directory above)'
    densefs encoding --set auto "$MNT/old/a"
    assert_equal "$(listed . cafИ)" old%2Fdeep%2Fb
    densefs encoding --unset "$MNT/old"
    assert_equal "$(listed old/deep cafИ)" ''
    setfattr -n user.densefs.encoding -v KOI8-R "$MNT"
    assert_equal "$(listed old/deep cafИ)" b
    assert_fails 'Invalid argument' setfattr -n user.densefs.encoding -v klingon "$MNT/top"
}

test_a_choice_in_a_store_outlasts_optimizing_and_overrules_its_summary() {
    make_doubtful_files plain
    seq 20000 | tee -a plain/top >>plain/old/a
    rmdir "$STORE"
    densefs pack --quiet --method word plain "$STORE"
    assert_equal "$(cd "$STORE" && densefs encoding old/a)" 'old/a: Windows-1252 (guessed)'
    densefs encoding --set KOI8-R "$STORE/old/a" "$STORE/old/deep"
    assert_equal "$(densefs search $'cafИ\n1' "$STORE")" old/a
    densefs optimize --quiet --retrain --method word "$STORE"
    assert_equal "$(densefs search cafИ "$STORE" | xargs)" 'old/a old/deep/b'
    densefs encoding --unset "$STORE/old/a" "$STORE/top"
    assert_equal "$(densefs search café "$STORE" | xargs)" 'old/a top'
    assert_contains "$(densefs check "$STORE")" 'no damage'

    densefs unpack "$STORE" out
    densefs pack --quiet out again
    assert_equal "$(densefs search cafИ again)" old/deep/b
}

test_the_command_names_marks_declarations_and_mistakes() {
    mount_store
    cd "$MNT" || return
    printf '\xef\xbb\xbfx\n' >marked
    printf '# coding: koi8-r\ncaf\xe9\n' >declared
    assert_equal "$(densefs encoding marked declared)" \
        $'marked: UTF-8 (has the byte order mark of UTF-8)\ndeclared: KOI8-R (declares KOI8-R)'
    assert_fails 'klingon: no such encoding' densefs encoding --set klingon marked
    assert_fails 'No such file' densefs encoding missing
    cd - >/dev/null || return
}

run_tests "$@"
