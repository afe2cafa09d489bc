#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: all
# vm: -d 1G -d 1G,4kn
#
# What the block layer expects of a disk: limits, cgroups, and no shared fate.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

cgroups=/sys/fs/cgroup

# sysfs DEVICE: its directory.
sysfs()
{
	echo "/sys/dev/block/$(stat -Lc %Hr:%Lr "$1")"
}

# assert_queue NAME ATTRIBUTE=VALUE...
assert_queue()
{
	local queue word

	queue=$(sysfs "/dev/mapper/$1")/queue
	for word in "${@:2}"; do
		assert_eq "$(<"$queue/${word%=*}")" "${word#*=}" "${word%=*}"
	done
}

# disk_on DEVICE [CREATE-OPTION...]: opens a new disk of 64 MiB as d.
disk_on()
{
	vdiskctl create --size 64M "${@:2}" "$1"
	dm_create d "$(table 64 "$1")"
}

test_a_reload_brings_the_limits_of_the_disk()
{
	local disks=() before

	spare_disks 2
	vdiskctl create --size 64M --sector-size 4096 "${disks[0]}"
	for before in error "linear $(scratch_device 64M) 0"; do
		dm_create d "0 131072 $before"
		reload d "$(table 64 "${disks[0]}")"
		assert_queue d logical_block_size=4096 discard_granularity=4096 \
			discard_max_bytes=4294963200 write_zeroes_max_bytes=4294963200
		blkdiscard --force /dev/mapper/d
		dmsetup remove d
	done
}

# This device has large sectors and small requests, can be polled, and cannot write zeroes.
test_the_limits_of_a_device_are_not_inherited()
{
	modprobe --dry-run --quiet null_blk || skip "this kernel has no null_blk"
	modprobe null_blk gb=1 bs=4096 memory_backed=1 poll_queues=1 max_sectors=64
	defer rmmod null_blk
	assert_eq "$(</sys/block/nullb0/queue/io_poll)" 1 "the device's io_poll"
	assert_eq "$(</sys/block/nullb0/queue/write_zeroes_max_bytes)" 0 "the device's write-zeroes"
	disk_on /dev/nullb0
	assert_queue d io_poll=0 logical_block_size=512 physical_block_size=4096 \
		write_zeroes_max_bytes=4294963200 write_cache="write back"
	assert_ge "$(<"$(sysfs /dev/mapper/d)/queue/max_sectors_kb")" 512 "the largest request"
}

test_a_disk_is_rotational_if_one_of_its_devices_is()
{
	local disks=() rotational reloads=0

	spare_disks 2
	vdiskctl create --size 64M "${disks[@]}"
	echo 0 >"$(sysfs "${disks[0]}")/queue/rotational"
	dm_create d "0 131072 error"
	for rotational in 0 1 0; do
		echo $rotational >"$(sysfs "${disks[1]}")/queue/rotational"
		reload d "$(table 64 "${disks[@]}" -- low_water $((++reloads)))"
		assert_queue d rotational=$rotational
	done
}

# takes_at_most FILE MIB
takes_at_most()
{
	message d checkpoint
	[ "$(du -m "$1" | cut -f1)" -le "$2" ]
}

test_freed_space_is_discarded_on_the_device_and_nothing_else_is()
{
	local device file

	device=$(scratch_device 256M)
	file=$(losetup --noheadings --output BACK-FILE "$device")
	disk_on "$device"
	noise 4M kept
	noise 16M freed
	put kept d
	put freed d seek=4
	assert_ge "$(du -m "$file" | cut -f1)" 20 "the size of the file"
	blkdiscard --force --offset 4M /dev/mapper/d
	wait_until 20 takes_at_most "$file" 8
	holds d kept
}

# limit DEVICE LIMIT: sets io.max of the cgroup "limited".
limit()
{
	grep -qw cgroup2 /proc/filesystems || skip "this kernel has no cgroups"
	if [ ! -d $cgroups/limited ]; then
		mountpoint -q $cgroups || mount -t cgroup2 none $cgroups
		echo +io >$cgroups/cgroup.subtree_control
		mkdir $cgroups/limited
		defer rmdir $cgroups/limited
	fi
	echo "$(<"$(sysfs "$1")/dev") $2" >$cgroups/limited/io.max
}

# write_limited DD-OPERAND...: writes to d from that cgroup.
write_limited()
(
	echo $BASHPID >$cgroups/limited/cgroup.procs
	exec dd if=/dev/urandom of=/dev/mapper/d oflag=direct status=none "$@"
)

# charged DEVICE: the bytes that the cgroup has written to it.
charged()
{
	sed -n "s/^$(<"$(sysfs "$1")/dev") .*wbytes=\([0-9]*\).*/\1/p" $cgroups/limited/io.stat |
		grep . || echo 0
}

test_a_cgroup_is_charged_on_the_disk_and_not_on_the_shared_device()
{
	local disks=()

	spare_disks 1
	disk_on "${disks[0]}"
	limit "${disks[0]}" wiops=2
	write_limited bs=4k count=20 conv=fsync
	assert_eq "$(charged "${disks[0]}")" 0 "the bytes charged on the device"
	assert_eq "$(charged /dev/mapper/d)" $((20 * 4096)) "the bytes charged on the disk"
}

test_a_limit_on_the_disk_holds_and_nobody_else_waits_behind_it()
{
	local disks=() writer

	spare_disks 1
	disk_on "${disks[0]}"
	# At this rate the write takes over an hour.
	limit /dev/mapper/d wbps=1024
	write_limited bs=4k count=1024 seek=4096 &
	writer=$!
	defer limit /dev/mapper/d wbps=max

	noise 2M data
	put data d bs=16k
	message d checkpoint
	holds d data
	sleep 1
	assert_le "$(status_of d used)" $((4 << 20)) "the space in use"
	kill -0 $writer
	limit /dev/mapper/d wbps=max
	wait $writer
	assert_ge "$(status_of d used)" $((6 << 20)) "the space in use"
}

# Has the kernel read the partition table of loop device $1, which nobody can open meanwhile.
# The numbers are those of LOOP_GET_STATUS64, lo_flags, LO_FLAGS_PARTSCAN and LOOP_SET_STATUS64.
scan_partitions()
{
	perl -e 'open my $loop, "<", $ARGV[0] or die; my $info = "\0" x 232;
		ioctl $loop, 0x4c05, $info or die;
		substr($info, 52, 4) |= pack "L", 8;
		ioctl $loop, 0x4c04, $info or die' "$1"
}

# some_task_is_in FUNCTION
some_task_is_in()
{
	grep -qs "$1" /proc/[0-9]*/stack
}

test_a_device_that_cannot_be_opened_holds_up_no_other_disk()
{
	local disks=() loop

	spare_disks 2
	vdiskctl create --size 64M "${disks[0]}"
	linear slow "${disks[0]}"
	loop=$(losetup --find --show --direct-io=on /dev/mapper/slow)
	defer losetup --detach "$loop"
	# Device-mapper has the device open already, so the target is the first to wait for it.
	linear waiting "$loop"

	dmsetup suspend slow
	defer dmsetup resume slow
	scan_partitions "$loop" &
	wait_until 20 some_task_is_in read_part_sector
	dmsetup load waiting --table "$(table 64 "$loop")" &
	wait_until 20 some_task_is_in vdisk_ctr

	disk_on "${disks[1]}" &
	wait_until 20 test -e /dev/mapper/d
	assert_has_status d health=ok
	some_task_is_in vdisk_ctr
	dmsetup resume slow
	wait
}

run_tests "$@"
