#!/bin/bash
# One writer and two readers of a store on GlusterFS, each a machine with a client of its own. The
# volume has three replicas, and Gluster's default settings.
#
# All of it runs in namespaces of its own, so no port is opened on the machine, Gluster's state stays
# in the test's directory, and every process ends with this script.
#
#   CLUSTER_LAGS=FILE     takes a line for each lag that a reader showed
#   CLUSTER_SECONDS=N     how long readers are held to the truth under churn (default: 15)
if ((EUID == 0)) && [[ -z ${PRIVATE_NETWORK-} ]]; then
    PRIVATE_NETWORK=yes PRIVATE_MOUNTS=yes exec unshare --mount --net --pid --uts --ipc --fork \
        --kill-child --mount-proc bash "$0" "$@"
fi
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/../mount/lib.sh"

SERVER=cluster
READERS=(first second)
# Far more than the lags, which are reported and not judged.
PATIENCE=20

# cover PATH: puts the like-named entry of the current directory in its place.
cover() { mount --bind "${1##*/}" "$1"; }

# Once for all tests, each of which has a directory of the volume.
start_cluster() (
    [[ ! -d $SCRATCH/cluster ]] || return 0
    mkdir "$SCRATCH/cluster"
    cd "$SCRATCH/cluster"
    mkdir glusterd glusterfs run brick{1,2,3}
    printf '127.0.0.1 localhost\n127.0.1.1 %s\n' "$SERVER" >hosts
    echo "$SERVER" >/proc/sys/kernel/hostname
    for path in /etc/hosts /var/lib/glusterd /var/log/glusterfs /run; do
        cover "$path"
    done
    ip link set lo up
    glusterd
    gluster --mode=script volume create stores replica 3 "$SERVER:$PWD"/brick{1,2,3} force
    gluster volume start stores
)

