#!/bin/bash
# densefs pack, unpack and stat.
# Also run with BACKING=bindfs.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

# describe DIR: what a copy has to keep, but for contents.
describe() {
    (cd "$1" && find . \( -type d -printf '%p %y %m %U:%G %T@\n' \) -o \
        -printf '%p %y %m %U:%G %T@ %s %n %l\n' | sort)
}

figure() { densefs stat --json "${2:-$STORE}" | sed -n "s/^ *\"$1\": \([0-9]*\),*$/\1/p"; }

make_odd_tree() {
    make_tree "$1"
    ln "$1/book.txt" "$1/notes/deep/book again"
    ln "$1/notes/note2.txt" "$1/note2 again"
    mkfifo "$1/pipe"
    generate english 500 >"$1/.densefs"
    generate english 600 >"$1/notes/.densefs-pack"
    generate english 700 >"$1/$(printf 'n%.0s' {1..255})"
    generate english 800 >"$1/"$'line\nbreak\xff'
    head -c 3000 /dev/zero >"$1/notes/zeros"
    chmod 4750 "$1/noise.bin"
    chmod 444 "$1/notes/note3.txt"
    touch -d '1969-07-20 20:17:40.123456789' "$1/notes/note4.txt" "$1/book.txt" "$1/empty"
    touch -h -d 2001-02-03 "$1/link" "$1/notes/deep"
    chmod 555 "$1/notes/deep"
    ((EUID != 0)) || chown -h 12:34 "$1/notes/note5.txt" "$1/link" "$1/empty directory"
}

assert_same_odd_tree() {
    diff <(describe "$1") <(describe "$2") || fail "$1 and $2 differ in their attributes"
    diff -r --no-dereference -x pipe "$1" "$2"
}

test_everything_comes_back_through_unpack_and_a_mount() {
    make_odd_tree source
    densefs pack source "$STORE"
    densefs check "$STORE"
    densefs unpack "$STORE" copy
    assert_same_odd_tree source copy
    mount_store
    assert_same_odd_tree source "$MNT"
    unmount_store
}

test_small_files_get_no_backing_file() {
    mkdir source
    generate english 250000 | split -b 50 -a 3 - source/
    : >source/empty
    densefs pack source "$STORE"
    assert_silent ls "$STORE"
    assert_equal "$(find "$STORE" -name '.densefs-pack-*' | wc -l)" 3
    densefs unpack "$STORE" copy
    assert_same_odd_tree source copy
}

# directory_opens COMMAND...: how often it opens a directory, each name of a path counting as once.
directory_opens() {
    strace -f --seccomp-bpf -s 5000 -e trace=openat,openat2 -o trace "$@" >/dev/null
    grep -E 'O_DIRECTORY' trace | tr -cd '/\n' | wc -c
}

test_a_deep_tree_takes_steps_in_proportion() {
    needs strace
    strace -o /dev/null true || skip "needs ptrace"
    local depth level packing=() unpacking=() long=a-name-so-long-that-the-paths-outgrow-PATH_MAX
    # LeakSanitizer does not work under strace.
    export ASAN_OPTIONS=${ASAN_OPTIONS-}:detect_leaks=0
    for depth in 40 160; do
        mkdir "source$depth"
        (cd "source$depth" && for ((level = 0; level < depth; level++)); do
            echo "$level" >file
            mkdir "$long" leaf
            cd "$long"
        done)
        packing+=("$(directory_opens densefs pack "source$depth" "store$depth")")
        unpacking+=("$(directory_opens densefs unpack "store$depth" "copy$depth")")
        assert_equal "$(describe "copy$depth" | cksum)" "$(describe "source$depth" | cksum)"
    done
    ((packing[1] < 5 * packing[0])) || fail "pack opened ${packing[*]} directories"
    ((unpacking[1] < 5 * unpacking[0])) || fail "unpack opened ${unpacking[*]} directories"
}

