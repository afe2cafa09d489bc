#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vm: -d 1G -d 1G,4kn
#
# The I/O priorities that reach a device. Linux 6.1 does not trace them.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

tracer=/sys/kernel/tracing/instances/priority

# priorities DEVICE KIND COMMAND...: runs it, and prints the priorities of the device's
# requests for data of that kind, R or W.
priorities()
{
	local event=$tracer/events/block/block_rq_issue number

	number=$(stat -Lc '%Hr << 20 | %Lr' "$1")
	echo "dev == $((number)) && rwbs ~ \"$2*\" && !(rwbs ~ \"*M*\")" >$event/filter
	: >$tracer/trace
	echo 1 >$event/enable
	"${@:3}" >/dev/null
	echo 0 >$event/enable
	sed -n 's/.* + [1-9][0-9]* .*\b\([a-z]\+\),0,\([0-7]\) .*/\1,\2/p' $tracer/trace | sort -u
}

test_a_guest_keeps_its_priority_and_a_job_has_the_lowest_that_cannot_starve()
{
	local disks=() case class level expected copy

	mkdir $tracer
	defer rmdir $tracer
	grep -q ioprio $tracer/events/block/block_rq_issue/format ||
		skip "this kernel does not trace priorities"
	spare_disks 1
	new_disk d --size 64M "${disks[0]}"
	for case in "realtime 2 rt,2" "best-effort 1 be,1" "idle 0 be,7"; do
		read -r class level expected <<<"$case"
		copy=(ionice -c "$class" -n "$level" dd count=4 status=none)
		assert_eq "$(priorities "${disks[0]}" W "${copy[@]}" bs=1M if=/dev/urandom \
			of=/dev/mapper/d iflag=fullblock oflag=direct)" "$expected" "a write's priority"
		assert_eq "$(priorities "${disks[0]}" W "${copy[@]}" bs=512 if=/dev/urandom \
			of=/dev/mapper/d oflag=direct)" "$expected" "a partial write's priority"
		assert_eq "$(priorities "${disks[0]}" R "${copy[@]}" bs=1M if=/dev/mapper/d \
			iflag=direct)" "$expected" "a read's priority"
	done
	assert_eq "$(priorities "${disks[0]}" R vdiskctl scrub --wait d)" be,7 "a scrub's priority"
}

run_tests "$@"
