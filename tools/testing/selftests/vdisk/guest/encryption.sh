#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What an encrypted disk hides and refuses, and that the rest works under a key.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly MARKER="nobody else may read this"

# marked SIZE
marked()
{
	head -c "$1" < <(yes "$MARKER")
}

test_no_marker_reaches_a_device()
{
	marked 1M >marked.raw
	new_store --backing marked.raw --size 4M a b
	open_disk d --key-file key a b
	assert_match "$(vdiskctl status d)" 'not authenticated'
	put marked.raw d seek=1
	vdiskctl snapshot create d first
	vdiskctl stream --wait d
	marked 512 | dd of=/dev/mapper/d seek=4097 oflag=direct conv=fsync status=none
	put marked.raw d seek=3
	assert_status 1 grep -l "$MARKER" a b

	open_disk first --snapshot first --key-file key a b
	cmp -i 0:1M -n 1M marked.raw /dev/mapper/first
	vdiskctl close first
	cmp -n 1M marked.raw /dev/mapper/d
	vdiskctl close d
	assert_status 1 grep -l "$MARKER" a b
	vdiskctl check --key-file key a b

	vdiskctl import marked.raw plain
	grep -q "$MARKER" plain
}

test_the_key_shows_nowhere_and_leaves_the_keyring()
{
	local hex

	new_store --size 4M a
	store_key a store-key
	hex=$(od -An -v -tx1 store-key | tr -d ' \n')
	assert_eq ${#hex} 64

	open_disk d --key-file key --anchor anchor a
	{
		dmsetup table --showkeys d
		dmsetup status d
		vdiskctl status --json d
		kernel_log
		cat anchor /run/vdisk/anchors/*
	} >shown
	assert_match "$(<shown)" ' key logon:'
	assert_status 1 grep -i "${hex:0:16}" shown
	wait_until 60 bash -c '! grep vdisk: /proc/keys'

	dmsetup table d | dmsetup reload d
	dmsetup resume d
	vdiskctl resize d 8M
	cmp -n 8M /dev/mapper/d /dev/zero
}

test_verify_finds_tampering_before_the_disk_appears()
{
	marked 64K >data
	head -c 32 /dev/urandom >key
	vdiskctl import --encrypt --key-file key --iter-time 0 data a
	flip a "$(vdiskctl layout --json --key-file key a | jq 'map(select(.kind == "data"))[0].offset')"
	assert_fails 'no copy that passes' vdiskctl open d --verify --key-file key a
	assert_fails . dmsetup info d
}

test_an_old_image_opens_only_on_purpose()
{
	new_store --size 1M a
	cp a old
	open_disk d --key-file key --anchor anchor a
	dd if=/dev/urandom of=/dev/mapper/d bs=$BLOCK count=1 oflag=direct,sync status=none
	vdiskctl close d
	cp anchor newest
	assert_fails 'rolled back' vdiskctl open d --key-file key --anchor anchor old

	assert_status 0 open_disk d --key-file key --anchor anchor --policy report old
	# shellcheck disable=SC2154 # set by assert_status
	assert_match "$output" 'was rolled back'
	assert_match "$(dmsetup status d)" 'rolled_back=1'
	assert_match "$(kernel_log)" 'rolled back'
	assert_ge "$(events d)" 1 "the number of events"
	assert_fails 'failed its anchor' vdiskctl anchor --anchor anchor d
	vdiskctl close d
	cmp anchor newest

	open_disk d --key-file key --anchor anchor --allow-rollback old
	vdiskctl close d
	opens --key-file key --anchor anchor old
	assert_fails 'rolled back' opens --key-file key --anchor anchor a
}

test_a_new_device_gets_the_key_slots()
{
	noise 1M data
	new_store --size 4M a b
	open_disk d --key-file key a b
	put data d
	truncate -r a c
	vdiskctl device replace --wait d a c
	vdiskctl close d
	open_disk d --degraded --key-file key c
	cmp -n 1M data /dev/mapper/d
}

test_a_new_device_gets_the_damaged_copy_that_still_opens()
{
	local far

	new_store --size 1M a
	far=$(key_areas a | awk 'END { print $2 }')
	copy_blocks /dev/zero 0 a $KEYS_OFFSET $ENVELOPE_BLOCKS
	copy_blocks /dev/zero 0 a "$far"
	open_disk d --key-file key a
	truncate -r a b
	vdiskctl device replace --wait d a b
	vdiskctl close d
	opens --key-file key b
}

test_scratch_data_dies_with_its_key()
{
	marked 1M >data
	vdiskctl create --scratch --size 4M a
	open_disk d a
	put data d
	cmp -n 1M data /dev/mapper/d
	assert_fails 'in use|open' vdiskctl open second a
	cmp -n 1M data /dev/mapper/d
	cp a crashed
	vdiskctl close d
	assert_status 1 grep -l "$MARKER" a
	assert_fails 'scratch store, whose key is gone' vdiskctl export --output x.raw a

	open_disk d crashed
	cmp -n 4M /dev/mapper/d /dev/zero
	mkswap /dev/mapper/d
	swapon /dev/mapper/d
	swapoff /dev/mapper/d
}

run_tests "$@"
