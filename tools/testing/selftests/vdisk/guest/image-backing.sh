#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# An image as the backing of an open disk.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

test_an_image_is_converted_while_it_is_in_use()
{
	local helpers

	helpers=$(backing_helpers)
	sample_disk disk.raw
	qemu-img convert -c -O qcow2 disk.raw base.qcow2
	overlay top.qcow2 base.qcow2
	cksum ./*.qcow2 >before
	vdiskctl create --backing top.qcow2 a.vd

	open_disk d a.vd
	cmp /dev/mapper/d disk.raw
	assert_status 1 no_helpers_but "$helpers"
	put_bytes /dev/mapper/d 512 1024 before
	put_bytes disk.raw 512 1024 before
	vdiskctl close d
	wait_until 60 no_helpers_but "$helpers"

	open_disk d a.vd
	vdiskctl stream --pace none --wait d
	wait_until 60 no_helpers_but "$helpers"
	cksum ./*.qcow2 | cmp - before
	rm ./*.qcow2
	vdiskctl close d
	open_disk d a.vd
	cmp /dev/mapper/d disk.raw
}

test_an_export_spares_a_backing_that_only_a_snapshot_needs()
{
	sample_disk disk.raw
	vdiskctl create --backing disk.raw a.vd
	open_disk d a.vd
	vdiskctl snapshot create d before
	vdiskctl stream --pace none --wait d
	vdiskctl close d
	assert_fails "disk.raw: is read by" vdiskctl export --force --output disk.raw a.vd
	assert_holds a.vd disk.raw --snapshot before
	rm disk.raw
	vdiskctl export --force --output held.raw a.vd
}

test_an_import_refuses_a_mounted_source_and_a_target_that_overlaps_it()
{
	local device

	truncate -s 64M disk.raw
	mkfs.ext4 -q disk.raw
	device=$(losetup --find --show --partscan disk.raw)
	defer losetup --detach "$device"
	mount --mkdir -o ro "$device" mounted
	assert_fails "$device: is in use" vdiskctl import "$device" a.vd
	umount mounted

	echo start=2048,size=65536 | sfdisk --quiet --wipe never "$device"
	defer partx --delete "$device"
	cksum disk.raw >before
	assert_fails "is read by" vdiskctl import --force disk.raw "$device"
	assert_fails "is read by" vdiskctl import --force "$device" disk.raw
	assert_fails "is in use" vdiskctl import --force "$device" "${device}p1"
	cksum disk.raw | cmp - before
	vdiskctl import "$device" a.vd
	assert_holds a.vd disk.raw
}

test_helpers_end_however_the_disk_does()
{
	local helpers

	helpers=$(backing_helpers)
	qemu-img create -q -f vmdk image.vmdk 8M
	vdiskctl create --backing image.vmdk a.vd
	open_disk d a.vd
	dmsetup remove --retry d
	wait_until 60 no_helpers_but "$helpers"
}

run_tests "$@"
