#!/bin/bash
# Nobody learns from a search what is in a file that they could not open.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

GROUP=4242

# stranger [--groups N] COMMAND...
stranger() {
    local groups=(--clear-groups)
    if [[ $1 == --groups ]]; then
        groups=("$1" "$2")
        shift 2
    fi
    setpriv --reuid 4241 --regid 4241 "${groups[@]}" "$@"
}

# assert_sees 'PATH...' RUNNER...: by each way to search, and as grep does.
assert_sees() {
    local expected=${1// /$'\n'} seen
    shift
    seen=$("$@" ls "$MNT/.search/secret" | sed 's,%2F,/,g')
    assert_equal "$seen" "$expected"
    seen=$("$@" cut -d: -f1 "$MNT/.search/secret/+lines")
    assert_equal "$seen" "$expected"
    seen=$("$@" densefs search secret "$MNT" || (($? == 1)))
    assert_equal "$seen" "$expected"
    assert_equal "$(cd "$MNT" && { "$@" grep -rls secret || true; } | sort)" "$expected"
}

mount_secrets() {
    local path
    needs_root
    mount_store -o allow_other,upkeep=off
    mkdir "$MNT"/{closed,unlisted}
    for path in closed/file group open private unlisted/file; do echo secret >"$MNT/$path"; done
    chgrp $GROUP "$MNT/group"
    chmod 640 "$MNT/group"
    chmod 600 "$MNT/private"
    chmod 700 "$MNT/closed"
    chmod 711 "$MNT/unlisted"
}

test_each_caller_sees_only_what_they_could_open() {
    mount_secrets
    for _ in streams members; do
        assert_sees 'closed/file group open private unlisted/file' env
        assert_sees open stranger
        assert_sees 'group open' stranger --groups 7,$GROUP
        densefs optimize --quiet "$MNT"
    done
    assert_equal "$(stranger ls "$MNT/.search/e/+not/x")" open
    assert_fails 'Permission denied' stranger ls "$MNT/unlisted/.search/secret"
}

test_a_result_that_another_caller_looked_up_stays_hidden() {
    local name
    mount_secrets
    for name in private closed%2Ffile unlisted%2Ffile; do
        test -L "$MNT/.search/secret/$name"
        assert_fails 'No such file' stranger stat "$MNT/.search/secret/$name"
    done
    stranger test -L "$MNT/.search/secret/open"
}

test_changes_of_mode_and_owner_count_at_once() {
    mount_secrets
    assert_sees open stranger
    chmod 600 "$MNT/open"
    chmod 755 "$MNT/closed"
    chown 4241 "$MNT/private"
    assert_sees 'closed/file private' stranger
}

test_acls_grant_and_deny() {
    needs setfacl
    mount_secrets
    assert_sees open stranger
    setfacl -m u:4241:- "$MNT/open" || skip "needs ACLs"
    setfacl -m u:4241:r "$MNT/private"
    setfacl -m g:7:rx "$MNT/closed"
    assert_sees private stranger
    assert_sees 'closed/file private' stranger --groups 7
    chmod g-r "$MNT/private"
    assert_sees '' stranger
}

test_damage_and_malformed_xml_in_closed_files_do_not_show() {
    mount_secrets
    echo '<secret>' >"$MNT/private"
    generate random 20000 >"$MNT/closed/broken"
    unmount_store
    flip_bit "$STORE/closed/broken" 10000
    rm "$STORE/open"
    mount_store -o allow_other,upkeep=off
    assert_fails 'Input/output error' ls "$MNT/.search/secret"
    stranger ls "$MNT/.search/secret" >said 2>&1
    assert_equal "$(<said)" ''
    assert_fails 'not well-formed' densefs search --xml secret "$MNT"
    assert_exits 1 stranger densefs search --xml secret "$MNT" >said 2>&1
    assert_equal "$(<said)" ''
}

owner_shuts_a_file() {
    mount_store
    echo secret | tee "$MNT/open" >"$MNT/shut"
    chmod 200 "$MNT/shut"
    assert_sees open env
    assert_equal "$(densefs search secret "$STORE")" open
    chmod 400 "$MNT/shut"
    assert_sees 'open shut' env
}

test_an_owner_who_may_not_read_a_file_does_not_find_it() { as_user owner_shuts_a_file; }

run_tests "$@"
