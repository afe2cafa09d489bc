#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Fault rules: each selector and each effect, below the checks and above them.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

disk=/dev/mapper/d

# Opens the disk d on $first and $second, with the 128 KiB of "old" at its start.
start()
{
	first=$(scratch_device 256M)
	second=$(scratch_device 256M)
	vdiskctl create --size 16M "$first" "$second"
	open_disk d --allow-faults "$first" "$second"
	noise 128K old
	noise 128K new
	write_disk old
}

# write_disk FILE [DD-OPERAND...]: one write of 128 KiB, without a flush.
write_disk()
{
	dd if="$1" of=$disk bs=128K oflag=direct conv=notrunc status=none "${@:2}"
}

# read_disk [DD-OPERAND...]
read_disk()
{
	dd if=$disk bs=128K count=1 iflag=direct status=none "$@"
}

# Prints the positions, from 0, at which the disk differs from a file.
differences()
{
	read_disk >now
	cmp -l "$1" now | awk '{ printf "%s%d", (NR > 1 ? " " : ""), $1 - 1 }' || true
}

rule()
{
	message d fault add "$1"
}

clear_rules()
{
	message d fault clear
}

fired()
{
	message d fault list | grep -oP 'fired=\K\d+' | xargs
}

test_faults_need_to_be_allowed()
{
	new_disk d --size 16M "$(scratch_device 256M)"
	assert_fails 'allow.faults' vdiskctl fault add --effect error d
	assert_fails 'allow.faults' vdiskctl fault trace d
	read_disk >/dev/null
}

test_bad_rules_are_refused_with_the_reason()
{
	local text reason

	start
	while read -r text reason; do
		assert_match "$(message d explain fault add "$text")" "^error 22 .*$reason"
	done <<-EOF
		op=read effect is missing
		effect=melt effect takes error,
		effect=error, is not a setting
		effect=error,effect=zero given twice
		effect=error,kind=map+ kind takes
		effect=error,device=8 device takes
		effect=error,probability=1000001 probability
		effect=error,up_ms=1 down_ms is missing
		effect=error,to=0 takes no to
		effect=error,layer=guest,copy=0 guest I/O has no copy
		effect=tear,op=read cannot act on a read
		effect=tear,keep=100 multiple of 512
		effect=set,value=0102 one byte
		effect=field,offset=0,value=abc value takes
		effect=field,offset=0,value=ab,length=2 not as long
	EOF
	assert_fails 'not a device of d' vdiskctl fault add --effect error --device /dev/null d
	assert_status 2 vdiskctl fault add --effect error --probability 2 d
	assert_status 2 vdiskctl fault add --effect set --value 00,count=1 d
	assert_eq "$(vdiskctl fault list --json d | jq length)" 0
}

test_rules_are_listed_and_cleared()
{
	local id

	start
	id=$(vdiskctl fault add --json --layer guest --effect error --op read,discard --offset 1M \
		--length 4K --up 0 --down 1.5s --probability 25% --seed 7 d | jq '.[0].id')
	assert_eq "$(vdiskctl fault list --json d | jq -r '.[0].rule')" "$(printf %s \
		effect=error,layer=guest,op=read+discard,offset=1048576,length=4096, \
		up_ms=0,down_ms=1500,probability=250000,seed=7)"
	rule effect=zero,layer=guest
	vdiskctl fault clear --id "$id" d
	assert_match "$(vdiskctl fault list d)" 'RULE.*active effect=zero,layer=guest$'
	assert_fails 'there is none' vdiskctl fault clear --id "$id" d
	vdiskctl fault clear d
	read_disk | cmp - old
}

test_a_rule_in_the_table_acts_until_the_next_table()
{
	local plain

	start
	plain=$(dmsetup table d)
	dmsetup reload d --table "0 32768 vdisk 2 $first $second 3 allow_faults \
		fault layer=guest,effect=invert,offset=5,length=1"
	dmsetup resume d
	assert_match "$(dmsetup table d)" 'fault layer=guest,effect=invert,offset=5,length=1'
	assert_eq "$(differences old)" 5
	dmsetup reload d --table "$plain"
	dmsetup resume d
	read_disk | cmp - old
}

test_the_guest_sees_altered_bytes_and_the_store_sees_no_damage()
{
	start
	rule layer=guest,effect=invert,byte=7,offset=28672,length=12288
	assert_eq "$(differences old)" "28679 32775 36871"
	clear_rules

	rule layer=guest,effect=zero,length=512
	rule layer=guest,effect=set,value=41,offset=512,length=3
	read_disk | cmp - <(head -c 512 /dev/zero; printf AAA; tail -c +516 old)
	clear_rules
	read_disk | cmp - old

	rule layer=guest,effect=invert,op=write,offset=70000,length=2
	write_disk new
	clear_rules
	assert_eq "$(differences new)" "70000 70001"
	assert_eq "$(status_of d detected)" 0
}

