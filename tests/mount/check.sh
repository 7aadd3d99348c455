#!/bin/bash
# densefs check, its repairs, and densefs cat.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

pack_tree() {
    make_tree text
    densefs pack --quiet text "$STORE"
}

# finds LINE_PART: check reports damage, that among it, and changes nothing.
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
    rm "$STORE"/.densefs/{books,spare}/*
    finds "book.txt: damaged"
    assert_exits 1 grep noise.bin report
}

test_format_and_state_are_written_anew() {
    local file
    pack_tree
    for file in format state; do
        flip_bit "$STORE/.densefs/$file" 2
        finds ".densefs/$file: damaged"
        is_whole_after_repair
    done
}

test_a_pack_with_one_bad_index_is_rewritten() {
    pack_tree
    local pack=$STORE/notes/.densefs-pack
    flip_bit "$pack" $(($(stat -c %s "$pack") - 60))
    finds "notes/.densefs-pack: damaged: one of the two"
    is_whole_after_repair
}

test_a_damaged_member_is_named_alone() {
    pack_tree
    flip_bit "$STORE/notes/.densefs-pack" 3000
    finds ".txt: damaged"
    assert_contains "$(tail -n 1 report)" ": 1 damaged"
}

test_a_flipped_bit_in_a_header_is_mended() {
    local offset
    pack_tree
    for offset in 0 3 17 60 99 100 150 199; do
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
        generate random 40 | dd of="copy$slot/file" bs=1 seek=$((slot * 100 + 30)) conv=notrunc status=none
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

run_tests "$@"
