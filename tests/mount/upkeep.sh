#!/bin/bash
# Idle upkeep, and densefs optimize.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

export DENSEFS_IDLE_MS=200

figure() { densefs stat --json "$STORE" | sed -n "s/^ *\"$1\": \([0-9]*\),*$/\1/p"; }
has_figure() { [[ $(figure "$1") == "$2" ]]; }
is_stored() { densefs cat "$STORE" "$1" | cmp -s - "$2"; }

# The state file is left out, since opening a store for writing may touch it.
backing_state() { find "$STORE" ! -name state -printf '%p %s %T@ %C@\n' | sort; }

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
    (($(figure disk_bytes) * 10 <= $(du -sB1 packed | cut -f1) * 11)) || fail "larger than a pack"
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
    mount_store
    within 20 is_asleep
    unmount_store
    assert_equal "$(backing_state)" "$before"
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
    generate english 2000 >"$MNT/moved/b/newer.txt"
    within 20 has_figure packed_files $((packed + 2))
    unmount_store
}

test_a_large_pack_is_not_rewritten_for_one_small_file() {
    make_notes source
    densefs pack source "$STORE"
    local before
    before=$(stat -c '%i %y' "$STORE/notes/.densefs-pack")
    mount_store
    echo more >>"$MNT/notes/note1.txt"
    within 20 has_figure unsettled_bytes 0
    within 20 is_asleep
    assert_equal "$(stat -c '%i %y' "$STORE/notes/.densefs-pack")" "$before"
    unmount_store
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
    flip_bit "$STORE/book.txt" 5000
    flip_bit "$STORE/notes/.densefs-pack" 20000
    densefs check "$STORE" | grep ': damaged' | cut -d: -f1 | sort >damaged || true
    [[ -s damaged ]] || fail "check named no damage"
    rm "$STORE/notes/page9.txt" source/notes/page9.txt
    assert_exits 2 densefs optimize --retrain "$STORE" 2>problems
    assert_equal "$(grep ': damaged' problems | cut -d' ' -f2 | tr -d : | sort)" "$(<damaged)"
    assert_contains "$(<problems)" 'old codebooks remain'
    flip_bit "$STORE/book.txt" 5000
    assert_exits 2 densefs unpack "$STORE" copy
    grep -v book.txt damaged | sed 's|^|source/|' | xargs rm
    assert_same_tree source copy
}

run_tests "$@"
