#!/bin/bash
# What `make install` and `make deb` deliver: the mount helper, fstab, units, completions, manuals.
# shellcheck source=tests/mount/lib.sh
source "$(dirname "$0")/lib.sh"

COMMANDS=(pack unpack mount unmount search cat stat optimize check)

# Works on a copy of the built command, so that nothing is compiled and the checkout is not written.
make_in_project() {
    mkdir -p build
    cp "$(command -v densefs)" build
    make -s -C "$ROOT" BUILD="$HERE/build" --old-file="$HERE/build/densefs" "$@"
}

# Runs a function with the helpers where mount(8) looks, in a namespace that ends with the test.
with_helpers() {
    needs_private_mounts
    make_in_project install PREFIX="$HERE/prefix"
    cp -a /sbin/. sbin
    cp -a prefix/sbin/. sbin
    # shellcheck disable=SC2016
    unshare --mount bash -c "$(declare -f; declare -p ROOT ORDINARY_USER SKIPPED)"'
        be_strict
        trap "umount --all --lazy --types fuse.densefs" EXIT
        mount --bind sbin /sbin
        "$1"' bash "$1"
}

# use_fstab_line WORD: the example's line with that word, moved to the test's directory.
use_fstab_line() {
    grep -v '^#' "$ROOT/mount-helpers/fstab.example" | grep -F -- "$1" |
        awk -v store="$STORE" -v mnt="$MNT" '{ $1 = store; $2 = mnt; print }' |
        sed "s/=ada/=$ORDINARY_USER/" >fstab
    [[ -e /etc/fstab ]] || skip "needs an /etc/fstab to cover"
    mount --bind fstab /etc/fstab
}

test_uninstall_removes_all_that_install_put() {
    make_in_project install DESTDIR="$HERE/staged root"
    assert_contains "$("staged root/usr/local/bin/densefs" --version)" "store format 2"
    assert_equal "$(readlink "staged root/sbin/mount.fuse.densefs")" /usr/local/sbin/mount.densefs
    assert_exits 1 grep -rIE "@(VERSION|[A-Z]+DIR)@|$HERE" "staged root"
    make_in_project uninstall DESTDIR="$HERE/staged root"
    assert_silent find "staged root" ! -type d
}

test_another_prefix_gets_everything() {
    make_in_project install DESTDIR="$HERE/root" PREFIX=/opt/d
    assert_silent find root ! -type d ! -path 'root/opt/d/*'
    grep -q /opt/d/bin/densefs root/opt/d/sbin/mount.densefs
}

test_the_package_names_its_dependencies() {
    needs dpkg-deb dpkg-shlibdeps
    make_in_project build-deb
    local depends package
    depends=$(dpkg-deb --field build/densefs_*.deb Depends)
    for package in ', fuse3' libfuse3 zlib1g libdeflate libxxhash libpcre2-8 libexpat libutf8proc; do
        assert_contains "$depends" "$package"
    done
    dpkg-deb --extract build/densefs_*.deb root
    root/usr/bin/densefs --version
    [[ -x root/usr/sbin/mount.fuse.densefs && -f root/usr/share/man/man1/densefs.1.gz ]]
}

mount_by_type() {
    local type store="$HERE/a store, spaced" mnt="$HERE/a point, spaced"
    mkdir "$store" "$mnt"
    for type in densefs fuse.densefs; do
        mount -t "$type" -o noatime,nofail,_netdev,lazytime,x-systemd.automount "$store" "$mnt"
        assert_equal "$(findmnt -no SOURCE "$mnt")" "$store"
        echo "$type" >>"$mnt/types"
        umount "$mnt"
    done
    mount -t densefs -o ro,relatime "$store" "$mnt"
    assert_equal "$(xargs <"$mnt/types")" "densefs fuse.densefs"
    assert_fails "Read-only" touch "$mnt/new"
    assert_exits 32 mount -t densefs "$HERE/missing" "$MNT"
}
test_mount_knows_both_types() { with_helpers mount_by_type; }

