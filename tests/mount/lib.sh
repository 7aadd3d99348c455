#!/bin/bash
# The harness of the real-mount tests. A script sources it, defines functions named test_*, and
# ends with `run_tests "$@"`. Arguments, if any, pick the tests whose names contain one of them.
#
# Each test runs under `set -eu -o pipefail` in an empty directory of its own. There, $STORE and
# $MNT are empty directories, and $LOG takes what the daemon prints. densefs and the programs of
# tests/mount/*.c are on the PATH. What a test prints is shown only if it fails.
#
#   BUILD=DIR        where the programs are (default: build)
#   BACKING=KIND     puts $STORE on bindfs (no xattrs, fallocate or O_TMPFILE), exfat, sshfs, xfs or
#                    btrfs
#   CI=anything      makes a skipped test fail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
ORDINARY_USER=nobody
SKIPPED=77

# shellcheck source=tests/backing/file_systems.sh
source "$ROOT/tests/backing/file_systems.sh"

# Root works in a mount namespace of its own, so nothing that a test mounts shows on the machine.
if ((EUID == 0)) && [[ -z ${PRIVATE_MOUNTS-} ]] && unshare --mount true 2>/dev/null; then
    PRIVATE_MOUNTS=yes exec unshare --mount bash "$0" "$@"
fi

# Assertions

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

skip() {
    [[ -z ${CI-} ]] || fail "would be skipped: $*"
    echo "$*" >"$HERE.skipped"
    exit "$SKIPPED"
}

needs_root() { ((EUID == 0)) || skip "needs root"; }
needs_private_mounts() { [[ -n ${PRIVATE_MOUNTS-} ]] || skip "needs root and a mount namespace"; }

# needs PROGRAM...
needs() {
    local program
    for program; do
        command -v "$program" >/dev/null || skip "needs $program"
    done
}

# assert_equal ACTUAL EXPECTED
assert_equal() { [[ $1 == "$2" ]] || fail "got '$1', expected '$2'"; }

# assert_silent COMMAND...: the command succeeds, and prints nothing on standard output.
assert_silent() {
    local output
    output=$("$@")
    assert_equal "$output" ""
}

# assert_contains TEXT PART
assert_contains() { [[ $1 == *"$2"* ]] || fail "'$2' is not in '$1'"; }

# assert_fails MESSAGE COMMAND...: the command fails, and what it prints contains MESSAGE.
assert_fails() {
    local output
    if output=$("${@:2}" 2>&1); then
        fail "succeeded: ${*:2}"
    fi
    assert_contains "$output" "$1"
}

# assert_exits CODE COMMAND...
assert_exits() {
    local code=0
    "${@:2}" || code=$?
    ((code == $1)) || fail "exit code $code, expected $1: ${*:2}"
}

# assert_same_tree A B: names, contents and the targets of symlinks agree.
assert_same_tree() { diff -rq --no-dereference "$1" "$2" || fail "$1 and $2 differ"; }

# within SECONDS COMMAND...: the command succeeds before the time is up.
within() {
    local deadline=$((${EPOCHREALTIME/./} + $1 * 1000000))
    until "${@:2}"; do
        ((${EPOCHREALTIME/./} < deadline)) || fail "not within $1 s: ${*:2}"
        sleep 0.02
    done
}

# Data. `generate KIND SIZE [SEED]` prints english, japanese, xml, dna, runs, periodic, bytes or
# random text.

# make_tree DIR: small and large files of several kinds, an empty one, and a symlink.
make_tree() {
    local i
    mkdir -p "$1/notes/deep" "$1/empty directory"
    for i in {1..12}; do
        generate english $((i * i * 60)) "$i" >"$1/notes/note$i.txt"
    done
    generate english 300000 >"$1/book.txt"
    generate japanese 90000 >"$1/notes/deep/随筆.txt"
    generate random 70000 >"$1/noise.bin"
    : >"$1/empty"
    ln -s notes/note1.txt "$1/link"
}

# flip_bit FILE OFFSET [BIT]
flip_bit() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N1 "$1")
    printf '%b' "\\0$(printf %o $((byte ^ 1 << ${3:-0})))" |
        dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# Mounts. For a second one, set the variables for one call: MNT=$PWD/other mount_store -o ro

