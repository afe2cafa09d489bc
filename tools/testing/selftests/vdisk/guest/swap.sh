#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: 6.12
# vm: -m 256M -d 1G -d 1G

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

vmstat()
{
	awk -v name="$1" '$1 == name { print $2 }' /proc/vmstat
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

	use-memory $((memory + 32)) "${VDISK_LOAD:-1}"
	note "$(vmstat pswpout) pages swapped out, $(vmstat pswpin) in"
	assert_ge "$(vmstat pswpin)" $((32 * 256)) "pages swapped in"
	assert_eq "$(vmstat oom_kill)" 0 "processes killed"
	swapoff /dev/mapper/d
	assert_has_status d health=ok detected=0
	dmsetup remove d
	vdiskctl check "${disks[@]}"
}

run_tests "$@"
