#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: 6.12
#
# What a table line or a message may say, and how the wrong ones are refused.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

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

# refused REGEX TABLE [OPTION...]: the kernel's log gives the cause.
refused()
{
	assert_status 1 dmsetup create refused --table "$2" "${@:3}"
	assert_match "$(dmesg | grep 'vdisk: refused: ' | tail -n 1)" "$1"
}

# set_version DEVICE OFFSET VERSION: edits a superblock, and makes its checksum good.
set_version()
{
	local sum

	printf '%b' "\\x$(printf %x "$3")" | dd of="$1" bs=1 seek=$(($2 + 16)) status=none
	sum=$(dd if="$1" bs=4080 count=1 skip=$(($2 + 16)) iflag=skip_bytes status=none |
	      xxhsum -H64 --little-endian | head -c 16 | sed 's/../\\x&/g')
	printf '%b' "$sum" | dd of="$1" bs=1 seek=$(($2 + 8)) conv=fsync status=none
}

# explained REGEX NAME MESSAGE...
explained()
{
	assert_match "$(message "$2" explain "${@:3}")" "^error $1"
}

test_a_wrong_line_is_refused_with_its_cause_and_writes_nothing()
{
	local before

	store
	before=$(changes)
	refused 'expected <#devices>' "0 16384 vdisk"
	refused 'number of devices is 0' "0 16384 vdisk 0"
	refused 'number of devices is /dev' "0 16384 vdisk $a $b"
	refused '3 devices are announced, but 2' "0 16384 vdisk 3 $a $b"
	refused 'cannot open /dev/absent' "$(table 8 "$a" /dev/absent)"
	refused '2 words of arguments are announced, but 1' "$(table 8 "$a" "$b") 2 degraded"
	refused 'unknown argument fast' "$(table 8 "$a" "$b" -- fast)"
	refused 'degraded is given twice' "$(table 8 "$a" "$b" -- degraded degraded)"
	refused 'low_water needs a value' "$(table 8 "$a" "$b" -- low_water)"
	refused 'low_water is 101' "$(table 8 "$a" "$b" -- low_water 101)"
	refused 'anchor: not 144' "$(table 8 "$a" "$b" -- anchor 12)"
	refused 'needs allow_faults' "$(table 8 "$a" "$b" -- fault error)"
	refused 'nonsense' "$(table 8 "$a" "$b" -- allow_faults fault nonsense)"
	refused "not one of the table's" "$(table 8 "$a" -- prefer "$b")"
	refused "store's own" "$(table 8 "$a" "$b" -- backing "$b")"
	refused 'load a read-only table' "$(table 8 "$a" "$b" -- snapshot s)"
	refused 'absent' "$(table 8 "$a" "$b" -- snapshot absent)" --readonly
	refused 'must be 16384' "$(table 7 "$a" "$b")"
	refused 'must be 16384' "$(table 9 "$a" "$b")"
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
	refused "${blank#/dev/} .*no superblock" "$(table 8 "$a" "$blank")"
	refused "${foreign#/dev/} .*no superblock" "$(table 8 "$foreign")"
	refused "different stores" "$(table 8 "$a" "$other")"
	refused "${short#/dev/} is truncated" "$(table 8 "$a" "$short")"
	refused "${a#/dev/} is given twice" "$(table 8 "$a" "$a")"
	refused "missing" "$(table 8 "$a")"
	refused "newer format .version 99" "$(table 8 "$newer")"
	assert_eq "$(changes)" "$before" "the count of writes"

	mount_at mnt "$foreign"
	refused "$foreign is in use" "$(table 8 "$foreign")"
	blockdev --setro "$b"
	defer blockdev --setrw "$b"
	refused "$b.*read-only" "$(table 8 "$a" "$b")"
}

test_a_store_has_one_disk()
{
	local before

	store
	dm_create d "$(table 8 "$a" "$b")"
	dmsetup suspend d
	before=$(changes)
	refused 'already open' "$(table 8 "$b" "$a")"
	refused 'already open' "$(table 8 "$b" -- degraded)"
	refused 'already open' "$(table 8 "$a" "$b")" --readonly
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
	refused 'expected logon:[^ ]* or user:[^ ]*$' "$(table 8 "$a" "$b" -- key 00112233)"
	refused "not in the caller's keyrings" "$(table 8 "$a" "$b" -- key logon:vdisk:absent)"
	refused 'has 16 bytes' "$(table 8 "$a" "$b" -- key user:vdisk:short)"
	refused "not to be encrypted" "$(table 8 "$a" "$b" -- key logon:vdisk:test)"
	dm_create d "$(table 8 "$a" "$b")"
	assert_status 1 dmsetup load d --table "$(table 8 "$a" "$b" -- key logon:vdisk:test)"
}

run_tests "$@"