is_mounted() { findmnt --noheadings --types fuse.densefs --mountpoint "${1:-$MNT}" >/dev/null; }
daemon_pid() { cat "$MNT.pid"; }
daemon_has_ended() { [[ -s $MNT.exit ]]; }
# In this order, since the daemon may clear a dead mount away between the two.
daemon_is_serving() { stat -f "$MNT" &>/dev/null && is_mounted "$MNT"; }
daemon_has_answered() { daemon_has_ended || { [[ -s $MNT.pid ]] && daemon_is_serving; }; }

# mount_store [OPTION...]: the daemon stays in the foreground, so that its log and exit code count.
mount_store() {
    is_mounted "$MNT" || mkdir -p "$MNT"
    rm -f "$MNT.pid" "$MNT.exit"
    (
        trap - ERR
        set +e
        densefs mount -f "$@" "$STORE" "$MNT" &
        echo $! >"$MNT.pid"
        wait $!
        echo $? >"$MNT.exit"
    ) >>"$LOG" 2>&1 </dev/null &
    disown
    within 30 daemon_has_answered
    ! daemon_has_ended || fail "the mount failed"
}

# shellcheck disable=SC2120
unmount_store() {
    densefs unmount "$MNT"
    within 30 daemon_has_ended
    [[ $(<"$MNT.exit") == 0 ]] || fail "the daemon exited with $(<"$MNT.exit")"
}

# remount_store [OPTION...]
# shellcheck disable=SC2120
remount_store() {
    unmount_store
    mount_store "$@"
}

# kill_daemon [SIGNAL]: KILL by default, which leaves a dead mount point for the next mount.
# shellcheck disable=SC2120
kill_daemon() {
    kill -s "${1:-KILL}" "$(daemon_pid)"
    within 30 daemon_has_ended
}

# Terminals, one at a time

# in_terminal COMMAND: a socket of its own, since the last server may still be on its way out.
in_terminal() {
    TERMINAL=(tmux -S "$HOME/tmux$SRANDOM" -f /dev/null)
    SHELL=/bin/sh "${TERMINAL[@]}" new-session -d "$1"
    "${TERMINAL[@]}" display-message -p '#{pid}' >"$HOME/terminal.pid"
}

type_keys() { "${TERMINAL[@]}" send-keys "$@"; }
screen_shows() { [[ $("${TERMINAL[@]}" capture-pane -p) =~ $1 ]]; }
terminal_has_ended() { ! "${TERMINAL[@]}" has-session 2>/dev/null && rm -f "$HOME/terminal.pid"; }

# Users

# as NAME COMMAND...: runs a program or a shell function as another user. Exported variables go
# along. What root has made in the test's directory stays root's; see give_to_user.
as() {
    needs_root
    local script
    script="$(declare -f; declare -p ROOT ORDINARY_USER SKIPPED); be_strict; \"\$@\""
    HOME=$HERE/home USER=$1 LOGNAME=$1 setpriv --reuid "$1" --regid "$(id -g "$1")" \
        --clear-groups bash -c "$script" bash "${@:2}"
}

give_to_user() { ((EUID != 0)) || chown -hR "$ORDINARY_USER:" "$@"; }

# as_user COMMAND...: as an ordinary user, who is given $STORE and $MNT if they are still empty.
# So `as_user mount_store` is that user's mount, and `as_user test_x` a whole test.
as_user() {
    ((EUID == 0)) || {
        "$@"
        return
    }
    local directory
    as "$ORDINARY_USER" test -w /dev/fuse || skip "ordinary users may not open /dev/fuse"
    for directory in "$STORE" "$MNT"; do
        is_mounted "$directory" || [[ ! -d $directory || -n $(ls -A "$directory") ]] ||
            give_to_user "$directory"
    done
    as "$ORDINARY_USER" "$@"
}

# Running

be_strict() {
    set -Eeu -o pipefail
    shopt -s inherit_errexit
    trap 'echo "FAILED in ${FUNCNAME[0]-}, line $LINENO: $BASH_COMMAND" >&2' ERR
}

