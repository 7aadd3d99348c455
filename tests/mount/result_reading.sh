#!/bin/bash
# Result directories and +lines under the programs that list, copy and complete them.
# shellcheck disable=SC2012,SC2016 # what ls prints is the subject; some scripts are other shells'
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

mount_inks() {
    local i
    mount_store "$@"
    mkdir "$MNT/notes"
    for i in {1..300}; do echo "ink $i" >"$MNT/notes/$i"; done
    FOUND=$MNT/.search/ink
}

daemon_reads() { awk '/^syscr/ { print $2 }' "/proc/$(daemon_pid)/io"; }

# reads_for COMMAND...: how many reads it costs the daemon, of requests and of the store.
reads_for() {
    local before
    ls "$FOUND" >/dev/null
    before=$(daemon_reads)
    "$@" >/dev/null
    echo $(($(daemon_reads) - before))
}

test_looking_at_results_costs_what_real_links_cost() {
    local real ours
    mount_inks -o upkeep=off
    mkdir -p "$MNT/real/links"
    cp -P "$FOUND"/* "$MNT/real/links"
    export LS_COLORS='ln=01;36:or=40;31'
    remount_store -o upkeep=off
    real=$(reads_for ls -l --color=always "$MNT/real/links")
    remount_store -o upkeep=off
    ours=$(reads_for ls -l --color=always "$FOUND")
    ((ours * 2 < real * 3)) || fail "$ours reads, against $real"
}

test_a_result_that_was_just_listed_goes_with_its_text() {
    local i
    mount_inks
    for i in 1 2 299 300; do
        ls -l "$FOUND" >/dev/null
        test -L "$FOUND/notes%2F$i"
        echo pencil >"$MNT/notes/$i"
        assert_exits 1 test -L "$FOUND/notes%2F$i"
        assert_exits 1 test -e "$FOUND/notes%2F$i"
        ls -l "$FOUND" >/dev/null
        echo ink >"$MNT/notes/$i"
        test -e "$FOUND/notes%2F$i"
    done
    mv "$MNT/notes" "$MNT/moved"
    assert_fails 'No such file' readlink -v "$FOUND/notes%2F5"
}

test_times_change_with_the_store_and_only_then() {
    local before
    mount_inks
    before=$(stat -c '%y %z' "$FOUND" "$FOUND/+lines")
    tar -C "$MNT/.search" -hcf all.tar ink
    densefs optimize --quiet "$MNT"
    assert_equal "$(stat -c '%y %z' "$FOUND" "$FOUND/+lines")" "$before"
    echo ink >"$MNT/new"
    [[ $(stat -c '%y %z' "$FOUND") > "$before" ]] || fail "the time stayed"
    tar -C "$MNT/.search" -hcf all.tar ink
    assert_equal "$(tar -xOf all.tar ink/new)" ink
}

# assert_copies_as PLAIN LINES
assert_copies_as() {
    assert_equal "$(stat -c %s "$2")" "$(stat -c %s "$1")"
    rsync "$2" copy && cmp copy "$1"
    cp "$2" copy && cmp copy "$1"
    tar -cPf - "$2" | tar -xPOf - | cmp - "$1"
    cmp <(tail -c 70000 "$2") <(tail -c 70000 "$1")
    page_copy sendfile "$2" | cmp - "$1"
    page_copy mmap "$2" | cmp - "$1"
}

test_lines_has_a_true_size_for_every_way_of_reading() {
    needs rsync emacs
    mount_store
    for count in 3000 2000; do
        seq -f 'line %g has ink' $count >"$MNT/a"
        (cd "$MNT" && grep -Hn ink a) >plain
        assert_copies_as plain "$MNT/.search/ink/+lines"
    done
    assert_equal "$(emacs -Q --batch "$MNT/.search/ink/+lines" --eval '(princ (buffer-size))')" "$(wc -c <plain)"
    assert_equal "$(stat -c %s "$MNT/.search/nothing/+lines")" 0
}

test_lines_too_long_to_keep_are_read_whole_and_backwards() {
    local name
    mount_store
    name=$(printf 'n%.0s' {1..250})
    seq -f 'ink %g' 70000 >"$MNT/$name"
    (cd "$MNT" && grep -Hn ink "$name") >plain
    (($(wc -c <plain) > 16 << 20))
    assert_copies_as plain "$MNT/.search/ink/+lines"
    cmp <(tac "$MNT/.search/ink/+lines") <(tac plain)
}

test_open_lines_keep_their_text_when_the_store_changes() {
    mount_store
    echo 'old ink' >"$MNT/a"
    exec 3<"$MNT/.search/ink/+lines"
    echo 'some newer ink' >"$MNT/a"
    assert_equal "$(<"$MNT/.search/ink/+lines")" 'a:1:some newer ink'
    assert_equal "$(page_copy sendfile - <&3)" 'a:1:old ink'
}

test_a_copy_of_lines_that_met_damage_fails() {
    mount_store -o upkeep=off
    echo ink >"$MNT/a"
    generate random 20000 >"$MNT/broken"
    unmount_store
    flip_bit "$STORE/broken" 10000
    mount_store -o upkeep=off
    assert_fails +lines tar -cPf all.tar "$MNT/.search/ink/+lines"
    assert_fails 'Input/output error' rsync "$MNT/.search/ink/+lines" copy
    assert_fails 'Input/output error' page_copy sendfile "$MNT/.search/ink/+lines"
}

test_each_user_has_lines_of_their_own() {
    local stranger=(setpriv --reuid 4241 --regid 4241 --clear-groups) lines=$MNT/.search/ink/+lines
    needs_root
    mount_store -o allow_other
    echo 'secret ink' >"$MNT/closed"
    echo ink >"$MNT/open"
    chmod 600 "$MNT/closed"
    exec 3<"$lines"
    page_copy mmap - <&3 >/dev/null
    assert_equal "$("${stranger[@]}" stat --cached=always -c %s "$lines")" 11
    assert_equal "$("${stranger[@]}" page_copy mmap "$lines")" open:1:ink
    assert_fails 'Permission denied' "${stranger[@]}" cat /dev/fd/3
    ls -l "$MNT/.search/ink" >/dev/null
    assert_fails 'No such file' "${stranger[@]}" stat --cached=always "$MNT/.search/ink/closed"
}

# mount_slow LINES: each line takes $SLOW long, and only the last matches.
mount_slow() {
    mount_store
    { head -n "$1" < <(yes 'aaaaaaaaaaaaaaaaaa!') && echo aaa; } >"$MNT/slow"
    export SLOW="$MNT/.search/+regex/^(a+)+\$"
}

is_waiting_for_the_daemon() { [[ $(<"/proc/$1/wchan") == *request* ]]; }

test_no_signal_that_is_survived_shortens_an_answer() {
    local script reader signal
    mount_slow 150
    # The children are there to end, and the traps to be caught.
    for script in 'set -- "$SLOW"/*; echo "${1##*/}"' 'test -e "$SLOW/slow" && echo slow' \
        'IFS=: read -r name _ <"$SLOW/+lines"; echo "$name"'; do
        touch "$MNT/slow"
        setsid bash -c "trap : INT USR1 TERM; sleep 0.02 & echo >ready; $script" >out &
        reader=$!
        within 10 rm ready 2>/dev/null
        for signal in USR1 TERM WINCH STOP CONT; do
            kill -s $signal $reader 2>/dev/null || break
            sleep 0.01
        done
        kill -s CONT $reader 2>/dev/null || true
        wait $reader
        assert_equal "$(<out)" slow
    done
}

