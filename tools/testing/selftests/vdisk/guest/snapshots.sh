#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 900
#
# Snapshots, backings, clones and streams.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

# A disk d on the file a, with a snapshot for each name that holds the file of that name.
disk_with_snapshots()
{
	local name

	vdiskctl create --size 32M a
	open_disk d a
	for name; do
		noise 1M "$name"
		put "$name" d
		vdiskctl snapshot create d "$name"
	done
}

test_a_snapshot_of_a_mounted_file_system_is_clean()
{
	disk_with_snapshots
	mkfs.ext4 -q /dev/mapper/d
	mount_at mnt /dev/mapper/d
	echo before >mnt/file
	vdiskctl snapshot create d voilà
	refused "voilà. already exists" snapshot create d voilà
	echo after >mnt/file
	refused "in use" snapshot revert d voilà
	open_disk s --snapshot voilà a
	assert_eq "$(dumpe2fs -h /dev/mapper/s | grep -c needs_recovery)" 0
	assert_eq "$(debugfs -R 'cat file' /dev/mapper/s)" before
	refused "is open" snapshot delete d voilà
	refused "no snapshot" snapshot delete d unknown
	refused "no snapshot" open --snapshot unknown t d
}

test_deleting_frees_what_the_list_says_and_keeps_the_others()
{
	disk_with_snapshots one two three four
	assert_json 'map(.name) == ["one", "two", "three", "four"] and
		(.[1].frees / pow(2; 20) | floor) == 1 and .[3].frees == 0' \
		vdiskctl snapshot list --json d
	vdiskctl snapshot delete --wait d one
	vdiskctl stream --base two --threshold 50M --wait d
	assert_match "$(vdiskctl snapshot list d)" $'FREES\ntwo [^\n]* 1.0 MiB$'
	holds d four
	vdiskctl close d

	open_disk s --snapshot two a
	open_disk d a
	holds s two
	put one d
	holds d one
}

test_revert_asks_before_it_drops_newer_snapshots()
{
	disk_with_snapshots one two
	refused "deletes the newer snapshot two.*--yes" snapshot revert d one
	assert_fails "not confirmed" script -qec "vdiskctl snapshot revert d one" /dev/null <<<n
	holds d two
	vdiskctl snapshot revert --yes d one
	holds d one
	assert_has_status d snapshots=1
}

test_a_stream_frees_the_disk_from_its_backing_but_not_older_snapshots()
{
	noise 4M base
	truncate -s 32M base
	noise 1M data
	cp base expected
	dd if=data of=expected bs=1M seek=2 conv=notrunc status=none
	vdiskctl create --backing base a
	mv base moved
	cksum moved >sums
	refused "backing is missing" open d a
	open_disk d --no-backing a
	assert_fails "Input/output error" holds d moved
	vdiskctl close d
	open_disk d --backing moved a
	vdiskctl snapshot create d old
	vdiskctl stream --speed 1K d
	refused "stream" scrub d
	put data d seek=2
	vdiskctl close d

	open_disk d a
	background vdiskctl status --watch d >watched
	wait_until 60 grep -q "Job: *stream" watched
	vdiskctl job pace --pace none d
	wait $!
	grep -q "guest at .*threshold" watched
	vdiskctl stream --wait d
	assert_eq "$(losetup --associated moved)" ""
	holds d expected
	assert_disk d '.backing == null and .snapshots_needing_backing == ["old"] and
		.used < 5 * pow(2; 20)'
	vdiskctl snapshot revert d old
	holds d moved
	cksum moved | cmp - sums
}

test_a_stream_pauses_when_the_backing_fails_or_room_runs_out()
{
	local base

	noise 20M data
	base=$(scratch_device 20M)
	dd if=data of="$base" bs=1M conv=fsync status=none
	linear base "$base"
	vdiskctl create --capacity 24M --backing /dev/mapper/base a
	open_disk d a
	dmsetup wipe_table base
	refused "stream has paused.*check the backing" stream --wait d
	mend base "$base"
	vdiskctl job resume d
	refused "No space left.*add a device" stream --wait d
	holds d data
	vdiskctl device add --capacity 64M d b
	vdiskctl job resume d
	vdiskctl stream --wait d
	dmsetup remove base
	holds d data
}

test_a_clone_holds_its_snapshot_until_it_is_streamed()
{
	disk_with_snapshots one
	noise 1M two
	put two d
	refused "can change" create --backing /dev/mapper/d c
	refused "cannot create" create --backing d@one missing/c
	open_disk s --snapshot one d
	vdiskctl close d
	vdiskctl create --backing /dev/mapper/s c
	vdiskctl close s
	vdiskctl export --output out c
	cmp -n 1M one out

	cp a copy-of-a
	open_disk copy copy-of-a
	open_disk clone c
	open_disk d a
	holds clone one
	vdiskctl stream --wait clone
	refused "held" snapshot delete copy one
	vdiskctl snapshot delete d one
	holds clone one
	assert_eq "$(echo /dev/mapper/*backing*)" "/dev/mapper/*backing*"
}

run_tests "$@"