test_many_small_files_come_back_also_when_packed_again() {
    local directory
    for directory in source/{a,a/deep,b,b/closed}; do
        mkdir -p "$directory"
        generate english 40000 | split -b 60 -a 3 - "$directory/"
    done
    ln source/a/aaa source/b/closed/again
    chmod 555 source/b source/b/closed
    densefs pack source "$STORE"
    echo more >>source/a/deep/aab
    densefs pack source "$STORE"
    densefs check "$STORE"
    densefs unpack "$STORE" copy
    assert_same_odd_tree source copy
}

test_an_ordinary_user_keeps_everything_too() {
    as_user test_everything_comes_back_through_unpack_and_a_mount
}

test_the_source_keeps_even_its_access_times() {
    make_tree source
    find source ! -type l -exec touch -a -d 2000-01-01 {} +
    local paths=(source source/notes source/book.txt source/notes/note1.txt) before
    before=$(stat -c '%x %y %z' "${paths[@]}")
    densefs pack source "$STORE"
    assert_equal "$(stat -c '%x %y %z' "${paths[@]}")" "$before"
}

test_extended_attributes_are_kept_or_mourned_once() {
    needs setfattr getfattr
    make_tree source
    setfattr -n user.colour -v blue source/book.txt source/notes/note1.txt source/notes ||
        skip "needs extended attributes"
    chmod 444 source/book.txt source/notes/note1.txt
    densefs pack source "$STORE" 2>warnings
    if backing_is_poor; then
        assert_equal "$(grep -c 'extended attributes' warnings)" 1
        return
    fi
    densefs unpack "$STORE" copy
    assert_equal "$(getfattr --only-values -n user.colour copy/{book.txt,notes/note1.txt,notes})" \
        blueblueblue
}

test_a_huge_sparse_file_is_copied_at_once() {
    mkdir source
    truncate -s 100G source/sparse
    generate english 5000 | dd of=source/sparse bs=1M seek=50000 conv=notrunc status=none
    timeout 20 densefs pack source "$STORE"
    timeout 20 densefs unpack "$STORE" copy
    assert_equal "$(stat -c %s copy/sparse)" $((100 << 30))
    (($(du -sk copy | cut -f1) < 200)) || fail "the holes were filled"
    cmp -i $((50000 << 20)) -n 1000000 source/sparse copy/sparse
}

test_packing_again_replaces_and_adds() {
    make_tree first
    densefs pack first "$STORE"
    mkdir -p second/notes
    generate japanese 2000 >second/notes/note1.txt
    generate english 200000 7 >second/notes/note2.txt
    generate english 900 8 >second/book.txt
    generate english 900 9 >second/link
    generate english 900 10 >second/notes/new.txt
    ln second/book.txt second/empty
    densefs pack second "$STORE"
    cp -a --remove-destination second/. first
    densefs unpack "$STORE" copy
    assert_same_tree first copy
    densefs check "$STORE"
}

test_packing_again_supersedes_edits_removals_and_members() {
    make_tree source
    densefs pack source "$STORE"
    cp -a "$STORE" backup
    mount_store -o upkeep=off
    echo edited >"$MNT/notes/note1.txt"
    rm "$MNT/notes/note2.txt"
    unmount_store
    echo again | tee -a source/notes/note{1,2,3}.txt >source/empty
    densefs pack source "$STORE"
    assert_equal "$(ls "$STORE/notes")" deep
    # The old packs come back, and must lose to the new ones without a conflict.
    cp -an backup/. "$STORE"
    densefs unpack "$STORE" copy
    assert_same_tree source copy
}

test_a_file_does_not_replace_a_directory() {
    mkdir -p first/a second/b
    echo kept >first/a/file
    echo kept >first/b
    echo new | tee second/a second/b/file >second/c
    densefs pack first "$STORE"
    assert_exits 2 densefs pack second "$STORE"
    assert_equal "$(densefs cat "$STORE" a/file b c)" $'kept\nkept\nnew'
    assert_equal "$(figure files)" 3
}

