#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Backups of a store that the kernel has open. host/transfer.sh has the cases of the format.

# shellcheck source=../mirrors.sh
. "$(dirname "$0")/../mirrors.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

is_being_read()
{
	message d snapshot list | grep -q opens=1
}

test_an_open_disk_is_exported_in_full_and_as_a_difference()
{
	mirror
	vdiskctl snapshot create d mon
	put data d seek=8
	blkdiscard --force --length 1M /dev/mapper/d 2>/dev/null
	vdiskctl export --snapshot mon --output mon.qcow2 a b
	vdiskctl export --since mon --output now.qcow2 d
	qemu-img compare -f qcow2 -F raw now.qcow2 /dev/mapper/d
	assert_json '. == [{offset: 0, length: 1048576, kind: "zero"},
			   {offset: 8388608, length: 2097152, kind: "data"}]' \
		    vdiskctl snapshot diff --json d mon
	refused "is read by this command|is never written|in use" export --force --output a d
	wait_until 60 has_status d snapshots=1 job=none many_disks=0
}

test_an_export_is_of_one_instant_and_a_kill_leaves_no_snapshot()
{
	local reader name

	mirror
	mkfifo pipe
	vdiskctl export --output - d >pipe &
	reader=$!
	exec 3<pipe
	wait_until 120 is_being_read
	put /dev/urandom d count=2 iflag=fullblock
	name=$(vdiskctl snapshot list --quick --json d | jq -r '.[] | select(.temporary) | .name')
	refused "is open" snapshot delete d "$name"
	cmp -n 2M data - <&3

	kill -KILL $reader
	wait_until 120 has_status d snapshots=0
	assert_eq "$(vdiskctl status --names)" d
}

test_a_sealed_transfer_is_cut_and_resumed_between_open_stores()
{
	local token

	noise 5M data
	new_store --size 16M --capacity 64M a
	new_store --empty --capacity 64M b
	open_disk d --key-file key a
	open_disk pool --store --key-file key b
	put data d
	vdiskctl snapshot create d mon
	vdiskctl send --snapshot=mon d >mon
	refused "cut short" receive --key-file key pool < <(head -c 4M mon)
	assert_has_status pool disks=0
	token=$(vdiskctl receive --token pool)
	vdiskctl send --resume "$token" --snapshot mon d | vdiskctl receive --key-file key pool

	# The disk that receives may be open, and a scrub is no obstacle.
	open_disk copy --disk main pool
	vdiskctl resize d 24M
	put data d seek=18
	blkdiscard --force --offset 1M --length 1M /dev/mapper/d 2>/dev/null
	vdiskctl snapshot create d tue
	vdiskctl send --snapshot=tue --since mon d >tue
	refused "is in use" receive pool <tue 3</dev/mapper/copy
	vdiskctl scrub --speed 1 pool
	vdiskctl receive pool <tue
	cmp /dev/mapper/d /dev/mapper/copy
	vdiskctl job cancel pool
	wait_until 120 eval '! message pool disk list | grep -q staging'
}

run_tests "$@"
