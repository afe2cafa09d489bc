#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What a table line or a message may say, and how the wrong ones are refused.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"
# shellcheck source=../keys.sh
. "$(dirname "$0")/../keys.sh"

store()
{
	a=$(scratch_device 32M)
	b=$(scratch_device 32M)
	vdiskctl create --size 8M "$a" "$b"
}

# Prints the writes, discards and flushes that all loop devices have seen.
changes()
{
	awk '{ n += $5 + $12 + $16 } END { print n }' /sys/block/loop*/stat
}

# set_version DEVICE OFFSET VERSION: edits a superblock, and makes its checksum good.
set_version()
{
	put_hex "$1" $(($2 + 16)) "$(printf %02x "$3")"
	fix_checksum "$1" "$2"
	sync "$1"
}

test_a_wrong_line_is_refused_with_its_cause_and_writes_nothing()
{
	local before

	store
	before=$(changes)
	line_refused 'expected <#devices>' "0 16384 vdisk"
	line_refused 'number of devices is 0' "0 16384 vdisk 0"
	line_refused 'number of devices is /dev' "0 16384 vdisk $a $b"
	line_refused '3 devices are announced, but 2' "0 16384 vdisk 3 $a $b"
	line_refused 'cannot open /dev/absent' "$(table 8 "$a" /dev/absent)"
	line_refused '2 words of arguments are announced, but 1' "$(table 8 "$a" "$b") 2 degraded"
	line_refused 'unknown argument fast' "$(table 8 "$a" "$b" -- fast)"
	line_refused 'degraded is given twice' "$(table 8 "$a" "$b" -- degraded degraded)"
	line_refused 'low_water needs a value' "$(table 8 "$a" "$b" -- low_water)"
	line_refused 'low_water is 101' "$(table 8 "$a" "$b" -- low_water 101)"
	line_refused 'anchor: not 144' "$(table 8 "$a" "$b" -- anchor 12)"
	line_refused 'needs allow_faults' "$(table 8 "$a" "$b" -- fault error)"
	line_refused 'nonsense' "$(table 8 "$a" "$b" -- allow_faults fault nonsense)"
	line_refused "not one of the table's" "$(table 8 "$a" -- prefer "$b")"
	line_refused "store's own" "$(table 8 "$a" "$b" -- backing "$b")"
	line_refused 'load a read-only table' "$(table 8 "$a" "$b" -- snapshot s)"
	line_refused 'absent' "$(table 8 "$a" "$b" -- snapshot absent)" --readonly
	line_refused 'must be 16384' "$(table 7 "$a" "$b")"
	line_refused 'must be 16384' "$(table 9 "$a" "$b")"
	assert_eq "$(changes)" "$before" "the count of writes"
}

test_a_wrong_device_is_refused_with_its_cause_and_writes_nothing()
{
	local blank foreign other short newer before offset

	store
	blank=$(scratch_device 32M)
	foreign=$(scratch_device 32M)
	other=$(scratch_device 32M)
	short=$(scratch_device 20M)
	newer=$(scratch_device 32M)
	mkfs.ext4 -q "$foreign"
	vdiskctl create --size 8M "$other"
	dd if="$b" of="$short" bs=1M count=20 conv=fsync status=none
	vdiskctl create --size 8M "$newer"
	for offset in $(vdiskctl layout --json "$newer" |
			jq '.[] | select(.kind == "superblock").offset'); do
		set_version "$newer" "$offset" 99
	done

	before=$(changes)
	line_refused "${blank#/dev/} .*no superblock" "$(table 8 "$a" "$blank")"
	line_refused "${foreign#/dev/} .*no superblock" "$(table 8 "$foreign")"
	line_refused "different stores" "$(table 8 "$a" "$other")"
	line_refused "${short#/dev/} is truncated" "$(table 8 "$a" "$short")"
	line_refused "${a#/dev/} is given twice" "$(table 8 "$a" "$a")"
	line_refused "missing" "$(table 8 "$a")"
	line_refused "newer format .version 99" "$(table 8 "$newer")"
	assert_eq "$(changes)" "$before" "the count of writes"

	mount_at mnt "$foreign"
	line_refused "$foreign is in use" "$(table 8 "$foreign")"
	blockdev --setro "$b"
	defer blockdev --setrw "$b"
	line_refused "$b.*read-only" "$(table 8 "$a" "$b")"
}

