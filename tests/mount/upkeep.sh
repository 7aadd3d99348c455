#!/bin/bash
# Idle upkeep, and densefs optimize.
# shellcheck source=tests/frozen/lib.sh
source "$(dirname "$0")/../frozen/lib.sh"

export DENSEFS_IDLE_MS=200

figure() { densefs stat --json "$STORE" | sed -n "s/^ *\"$1\": \([0-9]*\),*$/\1/p"; }
has_figure() { [[ $(figure "$1") == "$2" ]]; }
is_stored() { densefs cat "$STORE" "$1" | cmp -s - "$2"; }

# The state files are left out, since opening a store for writing makes or touches one.
backing_state() {
    find "$STORE" ! -name 'state-*' ! -name .densefs -printf '%p %s %T@ %C@\n' | sort
}

has_no_tombstone() { [[ -z $(find "$STORE" -name '.densefs-removed-*') ]]; }

# takes_the_book BYTES: a new copy of the book leaves more text than that under the word method.
takes_the_book() {
    cp source/book.txt "$MNT/again" && densefs stat --json "$MNT" >figures &&
        (($(sed -n 's/.*"word": {"original_bytes": \([0-9]*\).*/\1/p' figures) > $1))
}

side_files() { find "$STORE/.densefs/books" -type f -name "${1:-????????????????}" -printf '%f\n' | sort; }
unused_side_files() { side_files '*.unused' | cut -d. -f1; }

mount_until_asleep() {
    mount_store
    within 20 is_asleep
    unmount_store
}

is_optimized() {
    local figures
    has_figure unsettled_bytes 0 && has_figure optimize_gain_bytes 0 &&
        figures=$(densefs stat --json "$STORE") && [[ $figures != *'"quick"'* ]]
}

