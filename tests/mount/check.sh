#!/bin/bash
# densefs check, its repairs, and densefs cat.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

pack_tree() {
    make_tree text
    densefs pack --quiet text "$STORE"
}

# pack_of DIR: the path of the one pack that a directory of the store has.
pack_of() {
    local packs=("$STORE/$1"/.densefs-pack-*)
    [[ ${#packs[@]} == 1 && -f ${packs[0]} ]] || fail "$1 has not just one pack"
    echo "${packs[0]}"
}

# zero FILE OFFSET COUNT
zero() { dd if=/dev/zero of="$1" bs=1 seek="$2" count="$3" conv=notrunc status=none; }

# thaw NAME: makes $STORE a store of format 1.
thaw() {
    mkdir thawed
    tar -xzf "$ROOT/tests/frozen/$1.tar.gz" -C thawed
    cp -a "$(dirname "$(find thawed -name .densefs -type d)")/." "$STORE"
}

# finds LINE_PART: check reports a fault, that among it, and changes nothing.
finds() {
    cp -a "$STORE" before
    assert_exits 1 densefs check "$STORE" >report
    assert_contains "$(<report)" "$1"
    assert_same_tree before "$STORE"
    rm -rf before
}

is_whole_after_repair() {
    densefs check --repair "$STORE" >report
    assert_contains "$(<report)" ": repaired: "
    assert_contains "$(densefs check "$STORE")" "no damage"
    rm -rf out
    densefs unpack "$STORE" out
    assert_same_tree text out
}

test_a_sound_store_is_counted() {
    pack_tree
    assert_equal "$(densefs check "$STORE")" "16 files, 499000 bytes verified: no damage"
}

test_either_copy_of_a_codebook_restores_the_other() {
    pack_tree
    local books=("$STORE"/.densefs/books/*)
    flip_bit "${books[0]}" 40
    finds "${books[0]#"$STORE/"}: damaged"
    is_whole_after_repair
    rm "$STORE"/.densefs/spare/*
    finds "one of its two copies"
    is_whole_after_repair
}

test_a_lost_codebook_names_its_files() {
    pack_tree
    local book
    book=$(cd "$STORE" && echo .densefs/books/*)
    mkdir away
    mv "$STORE"/.densefs/{books,spare} away
    finds "book.txt: damaged: it needs .densefs/books/"
    assert_equal "$(grep ': missing: ' report | cut -d: -f1 | sort | xargs)" "$book"
    assert_exits 1 grep noise.bin report
    assert_exits 1 densefs check --repair "$STORE"
    assert_silent find "$STORE" -name '*.salvaged'
    cp -a away/* "$STORE/.densefs"
    densefs check "$STORE"
}

test_format_and_state_are_written_anew() {
    local file
    pack_tree
    for file in "$STORE"/.densefs/{format,state-*}; do
        flip_bit "$file" 2
        finds "${file#"$STORE/"}: damaged"
        is_whole_after_repair
    done
}

test_either_index_of_a_pack_restores_the_other() {
    pack_tree
    local pack size harm
    pack=$(pack_of notes)
    size=$(stat -c %s "$pack")
    cp "$pack" sound
    for harm in 0 5 40 $((size - 60)) $((size - 1)) -30 +30; do
        if [[ $harm == [-+]* ]]; then truncate -s "$harm" "$pack"; else flip_bit "$pack" "$harm"; fi
        finds "${pack#"$STORE/"}: damaged: one of the two"
        is_whole_after_repair
        cmp sound "$pack"
    done
}

# notes_can_be_removed: after a loss has been accepted.
notes_can_be_removed() {
    mount_store
    ls mnt/notes >/dev/null
    rm -r mnt/notes
    unmount_store
    densefs check "$STORE"
}

test_a_missing_pack_is_named_and_waited_for() {
    pack_tree
    local pack
    pack=$(pack_of notes)
    mv "$pack" away
    finds "${pack#"$STORE/"}: missing: "
    assert_equal "$(wc -l <report)" 2
    assert_fails "may be in ${pack##*/}" densefs cat "$STORE" notes/note1.txt
    assert_exits 2 densefs unpack "$STORE" out 2>complaints
    assert_equal "$(cut -d: -f2 complaints)" " ${pack#"$STORE/"}"
    cmp {text,out}/notes/deep/随筆.txt
    assert_exits 1 densefs check --repair "$STORE"
    mv away "$pack"
    assert_contains "$(densefs check "$STORE")" "16 files, 499000 bytes verified: no damage"
}

test_the_loss_of_a_missing_pack_can_be_accepted() {
    pack_tree
    rm "$(pack_of notes)"
    assert_fails "needs --repair" densefs check --accept-loss "$STORE"
    assert_contains "$(densefs check --repair --accept-loss "$STORE")" ": repaired: given up"
    notes_can_be_removed
}

test_a_pack_without_an_index_is_kept_when_it_is_given_up() {
    pack_tree
    local pack
    pack=$(pack_of notes)
    flip_bit "$pack" 40
    flip_bit "$pack" $(($(stat -c %s "$pack") - 60))
    cp "$pack" damaged
    finds "${pack#"$STORE/"}: damaged: both copies"
    assert_exits 1 densefs check --repair "$STORE"
    cmp damaged "$pack"
    densefs check --repair --accept-loss "$STORE"
    notes_can_be_removed
    cmp damaged "$STORE"/.densefs/lost/*
}
test_an_ordinary_user_gives_a_pack_up() {
    as_user test_a_pack_without_an_index_is_kept_when_it_is_given_up
}

test_a_short_pack_keeps_its_first_files() {
    pack_tree
    local pack
    pack=$(pack_of notes)
    truncate -s -1000 "$pack"
    cp "$pack" short
    finds "${pack#"$STORE/"}: damaged: it is cut short"
    assert_exits 1 densefs check --repair "$STORE"
    cmp short "$pack"
    assert_exits 1 densefs check --repair --accept-loss "$STORE"
    finds "notes/note9.txt: damaged"
    assert_equal "$(wc -l <report)" 2
    densefs cat "$STORE" notes/note8.txt | cmp - text/notes/note8.txt
    notes_can_be_removed
}

test_a_pack_in_the_place_of_another_is_named() {
    pack_tree
    cp "$(pack_of .)" "$(pack_of notes)"
    finds "another pack has taken its place"
}

test_a_plain_file_is_named_as_such_and_left_alone() {
    pack_tree
    echo "my only copy" | tee plain >"$STORE/notes/plain.txt"
    finds "notes/plain.txt: plain file: densefs did not write it; to take it in"
    assert_exits 1 densefs check --repair --accept-loss "$STORE" >>report
    assert_exits 1 grep -E 'damage|read' report
    assert_fails "a plain file in the store" densefs cat "$STORE" notes/plain.txt
    assert_fails "plain.txt: a plain file in the store" densefs unpack "$STORE" out
    assert_same_tree text out
    echo other >text/notes/plain.txt
    assert_fails "plain.txt: a plain file in the store" densefs pack text "$STORE"
    cmp plain "$STORE/notes/plain.txt"
}

test_a_lost_header_and_a_plain_file_of_zeros_get_both_readings() {
    pack_tree
    zero "$STORE/book.txt" 0 512
    finds "book.txt: plain file: it starts with zeros, so it may also be a file of the store"
}

test_recovery_leaves_a_plain_file_that_starts_with_zeros() {
    pack_tree
    mount_store -o upkeep=off
    echo new >mnt/new
    kill_daemon
    { head -c 32768 /dev/zero && generate english 100000; } | tee image >"$STORE/image"
    mount_store
    unmount_store
    assert_fails "image: plain file" densefs check --repair "$STORE"
    cmp image "$STORE/image"
}

test_the_files_of_sync_tools_pass_but_packed_ones_of_their_names_count() {
    mkdir -p text/project/.git
    generate english 100000 >text/project/.git/large
    pack_tree
    mkdir "$STORE"/{.stfolder,.git}
    echo '*.tmp' | tee "$STORE"/{.stignore,.git/config} >"$STORE/notes/.DS_Store"
    : >"$STORE/.dropbox"
    head -c 5000 "$STORE/book.txt" >"$STORE/.syncthing.book.txt.tmp"
    truncate -s 5000 "$STORE/.syncthing.noise.bin.tmp"
    assert_equal "$(densefs check "$STORE")" "17 files, 599000 bytes verified: no damage"
    densefs unpack "$STORE" out
    rmdir out/{.stfolder,.git}
    assert_same_tree text out
    flip_bit "$STORE/project/.git/large" 1000
    finds "project/.git/large: damaged"
    assert_fails "project/.git/large: damaged" densefs unpack "$STORE" out2
}

test_conflict_copies_are_told_of_and_are_no_damage() {
    pack_tree
    cp -a "$STORE" other
    mkdir -p {here,there}/notes
    echo here >here/notes/note1.txt
    echo there >there/notes/note1.txt
    densefs pack here "$STORE"
    densefs pack there other
    cp -an other/notes "$STORE"
    cp -a "$STORE/book.txt" "$STORE/book.sync-conflict-20240101-120000-ABCDEFG.txt"
    densefs check "$STORE" >report
    assert_contains "$(tail -n 1 report)" "no damage, 2 conflict copies"
    assert_equal "$(densefs cat "$STORE" notes/note1.txt "$(grep -o '^notes/[^:]*' report)")" \
        $'there\nhere'
}

test_format_1_is_checked_where_it_is() {
    thaw word
    cp -a "$STORE" sound
    densefs check "$STORE"
    densefs unpack "$STORE" text
    assert_same_tree sound "$STORE"
    local pack
    pack=$(find "$STORE" -name .densefs-pack | head -n 1)
    flip_bit "$pack" 20
    finds ".densefs-pack: damaged: one of the two"
    rm "$pack"
    finds "it needs its directory's .densefs-pack, which is missing"
}

test_a_header_of_format_1_is_mended() {
    thaw word
    densefs unpack "$STORE" text
    local loose offset
    loose=$(find "$STORE" -name '.densefs*' -prune -o -type f -size +200c -print | head -n 1)
    for offset in 0 3 60 99 100 199; do
        flip_bit "$loose" "$offset" $((offset % 8))
        is_whole_after_repair
    done
}

test_a_damaged_member_is_named_alone() {
    pack_tree
    flip_bit "$(pack_of notes)" 3000
    finds ".txt: damaged"
    assert_contains "$(tail -n 1 report)" ": 1 damaged"
}

test_a_flipped_bit_in_a_header_is_mended() {
    local offset
    pack_tree
    for offset in 0 3 17 60 99 100 171 172 199 250 343; do
        flip_bit "$STORE/book.txt" "$offset" $((offset % 8))
        assert_fails "book.txt: " densefs check "$STORE"
        is_whole_after_repair
    done
}

test_the_rest_of_a_damaged_file_is_saved_beside_it() {
    pack_tree
    flip_bit "$STORE/book.txt" 1000
    cp "$STORE/book.txt" damaged
    finds "book.txt: damaged: the block at byte 0"
    assert_exits 1 densefs check --repair "$STORE" >report
    assert_contains "$(<report)" "book.txt.salvaged, with zeros for the 65536 lost bytes"
    cmp damaged "$STORE/book.txt"
    assert_fails "is there already" densefs check --repair "$STORE"

    mount_store
    cmp mnt/book.txt.salvaged <(head -c 65536 /dev/zero && tail -c +65537 text/book.txt)
    assert_equal "$(stat -c %a mnt/book.txt.salvaged)" 600
    mv mnt/book.txt.salvaged mnt/book.txt
    unmount_store
    densefs check "$STORE"
}
test_an_ordinary_user_salvages() { as_user test_the_rest_of_a_damaged_file_is_saved_beside_it; }

test_a_file_with_one_lost_slot_is_saved_from_the_other() {
    local slot saved=0
    mount_store
    generate english 150000 | tee expected >mnt/file
    sync mnt/file
    echo more | tee -a expected >>mnt/file
    unmount_store
    for slot in 0 1; do
        cp -a "$STORE" "copy$slot"
        generate random 40 | dd of="copy$slot/file" bs=1 seek=$((slot * 172 + 30)) conv=notrunc status=none
        assert_fails "maybe as it was before" densefs check --repair "copy$slot"
        if densefs cat "copy$slot" file.salvaged | cmp -s - expected; then saved=1; fi
    done
    ((saved))
}

test_repair_is_refused_beside_a_writer() {
    mount_store
    assert_exits 2 densefs check --repair "$STORE"
    densefs check "$STORE"
    unmount_store
}

test_a_huge_sparse_file_is_checked_at_once() {
    mount_store
    truncate -s 900G mnt/sparse
    echo end >>mnt/sparse
    unmount_store
    timeout 20 densefs check "$STORE"
}

test_cat_decodes_every_form() {
    pack_tree
    local paths=(book.txt ./empty notes/note3.txt notes/deep/随筆.txt noise.bin)
    densefs cat "$STORE" "${paths[@]}" | cmp - <(cd text && cat "${paths[@]}")
}

test_cat_goes_on_after_what_it_cannot_print() {
    pack_tree
    flip_bit "$STORE/book.txt" 1000
    assert_exits 2 densefs cat "$STORE" missing notes link ../text/empty .densefs/format book.txt \
        notes/note1.txt >out 2>complaints
    cmp out text/notes/note1.txt
    assert_equal "$(wc -l <complaints)" 6
    assert_contains "$(<complaints)" "book.txt: damaged"
    assert_fails "standard output" sh -c "densefs cat '$STORE' noise.bin >/dev/full"
}

test_a_backup_that_does_not_delete_gives_a_deleted_file_back() {
    needs rsync
    pack_tree
    rsync -a "$STORE/" backup/
    mount_store
    rm mnt/notes/note3.txt mnt/book.txt
    unmount_store
    rsync -a "$STORE/" backup/
    densefs optimize --retrain "$STORE"
    rsync -a "$STORE/" backup/
    densefs check backup
    densefs cat backup notes/note3.txt book.txt | cmp - <(cat text/notes/note3.txt text/book.txt)
}

test_earlier_and_removed_versions_are_listed_and_printed() {
    pack_tree
    mount_store -o upkeep=off
    echo edited >mnt/notes/note1.txt
    rm mnt/notes/note2.txt
    unmount_store
    assert_equal "$(densefs cat --versions "$STORE" notes/note1.txt | cut -f1-3)" \
        $'1\tcurrent\t7\n2\tearlier\t60'
    assert_equal "$(densefs cat --version 1 "$STORE" notes/note1.txt)" edited
    densefs cat --version 2 "$STORE" notes/note1.txt | cmp - text/notes/note1.txt
    assert_fails "--versions" densefs cat "$STORE" notes/note2.txt
    assert_equal "$(densefs cat --versions "$STORE" notes/note2.txt)" \
        $'1\tremoved\t240\t'"$(date -r text/notes/note2.txt '+%F %T')"
    densefs cat --version 1 "$STORE" notes/note2.txt | cmp - text/notes/note2.txt
    assert_fails "has no version 2" densefs cat --version 2 "$STORE" notes/note2.txt
    assert_fails "No such file" densefs cat --versions "$STORE" notes/never
    assert_fails "needs a number" densefs cat --version -1 "$STORE" notes/note1.txt

    zero "$STORE/notes/note1.txt" 0 344
    finds "'densefs cat --versions' lists other versions"
    densefs cat --version 2 "$STORE" notes/note1.txt | cmp - text/notes/note1.txt
}

test_versions_are_closed_to_those_who_cannot_read_the_pack() {
    needs_root
    pack_tree
    mount_store -o upkeep=off
    rm mnt/notes/note2.txt
    unmount_store
    chmod a+rx "$STORE"
    chmod -R a+rX "$STORE/.densefs"
    assert_fails "Permission denied" as_user densefs cat --versions "$STORE" notes/note2.txt
    assert_fails "Permission denied" as_user densefs cat --version 1 "$STORE" notes/note2.txt
}

run_tests "$@"