test_a_disk_has_one_mapped_device()
{
	local before

	store
	dm_create d "$(table 8 "$a" "$b")"
	dmsetup suspend d
	before=$(changes)
	line_refused 'already open' "$(table 8 "$b" "$a")"
	line_refused 'already open' "$(table 8 "$b" -- degraded)"
	line_refused 'already open' "$(table 8 "$a" "$b")" --readonly
	assert_eq "$(changes)" "$before" "the count of writes"
}

test_a_copied_image_opens_beside_its_original()
{
	local copy

	store
	copy=$(scratch_device 32M)
	cp "$a" "$copy"
	dm_create d "$(table 8 "$a" "$b")"
	dm_create e "$(table 8 "$copy" -- degraded)"
	noise 1M data
	put data e
	cmp -n 1M /dev/mapper/d /dev/zero
}

test_a_read_only_table_writes_nothing()
{
	local before

	store
	noise 1M data
	dm_create d "$(table 8 "$a" "$b")"
	put data d
	dmsetup remove d

	before=$(changes)
	dm_create d "$(table 8 "$a" "$b")" --readonly
	holds d data
	assert_fails . put /dev/zero d count=1
	explained '30 .*read-only' d snapshot create s
	explained '30 .*read-only' d scrub
	dmsetup suspend d
	dmsetup resume d
	dmsetup remove d
	assert_eq "$(changes)" "$before" "the count of writes"
}

test_the_table_loads_again_as_it_is_shown()
{
	local line

	store
	dm_create d "$(table 8 "$a" "$b" -- prefer "$b" low_water 5 no_space_timeout 0 allow_faults)"
	message d snapshot create $'voil\xc3\\\xa0'
	dm_create s "$(table 8 "$a" "$b" -- snapshot $'voil\xc3''\xa0')" --readonly
	assert_has_status s mode=ro snapshot=voilà
	dmsetup table s | dmsetup load s --readonly
	dmsetup resume s
	dmsetup remove s

	line=$(dmsetup table d)
	assert_match "$line" '^0 16384 vdisk 2 7:[0-9]+ 7:[0-9]+ 7 prefer 7:[0-9]+ low_water 5 '
	dmsetup remove d
	dm_create d "$line"
	assert_eq "$(dmsetup table d)" "$line"
}

test_a_wrong_message_is_explained()
{
	store
	dm_create d "$(table 8 "$a" "$b")"
	message d snapshot create s
	assert_status 1 message d frobnicate
	assert_match "$(kernel_log)" 'vdisk: d: unknown message frobnicate'
	explained '22 unknown message snapshot eat' d snapshot eat s
	explained '22 .*too few' d snapshot create
	explained '22 .*too many' d checkpoint now
	explained '17 ' d snapshot create s
	explained '2 ' d snapshot delete t
	explained '16 .*suspend it' d snapshot revert s
	explained '1 .*allow_faults' d fault clear
	explained '126 .*encrypted' d anchor
}

test_a_key_must_be_in_the_keyring_and_fit_the_store()
{
	local key

	store
	key=$(head -c 32 /dev/urandom | keyctl padd logon vdisk:test @u)
	defer keyctl unlink "$key"
	key=$(head -c 16 /dev/urandom | keyctl padd user vdisk:short @u)
	defer keyctl unlink "$key"
	line_refused 'expected logon:[^ ]* or user:[^ ]*$' "$(table 8 "$a" "$b" -- key 00112233)"
	line_refused "not in the caller's keyrings" "$(table 8 "$a" "$b" -- key logon:vdisk:absent)"
	line_refused 'has 16 bytes' "$(table 8 "$a" "$b" -- key user:vdisk:short)"
	line_refused "not to be encrypted" "$(table 8 "$a" "$b" -- key logon:vdisk:test)"
	dm_create d "$(table 8 "$a" "$b")"
	assert_status 1 dmsetup load d --table "$(table 8 "$a" "$b" -- key logon:vdisk:test)"
}

run_tests "$@"
