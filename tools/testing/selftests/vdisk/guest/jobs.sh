#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The job thread: its messages, vdiskctl's options for them, and what it says
# about itself. native/pacer.c tests the pacer's timing.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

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

start_reading()
{
	read_for_ever &
	reader=$!
	defer touch stop
}

stop_reading()
{
	touch stop
	wait "$reader"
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

test_a_share_is_calibrated_and_then_pauses_the_job_until_it_is_cancelled()
{
	# 0.3 of one MiB in the 15 s of calibration, which may last a little longer.
	local threshold=$((3 * (1 << 20) / 150)) waiter

	disk_with_data
	assert_fails "scrub was cancelled" vdiskctl scrub --wait --threshold 0.3 \
		--pause-time 1h --pause-limit 2h --speed 1 d &
	waiter=$!
	wait_until 120 has_status d job_reason=calibrating job_pace=share job_done=0
	dd if=/dev/mapper/d of=/dev/null bs=1M count=1 iflag=direct status=none
	wait_until 120 has_status d job_reason=none
	assert_disk d ".job | .pace == \"share\" and
		.threshold <= $threshold and .threshold > $threshold / 2"

	start_reading
	wait_until 120 has_status d job_reason=guest
	stop_reading
	sleep 2
	assert_disk d '.job | .state == "paused" and .reason == "guest"'

	vdiskctl job cancel d
	wait $waiter
	finishes 125
	refused "no job" job cancel d
}

test_the_pause_limit_lets_a_job_end_under_endless_load()
{
	disk_with_data
	start_reading
	vdiskctl scrub --threshold 1K --pause-time 1h --pause-limit 1h --speed 1 d
	wait_until 120 has_status d job_reason=guest job_pace=rate job_threshold=1024
	# Slow enough to meet the guest again.
	vdiskctl job pace --threshold 1K --pause-time 1h --pause-limit 1s --speed 4M d
	finishes 0
	stop_reading
}

test_a_job_yields_to_the_guest_until_its_pace_is_changed()
{
	disk_with_data
	start_reading
	message d scrub rate 1 pause_ms 3600000 pause_limit 3600 speed 1
	wait_until 120 has_status d job_reason=guest job_threshold=1
	wait_until 120 eval '! has_status d guest_rate=0'
	stop_reading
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
