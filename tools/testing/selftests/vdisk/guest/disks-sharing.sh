#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Disks of one store do not stop each other, and its devices belong to none of them.

# shellcheck source=../disks-lib.sh
. "$(dirname "$0")/../disks-lib.sh"

# is_claimed DEVICE: whether an exclusive open is refused.
is_claimed()
{
	[[ $(wipefs --all --no-act "$1" 2>&1) = *busy* ]]
}

test_one_disk_is_suspended_resized_and_closed_while_another_writes()
{
	local copy

	need_programs
	two_disks "$(scratch_device 96M)"
	noise 1M data
	dd if=data of=/dev/mapper/main bs=1M oflag=direct status=none
	dmsetup suspend --nolockfs main
	# Nothing else has flushed, and a copy of the device is what a crash would leave.
	copy=$(scratch_device 96M)
	cp "${devices[0]}" "$copy"
	dm_create crashed "$(table $DISK_MIB "$copy")" --readonly
	holds crashed data

	start_load other
	load_goes_on other
	dmsetup resume main
	reload main "$(table 32 "${devices[@]}")" --noflush
	message main scrub rate 1 speed 1
	wait_until 120 has_status main job_reason=guest
	dmsetup remove main
	load_goes_on other
	stop_load other

	# The store stops with the last of its tables, and starts with the first.
	assert_has_status other job=scrub
	dmsetup suspend other
	assert_has_status other job_reason=suspended
	dm_create keeper "$(store_line)"
	message other job pace none
	wait_until 120 has_status other job=none detected=0
}

test_a_device_that_one_table_adds_stays_with_the_store()
{
	local added

	need_programs
	two_disks "$(scratch_device 64M)" "$(scratch_device 64M)"
	added=$(scratch_device 64M)
	start_load other
	vdiskctl device add main "$added"
	load_goes_on other
	assert_has_status other devices=3 health=ok

	# No table names it any more, and none may give it up.
	reload main "$(line main degraded)"
	dmsetup remove main
	reload other "$(line other degraded)"
	attach main
	assert_has_status main health=ok "dev2=$(number_of "$added")"
	is_claimed "$added"
	load_goes_on other
	stop_load other

	dmsetup remove main other
	vdiskctl check "${devices[@]}" "$added"
	assert_status 1 is_claimed "$added"
}

test_a_failed_device_is_released_and_taken_in_again()
{
	local a b

	a=$(scratch_device 64M)
	b=$(scratch_device 64M)
	linear weak "$b"
	two_disks "$a" /dev/mapper/weak
	noise 1M data
	dmsetup wipe_table weak
	put data other
	assert_has_status main dev1_state=failed

	devices=("$a")
	reload main "$(line main)"
	assert_has_status other dev1=none
	reload other "$(line other)"
	assert_eq "$(dmsetup info -c --noheadings -o open weak | xargs)" 0 "the opens of the device"

	reload weak "0 $(blockdev --getsz "$b") linear $b 0"
	dm_create keeper "0 8 vdisk 2 $a /dev/mapper/weak 1 store"
	wait_until 120 has_status other health=ok job=none
	holds other data
}

test_one_table_brings_room_for_the_writes_of_another()
{
	local writer

	make_store "$(scratch_device 32M)"
	dm_create keeper "$(store_line no_space_timeout 3600)"
	message keeper disk create big $((64 << 20))
	dm_create big "$(table 64 "${devices[@]}" -- disk big)"
	noise 32M data
	background put data big
	writer=$!
	wait_until 120 has_status keeper space=full

	truncate -s 96M "$(losetup --noheadings --output BACK-FILE "${devices[0]}")"
	losetup --set-capacity "${devices[0]}"
	reload keeper "$(store_line)"
	wait $writer
	holds big data
}

run_tests "$@"