test_guest_writes_are_lost_torn_and_misdirected()
{
	start
	rule layer=guest,effect=lose,count=1
	write_disk new
	read_disk | cmp - old

	rule layer=guest,effect=tear,keep=37376,count=1
	write_disk new
	read_disk | cmp - <(head -c 37376 new; tail -c +37377 old)

	write_disk old
	rule layer=guest,effect=misdirect,to=1048576,count=1
	write_disk new
	read_disk | cmp - old
	read_disk skip=8 | cmp - new

	rule layer=guest,effect=misdirect,to=16777216,count=1
	assert_fails 'error' write_disk new
}

test_a_field_reads_wrong_until_it_is_written()
{
	start
	rule layer=guest,effect=field,offset=8190,value=5758595a
	assert_eq "$(read_disk | tail -c +8191 | head -c 4)" WXYZ
	write_disk old bs=4K count=1
	assert_eq "$(read_disk | tail -c +8191 | head -c 4)" WXYZ
	write_disk old bs=4K count=2
	read_disk | cmp - old
	assert_match "$(message d fault list)" 'fired=2 ended=1'
}

test_errors_follow_range_direction_and_count()
{
	start
	rule layer=guest,effect=error,op=read,offset=4096,length=4096,count=2
	write_disk old conv=fsync
	read_disk bs=4K >/dev/null
	read_disk bs=4K skip=2 >/dev/null
	assert_fails 'Input/output error' read_disk bs=4K skip=1
	assert_fails 'Input/output error' read_disk
	read_disk | cmp - old

	rule layer=guest,effect=error,op=flush
	write_disk old
	assert_fails 'Input/output error' write_disk old conv=fsync
}

test_a_rule_rests_while_it_is_up()
{
	start
	rule layer=guest,effect=zero,up_ms=4000000000,down_ms=1
	read_disk | cmp - old
	rule layer=guest,effect=zero,up_ms=50,down_ms=4000000000
	sleep 0.1
	read_disk | cmp - <(head -c 128K /dev/zero)
}

test_a_seed_repeats_its_choice()
{
	local seed choices=()

	start
	for seed in 1 1 2; do
		rule layer=guest,effect=invert,byte=0,probability=500000,seed=$seed
		choices+=("$(read_disk bs=4K count=32 | { cmp -l - old || true; } | cut -c1-6 | xargs)")
		assert_ge "$(fired)" 8
		assert_le "$(fired)" 24
		clear_rules
	done
	assert_eq "${choices[0]}" "${choices[1]}"
	[ "${choices[0]}" != "${choices[2]}" ] || fail "two seeds chose the same reads"
}

test_damage_to_one_copy_below_the_checks_is_healed()
{
	local effect healed=0

	start
	for effect in invert,op=write,byte=9 zero,op=write lose tear,keep=1536 \
		misdirect,to=$((100 << 20)); do
		noise 128K new
		rule "effect=$effect,kind=data,copy=0"
		write_disk new
		assert_ge "$(fired)" 1 "firings of $effect"
		clear_rules
		message d scrub none
		wait_until 120 has_status d job=none
		read_disk | cmp - new
		assert_eq "$(status_of d healed)" $((healed += 32)) "sectors healed after $effect"
	done
}

test_damage_to_both_copies_below_the_checks_is_an_error()
{
	start
	rule effect=invert,byte=0,kind=data
	assert_fails 'error' read_disk
	assert_ge "$(status_of d unrecoverable)" 1
	clear_rules
	read_disk | cmp - old
}

test_the_trace_shows_that_a_rule_keeps_to_its_device_and_kind()
{
	local tracer

	start
	vdiskctl fault add --effect lose --device "$second" --kind data d
	vdiskctl fault trace --json d >events 2>said &
	tracer=$!
	wait_until 120 grep -q Tracing said
	write_disk new conv=fsync
	kill $tracer
	wait $tracer

	assert_eq "$(jq -c 'select(.layer == "guest" and .op == "write") | [.offset, .length]' events)" \
		'[0,131072]'
	assert_eq "$(jq -r 'select(.layer == "device" and .op == "write") | .kind' events |
		sort -u | grep -cx 'data\|log')" 2
	assert_eq "$(jq -rs 'map(select(.event == "fault")) |
			     "\(map(.device) | unique | join(" ")) \(map(.length) | add)"' events)" \
		"$(stat -c %Hr:%Lr "$second") 131072"
	assert_eq "$(ls /sys/kernel/tracing/instances)" ""
}

test_ext4_notices_a_wrong_pointer_unless_its_checksum_is_made_good()
{
	start
	mkdir files
	echo one >files/a
	echo two >files/b
	mke2fs -q -t ext4 -b 4096 -d files $disk

	vdiskctl fault add --pointer file-data --target file-data d
	mount_at mnt $disk -o ro
	assert_fails 'Bad message' cat mnt/a
	umount mnt
	vdiskctl fault clear d

	vdiskctl fault add --pointer file-data --target file-data --fix-checksum d
	mount_at mnt $disk -o ro
	cmp mnt/a files/b
}

run_tests "$@"
