#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
#
# The backing of an open disk: its record, changes to it, and what the host sees of it.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"
# shellcheck source=../stored/content.sh
. "$SELFTESTS/stored/content.sh"

readonly ESTALE=116

has_begun()
{
	! has_status d job_done=0
}

stream_stops()
{
	refused "stream has paused" stream --wait d
	assert_has_status d job_error=$ESTALE needs_backing=1
}

test_a_stream_copies_nothing_from_a_file_that_has_been_written()
{
	noise 8M "base file"
	cp --preserve=timestamps "base file" original
	vdiskctl create --backing "base file" a
	open_disk d a
	vdiskctl device add --capacity 16M d b
	echo "between two samples" | dd of="base file" bs=4k seek=17 conv=notrunc status=none
	stream_stops
	vdiskctl job resume d
	stream_stops

	cp --preserve=timestamps original "base file"
	vdiskctl job resume d
	vdiskctl stream --wait d
	holds d original
}

test_a_stream_notices_a_change_to_the_backing_of_a_clones_parent()
{
	noise 8M base
	vdiskctl create --backing base p
	open_disk p p
	vdiskctl snapshot create p gold
	vdiskctl create --backing p@gold c
	open_disk d c
	echo "between two samples" | dd of=base bs=4k seek=17 conv=notrunc status=none
	stream_stops
}

test_a_stream_stops_when_a_block_device_is_overwritten_under_it()
{
	local base

	noise 8M old
	noise 8M new
	base=$(scratch_device 8M)
	dd if=old of="$base" bs=1M oflag=direct status=none
	assert_status 0 vdiskctl create --backing "$base" a
	assert_match "$output" "$base: may be another device after a reboot"
	open_disk d a
	vdiskctl stream --speed 512K d
	wait_until 60 has_begun
	vdiskctl job pause d
	dd if=new of="$base" bs=1M oflag=direct status=none
	vdiskctl job pace --pace none d
	vdiskctl job resume d
	stream_stops

	dd if=old of="$base" bs=1M oflag=direct status=none
	vdiskctl job resume d
	vdiskctl stream --wait d
	holds d old
}

test_a_block_device_is_recorded_by_a_name_that_lasts()
{
	local base link=/dev/disk/by-id/selftest-base

	base=$(scratch_device 1M)
	mkdir -p ${link%/*}
	ln -s "$base" $link
	defer rm $link
	assert_status 0 vdiskctl create --backing "$base" a
	assert_eq "$output" ""
	assert_json ".backing == \"$link\"" vdiskctl info --json a
}

test_an_older_record_cannot_be_put_back_and_the_kernel_vouches_for_the_present_one()
{
	local first zeros

	noise 8M base
	new_store --backing base a
	property_areas a >areas
	first=$(properties_of a)
	mv base moved
	open_disk d --key-file key --backing moved a
	vdiskctl snapshot create d one
	lookalike moved base
	open_disk s --snapshot one d
	holds s moved
	vdiskctl close s

	forge_properties "$first" <areas
	sync a
	refused "not authentic" open --snapshot one s d
	printf -v zeros %064d 0
	assert_match "$(message d explain properties pin "$zeros")" "^error 22 .*not removed"
	assert_match "$(message d explain properties pin 00)" "^error 22 .*64 hexadecimal"
	vdiskctl close d
	refused "not authentic" open --key-file key d a

	open_disk d --key-file key --backing moved a
	vdiskctl close d
	vdiskctl check --key-file key a
}

test_the_record_of_an_older_release_is_pinned_at_the_first_open_and_then_confirmed()
{
	local pinned

	old_records
	make_expected
	property_areas on-raw >areas
	assert_status 0 open_disk d --key-file key on-raw
	assert_match "$output" "without authentication"
	holds d first
	vdiskctl close d
	assert_status 0 open_disk d --key-file key on-raw
	assert_match "$output" "without authentication"
	vdiskctl close d

	pinned=$(properties_of on-raw)
	forge_properties "$(jq -c 'del(.backing.unconfirmed)' <<<"$pinned")" <areas
	refused "not authentic" open --key-file key d on-raw
	forge_properties "$pinned" <areas

	open_disk d --key-file key --backing base.raw on-raw
	vdiskctl close d
	assert_status 0 open_disk d --key-file key on-raw
	assert_eq "$output" ""
}

start_udev()
{
	mkdir -p /run/udev/rules.d
	sed "s|@SBINDIR@|$TOP/tools/vdiskctl|" "$TOP/tools/vdiskctl/system/61-vdisk.rules.in" \
		>/run/udev/rules.d/61-vdisk.rules
	defer rm -r /run/udev /dev/disk
	background /lib/systemd/systemd-udevd
	wait_until 60 udevadm control --ping
}

# Prints the devices on which udev has found this label.
labelled()
{
	udevadm settle
	udevadm info --export-db | awk -v RS= "/ID_FS_LABEL=$1\n|by-label\/$1/" |
		sed -n 's/^N: //p' | sort | xargs
}

node_of()
{
	dmsetup info --columns --noheadings --options blkdevname "$1"
}

test_udev_sees_a_file_system_on_the_disk_and_not_on_what_serves_its_backing()
{
	local name

	mkdir tree
	noise 64K tree/file
	for name in raw image union; do
		mke2fs -q -t ext4 -b 4096 -d tree -L $name $name.img 8M
	done
	qemu-img convert -O qcow2 image.img image.qcow2
	vdiskctl create --backing raw.img raw
	vdiskctl create --backing image.qcow2 image
	vdiskctl union --output union union.img
	start_udev
	for name in raw image union; do
		open_disk $name $name
		assert_eq "$(labelled $name)" "$(node_of $name)" "where udev has found '$name'"
	done

	vdiskctl snapshot create raw gold
	vdiskctl create --backing raw@gold clone
	vdiskctl close raw
	open_disk clone clone
	assert_eq "$(labelled raw)" "$(node_of clone)" "where udev has found the clone's label"
}

run_tests "$@"
