#!/bin/bash
# Ordinary programs on a mount, as root and as an ordinary user, each checked after a remount.
# Also run with BACKING=bindfs.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

# The edits start from a small gathered file and a large one.
mount_with_documents() {
    export WORK=$HOME/work
    mkdir "$WORK"
    generate english 2000 >"$WORK/small.txt"
    generate english 200000 >"$WORK/large.txt"
    echo | tee -a "$WORK/small.txt" >>"$WORK/large.txt"
    densefs pack --quiet "$WORK" "$STORE"
    mount_store
}

# edit_both COMMAND...: runs it on each document and on its plain twin, which must end up alike.
edit_both() {
    local name before
    for name in small.txt large.txt; do
        before=$(cksum <"$WORK/$name")
        "$@" "$WORK/$name"
        [[ $(cksum <"$WORK/$name") != "$before" ]] || fail "$1 changed nothing"
        "$@" "$MNT/$name"
    done
}

finish() {
    remount_store
    assert_same_tree "$WORK" "$MNT"
    unmount_store
    densefs check "$STORE"
}

in_vim() { vim -u NONE -i NONE -es -c "set backupcopy=$1 writebackup swapfile updatecount=1 backupskip=" \
    -c "normal ggoin vim, $1" -c preserve -c wq "$2"; }

# Emacs asks before it saves over a file whose mtime changed, and in batch mode that fails.
in_emacs() {
    emacs -Q --batch "$1" --eval '(progn (insert "once\n") (save-buffer) (sleep-for 0.3)
        (unless (verify-visited-file-modtime) (kill-emacs 1)) (insert "twice\n") (save-buffer))'
}

in_nano() {
    in_terminal "nano --ignorercfiles '$1'"
    within 10 screen_shows 'Read .* line'
    type_keys "in nano" Enter C-s C-x
    within 10 terminal_has_ended
}

use_editors() {
    needs vim emacs nano tmux
    export DENSEFS_IDLE_MS=50
    mount_with_documents
    edit_both in_vim yes
    edit_both in_vim no
    edit_both in_emacs
    edit_both in_nano
    edit_both sed -i s/pen/quill/
    finish
}

use_a_search_result() {
    mount_with_documents
    echo "find me" | tee -a "$WORK/small.txt" >>"$MNT/small.txt"
    in_vim auto "$WORK/small.txt"
    in_vim auto "$MNT/.search/find me/small.txt"
    echo more | tee -a "$WORK/small.txt" >>"$MNT/.search/find me/small.txt"
    finish
}

use_git() {
    local git=(git -c user.name=Tester -c user.email=tester@example.org -c init.defaultBranch=main)
    make_tree "$HOME/origin"
    rmdir "$HOME/origin/empty directory"
    "${git[@]}" -C "$HOME/origin" init -q
    "${git[@]}" -C "$HOME/origin" add .
    "${git[@]}" -C "$HOME/origin" commit -qm first
    mount_store
    git clone -q "$HOME/origin" "$MNT/clone"
    git+=(-C "$MNT/clone")
    densefs optimize --quiet "$MNT"
    "${git[@]}" checkout -qb other
    generate english 5000 77 >"$MNT/clone/notes/note1.txt"
    "${git[@]}" commit -qam second
    "${git[@]}" checkout -q main
    "${git[@]}" gc -q --prune=now
    remount_store
    "${git[@]}" fsck --strict
    assert_silent "${git[@]}" status --porcelain
    diff -r -x .git "$HOME/origin" "$MNT/clone"
    assert_equal "$("${git[@]}" show other:notes/note1.txt)" "$(generate english 5000 77)"
    unmount_store
}

use_rsync_and_tar() {
    export WORK=$HOME/work
    make_tree "$WORK"
    touch -d 2001-02-03 "$WORK/empty" "$WORK/book.txt"
    mount_store
    rsync -a "$WORK/" "$MNT"
    echo changed | dd of="$WORK/book.txt" bs=1 seek=70000 conv=notrunc status=none
    truncate -s 100 "$WORK/noise.bin"
    rsync -ac --inplace --no-whole-file "$WORK/" "$MNT"
    assert_silent rsync -ani --omit-dir-times "$WORK/" "$MNT"
    for root in "$WORK" "$MNT"; do
        echo island | dd of="$root/sparse" bs=1M seek=20 status=none
    done
    densefs optimize --quiet "$MNT"
    mkdir "$HOME/out"
    tar -C "$MNT" --sparse -cf "$HOME/all.tar" .
    (($(stat -c %s "$HOME/all.tar") < 1000000)) || fail "tar did not see the hole"
    tar -C "$HOME/out" -xf "$HOME/all.tar"
    assert_same_tree "$WORK" "$HOME/out"
    rm -r "${MNT:?}"/*
    tar -C "$MNT" -xf "$HOME/all.tar"
    finish
}

add_rows() {
    local i
    for i in {1..30}; do
        echo "insert into t select hex(randomblob(400)) from generate_series(1, 10); -- $i"
    done | sqlite3 -bail -cmd '.timeout 60000' "$MNT/db"
}

use_sqlite() {
    needs sqlite3
    mount_store
    assert_equal "$(sqlite3 "$MNT/db" 'pragma journal_mode=wal; create table t(x)')" wal
    add_rows &
    add_rows
    wait $!
    remount_store
    assert_equal "$(sqlite3 "$MNT/db" 'pragma integrity_check; select count(*) from t')" $'ok\n600'
    unmount_store
}

use_a_compiler() {
    mount_store
    echo 'int answer(void) { return 42; }' >"$MNT/answer.c"
    echo 'int answer(void); int main(void) { return answer(); }' >"$MNT/main.c"
    echo 'main: main.o answer.o' >"$MNT/Makefile"
    env -i PATH="$PATH" make -C "$MNT"
    assert_exits 42 "$MNT/main"
    densefs optimize --quiet "$MNT"
    remount_store
    env -i PATH="$PATH" make -C "$MNT" --question
    assert_exits 42 "$MNT/main"
    unmount_store
}

use_tail() {
    local i follower
    mount_store
    : >"$MNT/log"
    tail -n +1 -f "$MNT/log" >"$HOME/seen" &
    follower=$!
    for i in {1..40}; do
        generate english 4000 "$i" | tee -a "$HOME/log" >>"$MNT/log"
    done
    within 10 cmp -s "$HOME/log" "$HOME/seen"
    kill "$follower"
    wait "$follower" || :
    remount_store
    cmp "$HOME/log" "$MNT/log"
    unmount_store
}

for use in $(compgen -A function use_); do
    eval "test_you_can_$use() { $use; }; test_an_ordinary_user_can_$use() { as_user $use; }"
done

run_tests "$@"
