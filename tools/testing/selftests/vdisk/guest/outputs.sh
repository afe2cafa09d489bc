#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Outputs that overlap an input through block devices, and file systems that are full.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

# attach FILE [LOSETUP-OPTION...]: prints its loop device.
attach()
{
	local device

	device=$(losetup --find --show "${@:2}" "$1")
	defer losetup --detach "$device"
	echo "$device"
}

test_partitions_and_loop_devices_are_traced_to_their_bytes()
{
	local whole left right inner

	truncate -s 64M disk.raw
	put_bytes disk.raw 1M 4096 /dev/urandom
	echo start=2048,size=40960 | sfdisk --quiet disk.raw
	whole=$(attach disk.raw --partscan)
	left=$(attach disk.raw --sizelimit 32M)
	right=$(attach disk.raw --offset 32M)
	inner=$(attach "$left")
	dm_create mapped "0 40960 linear ${whole}p1 0"
	cksum disk.raw >before
	assert_fails "overlaps .*disk.raw" vdiskctl import --force disk.raw "${whole}p1"
	assert_fails "overlaps .*disk.raw" vdiskctl import --force disk.raw "$inner"
	assert_fails "overlaps .*disk.raw" vdiskctl import --force disk.raw /dev/mapper/mapped
	assert_fails "overlaps" vdiskctl create --force --backing "${whole}p1" "$inner"
	assert_fails "overlap" vdiskctl create --force "$right" "$(attach disk.raw --offset 40M)"
	sync
	cksum disk.raw | cmp - before

	vdiskctl import "$inner" "$right"
	assert_is "$right" <(head -c 32M disk.raw)
}

test_neighbours_on_one_device_do_not_count_as_overlapping()
{
	local device

	device=$(scratch_device 64M)
	dm_create first "0 16384 linear $device 0"
	dm_create second "0 65536 linear $device 16384"
	put_bytes /dev/mapper/first 0 4096 /dev/urandom
	vdiskctl import /dev/mapper/first /dev/mapper/second
	assert_is /dev/mapper/second /dev/mapper/first
}

test_an_export_spares_the_file_system_of_its_store_and_a_store_that_is_open()
{
	truncate -s 64M outer.img
	mkfs.ext4 -q outer.img
	mount_at inside outer.img -o loop
	vdiskctl create --size 1M inside/a.vd
	assert_fails "outer.img: .*overlaps inside/a.vd" \
		vdiskctl export --force --output outer.img inside/a.vd

	vdiskctl create --size 1M other.vd
	open_disk other other.vd
	assert_fails "other.vd: is in use" vdiskctl export --force --output other.vd inside/a.vd
}

test_the_ancestors_of_a_clone_are_spared()
{
	local file

	put_bytes base.raw $(((20 << 20) - 4096)) 4096 /dev/urandom
	vdiskctl create --backing base.raw parent.vd
	open_disk parent parent.vd
	vdiskctl snapshot create parent gold
	vdiskctl create --backing parent@gold clone.vd
	assert_fails "base.raw: is read by" vdiskctl create --force --backing parent@gold base.raw
	vdiskctl close parent
	for file in parent.vd base.raw; do
		assert_fails "$file: is read by" vdiskctl export --force --output $file clone.vd
	done
	assert_is clone.vd base.raw
}

test_a_new_device_is_nothing_that_the_disk_depends_on()
{
	local new

	truncate -s 256M base.raw
	qemu-img create -q -f qcow2 -b base.raw -F raw top.qcow2
	vdiskctl create --capacity 64M --backing top.qcow2 a.vd
	open_disk d a.vd
	assert_fails "base.raw: is read by" vdiskctl device add --force d base.raw
	for new in "$(attach base.raw)" "$(attach a.vd)" /dev/mapper/d; do
		assert_fails "is read by" vdiskctl device add --force d "$new"
		assert_fails "is read by" vdiskctl device replace --force d 0 "$new"
	done
	assert_eq "$(stat -c %b base.raw)" 0 "the blocks of the backing"
	mkfs.ext4 -q /dev/mapper/d
	mount_at itself /dev/mapper/d
	assert_fails "overlaps /dev/mapper/d" vdiskctl device add --capacity 32M d itself/b.vd
}

test_a_backing_that_was_streamed_may_become_a_device()
{
	local device

	device=$(scratch_device 32M)
	vdiskctl create --backing "$device" a.vd
	open_disk d a.vd
	vdiskctl stream --pace none --wait d
	vdiskctl device add --force d "$device"
}

test_a_full_file_system_is_named()
{
	local full="the file system $PWD/small is full"

	mount_at small none -t tmpfs -o size=3M
	mkdir tree small/below
	head -c 6M /dev/urandom >tree/disk.raw
	assert_fails "^vdiskctl: small/below/a.vd: $full" \
		vdiskctl import tree/disk.raw small/below/a.vd
	assert_fails "small/b.vd: $full" vdiskctl import - a.vd small/b.vd <tree/disk.raw
	assert_eq "$(find . -name '*.vd')" "" "what is left"
	file_system copied.img 16M tree -b 1024
	assert_fails "$full" vdiskctl union --output small/a.vd copied.img

	vdiskctl import tree/disk.raw a.vd
	assert_fails "$full" vdiskctl export --output small/out.raw a.vd
	assert_fails "$full" vdiskctl export --output small/out.qcow2 a.vd
	assert_fails "No space" cp tree/disk.raw small
	assert_fails "$full" vdiskctl create --size 1M small/a.vd
}

run_tests "$@"