has_ended() { ! kill -0 "$1" 2>/dev/null; }

test_a_fatal_signal_stops_a_search_even_after_a_harmless_one() {
    local reader
    mount_slow 400000
    for script in 'echo "$SLOW"/*' 'test -e "$SLOW/slow"' 'test -e "$SLOW/+lines"'; do
        bash -c "trap : USR1; $script" &
        reader=$!
        within 10 is_waiting_for_the_daemon $reader
        sleep 0.1
        kill -s USR1 $reader
        sleep 0.1
        kill $reader
        within 10 has_ended $reader
    done
    unmount_store
}

test_ctrl_c_stops_a_glob_at_a_prompt() {
    needs tmux
    mount_slow 400000
    in_terminal 'bash --norc'
    type_keys 'echo $$ >shell; echo "$SLOW"/*' Enter
    within 10 test -s shell
    within 10 is_waiting_for_the_daemon "$(<shell)"
    sleep 0.2
    type_keys C-c
    within 10 screen_shows '\^C'
    type_keys 'exit' Enter
    within 10 terminal_has_ended
}

test_ctrl_z_and_fg_leave_ls_whole() {
    needs tmux
    mount_slow 400
    in_terminal 'bash --norc'
    type_keys 'sh -c '\''echo $$ >lister; exec ls "$SLOW" >out 2>&1'\' Enter
    within 10 test -s lister
    type_keys C-z
    within 60 screen_shows Stopped
    type_keys 'fg; exit' Enter
    within 60 terminal_has_ended
    assert_equal "$(<out)" slow
}

test_tab_completes_results_in_bash_and_zsh() {
    local shell
    needs tmux zsh
    mount_store
    echo 'fountain pen' >"$MNT/essay.txt"
    echo "autoload -U compinit; compinit -u; $(grep -o "zstyle ':completion[^\`]*" "$ROOT/docs/search.md")" >"$HOME/.zshrc"
    for shell in 'bash --norc' 'zsh -d'; do
        in_terminal "$shell"
        type_keys 'echo ready$((1 + 1))' Enter
        within 20 screen_shows ready2
        type_keys 'cat mnt/.search/fountain/es' Tab Enter
        within 10 screen_shows 'fountain pen'
        type_keys exit Enter
        within 10 terminal_has_ended
    done
}

run_tests "$@"
