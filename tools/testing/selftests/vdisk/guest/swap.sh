#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vm: -m 256M -d 1G -d 1G

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

tracer=/sys/kernel/tracing/instances/reclaim

vmstat()
{
	awk -v name="$1" '$1 == name { print $2 }' /proc/vmstat
}

# Records each direct reclaim in $tracer/trace, and the stack if a worker entered it.
trace_reclaim()
{
	local event=$tracer/events/vmscan/mm_vmscan_direct_reclaim_begin

	mkdir "$tracer"
	defer rmdir "$tracer"
	echo 'stacktrace if comm ~ "kworker*"' >"$event/trigger"
	echo 1 >"$event/enable"
}

test_writes_complete_when_memory_is_so_short_that_the_disk_is_swapped_to()
{
	local memory disks=()

	memory=$(awk '$1 == "MemTotal:" { print int($2 / 1024) }' /proc/meminfo)
	[ "$memory" -le 256 ] || skip "needs a machine with at most 256 MiB"
	need_programs
	spare_disks 2
	vdiskctl create --size 768M "${disks[@]}"
	dm_create d "$(table 768 "${disks[@]}")"
	mkswap -q /dev/mapper/d
	swapon --discard=pages /dev/mapper/d
	defer swapoff /dev/mapper/d

	trace_reclaim
	use-memory $((memory + 32)) "${VDISK_LOAD:-1}"
	note "$(vmstat pswpout) pages swapped out, $(vmstat pswpin) in"
	assert_ge "$(vmstat pswpin)" $((32 * 256)) "pages swapped in"
	assert_eq "$(vmstat oom_kill)" 0 "processes killed"
	assert_ge "$(grep -c direct_reclaim_begin "$tracer/trace")" 1 "direct reclaims"
	assert_eq "$(grep -c '=> vd_page_cache' "$tracer/trace")" 0 "direct reclaims to cache a page"
	swapoff /dev/mapper/d
	assert_has_status d health=ok detected=0
	dmsetup remove d
	vdiskctl check "${disks[@]}"
}

run_tests "$@"