check_unreadable_files() {
    make_tree source
    chmod 000 source/notes/note1.txt source/book.txt source/notes/deep
    assert_exits 2 densefs pack source "$STORE" 2>problems
    assert_equal "$(sort problems)" "$(printf 'densefs: %s: Permission denied\n' book.txt \
        notes/deep notes/note1.txt)"
    densefs cat "$STORE" notes/note2.txt | cmp - source/notes/note2.txt
}

test_unreadable_files_are_named_and_the_rest_is_packed() { as_user check_unreadable_files; }

test_a_file_that_is_not_as_long_as_it_says_is_named() {
    assert_fails 'uuid: changed while it was being read' densefs pack /proc/sys/kernel/random "$STORE"
}

test_a_file_over_the_limit_is_named() {
    mkdir source
    echo small >source/small
    truncate -s 2T source/huge || skip "needs large files"
    assert_fails 'huge: too large' densefs pack source "$STORE"
    assert_equal "$(figure files)" 1
}

test_bad_places_are_refused_with_the_way_out() {
    make_tree source
    assert_fails 'name a place outside it' densefs pack source source/notes/store
    [[ ! -e source/notes/store ]]
    densefs pack source "$STORE"
    assert_fails 'inside the store' densefs pack "$STORE/notes" "$STORE"
    assert_fails 'inside the store' densefs unpack "$STORE" "$STORE/notes/out"
    assert_fails 'not a folder' densefs pack source/book.txt other
    mount_store
    assert_exits 2 densefs pack source "$STORE"
    assert_fails "cp -a" densefs pack source "$MNT"
    unmount_store
}