# The context switches of upkeep's threads, and the CPU ticks of all. A sanitizer has a thread of
# its own that never sleeps for long.
daemon_effort() {
    { cat /proc/"$(daemon_pid)"/task/*/status 2>/dev/null || true; } |
        awk '/^Name:/ {ours = $2 == "upkeep"} ours && /ctxt_switches/'
    cut -d' ' -f14,15 "/proc/$(daemon_pid)/stat"
}

is_asleep() {
    local before
    before=$(daemon_effort)
    sleep 1
    [[ $before == *switches* && $(daemon_effort) == "$before" ]]
}

make_notes() {
    local i
    make_tree "$1"
    for i in {1..60}; do
        generate english $((3000 + i * 100)) "$i" >"$1/notes/page$i.txt"
    done
}

test_an_idle_mount_does_as_well_as_pack_and_then_sleeps() {
    make_notes source
    densefs pack source packed
    mount_store
    cp -a source/. "$MNT"
    local identities=(find "$MNT" -printf '%p %i %s %m %T@\n') before
    before=$("${identities[@]}" | sort)
    within 60 is_optimized
    ((($(figure disk_bytes) - $(figure unused_codebook_bytes)) * 10 <= $(du -sB1 packed | cut -f1) * 11)) ||
        fail "larger than a pack"
    within 20 is_asleep
    remount_store
    assert_equal "$("${identities[@]}" | sort)" "$before"
    assert_same_tree source "$MNT"
    unmount_store
    densefs check "$STORE"
}

test_a_mount_of_an_optimized_store_writes_nothing() {
    make_notes source
    densefs pack source "$STORE"
    local before
    before=$(backing_state)
    mount_until_asleep
    assert_equal "$(backing_state)" "$before"
}

test_a_copy_leaves_the_work_to_the_store_that_made_it() {
    make_notes source
    densefs pack source "$STORE"
    mount_store -o upkeep=off
    cp -a source "$MNT/more"
    rm "$MNT"/notes/page[1-5]?.txt
    : >"$MNT/notes/deep/nothing"
    unmount_store
    mv "$STORE" original
    cp -a original "$STORE"
    local before
    before=$(backing_state)
    mount_until_asleep
    assert_equal "$(backing_state)" "$before"
    rm -r "$STORE"
    mv original "$STORE"
    mount_store
    within 60 has_figure unsettled_bytes 0
    within 20 has_no_tombstone
    unmount_store
}

test_what_a_sync_tool_keeps_is_left_alone() {
    make_notes source
    mount_store -o upkeep=off
    cp -a source/. "$MNT"
    unmount_store
    mkdir "$STORE/.stversions" "$STORE/.stfolder"
    cp -a "$STORE/notes" "$STORE/.stversions"
    cp -a "$STORE/book.txt" "$STORE/.book.txt.Ab12Cd"
    echo '*.tmp' >"$STORE/.stignore"
    theirs() { backing_state | grep '/\.st\|/\.book'; }
    local before
    before=$(theirs)
    mount_store
    within 60 has_figure unsettled_bytes 0
    unmount_store
    densefs optimize "$STORE"
    assert_fails '.stversions/notes: left as it is' densefs optimize --retrain "$STORE"
    assert_equal "$(theirs)" "$before"
    densefs cat "$STORE" .stversions/notes/page9.txt | cmp - source/notes/page9.txt
}

test_nothing_is_optimized_until_a_missing_pack_has_come() {
    make_notes source
    densefs pack source "$STORE"
    mv "$STORE"/notes/.densefs-pack-* .
    mount_store
    generate english 2000 | tee source/notes/deep/new >"$MNT/notes/deep/new"
    assert_fails 'nothing is optimized' densefs optimize --retrain "$MNT"
    assert_contains "$(densefs stat --json "$STORE" 2>/dev/null)" '"unsettled_bytes": 2000,'
    mv .densefs-pack-* "$STORE/notes"
    within 60 has_figure unsettled_bytes 0
    assert_same_tree source "$MNT"
    unmount_store
}

test_a_codebook_that_comes_late_heals_its_files_and_goes_on_offer() {
    make_notes source
    densefs pack --method word source "$STORE"
    local book
    book=$(side_files)
    mv "$STORE/.densefs/books/$book" book
    rm "$STORE/.densefs/spare/$book"
    assert_fails "books/$book is missing" densefs cat "$STORE" book.txt
    mount_store -o upkeep=off
    assert_fails 'Input/output error' cat "$MNT/book.txt"
    head -c 1000 book >"$STORE/.densefs/books/$book"
    assert_fails 'nothing is optimized' densefs optimize "$MNT"
    assert_fails "books/$book is missing" densefs cat "$STORE" book.txt
    tail -c +1001 book >>"$STORE/.densefs/books/$book"
    assert_same_tree source "$MNT"
    within 10 takes_the_book "$(figure original_bytes)"
    unmount_store
}

test_a_codebook_outlives_its_last_use_by_a_month() {
    make_notes source
    densefs pack --method word source "$STORE"
    local book marker
    book=$(side_files) marker=$STORE/.densefs/books/$book.unused
    cp -a "$STORE/book.txt" late
    densefs optimize --method pair "$STORE"
    assert_equal "$(unused_side_files)" "$book"
    touch -d '29 days ago' "$marker"
    assert_contains "$(densefs optimize "$STORE")" 'nothing to gain'
    mount_store -o upkeep=off
    cp source/book.txt "$MNT/again"
    unmount_store
    [[ $(densefs stat --json "$STORE") != *"$book"* ]] || fail "it is still on offer"

    touch -d '32 days ago' "$marker"
    mv late "$STORE/late"
    densefs optimize "$STORE"
    assert_equal "$(unused_side_files)" ""
    is_stored late source/book.txt

    rm "$STORE/late"
    densefs optimize "$STORE"
    assert_equal "$(unused_side_files)" "$book"
    touch -d '32 days ago' "$marker"
    densefs optimize "$STORE"
    assert_silent find "$STORE" -name "$book*"
}

test_a_removed_member_keeps_its_codebook() {
    mkdir source
    generate english 60000 >source/text
    generate random 60000 >source/noise
    densefs pack --method word source "$STORE"
    mount_store
    rm "$MNT/text"
    within 20 is_asleep
    unmount_store
    assert_equal "$(unused_side_files)" ""
    densefs optimize "$STORE"
    assert_equal "$(unused_side_files)" "$(side_files)"
}

test_retraining_drops_old_packs_and_says_what_it_keeps() {
    tar -xpf "$FROZEN/pair.tar.gz" -C "$STORE" --no-same-owner --warning=no-timestamp
    local pack
    pack=$(find "$STORE" -name .densefs-pack -print -quit)
    cp -a "$pack" old
    densefs unpack "$STORE" before
    densefs optimize "$STORE"
    cp -a old "$pack"
    cp -a old "$pack.sync-conflict-1"
    echo text >"$STORE/.densefs/headless-0123456789abcdef"
    assert_fails 'sync-conflict-1: kept' densefs optimize --retrain "$STORE"
    rm "$pack.sync-conflict-1"
    assert_silent find "$STORE" -name .densefs-pack -o -name 'headless-*' -o -name '*.unused'
    densefs optimize --retrain "$STORE"
    densefs unpack "$STORE" after
    assert_same_tree before after
}

test_a_later_edit_deep_in_the_tree_is_found() {
    make_notes source
    densefs pack source "$STORE"
    mount_store
    within 20 is_asleep
    local packed
    packed=$(figure packed_files)
    mkdir -p "$MNT/notes/deep/a/b"
    generate english 2000 >"$MNT/notes/deep/a/b/new.txt"
    within 20 has_figure packed_files $((packed + 1))
    mv "$MNT/notes/deep/a" "$MNT/moved"
    for i in {1..4}; do generate english 2000 "$i" >"$MNT/moved/b/newer$i.txt"; done
    within 20 has_figure packed_files $((packed + 5))
    unmount_store
}

test_an_edit_and_its_upkeep_change_one_backing_file() {
    make_notes source
    densefs pack source "$STORE"
    backing_state >before
    mount_store
    echo more >>"$MNT/notes/note1.txt"
    within 20 has_figure unsettled_bytes 0
    within 20 is_asleep
    unmount_store
    assert_equal "$(backing_state | grep -vxFf before | cut -d' ' -f1)" \
        "$STORE/notes"$'\n'"$STORE/notes/note1.txt"
}

test_without_upkeep_open_files_are_still_saved() {
    make_notes source
    mount_store -o upkeep=off
    cp -a source/. "$MNT"
    # Closing any copy of a descriptor commits, so the writer is a process of its own.
    mkfifo pipe
    dd if=pipe of="$MNT/open" bs=4k status=none 2>/dev/null &
    exec 3>pipe
    generate english 8192 | tee expected >&3
    within 20 is_stored open expected
    exec 3>&-
    wait $!
    within 20 is_asleep
    assert_equal "$(figure packed_files)" 0
    unmount_store
}

test_git_sees_no_change() {
    needs git
    mount_store -o upkeep=off
    make_notes "$MNT/work"
    # A file that was never written has nowhere to keep its inode number until it is packed.
    rm "$MNT/work/empty"
    git -C "$MNT/work" init -q
    git -C "$MNT/work" add .
    git -C "$MNT/work" -c user.name=n -c user.email=n@example.org commit -qm all
    remount_store
    within 60 is_optimized
    remount_store
    assert_silent git -C "$MNT/work" diff-files --name-only
    git -C "$MNT/work" fsck
    unmount_store
}

test_optimize_works_on_a_busy_mount() {
    make_notes source
    mount_store -o upkeep=off
    cp -a source/. "$MNT"
    for i in {1..200}; do
        echo "line $i" | tee -a "source/notes/page$((i % 7 + 1)).txt" source/book.txt |
            tee -a "$MNT/notes/page$((i % 7 + 1)).txt" >>"$MNT/book.txt"
    done &
    densefs optimize "$MNT/notes"
    wait $!
    densefs optimize "$MNT"
    is_optimized
    assert_contains "$(densefs optimize "$MNT")" 'nothing to gain'
    assert_same_tree source "$MNT"
    remount_store
    assert_same_tree source "$MNT"
    unmount_store
}

check_closed_directories() {
    make_notes source
    chmod 555 source/notes
    chmod 400 source/book.txt
    mount_store -o upkeep=off
    cp -a source/. "$MNT"
    unmount_store
    densefs optimize "$STORE"
    has_figure unsettled_bytes 0
    densefs unpack "$STORE" copy
    assert_same_tree source copy
    assert_equal "$(stat -c %a copy/notes copy/book.txt)" $'555\n400'
}

test_an_ordinary_user_optimizes_read_only_files() { as_user check_closed_directories; }

test_a_chosen_method_outlives_edits_and_upkeep() {
    make_notes source
    densefs pack source "$STORE"
    mount_store
    densefs optimize --method word "$MNT"
    generate english 200000 5 | tee -a source/book.txt >>"$MNT/book.txt"
    within 60 has_figure unsettled_bytes 0
    densefs optimize --retrain "$MNT"
    assert_equal "$(densefs stat --json "$MNT" | grep -o '"method": "[a-z]*"' | sort -u)" \
        '"method": "word"'
    assert_same_tree source "$MNT"
    unmount_store
}

test_a_stranger_may_not_ask_the_daemon() {
    needs_root
    mount_store -o allow_other
    assert_fails 'only root' as "$ORDINARY_USER" densefs stat "$MNT"
    assert_fails 'only root' as "$ORDINARY_USER" densefs optimize "$MNT"
    remount_store -o ro
    assert_fails read-only densefs optimize "$MNT"
    unmount_store
}

test_a_full_disk_stops_optimize_and_loses_nothing() {
    needs_private_mounts
    make_notes source
    mount -t tmpfs -o size=4m tmpfs "$STORE"
    mount_store -o upkeep=off
    cp -a source/. "$MNT"
    unmount_store
    mount -o remount,size="$(df -B1 --output=used "$STORE" | tail -1 | tr -d ' ')" "$STORE"
    assert_fails 'make room' densefs optimize "$STORE"
    densefs check "$STORE"
    mount -o remount,size=4m "$STORE"
    densefs optimize "$STORE"
    is_optimized
    densefs unpack "$STORE" copy
    assert_same_tree source copy
}

test_damage_is_named_and_the_rest_is_optimized() {
    make_notes source
    densefs pack source "$STORE"
    mount_store -o upkeep=off
    rm "$MNT/notes/page9.txt" source/notes/page9.txt
    unmount_store
    flip_bit "$STORE/book.txt" 5000
    flip_bit "$STORE"/notes/.densefs-pack-* 20000
    densefs check "$STORE" | grep ': damaged' | cut -d: -f1 | sort >damaged || true
    [[ -s damaged ]] || fail "check named no damage"
    assert_exits 2 densefs optimize --retrain "$STORE" 2>problems
    assert_equal "$(grep ': damaged' problems | cut -d' ' -f2 | tr -d : | sort)" "$(<damaged)"
    assert_contains "$(<problems)" 'old codebooks remain'
    flip_bit "$STORE/book.txt" 5000
    assert_exits 2 densefs unpack "$STORE" copy
    grep -v book.txt damaged | sed 's|^|source/|' | xargs rm
    assert_same_tree source copy
}

run_tests "$@"