# on MACHINE COMMAND...: with that machine's store, mount point, log and identity.
on() {
    local STORE=$HERE/$1.client/${HERE##*/} MNT=$HERE/$1 LOG=$HERE/$1.log
    mount --bind "$HERE/$1.id" /etc/machine-id
    "${@:2}"
    umount /etc/machine-id
}

join_machines() {
    local machine
    needs_private_mounts
    needs glusterd glusterfs ip
    start_cluster
    for machine in writer "${READERS[@]}"; do
        md5sum <<<"$machine" | cut -c -32 >"$machine.id"
        mkdir "$machine.client" "$machine"
        glusterfs --volfile-server "$SERVER" --volfile-id stores "$HERE/$machine.client"
    done
}

pack_plain() { densefs pack --quiet plain "$STORE"; }
check_store() { densefs check "$STORE"; }
optimize_store() { densefs optimize --quiet "$@" "$STORE"; }

mount_all() {
    local reader
    join_machines
    make_tree plain
    on writer pack_plain
    on writer mount_store
    for reader in "${READERS[@]}"; do
        on "$reader" mount_store -o ro
    done
}

unmount_all() {
    local machine
    for machine in writer "${READERS[@]}"; do
        on "$machine" unmount_store
        assert_equal "$(<"$machine.log")" ""
        on "$machine" check_store
    done
}

hits() { find "$1/.search/$2/" -mindepth 1 -printf '%f\n' | sed 's|%2F|/|g' | sort; }

reads_alike() { diff -rq --no-dereference plain "$1" &>/dev/null; }
lists_alike() { [[ $(cd "$1" && find . | sort) == "$(cd plain && find . | sort)" ]]; } 2>/dev/null
finds_alike() { [[ $(hits "$1" zebra) == "$(cd plain && grep -rl zebra | sort)" ]]; } 2>/dev/null

# report_lag CHANGE SINCE WAY READER
report_lag() {
    within $PATIENCE "$3_alike" "$4"
    printf '%-28s %-6s %-7s %5d ms\n' "$1" "$3" "$4" $(((${EPOCHREALTIME/./} - $2) / 1000)) \
        >>"${CLUSTER_LAGS:-/dev/null}"
}

# await_readers CHANGE: they have just looked, so their caches are at their worst.
await_readers() {
    local since=${EPOCHREALTIME/./} reader way waiters=() waiter
    for reader in "${READERS[@]}"; do
        for way in reads lists finds; do
            report_lag "$1" "$since" "$way" "$reader" &
            waiters+=($!)
        done
    done
    for waiter in "${waiters[@]}"; do
        wait "$waiter"
    done
}

# change NAME COMMAND: runs a line of shell in the plain folder and on the writer.
change() {
    (cd plain && eval "$2")
    (cd writer && eval "$2")
    await_readers "$1"
}

test_readers_follow_the_writer() {
    mount_all
    await_readers "none"
    change "make a file" 'echo zebra >notes/new'
    change "edit a member" 'echo zebra >>notes/note1.txt'
    change "edit a loose file" 'echo zebra >>book.txt'
    change "rewrite at the same size" 'echo horse >notes/new'
    change "save by renaming" 'sed -i s/e/zebra/ notes/note2.txt noise.bin'
    change "rename a member" 'mv notes/note3.txt notes/deep/note3.txt'
    change "rename a directory" 'mv notes moved'
    change "remove a member" 'rm moved/note4.txt'
    densefs optimize --quiet --retrain --method word writer
    await_readers "optimize"
    change "remove a directory" 'rm -r moved'
    unmount_all
}

test_an_open_file_follows_appends_and_new_codebooks() {
    local line
    mount_all
    change "make a file" 'echo one >log'
    exec 7<first/log 8<first/book.txt 9<first/notes/note9.txt
    read -r -u 7 line
    echo two >>writer/log
    within $PATIENCE read -r -u 7 line
    assert_equal "$line" two
    densefs optimize --quiet --retrain --method word writer
    cmp - plain/book.txt <&8
    cmp - plain/notes/note9.txt <&9
    exec 7<&- 8<&- 9<&-
    unmount_all
}

decodes_alike() { densefs cat "$STORE" "$1" 2>/dev/null | cmp -s - "plain/$1"; }

# Gluster's client keeps a small backing file for as long as its mtime stays the same.
test_a_command_on_another_machine_follows_recoding() {
    join_machines
    mkdir plain
    generate english 100000 >plain/text
    on writer pack_plain
    on first within $PATIENCE decodes_alike text
    on writer optimize_store --retrain --method 2gram
    sleep 1.1
    on first decodes_alike text
    on first check_store
}

# Changes the store in every way but the contents of `notes` and `book.txt`.
churn() {
    local round end=$((SECONDS + ${CLUSTER_SECONDS:-15}))
    for ((round = 1; round < 4 || SECONDS < end; round++)); do
        for size in large small; do
            cp "$size$((round % 2))" writer/busy/saving
            mv writer/busy/saving "writer/busy/$size"
        done
        cp -r plain/notes "writer/busy/notes$round"
        rm -rf "writer/busy/notes$((round - 1))"
        touch writer/notes/note{1,2}.txt
        densefs optimize --quiet --retrain writer
    done
}

# watch READER WRITER_PID
watch() {
    local size
    while kill -0 "$2" 2>/dev/null; do
        assert_same_tree plain/notes "$1/notes"
        cmp plain/book.txt "$1/book.txt"
        assert_equal "$(hits "$1/notes" e)" "$(cd plain/notes && grep -rl e | sort)"
        for size in large small; do
            # A file that was replaced under a reader may be stale, as on NFS.
            if cat "$1/busy/$size" >"$1.seen" 2>"$1.complaint"; then
                cmp -s "$1.seen" "${size}0" || cmp "$1.seen" "${size}1"
            else
                assert_contains "$(<"$1.complaint")" Stale
            fi
        done
    done
}

test_readers_see_no_wrong_bytes_and_no_damage_under_churn() {
    local seed writer watcher
    for seed in 0 1; do
        generate english 200000 "7$seed" >"large$seed"
        generate english 2000 "8$seed" >"small$seed"
    done
    mkdir -p plain/busy
    cp large0 plain/busy/large
    cp small0 plain/busy/small
    mount_all
    churn &
    writer=$!
    watch first $writer &
    watcher=$!
    watch second $writer
    wait $writer
    wait $watcher
    unmount_all
}

assert_cannot_write() {
    assert_fails "another process is writing" timeout $PATIENCE densefs mount "$STORE" "$MNT"
    assert_fails "another process is writing" timeout $PATIENCE densefs pack plain "$STORE"
}

test_a_second_writer_is_refused_until_the_first_has_gone() {
    mount_all
    on first unmount_store
    on first assert_cannot_write
    echo zebra | tee -a {plain,writer}/{book.txt,notes/note1.txt,new} >/dev/null
    on writer kill_daemon
    umount writer

    on first mount_store
    within $PATIENCE reads_alike first
    on writer assert_cannot_write
    echo again | tee -a {plain,first}/{book.txt,notes/note1.txt,new} >/dev/null
    densefs optimize --quiet first
    within $PATIENCE reads_alike second
    on first unmount_store

    on writer mount_store
    within $PATIENCE reads_alike writer
    on writer unmount_store
    on second unmount_store
    on second check_store
}

run_tests "$@"
