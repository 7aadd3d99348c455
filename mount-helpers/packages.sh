#!/bin/sh
# Installs the missing Debian packages of some groups: packages.sh GROUP...
# Where it cannot install them, it names them and lets the build try its luck.
set -eu

packages_of() {
    case $1 in
    build)
        echo gcc libc6-dev pkgconf fuse3 libfuse3-dev zlib1g-dev libdeflate-dev libxxhash-dev \
            libpcre2-dev libexpat1-dev libutf8proc-dev
        [ "${MECAB-}" = no ] || echo libmecab-dev mecab-ipadic-utf8
        ;;
    test)
        echo libcmocka-dev acl attr bindfs dpkg-dev emacs-nox git libxml2-utils nano procps \
            ripgrep rsync sqlite3 strace systemd tmux unison vim zsh libglib2.0-bin
        echo exfat-fuse exfatprogs
        ;;
    backing) echo btrfs-progs openssh-sftp-server sshfs xfsprogs ;;
    # Debian neither starts nor enables Gluster's services.
    cluster) echo libcmocka-dev glusterfs-client glusterfs-server iproute2 ;;
    lint)
        echo libcmocka-dev libzstd-dev liblz4-dev libicu-dev libuchardet-dev clang-format clang-tidy \
            groff-base shellcheck
        ;;
    fuzz) echo libcmocka-dev clang libclang-rt-dev ;;
    bench)
        echo libcmocka-dev libzstd-dev liblz4-dev bindfs libxml2-utils ripgrep squashfs-tools squashfuse \
            ugrep xz-utils zstd libicu-dev libuchardet-dev
        ;;
    arm) echo gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user ;;
    syncthing) echo iproute2 syncthing ;;
    deb) echo dpkg-dev ;;
    *) echo "$0: $1: no such group" >&2 && return 1 ;;
    esac
}

wanted=$(for group; do packages_of "$group"; done)
# shellcheck disable=SC2086
wanted=$(printf '%s\n' $wanted | sort -u)

if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
    echo "Not Debian, so nothing is installed. This needs what Debian calls:"
    echo "$wanted" | xargs
    exit 0
fi

installed=$(dpkg-query --show --showformat '${db:Status-Status} ${Package}\n' |
    sed -n 's/^installed //p')
# Any Emacs will do, and installing this one would remove another.
! command -v emacs >/dev/null || installed=$(printf '%s\nemacs-nox' "$installed")
missing=$(for package in $wanted; do
    echo "$installed" | grep -qxF "$package" || echo "$package"
done | xargs)
[ -n "$missing" ] || exit 0

as_root=
if [ "$(id -u)" != 0 ]; then
    as_root=sudo
    if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || [ -t 0 ]; }; then
        echo "Missing Debian packages. As root, run: apt-get install $missing"
        exit 0
    fi
fi

echo "Installing missing Debian packages${as_root:+, through sudo}: $missing"
$as_root apt-get -qq update || echo "Going on with the package lists at hand."
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Dpkg::Use-Pty=0 \
    -o DPkg::Lock::Timeout=300 install --no-install-recommends --no-remove $missing >/dev/null
