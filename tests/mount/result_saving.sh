#!/bin/bash
# Saving through a result: a result directory is a flat view of the tree below it.
# Also run with BACKING=bindfs.
# shellcheck disable=SC2012,SC2016 # what ls prints is the subject; some scripts are other shells'
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

mount_notes() {
    mount_store "$@"
    mkdir "$MNT/notes"
    export REAL=$MNT/notes/call.txt FOUND=$MNT/.search/TODO
    export RESULT=$FOUND/notes%2Fcall.txt
    # By another process, so that this shell has opened nothing.
    echo 'TODO call' | tee "$REAL" >/dev/null
    echo 'a secret' | tee "$MNT/other" >/dev/null
}

real_files() { (cd "$MNT" && find . -type f | sort | paste -sd ' '); }

# assert_saved TEXT [FILES]: at once, and after a remount.
assert_saved() {
    for _ in now later; do
        assert_equal "$(<"$REAL")" "$1"
        assert_equal "$(real_files)" "${2:-./notes/call.txt ./other}"
        assert_exits 1 env test -e "$RESULT"
        remount_store
    done
}

vim_saves_twice() {
    vim -N -u NONE -i NONE -es -c "set backupskip= writebackup $1" -c s/TODO/DONE/ -c w \
        -c 'normal oagain' -c w -c q "$RESULT"
}

test_vim_saves_twice() {
    needs vim
    mount_notes
    vim_saves_twice backupcopy=auto
    assert_saved $'DONE call\nagain'
}

test_vim_saves_twice_by_moving_the_old_file_aside() {
    needs vim
    mount_notes
    vim_saves_twice 'backupcopy=no backup'
    assert_saved $'DONE call\nagain' './notes/call.txt ./notes/call.txt~ ./other'
}

