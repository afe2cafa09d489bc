#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Suspending, reloading and sharing a store, also while it is busy, full or failing.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

# mirror SIZE [ARGUMENT...]: opens the disk d on the devices $a and $b.
mirror()
{
	a=$(scratch_device 64M)
	b=$(scratch_device 64M)
	vdiskctl create --size "$1M" "$a" "$b"
	dm_create d "$(table "$1" "$a" "$b" ${2:+--} "${@:2}")"
}

# events_since NAME COUNT
events_since()
{
	[ "$(events "$1")" -gt "$2" ]
}

test_suspend_and_reload_under_load_lose_nothing()
{
	local round writer rounds=$((2 * ${VDISK_LOAD:-1}))

	need_programs
	mirror 16
	background stamps write /dev/mapper/d 7 1000000 >progress
	writer=$!
	wait_until 120 test -s progress
	for ((round = 1; round <= rounds; round++)); do
		dmsetup suspend d
		message d snapshot create "s$round"
		dmsetup resume d
		reload d "$(table $((16 + round)) "$b" "$a")" --noflush
		message d snapshot delete "s$round"
		dmsetup load d --table "$(table $((16 + round)) "$a" "$b")"
		dmsetup clear d
	done
	# It ends by itself only if a write fails.
	kill $writer
	wait $writer || assert_eq $? 143 "the writer's exit status"
	stamps verify /dev/mapper/d 7 "$(tail -n 1 progress | cut -d' ' -f2)"
	assert_has_status d health=ok detected=0 size=$(((16 + rounds) << 20))
	dmsetup remove d
	vdiskctl check "$a" "$b"
}

test_a_table_changes_the_size_only_when_it_is_resumed()
{
	mirror 16
	dmsetup load d --table "$(table 32 "$a" "$b")"
	assert_has_status d size=$((16 << 20))
	dmsetup clear d
	assert_status 1 dmsetup load d --table "$(table 8 "$a" "$b")"
	assert_match "$(kernel_log)" 'cannot shrink'
	assert_status 1 dmsetup load d --table "$(table $((1 << 33)) "$a" "$b")"
	assert_match "$(kernel_log)" 'holds at most'
	dmsetup remove d
	dm_create d "$(table 16 "$a" "$b")"
}

test_a_snapshot_outlives_the_disk_and_lets_it_back_in()
{
	mirror 16
	noise 2M old
	noise 2M new
	put old d
	message d snapshot create s
	dm_create s "$(table 16 "$a" "$b" -- snapshot s)" --readonly
	put new d
	dmsetup remove d
	holds s old

	dm_create d "$(table 16 "$a" "$b")" --readonly
	holds d new
	reload d "$(table 24 "$a" "$b")"
	put new d seek=20
	holds s old
	dmsetup remove s

	dmsetup suspend d
	message d snapshot revert s
	dmsetup resume d
	holds d old
	cmp -i 2M -n 22M /dev/mapper/d /dev/zero
	dmsetup remove d
	vdiskctl check "$a" "$b"
}

test_a_backing_lasts_as_long_as_a_table_names_it()
{
	local backing

	a=$(scratch_device 64M)
	noise $(((2 << 20) + 512)) image
	backing=$(losetup --find --show --read-only image)
	defer losetup --detach "$backing"
	vdiskctl create --size 4M --backing "$backing" "$a"
	assert_status 1 dmsetup create d --table "$(table 4 "$a")"
	assert_match "$(kernel_log)" 'give backing'
	dm_create d "$(table 4 "$a" -- backing "$backing")"
	dmsetup load d --table "$(dmsetup table d)"
	dmsetup clear d
	holds d image

	message d stream none
	wait_until 120 has_status d job=none needs_backing=0
	reload d "$(table 4 "$a")"
	assert_has_status d backing=none
	holds d image
}

test_writes_that_wait_for_room_go_on_when_a_reload_brings_it()
{
	local before writer

	a=$(scratch_device 32M)
	vdiskctl create --size 64M "$a"
	dm_create d "$(table 64 "$a" -- no_space_timeout 3600)"
	before=$(events d)
	noise 40M data
	background put data d
	writer=$!
	wait_until 120 has_status d space=full
	wait_until 120 events_since d "$before"

	truncate -s 96M "$(losetup --noheadings --output BACK-FILE "$a")"
	losetup --set-capacity "$a"
	reload d "$(table 64 "$a")" --noflush
	wait $writer
	holds d data
	assert_has_status d space=ok
}

test_a_full_store_fails_writes_and_recovers_by_discard()
{
	a=$(scratch_device 32M)
	vdiskctl create --size 64M "$a"
	dm_create d "$(table 64 "$a" -- no_space_timeout 1)"
	noise 2M data
	put data d
	assert_fails 'No space left' put /dev/urandom d seek=2 iflag=fullblock
	holds d data
	blkdiscard --force --offset 2M /dev/mapper/d
	put data d seek=32
}

test_a_disk_whose_devices_are_gone_fails_its_IO_and_closes()
{
	local before

	linear a "$(scratch_device 64M)"
	linear b "$(scratch_device 64M)"
	vdiskctl create --size 16M /dev/mapper/[ab]
	dm_create d "$(table 16 /dev/mapper/[ab])"
	noise 2M data
	before=$(events d)

	dmsetup wipe_table a
	put data d
	holds d data
	assert_has_status d health=degraded dev0_state=failed
	wait_until 120 events_since d "$before"

	dmsetup wipe_table b
	assert_fails 'Input/output error' put data d
	assert_fails . holds d data
	assert_has_status d health=failed
	dmsetup suspend d
	dmsetup resume d
	assert_fails . put data d
	dmsetup remove d
}

run_tests "$@"
