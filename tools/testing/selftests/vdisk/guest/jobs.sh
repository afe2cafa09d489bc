#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: 6.12
#
# The job thread: its messages, and what it says about itself. native/pacer.c
# tests the pacer's timing.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

disk_with_data()
{
	new_disk d --size 16M "$(scratch_device 64M)"
	noise 8M data
	put data d
}

read_for_ever()
{
	while dd if=/dev/mapper/d of=/dev/null bs=64k iflag=direct status=none; do
		[ ! -e stop ] || break
	done
}

finishes()
{
	wait_until 120 has_status d job=none
	assert_has_status d jobs_ended=1 last_job=scrub last_job_error="$1"
}

test_a_job_says_why_it_is_paused()
{
	disk_with_data
	message d scrub speed 1
	assert_has_status d job=scrub job_state=running job_reason=none job_pace=adaptive job_speed=1
	message d job pause
	assert_has_status d job_state=paused job_reason=user
	message d job resume
	dmsetup suspend d
	assert_has_status d job_state=paused job_reason=suspended
	message d job pace none
	sleep 1
	assert_has_status d job=scrub job_reason=suspended
	dmsetup resume d
	finishes 0
}

test_a_share_is_calibrated_first()
{
	disk_with_data
	message d scrub share 300000
	wait_until 120 has_status d job_reason=calibrating job_pace=share job_done=0
	message d job cancel
	finishes 125
}

test_a_job_yields_to_the_guest_until_its_pace_is_changed()
{
	local reader

	disk_with_data
	read_for_ever &
	reader=$!
	defer touch stop
	message d scrub rate 1 pause_ms 3600000 pause_limit 3600 speed 1
	wait_until 120 has_status d job_reason=guest job_threshold=1
	wait_until 120 eval '! has_status d guest_rate=0'
	touch stop
	wait $reader
	wait_until 120 has_status d job_reason=guest guest_rate=0
	message d job pace
	finishes 0
}

test_a_job_does_not_yield_to_itself()
{
	disk_with_data
	message d scrub rate 1 pause_ms 3600000 pause_limit 3600
	finishes 0
}

test_a_bad_pace_starts_nothing()
{
	disk_with_data
	assert_match "$(message d explain scrub fast)" "^error 22 'fast' is not a pace"
	assert_match "$(message d explain scrub speed)" "^error 22 'speed' needs a number"
	assert_match "$(message d explain scrub share 1000001)" "^error 22 .*share"
	assert_match "$(message d explain scrub none rate 5)" "^error 22 'rate' repeats or contradicts"
	assert_match "$(message d explain scrub pause_ms 5)" "^error 22 .*add share or rate"
	assert_has_status d job=none jobs_ended=0
}

run_tests "$@"
