#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 900
#
# Whoever holds the devices changes them, and makes good every checksum that
# needs no key. A guest first gives two stores a history: "one" has the device
# a, and "two" has a and b. Each test then tampers with copies of them, hears
# vdiskctl's verdict, and files the case for the last test to put to the kernel.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

# Bytes that nothing reads, so that only a MAC can notice a change in them.
readonly PAGE_PADDING=50 SUPERBLOCK_PADDING=4000
# Fields of the superblock. The cipher follows the checksum's type.
readonly FLAGS=20 INCOMPAT=32 UUID_VERSION=46 CHECKSUM_TYPE=64

# In the guests

# keep FOLDER
keep()
{
	mkdir "$1"
	cp "${devices[@]}" "$1"
	dmsetup message d 0 anchor | sed 's/^anchor=//' >"$1/anchor"
}

write_sectors()
{
	head -c $((4 * BLOCK)) /dev/urandom >expected
	dd if=expected of=/dev/mapper/d bs=$BLOCK oflag=direct,sync status=none
}

attach()
{
	local device

	loops=()
	for device in "${devices[@]}"; do
		loops+=("$(losetup --find --show "$device")")
	done
	keyctl padd logon vdisk:test @u <store-key >/dev/null
}

# load ARGUMENT...
load()
{
	dmsetup create d --table \
		"0 2048 vdisk ${#loops[@]} ${loops[*]} $(($# + 2)) key logon:vdisk:test $*" &&
		dmsetup mknodes
}

# Leaves "old" before the last write, "crashed" after it, and "good" after a checkpoint.
live_a_little()
{
	cd "/mnt/$1"
	devices=("${@:2}")
	attach
	load allow_faults
	write_sectors
	dmsetup message d 0 snapshot create first
	keep old
	write_sectors
	keep crashed
	dmsetup suspend d
	keep good
	dmsetup resume d
}

# Losing a device begins an epoch while anchored writes are only in the log.
# Its owner then opens the cut store without the anchor, and writes on.
outgrow_a_cut_log()
{
	local offset length

	cp expected good
	write_sectors
	keep outgrown
	dmsetup message d 0 fault add "effect=error,device=$(stat -c %Hr:%Lr "${loops[1]}")"
	write_sectors
	assert_match "$(dmsetup status d)" health=degraded
	cp a outgrown
	rm outgrown/b
	dmsetup remove d

	read -r offset length <log-on-a
	copy_blocks /dev/zero 0 outgrown/a "$offset" $((length / BLOCK))
	loops=("$(losetup --find --show outgrown/a)")
	load degraded
	write_sectors
	write_sectors
	dmsetup remove d
	cp good/expected .
}

make_histories()
{
	mount /dev/vda /mnt
	live_a_little one a
	dmsetup remove d
	live_a_little two a b
	outgrow_a_cut_log
	sync
}

read_disk()
{
	dd if=/dev/mapper/d of=/run/tmp/seen bs=$((4 * BLOCK)) count=1 iflag=direct status=none
}

scrub_has_ended()
{
	[[ $(dmsetup status d) == *" jobs_ended=1"* ]]
}

hear_case()
{
	local anchor

	anchor=$(<anchor)
	case $(<verdict) in
	refused)
		assert_fails . load anchor "$anchor" degraded
		assert_match "$(dmesg | grep 'vdisk: d:' | tail -n 1)" "$(<cause)"
		return ;;
	unreadable)
		load anchor "$anchor" allow_rollback
		assert_fails 'error reading' read_disk
		assert_match "$(dmsetup status d)" ' detected=[1-9]' ;;
	healed)
		load anchor "$anchor"
		read_disk
		cmp expected /run/tmp/seen
		dmsetup message d 0 scrub none
		wait_until 300 scrub_has_ended
		assert_match "$(dmsetup status d)" 'health=ok .* healed=[1-9]' ;;
	esac
	dmsetup remove d
}

hear_cases()
{
	local case

	mount /dev/vda /mnt
	for case in /mnt/case.*; do
		cd "$case"
		cat title
		devices=([ab])
		attach
		hear_case
	done
	sync
}

# On the host

