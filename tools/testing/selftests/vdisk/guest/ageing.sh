#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
# timeout: 900
#
# Devices that fail in part, and the ways out of the states that they lead to.

# shellcheck source=../mirrors.sh
. "$(dirname "$0")/../mirrors.sh"

# extent_of FILTER DEVICE...: the offset of the first such extent of a closed store.
extent_of()
{
	vdiskctl layout --json "${@:2}" | jq -e "map(select($1))[0].offset"
}

# follow REGEX: runs the command in the line of advice that matches.
follow()
{
	local line

	line=$(vdiskctl status --json d | jq -r '.advice[]' | grep -E "$1")
	eval "${line##*: }"
}

test_writes_go_round_a_bad_range_and_its_errors_outlast_a_close()
{
	local end

	breakable_mirror
	vdiskctl close d
	end=$(vdiskctl layout --json /dev/mapper/a /dev/mapper/b |
		jq 'map(select(.kind == "data" and .device == "/dev/mapper/b") | .offset + .length) | max')
	spoil b "$b" $((end + (1 << 20))) 4096
	open_disk d /dev/mapper/a /dev/mapper/b
	put data d seek=8
	assert_disk d '.health == "ok" and .devices[0].total_errors == 0 and
		(.devices[1] | .errors.write > 0 and .avoided > 0) and
		(.advice[0] | test("device replace d 1"))'
	assert_match "$(vdiskctl status --prometheus)" 'vdisk_device_avoided_bytes\{[^}]*\} [1-9]'
	vdiskctl close d

	open_disk d /dev/mapper/a /dev/mapper/b
	assert_disk d '.devices[1].total_errors > 0'
	assert_match "$(vdiskctl status --prometheus)" 'vdisk_device_errors_total\{[^}]*\} [1-9]'
	vdiskctl device replace --wait d 1 c
	assert_disk d '.health == "ok" and .devices[1].total_errors == 0 and .advice == []'
	dmsetup wipe_table a
	holds d data
	holds_at d data 8
}

test_a_resilver_waits_for_an_unreadable_block_until_the_loss_is_accepted()
{
	breakable_mirror
	vdiskctl close d
	spoil a "$a" "$(extent_of '.kind == "data" and .device == "/dev/mapper/a"' \
		/dev/mapper/a /dev/mapper/b)" 4096
	open_disk d --degraded /dev/mapper/a
	refused "resilver has copied all that it can" device replace --wait d 1 c
	assert_disk d '.devices[1].state == "rebuilding" and .lost[0].length == 4096'

	follow accept-loss
	wait_until 60 has_status d job=none
	assert_disk d '.health == "damaged" and .devices[1].state == "ok"'
	put data d
	vdiskctl scrub --wait d
	assert_has_status d health=ok
	dmsetup wipe_table a
	holds d data
}

test_a_half_rebuilt_survivor_opens_without_the_one_block_that_it_lacks()
{
	local offset

	breakable_mirror
	printf "%4096s" "only on a" >single
	dmsetup wipe_table b
	put single d seek=16
	vdiskctl close d
	offset=$(grep -obUa "only on a" "$a" | cut -d: -f1)
	spoil a "$a" $((offset & ~4095)) 4096
	mend b "$b"
	open_disk d /dev/mapper/a /dev/mapper/b
	wait_until 60 has_status d job=resilver job_reason=error
	vdiskctl close d

	refused "check --repair --degraded --accept-loss" open --degraded d /dev/mapper/b
	assert_status 4 vdiskctl check --repair --degraded --accept-loss /dev/mapper/b
	open_disk d --degraded /dev/mapper/b
	holds d data
	assert_fails . holds_at d single 16
	put single d seek=16
	holds_at d single 16
}

test_a_survivor_with_a_lost_map_page_is_repaired_only_with_consent()
{
	mirror
	vdiskctl close d
	destroy '.kind == "map" and .device == "a"' a b
	rm b
	assert_fails "accept-loss" vdiskctl check --repair --degraded a
	assert_status 4 vdiskctl check --repair --degraded --accept-loss a
	open_disk d --degraded a
	vdiskctl device replace --wait d 1 c
	vdiskctl close d
	assert_json '.found.missing_copies == 0' eval 'vdiskctl check --json a c || true'
	open_disk d a c
	blkdiscard --force /dev/mapper/d
	put data d
	vdiskctl scrub --wait d
	assert_has_status d health=ok
}

test_a_device_that_was_added_in_place_of_a_replacement_can_still_be_one()
{
	mirror
	vdiskctl close d
	rm b
	open_disk d --degraded a
	vdiskctl device add --capacity 64M d c 2>warning
	assert_match "$(<warning)" "still degraded.*vdiskctl device replace d 1 c"
	put data d seek=8
	assert_disk d '.health == "degraded" and .devices[2].standby'
	vdiskctl device release d c
	assert_disk d '.devices | length == 2'

	vdiskctl device add --force d c
	follow "If it is lost"
	wait_until 60 has_status d health=ok devices=2
	vdiskctl close d
	open_disk d --read-only --degraded c
	holds d data
	holds_at d data 8
}

test_errors_number_devices_as_status_does()
{
	truncate -s 32M a b c
	vdiskctl create --size 8M a b c
	refused "device 1 is missing" open d a c
}

# discarded DEVICE: sectors.
discarded()
{
	awk '{ print $14 }' "/sys/class/block/${1##*/}/stat"
}

has_had_discards()
{
	[ "$(discarded "$1")" -gt "$2" ]
}

test_discards_reach_the_devices_unless_that_is_switched_off()
{
	local before

	breakable_mirror
	vdiskctl close d
	before=$(discarded "$a")
	open_disk d --no-discard-passdown /dev/mapper/a /dev/mapper/b
	assert_match "$(dmsetup table d)" no_discard_passdown
	blkdiscard --force /dev/mapper/d
	vdiskctl close d
	assert_eq "$(discarded "$a")" "$before" "the number of sectors discarded"

	open_disk d /dev/mapper/a /dev/mapper/b
	put data d
	blkdiscard --force /dev/mapper/d
	wait_until 60 has_had_discards "$a" $((before + 8192))
}

test_a_backing_that_cannot_be_read_shows_until_it_works_again()
{
	local base

	noise 4M data
	base=$(scratch_device 4M)
	dd if=data of="$base" conv=fsync status=none
	linear base "$base"
	vdiskctl create --backing /dev/mapper/base a
	open_disk d a
	dmsetup wipe_table base
	assert_fails "error" dd if=/dev/mapper/d of=/dev/null bs=1M count=1 iflag=direct
	assert_disk d '.health == "degraded" and .backing_failed and .backing_errors > 0 and
		(.advice[0] | test("backing"))'
	mend base "$base"
	holds d data
	assert_disk d '.health == "ok" and .advice == []'
}

run_tests "$@"