mount_for_everyone() {
    make_tree text
    densefs pack text "$STORE"
    use_fstab_line allow_other
    mount -a
    mount -a
    assert_equal "$(findmnt -no SOURCE "$MNT")" "$STORE"
    as "$ORDINARY_USER" assert_same_tree text "$MNT"
    echo "a rare word" >"$MNT/new"
    assert_equal "$(as "$ORDINARY_USER" ls "$MNT/.search/rare word")" new
    densefs unmount "$MNT"
}
test_the_fstab_line_for_everyone_works() { with_helpers mount_for_everyone; }

write_and_search() {
    echo "a rare word" >"$MNT/new"
    assert_equal "$(ls "$MNT/.search/rare word")" new
}

mount_for_one_user() {
    give_to_user "$STORE" "$MNT"
    use_fstab_line setuid=
    mount -a
    as "$ORDINARY_USER" write_and_search
    umount "$MNT"
    assert_silent find "$STORE" ! -user "$ORDINARY_USER"
}
test_the_fstab_line_for_one_user_works() { with_helpers mount_for_one_user; }

mount_as_that_user() {
    give_to_user "$STORE" "$MNT"
    use_fstab_line user,noauto
    as "$ORDINARY_USER" mount "$MNT"
    as "$ORDINARY_USER" write_and_search
    as "$ORDINARY_USER" umount "$MNT"
    assert_exits 1 is_mounted
}
test_a_user_mounts_their_own_fstab_line() { with_helpers mount_as_that_user; }

test_the_manuals_give_the_tested_fstab_line() {
    local line
    line=$(grep '^/srv' "$ROOT/mount-helpers/fstab.example")
    grep -qxF "$line" "$ROOT/docs/mounting.md"
    grep -qxF "$line" "$ROOT/mount-helpers/man/mount.densefs.8.in"
}

test_systemd_accepts_the_units() {
    needs systemd-analyze
    make_in_project install PREFIX="$HERE/prefix"
    cp prefix/share/systemd/user/densefs@.service densefs@notes.service
    assert_equal "$(XDG_RUNTIME_DIR=$HOME systemd-analyze --user --man=no verify \
        ./densefs@notes.service 2>&1 | grep densefs)" ""
    XDG_RUNTIME_DIR=$HOME systemd-analyze --user --man=no verify ./densefs@notes.service
    systemd-analyze --man=no verify prefix/share/doc/densefs/examples/*mount
}

test_the_user_units_commands_give_a_mount() {
    local line
    make_in_project install PREFIX="$HERE/prefix"
    mkdir "$HOME/my notes.dense"
    sed -n "s|%h|$HOME|g; s|%I|my notes|g; s/^ExecStart\(Pre\)\?=//p" \
        prefix/share/systemd/user/densefs@.service | while read -r line; do eval "$line"; done
    MNT="$HOME/my notes" write_and_search
    densefs unmount "$HOME/my notes"
}

# completions WORD...: what bash offers for the last word.
completions() {
    # shellcheck source=mount-helpers/completions/densefs.bash
    source "$ROOT/mount-helpers/completions/densefs.bash"
    COMP_WORDS=(densefs "$@") COMP_CWORD=$#
    _densefs densefs "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}" || true
    echo "${COMPREPLY[*]}"
}

test_bash_completes_commands_and_values() {
    assert_equal "$(completions un)" "unpack unmount"
    assert_equal "$(completions pack --method mo)" "morph morph-pair"
    assert_equal "$(completions mount -o ro,up)" "ro,upkeep=off"
    assert_silent completions check some
}

test_every_option_is_in_the_man_page_and_the_completions() {
    local command option helpers=$ROOT/mount-helpers
    for command in "${COMMANDS[@]}"; do
        for option in $(densefs "$command" --help | grep -oE '^ +(-., )?--[a-z-]+' | grep -o -- '--.*'); do
            assert_contains "$(completions "$command" --)" "$option"
            assert_contains "$(<"$helpers/completions/densefs.zsh")" "$option"
            assert_contains "$(<"$helpers/completions/densefs.fish")" "-l ${option#--}"
            assert_contains "$(<"$helpers/man/densefs.1.in")" "${option//-/\\-}"
        done
    done
}

run_tests "$@"