emacs_saves_twice() {
    emacs -Q --batch "$RESULT" --eval "(progn (setq file-precious-flag $1) (delete-char 4)
        (insert \"DONE\") (save-buffer) (unless (verify-visited-file-modtime) (kill-emacs 1))
        (goto-char (point-max)) (insert \"again\\n\") (save-buffer))"
}

test_emacs_saves_twice_in_place_and_by_rename() {
    local precious
    needs emacs
    mount_notes
    for precious in nil t; do
        echo 'TODO call' >"$REAL"
        emacs_saves_twice $precious
        assert_saved $'DONE call\nagain'
    done
}

test_nano_saves_twice() {
    needs nano tmux
    mount_notes
    in_terminal "nano --ignorercfiles '$RESULT'"
    within 10 screen_shows 'Read 1 line'
    type_keys DC DC DC DC DONE C-s Down again C-s C-x
    within 10 terminal_has_ended
    assert_saved $'DONE call\nagain'
}

test_gio_saves_over_a_backup_that_an_earlier_save_left() {
    local text
    needs gio
    mount_notes
    # The old backup first matches, and then does not.
    for text in 'TODO 1' 'TODO 2' 'TODO 3'; do
        echo "$text" | gio save --backup "$RESULT"
        [[ $text != *2 ]] || echo old >"$REAL~"
    done
    assert_equal "$(<"$REAL~")" 'TODO 2'
    echo DONE | gio save "$RESULT"
    assert_saved DONE './notes/call.txt ./notes/call.txt~ ./other'
}

sed_edits_every_hit() {
    local long
    mount_notes
    long=$MNT/notes/$(printf 'a%.0s' {1..250})
    echo TODO | tee "$MNT/.hidden" "$long" >/dev/null
    chmod 640 "$REAL"
    sed -i s/TODO/DONE/ "$FOUND"/*
    assert_equal "$(cat "$REAL" "$MNT/.hidden" "$long")" $'DONE call\nDONE\nDONE'
    assert_equal "$(stat -c %a "$REAL")" 640
    assert_equal "$(ls "$FOUND")" ''
    rm "$MNT/.hidden" "$long"
    sed -i.bak s/DONE/ALL/ "$MNT/.search/DONE"/*
    assert_saved 'ALL call' './notes/call.txt ./notes/call.txt.bak ./other'
}

test_sed_edits_every_hit() { sed_edits_every_hit; }
test_sed_edits_every_hit_for_an_ordinary_user() { as_user sed_edits_every_hit; }

test_a_result_lasts_only_for_the_process_that_opened_it() {
    mount_notes
    echo DONE >"$RESULT"
    test -e "$RESULT"
    test -L "$RESULT"
    assert_exits 1 env test -L "$RESULT"
    assert_exits 1 env test -e "$RESULT"
    assert_equal "$(ls "$FOUND")" ''
    assert_exits 1 test -e "$MNT/.search/call/notes%2Fcall.txt"
    echo again >>"$RESULT"
    assert_equal "$(<"$REAL")" $'DONE\nagain'
    rm "$REAL"
    assert_exits 1 test -L "$RESULT"
}

test_looking_at_a_result_and_opening_the_real_path_is_no_claim() {
    mount_notes
    test -e "$RESULT"
    echo DONE >"$REAL"
    assert_exits 1 test -e "$RESULT"
    assert_exits 1 test -L "$RESULT"
}

test_a_new_name_is_a_real_file_at_the_path_that_it_spells() {
    mount_notes
    echo 1 >"$FOUND/notes%2Fnew"
    echo 2 >"$FOUND/.notes%2Fnew.tmp"
    echo 3 >"$FOUND/.top"
    echo TODO >"$FOUND/100%"
    echo more >>"$FOUND/notes%2Fnew"
    assert_equal "$(real_files)" './.top ./100% ./notes/.new.tmp ./notes/call.txt ./notes/new ./other'
    assert_equal "$(<"$MNT/notes/new")" $'1\nmore'
    assert_equal "$(ls -A "$FOUND")" $'100%25\nnotes%2Fcall.txt'
    assert_fails 'No such file' stat "$FOUND/notes%2Fnew"
}

test_no_name_leads_out_of_the_searched_directory() {
    local name
    mount_notes
    ln -s .. "$MNT/notes/up"
    for name in ..%2Fout ...%2Fout %2Fout up%2Fout a%00b +new missing%2Fout .search; do
        assert_fails '' touch "$MNT/notes/.search/TODO/$name"
    done
    assert_equal "$(real_files)" './notes/call.txt ./other'
}

# Not by mv, whose message is left to chance when a name gives EEXIST but cannot be looked up.
rename_file() { perl -e 'rename shift, shift or die "$!\n"' "$@"; }

test_a_file_that_the_listing_does_not_show_is_never_harmed() {
    mount_notes
    assert_fails 'File exists' sh -c ': >"$FOUND/other"'
    assert_fails 'File exists' rename_file "$RESULT" "$FOUND/other"
    assert_fails 'File exists' rename_file "$REAL" "$FOUND/other"
    assert_fails 'No such file' rm "$FOUND/other"
    assert_equal "$(cat "$MNT/other" "$REAL")" $'a secret\nTODO call'
}

test_a_result_is_not_removed_even_by_the_process_that_opened_it() {
    mount_notes
    assert_fails Read-only rm "$RESULT"
    assert_fails Read-only mv "$RESULT" "$MNT/trash"
    assert_fails Read-only sh -c 'exec rm "$RESULT" <"$RESULT"'
    ln -s call.txt "$MNT/notes/link"
    assert_fails Read-only mv -T "$MNT/notes/link" "$RESULT"
    assert_equal "$(<"$REAL")" 'TODO call'
}

test_a_rename_shows_at_the_real_path_at_once() {
    local i
    mount_notes
    for i in {1..50}; do
        echo "TODO $i" >"$MNT/notes/new"
        mv "$MNT/notes/new" "$RESULT"
        assert_equal "$(<"$REAL")" "TODO $i"
        test -L "$RESULT"
    done
    mv "$RESULT" "$FOUND/moved"
    assert_exits 1 test -e "$REAL"
    assert_equal "$(readlink "$FOUND/moved") $(<"$FOUND/moved")" '../../moved TODO 50'
}

test_the_real_directories_decide_who_may_save() {
    local stranger=(setpriv --reuid 4241 --regid 4241 --clear-groups)
    needs_root
    mount_notes -o allow_other
    chmod 666 "$REAL"
    assert_fails 'Permission denied' "${stranger[@]}" touch "$FOUND/notes%2Fnew"
    mkdir -m 1777 "$MNT/public"
    mkdir -m 777 "$MNT/open" "$MNT/closed" "$MNT/closed/open"
    chmod 700 "$MNT/closed"
    echo TODO | tee "$MNT"/{public,open}/theirs >/dev/null
    assert_fails 'Permission denied' "${stranger[@]}" touch "$FOUND/closed%2Fopen%2Fnew"
    "${stranger[@]}" sh -c 'echo TODO mine >"$FOUND/open%2Fmine"'
    assert_equal "$(stat -c %u "$MNT/open/mine")" 4241
    assert_fails 'Permission denied' "${stranger[@]}" mv -f "$FOUND/open%2Fmine" "$RESULT"
    assert_fails 'not permitted' "${stranger[@]}" mv -f "$FOUND/open%2Fmine" "$FOUND/public%2Ftheirs"
    assert_fails 'not permitted' "${stranger[@]}" mv -f "$FOUND/public%2Ftheirs" "$FOUND/open%2Ftaken"
    "${stranger[@]}" mv -f "$FOUND/open%2Fmine" "$FOUND/open%2Ftheirs"
    assert_equal "$(cat "$REAL" "$MNT"/{public,open}/theirs)" $'TODO call\nTODO\nTODO mine'
}

test_a_cut_name_does_not_tell_what_a_closed_directory_holds() {
    local stranger=(setpriv --reuid 4241 --regid 4241 --clear-groups) long name present
    needs_root
    mount_notes -o allow_other
    mkdir -m 700 "$MNT/closed"
    long=$MNT/closed/$(printf 'a%.0s' {1..250})
    echo hidden >"$long"
    name=$(ls "$MNT/.search/hidden")
    present=$("${stranger[@]}" touch "$FOUND/$name" 2>&1) && fail "it was made"
    rm "$long"
    assert_equal "$("${stranger[@]}" touch "$FOUND/$name" 2>&1)" "$present"
}

run_tests "$@"
