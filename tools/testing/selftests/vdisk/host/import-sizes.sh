#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vdiskctl import: the disk and each snapshot have the size and sectors that the guest saw.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

test_a_vhd_keeps_its_end_whoever_made_it()
{
	local maker kind

	sample_disk disk.raw
	# Azure, VirtualBox, Hyper-V, an unknown tool, and two whose images have moved on.
	for maker in wa vbox "win " abcd "vpc " qemu; do
		for kind in fixed dynamic; do
			vhd_of disk.raw a.vhd "$maker" $kind
			vdiskctl import --force a.vhd a.vd
			assert_is a.vd disk.raw
		done
	done
}

test_a_vhd_of_virtual_pc_has_the_size_of_its_geometry()
{
	local kind

	put_bytes disk.raw 0 $((240 * 4 * 17 * 512)) /dev/urandom
	cp disk.raw padded.raw
	truncate -s 8M padded.raw
	for kind in dynamic fixed; do
		vhd_of padded.raw a.vhd "vpc " $kind
		vdiskctl import --force a.vhd a.vd
		assert_is a.vd disk.raw
	done
	vdiskctl import - piped.vd <a.vhd
	assert_is piped.vd disk.raw

	# The geometry was left as it was when the disk grew.
	stamp_vhd a.vhd "vpc " $((8 << 20)) 120 4 17
	vdiskctl import a.vhd grown.vd
	assert_is grown.vd padded.raw
}

test_a_vhd_keeps_its_end_as_a_parent_and_as_a_backing()
{
	local image

	sample_disk disk.raw
	vhd_of disk.raw base.vhd vbox dynamic
	qemu-img create -q -f qcow2 -u -b base.vhd -F vpc top.qcow2 8M
	vdiskctl import top.qcow2 a.vd
	assert_is a.vd disk.raw
	assert_is a.vd disk.raw --snapshot base
	for image in base.vhd top.qcow2; do
		vdiskctl create --backing $image $image.vd
		assert_is $image.vd disk.raw
	done
}

# An earlier vdiskctl made these two on one VHD of VirtualBox, each beside another QEMU.
test_a_store_keeps_the_size_that_qemu_once_chose_for_its_vhd()
{
	tar --extract --file "$SELFTESTS/stored/vhd/format-1.tar.xz"
	put_bytes disk.raw 0 4096 <(seq 2000)
	put_bytes disk.raw $(((8 << 20) - 4096)) 4096 <(seq 2000)
	assert_is qemu-10.0.vd disk.raw --backing base.vhd
	truncate -s -32K disk.raw
	assert_is qemu-7.2.vd disk.raw --backing base.vhd 2>warnings
	assert_match "$(<warnings)" "base.vhd: the store was made without its last 32768 bytes"
}

test_a_vhd_that_contradicts_itself_is_refused()
{
	sample_disk disk.raw
	vhd_of disk.raw fixed.vhd wa fixed
	tail -c +513 fixed.vhd >short.vhd
	assert_refused "short.vhd: is a truncated or damaged VHD" short.vhd
	head -c -1 fixed.vhd >old
	assert_refused "old: is a VHD with the short footer" old

	vhd_of disk.raw dynamic.vhd wa dynamic
	head -c 512 dynamic.vhd >first
	stamp_vhd dynamic.vhd wa $((9 << 20)) 240 4 17
	put_bytes dynamic.vhd 0 512 first
	assert_refused "describe different disks" dynamic.vhd
}

test_a_snapshot_has_its_old_size_and_none_of_the_saved_memory()
{
	sample_disk small.raw
	qemu-img convert -O qcow2 small.raw a.qcow2
	printf '%s\n' "savevm running" quit | qemu-system-x86_64 -accel tcg -m 16 -S -nodefaults \
		-display none -monitor stdio -drive file=a.qcow2,if=virtio
	# The memory is saved from 512 MiB on, where the first table of the disk ends.
	qemu-img resize -q a.qcow2 600M
	edit a.qcow2 "write -P 1 550M 64k"
	qemu-img snapshot -c "grown once" a.qcow2
	qemu-img convert -O raw a.qcow2 medium.raw
	qemu-img resize -q a.qcow2 700M

	vdiskctl import a.qcow2 a.vd 2>warnings
	assert_is a.vd small.raw --snapshot running
	assert_holds a.vd medium.raw --snapshot grown_once
	assert_holds a.vd a.qcow2
	assert_eq "$(<warnings)" ""
}

test_a_snapshot_that_is_larger_than_its_image_is_refused()
{
	sample_disk disk.raw
	qemu-img convert -O qcow2 disk.raw a.qcow2
	qemu-img snapshot -c large a.qcow2
	qemu-img resize -q --shrink a.qcow2 4M
	assert_refused "snapshot 'large' has 8388608 bytes.*--flatten" a.qcow2
	vdiskctl import --flatten a.qcow2 flat.vd
	assert_holds flat.vd a.qcow2

	qemu-img snapshot -c small a.qcow2
	qemu-img resize -q a.qcow2 8M
	assert_status 0 vdiskctl import a.qcow2 a.vd
	assert_match "$output" "snapshot small is extended from 4194304 to 8388608 bytes"
	assert_is a.vd disk.raw --snapshot large
	assert_holds a.vd a.qcow2 --snapshot small
}

test_a_parent_that_is_cut_is_named()
{
	sample_disk base.raw
	overlay top.qcow2 base.raw 4M
	assert_status 0 vdiskctl import top.qcow2 a.vd
	assert_match "$output" "snapshot base is cut from 8388608 to 4194304 bytes"
}

test_a_vmdk_of_changes_is_not_taken_for_a_whole_disk()
{
	qemu-img create -q -f vmdk -o subformat=twoGbMaxExtentSparse base.vmdk 1M
	qemu-img create -q -f vmdk -o subformat=twoGbMaxExtentSparse -b base.vmdk -F vmdk top.vmdk
	assert_refused "top-s001.vmdk: " top-s001.vmdk
	sed -i /parentFileNameHint/d top.vmdk
	assert_refused "top.vmdk: holds only changes" top.vmdk
}

# advice SECTOR-SIZE IMAGE: the sector size that the import recommends instead, if any.
advice()
{
	vdiskctl import --force --sector-size "$1" "$2" a.vd 2>&1 | sed -n 's/.*--sector-size //p'
}

test_a_partition_table_for_other_sectors_is_pointed_out()
{
	truncate -s 16M gpt512 gpt4096 mbr512 mbr4096 none
	printf '%s\n' g n "" "" "" w | fdisk -b 512 gpt512
	printf '%s\n' g n "" "" "" w | fdisk -b 4096 gpt4096
	printf '%s\n' o n p 1 "" "" w | fdisk -b 512 mbr512
	printf '%s\n' o n p 1 "" "" w | fdisk -b 4096 mbr4096
	gzip -k gpt512
	assert_eq "$(advice 4096 gpt512)" 512
	assert_eq "$(advice 4096 gpt512.gz)" 512
	assert_eq "$(advice 512 gpt4096)" 4096
	assert_eq "$(advice 4096 mbr512)" 512
	assert_status 0 vdiskctl create --sector-size 4096 --backing gpt512 backed.vd
	assert_match "$output" "again with --sector-size 512"
	assert_eq "$(advice 512 gpt512; advice 4096 gpt4096)" ""
	assert_eq "$(advice 512 mbr512; advice 4096 mbr4096; advice 4096 none)" ""
}

run_tests "$@"
