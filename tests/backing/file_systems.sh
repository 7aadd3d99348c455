#!/bin/bash
# The file systems that a test's store can be put on: see BACKING in tests/mount/lib.sh. Each
# function mounts an empty one on `backing`, and keeps what it needs in the current directory.

IMAGE_SIZE=2G

# Whether the store has no extended attributes or access lists.
backing_is_poor() { [[ ${BACKING-} =~ bindfs|exfat|sshfs ]]; }

back_with_bindfs() {
    local private=()
    ((EUID == 0)) || private=(--no-allow-other)
    mkdir -m 777 underneath
    bindfs --xattr-none "${private[@]}" underneath backing
}

# make_image MKFS [OPTION...]
make_image() {
    needs_private_mounts
    needs "$1" losetup
    losetup --find >/dev/null || skip "needs a loop device"
    truncate -s "$IMAGE_SIZE" backing.image
    "$@" backing.image >/dev/null
}

# A loop device that is detached while in use goes with its last user.
back_with_exfat() {
    local device code=0
    needs mount.exfat-fuse
    make_image mkfs.exfat --cluster-size=4K
    device=$(losetup --find --show backing.image)
    mount.exfat-fuse "$device" backing >/dev/null || code=$?
    losetup --detach "$device"
    return "$code"
}

back_with_kernel_driver() {
    grep -qw "$1" /proc/filesystems || modprobe --quiet "$1" || skip "the kernel has no $1"
    make_image "mkfs.$1" -q
    mount -t "$1" -o loop backing.image backing
    chmod 777 backing
}

back_with_xfs() { back_with_kernel_driver xfs; }
back_with_btrfs() { back_with_kernel_driver btrfs; }

# The two ends talk through pipes, so there is no ssh and no network.
back_with_sshfs() {
    local server=/usr/lib/openssh/sftp-server shared=()
    needs sshfs "$server"
    ((EUID != 0)) || shared=(-o allow_other)
    mkdir -m 777 underneath
    mkfifo backing.pipe
    (
        trap - ERR
        # shellcheck disable=SC2094
        "$server" <backing.pipe | sshfs -f -o passive "${shared[@]}" ":$PWD/underneath" backing \
            >backing.pipe
    ) &
    disown
    within 10 mountpoint -q backing
}
