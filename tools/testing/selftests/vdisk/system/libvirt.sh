#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 3000
#
# Virtual machines under libvirt, in a Debian system that has the packages of "make deb".
# libvirt-steps is the part that runs in that system.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../examples.sh
. "$SELFTESTS/examples.sh"
# shellcheck source=../system-lib.sh
. "$SELFTESTS/system-lib.sh"

install_libvirt()
{
	assert_status 0 in_root apt-get -qq install --no-install-recommends busybox-static \
		libvirt-clients libvirt-daemon-system qemu-guest-agent qemu-system-x86
}

# The machines are emulated by an emulator that is itself emulated. So only one boots Linux, and
# it gets no more than a kernel that needs no unpacking, busybox and the agent.
make_initramfs()
{
	local kernel module count=10

	kernel=$("$TOP/scripts/kernel" 6.1)
	cp "$kernel/image" share/kernel
	mkdir -p initramfs/{bin,dev,modules,root}
	cp root/bin/busybox initramfs/bin
	install "$here/libvirt-init" initramfs/init
	# This also drops the signatures, which are as slow to check as the type information.
	for module in $(modprobe -C /dev/null -d "$kernel" -S "$(<"$kernel/release")" \
		--show-depends -a virtio_pci virtio_blk virtio_console crc32c_generic ext4 |
		awk '$1 == "insmod" && !/intel/ && !seen[$2]++ { print $2 }'); do
		objcopy --remove-section .BTF "$module" "initramfs/modules/$((count++)).ko"
	done
	(cd initramfs && find . | cpio --quiet -o -H newc) >share/initramfs
}

make_golden_image()
{
	local file

	mkdir -p golden/{dev,proc,run,sys}
	for file in /bin/busybox /usr/sbin/qemu-ga $(in_root ldd /usr/sbin/qemu-ga | grep -o '/[^ ]*'); do
		in_root cat "$file" | install -D /dev/stdin "golden$file"
	done
	mkfs.ext4 -q -b 4096 -O ^metadata_csum -E lazy_itable_init=0 -d golden golden.raw 32M
	# For the machine that boots through its BIOS: prints "!" on the serial port, and halts.
	printf '\xba\xf8\x03\xb0!\xee\xfa\xf4' | dd of=golden.raw conv=notrunc status=none
	printf '\x55\xaa' | dd of=golden.raw bs=1 seek=510 conv=notrunc status=none
	qemu-img convert -O qcow2 golden.raw share/golden.qcow2
}

take_examples()
{
	start_page "$guide/virtual-machines.rst"
	substitute /dev/sd /dev/vd
	pass_over 1 qemu-system
	take_to "</disk>"
	printf '%s\n' "${taken[@]}" >share/disk.xml
	take_to disk=vm2
	printf '%s\n' "${taken[@]}" >share/vdisktab
	take_to libvirtd
	printf '%s\n' "${taken[@]}" >share/activate
	take_to "</channel>"
	printf '%s\n' "${taken[@]}" >share/channel.xml
	take_to "vdiskctl export"
	printf '%s\n' "${taken[@]}" >share/back-up
	take_to "snapshot revert"
	printf '%s\n' "${taken[@]}" >share/revert
}

test_clones_start_with_virsh_and_one_is_frozen_backed_up_and_reverted()
{
	prepare_root
	install_libvirt
	# libvirt would spend time on probing these.
	rm root/usr/bin/qemu-system-i386
	printf 'blacklist %s\n' kvm_amd kvm_intel >root/etc/modprobe.d/no-kvm.conf
	make_initramfs
	make_golden_image
	take_examples
	cp "$here/libvirt-steps" share/steps
	make_image /dev/vda

	assert_status 0 boot with_libvirt --timeout 2400 --disk 1G --disk 1G
	assert_match "$output" "all steps passed"
	note "$(grep '^after' <<<"$output" | paste -sd';')"
}

run_tests "$@"