# Debian lets everyone open /dev/fuse; containers often do not. The tests' namespace gets a node of
# its own, and the machine's is left as it is.
provide_fuse_device() {
    [[ -n ${PRIVATE_MOUNTS-} && -c /dev/fuse && $(stat -c %a /dev/fuse) != 666 ]] || return 0
    mkdir "$SCRATCH/dev" && mount -t tmpfs -o size=4k tmpfs "$SCRATCH/dev" &&
        cp -a /dev/fuse "$SCRATCH/dev" && chmod 666 "$SCRATCH/dev/fuse" &&
        mount --bind "$SCRATCH/dev/fuse" /dev/fuse
}

# A copy of a mount in this namespace would keep its daemon alive after its owner had unmounted it.
drop_inherited_mounts() {
    local target
    [[ -n ${PRIVATE_MOUNTS-} ]] || return 0
    findmnt --raw --noheadings --types fuse.densefs --output TARGET | while read -r target; do
        printf -v target %b "$target"
        [[ $ROOT/ == "$target"/* || $SCRATCH == "$target"/* ]] ||
            umount --lazy --no-canonicalize "$target"
    done
}

# The programs are copied, since the checkout may lie where an ordinary user cannot go.
provide_programs() {
    local build=${BUILD:-build}
    [[ $build == /* ]] || build=$ROOT/$build
    mkdir "$SCRATCH/bin"
    find "$build/densefs" "$build/tests/mount" -maxdepth 1 -type f -perm -u+x ! -name 'test_*' \
        -exec install -t "$SCRATCH/bin" {} +
    PATH=$SCRATCH/bin:$PATH:/usr/sbin:/sbin
}

# clean_up DIR: ends the daemons that were started there, and removes the mounts and the rest.
clean_up() {
    local file target
    for file in "$1"/*.pid "$1"/*/*.pid; do
        [[ ! -f $file || -s ${file%.pid}.exit ]] || kill -KILL "$(<"$file")" 2>/dev/null
    done
    findmnt --raw --noheadings --output TARGET | tac | while read -r target; do
        printf -v target %b "$target"
        [[ $target != "$1"/* ]] || umount --lazy --no-canonicalize "$target" 2>/dev/null ||
            fusermount3 -uz "$target"
    done
    rm -rf "$1" 2>/dev/null || { chmod -R u+rwX "$1" && rm -rf "$1"; }
}

enter_test() {
    export STORE=$HERE/store MNT=$HERE/mnt HOME=$HERE/home
    [[ -c /dev/fuse && -w /dev/fuse ]] || skip "needs /dev/fuse"
    cd "$HERE" || exit
    mkdir -m 777 "$HOME"
    if [[ -n ${BACKING-} ]]; then
        mkdir -m 777 backing
        "back_with_$BACKING"
        STORE=$HERE/backing/store
    fi
    mkdir "$STORE" "$MNT"
}

# run_test NAME: prints one line of TAP, and the output if it failed.
run_test() {
    export HERE=$SCRATCH/tests/$1 LOG=$SCRATCH/tests/$1.log
    mkdir -m 777 "$HERE"
    install -m 666 /dev/null "$LOG"
    (
        be_strict
        enter_test
        "$1"
    ) >"$HERE.out" 2>&1 </dev/null
    local code=$?
    clean_up "$HERE"
    if ((code == 0)); then
        echo "ok - ${1#test_}"
    elif ((code == SKIPPED)) && [[ -f $HERE.skipped ]]; then
        echo "ok - ${1#test_} # SKIP $(<"$HERE.skipped")"
    else
        echo "not ok - ${1#test_}"
        tail -n 40 "$HERE.out" | sed 's/^/#   /'
        tail -n 60 "$LOG" | sed 's/^/#   daemon: /'
        return 1
    fi
}

run_tests() {
    local name failed=0
    export LC_ALL=C.UTF-8
    umask 022
    SCRATCH=$(realpath "$(mktemp -d)")
    trap 'clean_up "$SCRATCH/tests"; clean_up "$SCRATCH"' EXIT
    trap 'echo "not ok - ${name-} was stopped"; tail -n 20 "${HERE-}.out"; exit 1' INT TERM
    chmod 755 "$SCRATCH"
    mkdir -m 777 "$SCRATCH/tests"
    drop_inherited_mounts
    provide_programs
    provide_fuse_device
    for name in $(compgen -A function test_ | grep -F -- "$(printf '%s\n' "$@")"); do
        # Not in a condition, where bash would turn `set -e` off for the test.
        run_test "$name"
        failed=$((failed | $?))
    done
    return "$failed"
}
