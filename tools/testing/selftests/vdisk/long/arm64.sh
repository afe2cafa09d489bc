#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# "make test-arm64". Stores move from x86-64 to arm64 with 16 KiB pages, and back.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# The options of each store, which are named 0, 1 and so on.
kinds=(
	"--checksum xxhash64 --copies 2"
	"--checksum crc32c --sector-size 4096"
	"--checksum sha256"
	"--encrypt --cipher aes-256-gcm --key-file key --iter-time 0"
	"--encrypt --cipher chacha20-poly1305 --key-file key --iter-time 0"
)

# In either guest: visit EXPECTED NEW. Each store must hold the first file, and gets the second,
# partly in writes that are smaller than a block. It is left with a log to replay.
visit()
{
	local device key name

	for device in /dev/vd?; do
		name=${device##*/}
		key=
		vdiskctl info "$device" | grep -q 'aes\|chacha' && key="--key-file key"
		# shellcheck disable=SC2086 # two words or none
		vdiskctl open $key "$name" "$device"
		dd if="/dev/mapper/$name" bs=1M count=4 iflag=direct | cmp - "$1"
		vdiskctl snapshot create "$name" "$1"
		vdiskctl scrub --wait "$name"
		dd if="$2" of="/dev/mapper/$name" bs=1M oflag=direct
		dd if="$1" of="/dev/mapper/$name" bs=4k count=8 oflag=direct
		dd if="$2" of="/dev/mapper/$name" bs="$(blockdev --getss "/dev/mapper/$name")" \
		   count=64 oflag=direct conv=fsync
		dmsetup status "$name" | grep ' health=ok .* detected=0 '
	done
	echo "all stores visited"
}

# visit_on_x86 EXPECTED NEW
visit_on_x86()
{
	local n disks=()

	for n in "${!kinds[@]}"; do
		disks+=(--disk "file=$n")
	done
	assert_status 0 vm "${disks[@]}" --kill-on "all stores visited" \
		bash -ec "$(declare -f visit); visit $*"
}

build_vdiskctl()
{
	local root=$1/programs

	PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$root/usr/lib/aarch64-linux-gnu/pkgconfig \
		make -s -C "$TOP/tools/vdiskctl" O="$TOP/build/arm64" PROGRAM="$TOP/build/arm64/vdiskctl" \
		CC="$(echo "$1"/root/usr/bin/aarch64-linux-gnu-gcc-??) --sysroot=$root" \
		"$TOP/build/arm64/vdiskctl"
}

# make_initramfs KERNEL MODULES COMMAND
make_initramfs()
{
	local release modules

	release=$(<"$1/release")
	modules=root/usr/lib/modules/$release
	mkdir -p root/{dev,proc,sys,run/lock,usr/{bin,lib/aarch64-linux-gnu}} "$modules"
	ln -s usr/{bin,lib} root
	ln -s usr/bin root/sbin
	cp "$1"/programs/usr/{bin/busybox,sbin/dmsetup} "$TOP/build/arm64/vdiskctl" root/usr/bin
	cp -a "$1"/programs/usr/lib/ld-linux* root/usr/lib
	cp -a "$1"/programs/usr/lib/aarch64-linux-gnu/*.so* root/usr/lib/aarch64-linux-gnu
	(cd "$2/lib/modules/$release" &&
	 cp -rL --parents modules.{order,builtin*} updates kernel/{arch,crypto,lib} \
		kernel/drivers/{block,md,virtio} "$OLDPWD/$modules")
	depmod -b root "$release"
	cp key first second root
	install /dev/stdin root/init <<-EOF
		#!/bin/busybox sh
		/bin/busybox --install -s /bin
		export DM_DISABLE_UDEV=1
		set -e
		mount -t devtmpfs dev /dev
		mount -t proc proc /proc
		mount -t sysfs sys /sys
		modprobe -a virtio_pci virtio_blk dm-vdisk
		echo "\$(uname -mr) \$(grep -m1 KernelPageSize /proc/self/smaps)"
		$(declare -f visit)
		$3
		poweroff -fn
	EOF
	(cd root && find . | cpio --quiet -o -H newc -R 0:0) >initramfs
}

# visit_on_arm64 EXPECTED NEW
visit_on_arm64()
{
	local kernel modules n disks=() output

	kernel=$("$TOP/scripts/kernel" arm64)
	modules=$("$TOP/scripts/build-module" arm64)
	build_vdiskctl "$kernel"
	make_initramfs "$kernel" "$modules" "visit $*"
	for n in "${!kinds[@]}"; do
		disks+=(-drive "file=$n,format=raw,if=virtio")
	done
	assert_status 0 timeout 1200 qemu-system-aarch64 -machine virt -cpu max,pauth-impdef=on -smp 2 \
		-m 2G -nographic -nic none -no-reboot -kernel "$kernel/vmlinuz" -initrd initramfs \
		-append "quiet loglevel=5 panic=-1 oops=panic panic_on_warn=1" "${disks[@]}"
	assert_match "$output" 'aarch64 KernelPageSize: +16 kB.*all stores visited'
	note "$(grep KernelPageSize <<<"$output" | tr -s ' ')"
}

test_stores_move_to_arm64_and_back()
{
	local n file key

	head -c 32 /dev/urandom >key
	head -c 4M /dev/zero >zeros
	for file in first second third; do
		head -c 4M /dev/urandom >$file
	done
	for n in "${!kinds[@]}"; do
		# shellcheck disable=SC2086 # several words
		vdiskctl create --size 4M --capacity 128M ${kinds[n]} "$n"
	done

	visit_on_x86 zeros first
	visit_on_arm64 first second
	visit_on_x86 second third
	for n in "${!kinds[@]}"; do
		key=()
		[[ ${kinds[n]} != --encrypt* ]] || key=(--key-file key)
		vdiskctl check "${key[@]}" "$n"
		vdiskctl export "${key[@]}" --snapshot second --output "$n.raw" "$n"
		cmp "$n.raw" second
	done
}

run_tests "$@"