# in_guest FUNCTION...: with $SHARED on a disk, which a guest reads far faster than a share.
in_guest()
{
	mkfs.ext4 -q -O ^has_journal -d "$SHARED" shared.img 1G >/dev/null
	guest_job "$@" attach load >job
	vm --cpus 1 --disk file=shared.img job
}

# fetch FOLDER TO: as the guest left it.
fetch()
{
	debugfs -R "rdump $1 $2" shared.img
}

new_history()
(
	mkdir "$SHARED/$1"
	cd "$SHARED/$1"
	new_store --size 1M --capacity 16M "${@:2}"
	store_key a store-key
	vdiskctl layout --json --key-file key "${@:2}" |
		jq -r '.[] | select(.kind == "log" and .device == "a") | "\(.offset) \(.length)"' \
			>log-on-a
)

# use one|two
use()
{
	local state

	if [ ! -d "$SHARED/one" ]; then
		new_history one a
		new_history two a b
		in_guest make_histories live_a_little outgrow_a_cut_log keep write_sectors
		fetch "one two" .
		cp -r --sparse=always one two "$SHARED"
	fi
	cp -r "$SHARED/$1"/* .
	devices=([ab])
	for state in old good; do
		(cd $state && vdiskctl layout --json --key-file ../key "${devices[@]}") >$state.json
	done
	start_from good
}

# start_from STATE: with the anchor of that time.
start_from()
{
	cp "$1"/* .
}

# offsets KIND old|good: on the device a.
offsets()
{
	blocks_of "$1" "$2.json" '.device == "a"' | cut -d' ' -f2
}

# new_offsets KIND: those that the last write added.
new_offsets()
{
	offsets "$1" good | grep -vxFf <(offsets "$1" old)
}

# log_pages JQ-CONDITION: those that have been written.
log_pages()
{
	grep -aboH dmvdpage "${devices[@]}" | awk -F: '{ print $1, $2 }' |
		grep -xFf <(blocks_of log good.json "$1")
}

# flip_all KIND JQ-CONDITION
flip_all()
{
	local device offset

	start_from good
	case $1 in
	log)	start_from crashed; log_pages "$2" ;;
	keys)	blocks_of keys good.json "$2" | awk 'NR % 304 == 1' ;;
	*)	blocks_of "$1" good.json "$2" ;;
	esac >victims
	test -s victims
	while read -r device offset; do
		case $1 in
		superblock)
			flip "$device" $((offset + SUPERBLOCK_PADDING))
			fix_checksum "$device" "$offset" ;;
		keys)
			flip "$device" $((offset + SUPERBLOCK_PADDING))
			fix_checksum "$device" "$offset" $ENVELOPE_BLOCKS ;;
		*)
			flip "$device" $((offset + PAGE_PADDING)) ;;
		esac
	done <victims
}

# file_case VERDICT [CAUSE]
file_case()
{
	local case

	case=$(mktemp -d "$SHARED/case.XXXXXX")
	cp --sparse=always "${devices[@]}" anchor expected key store-key "$case"
	echo "$1" >"$case/verdict"
	echo "${2:-}" >"$case/cause"
	echo "${FUNCNAME[2]}, line ${BASH_LINENO[1]}: $1" >"$case/title"
}

export_disk()
{
	rm -f seen.raw
	vdiskctl export --key-file key --anchor anchor --output seen.raw "$@" "${devices[@]}"
}

# check_says STATUS [OPTION...]
check_says()
{
	assert_status "$1" vdiskctl check --key-file key "${@:2}" "${devices[@]}"
}

# is_refused REGEX [THE-KERNEL'S-REGEX]
is_refused()
{
	file_case refused "${2:-$1}"
	assert_fails "$1" export_disk --degraded
}

is_unreadable()
{
	file_case unreadable
	assert_fails . export_disk
	check_says 4
}

heals_in_vdiskctl()
{
	export_disk
	cmp -n $((4 * BLOCK)) expected seen.raw
	check_says 4
	check_says 1 --repair
	check_says 0
}

heals()
{
	file_case healed
	heals_in_vdiskctl
}

test_a_flipped_bit_is_detected_in_each_kind_of_block()
{
	use one
	flip_all superblock true
	is_refused 'tampered'
	flip_all log true
	is_refused 'rolled back'
	flip_all snapshots true
	is_refused 'snapshot'
	flip_all map true
	is_unreadable
	flip_all data true
	is_unreadable
	flip_all space true
	file_case refused 'space index'
	check_says 4
	flip_all keys true
	check_says 4
	assert_match "$output" 'damaged or altered'
}

test_one_tampered_copy_of_two_heals()
{
	local kind

	use two
	for kind in superblock log snapshots map data space; do
		flip_all $kind '.copy == 0'
		heals
	done
	flip_all keys '.copy == 0'
	heals_in_vdiskctl
}

test_two_sectors_swapped_are_detected()
{
	local new

	use one
	mapfile -t new < <(new_offsets data)
	copy_blocks good/a "${new[0]}" a "${new[1]}"
	copy_blocks good/a "${new[1]}" a "${new[0]}"
	is_unreadable
}

test_an_old_sector_page_or_superblock_is_detected()
{
	local old new offset

	use one
	mapfile -t old < <(offsets data old)
	mapfile -t new < <(new_offsets data)
	copy_blocks old/a "${old[0]}" a "${new[0]}"
	is_unreadable

	start_from good
	mapfile -t old < <(offsets map old)
	mapfile -t new < <(new_offsets map)
	assert_eq ${#new[@]} ${#old[@]} "the number of new pages"
	for offset in "${!new[@]}"; do
		copy_blocks old/a "${old[offset]}" a "${new[offset]}"
	done
	is_unreadable

	start_from good
	copy_blocks old/a 0 a 0
	export_disk
	cmp -n $((4 * BLOCK)) expected seen.raw
	for offset in $(offsets superblock good); do
		copy_blocks old/a "$offset" a "$offset"
	done
	is_refused 'rolled back'
}

test_a_changed_cipher_is_detected()
{
	local setting offset

	use one
	for setting in "0402 tampered" "0100 not.*encrypted"; do
		start_from good
		for offset in $(offsets superblock good); do
			assert_eq "$(od -An -tx1 -j $((offset + CHECKSUM_TYPE)) -N2 a)" " 04 01"
			put_hex a $((offset + CHECKSUM_TYPE)) "${setting% *}"
			fix_checksum a "$offset"
		done
		is_refused "${setting#* }"
	done
}

test_one_forged_superblock_decides_nothing()
{
	local forgery

	use two
	# A scratch store, a newer format, another store, and one without a cipher.
	for forgery in "$FLAGS 0b" "$INCOMPAT 01" "$UUID_VERSION 00" "$CHECKSUM_TYPE 0100"; do
		start_from good
		put_hex a "${forgery% *}" "${forgery#* }"
		fix_checksum a 0
		heals_in_vdiskctl
	done
}

test_a_log_cut_back_past_the_anchor_is_refused()
{
	local copy offset

	use one
	start_from crashed
	export_disk
	for copy in 0 1; do
		offset=$(log_pages ".copy == $copy" | tail -n 1 | cut -d' ' -f2)
		copy_blocks old/a "$offset" a "$offset"
	done
	is_refused 'rolled back'
}

test_later_writes_do_not_hide_that_the_log_was_cut()
{
	use two
	start_from outgrown
	devices=(a)
	opens --degraded --key-file key a
	is_refused 'rolled back'
}

test_an_old_image_is_refused()
{
	use two
	cp old/[ab] .
	is_refused 'rolled back'
	export_disk --allow-rollback
}

test_another_store_in_its_place_is_refused()
{
	use one
	new_store --force a
	rm store-key*
	store_key a store-key
	is_refused 'is not the store' 'for another store'
	vdiskctl create --force a
	is_refused 'not.*encrypted'
}

test_the_kernel_reaches_the_same_verdicts()
{
	local case cases=("$SHARED"/case.*)

	test -d "${cases[0]}"
	in_guest hear_cases hear_case read_disk scrub_has_ended
	for case in "${cases[@]}"; do
		if [ "$(<"$case/verdict")" = healed ]; then
			fetch "${case##*/}" .
			(cd "${case##*/}" && cat title && vdiskctl check --key-file key a b)
		fi
	done
	note "${#cases[@]} cases"
}

SHARED=$(mktemp -d -t vdisk-tampering.XXXXXX)
trap 'rm -rf "$SHARED"' EXIT
(run_tests "$@")
