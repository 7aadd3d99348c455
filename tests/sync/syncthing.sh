#!/bin/bash
# Two Syncthings keep two stores in step, each under a writing mount with upkeep. They run in a
# network namespace that has nothing but loopback, with all that would reach out turned off.
if [[ -z ${PRIVATE_NETWORK-} ]]; then
    PRIVATE_NETWORK=yes exec unshare --net bash "$0" "$@"
fi
# shellcheck source=tests/sync/lib.sh
source "$(dirname "$0")/lib.sh"

export DENSEFS_IDLE_MS=300
PATIENCE=90
# Several rescans, and several passes of upkeep.
QUIET_SECONDS=8

device_id() { syncthing serve --home "home$1" --device-id; }

# configure SIDE: 1 or 2.
configure() {
    local side devices='' sharers=''
    for side in 1 2; do
        sharers+="<device id='$(device_id $side)'/>"
        devices+="<device id='$(device_id $side)'><address>tcp://127.0.0.1:2200$side</address></device>"
    done
    cat >"home$1/config.xml" <<EOF
<configuration version="36">
    <folder id="store" path="$HERE/store$1" type="sendreceive" rescanIntervalS="2"
            fsWatcherEnabled="true" fsWatcherDelayS="1">
        $sharers
        <maxConflicts>10</maxConflicts>
        <pullerPauseS>1</pullerPauseS>
    </folder>
    $devices
    <gui enabled="false"/>
    <options>
        <listenAddress>tcp://127.0.0.1:2200$1</listenAddress>
        <reconnectionIntervalS>5</reconnectionIntervalS>
        <globalAnnounceEnabled>false</globalAnnounceEnabled>
        <localAnnounceEnabled>false</localAnnounceEnabled>
        <relaysEnabled>false</relaysEnabled>
        <natEnabled>false</natEnabled>
        <stunKeepaliveStartS>0</stunKeepaliveStartS>
        <autoUpgradeIntervalH>0</autoUpgradeIntervalH>
        <crashReportingEnabled>false</crashReportingEnabled>
        <urAccepted>-1</urAccepted>
        <startBrowser>false</startBrowser>
        <setLowPriority>false</setLowPriority>
    </options>
</configuration>
EOF
}

# With STMONITORED it is one process, which the harness ends by the file of its id.
start_syncthing() {
    STMONITORED=yes syncthing serve --home "home$1" --no-browser --no-restart --no-upgrade \
        --no-default-folder >>"$LOG" 2>&1 &
    echo $! >"syncthing$1.pid"
}

stop_syncthing() {
    kill "$(<"syncthing$1.pid")"
    wait "$(<"syncthing$1.pid")" || true
    rm "syncthing$1.pid"
}

# on SIDE COMMAND...
on() { STORE=$HERE/store$1 MNT=$HERE/mnt$1 "${@:2}"; }

# change SIDE COMMAND...: runs it in that mount, and in the plain tree that both should equal.
change() { (cd "mnt$1" && "${@:2}") && (cd source && "${@:2}"); }
append() { echo "$2" >>"$1"; }

# Syncthing keeps for a day what it had begun of a file that was then packed.
same_files() { diff -r -x '.syncthing.*.tmp' "$@"; } &>differences
stores_agree() { same_files -q store1 store2; }

# If upkeep recodes a loose file while the other side edits it, the older text stays as a conflict.
mounts_agree() {
    same_files mnt1 mnt2 && same_files -x .stfolder -x '*.sync-conflict-*' "$@" source mnt1
}

is_quiet() {
    local before
    before=$(backing_files store1 store2 2>&1) && sleep "$QUIET_SECONDS" &&
        [[ $(backing_files store1 store2 2>&1) == "$before" ]] && stores_agree
}

eventually() { (within "$PATIENCE" "$@") || { cat differences && false; }; }

assert_searches_agree() {
    local side pattern expected
    for pattern; do
        expected=$(cd mnt1 && grep -rlF --exclude '.syncthing.*' "$pattern" . | sed 's|^\./||; s|/|%2F|g' | sort)
        [[ -n $expected ]]
        for side in 1 2; do
            assert_equal "$(find "mnt$side/.search/$pattern" -mindepth 1 ! -name '*.syncthing.*' -printf '%P\n' | sort)" "$expected"
        done
    done
}

test_two_live_mounts_converge_and_then_rest() {
    needs syncthing ip
    ip link set lo up
    local side i
    make_store store1
    mkdir store2
    for side in 1 2; do
        syncthing generate --home "home$side" --no-default-folder --skip-port-probing
    done
    for side in 1 2; do
        configure $side
        start_syncthing $side
    done
    eventually stores_agree
    on 1 mount_store
    on 2 mount_store

    echo "Changes on both sides, to different files of the same packs"
    change 1 save notes/a.txt "version 2 of a"
    change 2 sed -i '1s/1/2/' notes/b.txt
    change 1 mv notes/c.txt notes/renamed.txt
    change 2 rm notes/d.txt
    change 2 append notes/long.txt "a last line"
    change 1 mv other elsewhere
    for i in {1..20}; do
        change $((i % 2 + 1)) save "notes/new$i.txt" "new note $i"
    done
    eventually mounts_agree
    eventually is_quiet
    mounts_agree

    echo "Changes to what came from the other side"
    change 2 append notes/a.txt "seen on 2"
    change 1 append notes/b.txt "seen on 1"
    change 1 rm notes/new1.txt notes/new3.txt
    change 2 mv notes/new2.txt notes/renamed.txt
    change 2 rm -r elsewhere
    eventually mounts_agree

    echo "Conflicts, made while apart"
    stop_syncthing 2
    for side in 1 2; do
        save "mnt$side/notes/e.txt" "e by side $side"
        append "mnt$side/notes/long.txt" "long by side $side"
    done
    for side in 1 2; do
        densefs optimize "mnt$side"
    done
    start_syncthing 2
    eventually is_quiet
    mounts_agree -x 'e.*txt' -x long.txt
    ls mnt1/notes
    for side in 1 2; do
        assert_equal "$(grep -lx "e by side $side" mnt1/notes/e.*txt | wc -l)" 1
        grep -q "long by side $side" mnt1/notes/long.*txt
    done
    assert_searches_agree "by side" "version 2" "new note 1" "seen on" the

    for side in 1 2; do
        stop_syncthing $side
        on $side unmount_store
        densefs check "store$side"
    done
}

run_tests "$@"