test_a_store_without_its_inner_directory_is_told_from_a_plain_folder() {
    local command
    make_tree source
    densefs pack source "$STORE"
    mkdir copy small
    cp -r "$STORE"/* copy
    for command in "check copy" "check --repair copy" "cat copy book.txt" "unpack copy out" \
        "stat copy" "optimize copy" "search word copy" "mount copy $MNT" "pack source copy" \
        "pack copy new"; do
        # shellcheck disable=SC2086
        assert_fails "copy: a store that lacks its .densefs directory" densefs $command
    done
    [[ ! -e new && ! -e copy/.densefs ]]
    cp -r "$STORE"/notes/.densefs-* small
    assert_fails "lacks its .densefs" densefs pack small new
    assert_fails "is inside the store" densefs pack "$STORE/notes" new
    assert_fails "make one with" densefs check source

    cp -a "$STORE" source/a-store
    cp "$STORE/book.txt" source/a-stray
    densefs pack source new
}

test_a_folder_that_only_a_sync_tool_has_touched_becomes_a_store() {
    make_tree source
    mkdir "$STORE/.stfolder"
    echo '*.tmp' | tee ignore >"$STORE/.stignore"
    densefs pack source "$STORE"
    densefs check "$STORE"
    cmp ignore "$STORE/.stignore"
}

test_bad_options_are_refused_before_a_store_is_made() {
    mkdir source
    printf '<!ELEMENT a (b)>\n<!ELEMENT' >bad.dtd
    assert_fails 'no such method' densefs pack --method zip source new
    assert_fails 'no such code' densefs pack --code 4,16 source new
    assert_fails 'needs --dtd' densefs pack --method dtd source new
    assert_fails 'line 2' densefs pack --method dtd --dtd bad.dtd source new
    [[ ! -e new ]]
}

test_a_real_search_directory_gets_a_note() {
    mkdir -p source/.search
    assert_contains "$(densefs pack source "$STORE" 2>&1)" search_name
}

test_every_method_round_trips() {
    make_tree source
    for method in pair char 2gram 3gram word grammar; do
        densefs pack --method "$method" source "$method"
        assert_contains "$(densefs stat --json "$method")" "\"$method\": {"
        densefs unpack "$method" "$method.copy"
        assert_same_tree source "$method.copy"
    done
}

test_one_index_serves_xml_that_is_added_later() {
    mkdir first second
    echo '<!ELEMENT catalogue (entry*)> <!ELEMENT entry (#PCDATA)>' >the.dtd
    for i in {1..9}; do
        echo "<catalogue><entry>$i</entry><entry>$((i * i))</entry></catalogue>" |
            tee "first/$i.xml" >"second/$i-more.xml"
    done
    densefs pack --method dtd --dtd the.dtd first "$STORE"
    densefs pack --method dtd --dtd the.dtd second "$STORE"
    densefs optimize --retrain "$STORE"
    assert_equal "$(densefs stat --json "$STORE" | grep -c '"method": ')" 1
    assert_contains "$(densefs stat --json "$STORE")" \
        "\"dtd\": {\"original_bytes\": $(cat first/* second/* | wc -c),"
}

test_unpack_replaces_nothing_and_follows_no_symlink() {
    make_tree source
    densefs pack source "$STORE"
    mkdir copy elsewhere
    echo mine >copy/book.txt
    ln -s ../elsewhere copy/notes
    ln -s ../elsewhere/noise copy/noise.bin
    assert_fails 'book.txt: exists already' densefs unpack "$STORE" copy
    assert_equal "$(<copy/book.txt)" mine
    assert_silent ls -A elsewhere
    [[ -f copy/empty ]]
}

test_unpack_names_a_damaged_file_and_goes_on() {
    make_tree source
    densefs pack source "$STORE"
    flip_bit "$STORE/book.txt" 5000
    assert_fails 'book.txt: damaged' densefs unpack "$STORE" copy
    rm source/book.txt
    assert_same_tree source copy
}

check_closed_files() {
    make_tree source
    densefs pack source "$STORE"
    mount_store
    chmod 000 "$MNT/book.txt" "$MNT/notes/note1.txt"
    unmount_store
    densefs unpack "$STORE" copy
    assert_equal "$(stat -c %a copy/book.txt copy/notes/note1.txt)" $'0\n0'
    chmod 644 copy/book.txt copy/notes/note1.txt
    assert_same_tree source copy
}

test_an_owner_unpacks_files_of_mode_0000() { as_user check_closed_files; }

test_unpack_beside_a_writer_gives_whole_states() {
    mkdir source
    generate english 400000 1 | tee one >source/file
    generate english 300000 2 >two
    densefs pack source "$STORE"
    mount_store
    while [[ ! -e stop ]]; do
        cp two "$MNT/file"
        cp one "$MNT/file"
    done &
    for i in {1..20}; do
        densefs unpack "$STORE" "copy$i"
        [[ ! -s copy$i/file ]] || cmp -s "copy$i/file" one || cmp "copy$i/file" two
    done
    touch stop
    wait $!
    unmount_store
}

test_stat_accounts_for_every_byte() {
    make_odd_tree source
    densefs pack source "$STORE"
    local part sum=0 sizes=(-type f -printf '%i %s\n')
    for part in streams packs tables codebooks summary dead_space other; do
        sum=$((sum + $(figure $part)))
    done
    assert_equal "$(figure stored_bytes)" "$sum"
    assert_equal "$(find "$STORE" "${sizes[@]}" | sort -u | awk '{n += $2} END {print n}')" "$sum"
    assert_equal "$(figure original_bytes)" \
        "$(find source "${sizes[@]}" | sort -u | awk '{n += $2} END {print n}')"
    assert_equal "$(figure disk_bytes)" "$(du -sB1 "$STORE" | cut -f1)"
    mount_store
    assert_equal "$(densefs stat "$MNT/notes")" "$(densefs stat "$STORE")"
    unmount_store
}

test_stat_treats_a_name_as_data() {
    mkdir source
    densefs pack source $'a"b\\\e\xff'
    assert_contains "$(densefs stat --json $'a"b\\\e\xff')" '/a\"b\\\u001b\ufffd",'
}

run_tests "$@"
