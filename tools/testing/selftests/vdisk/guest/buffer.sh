#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Scattered writes, which wait in the buffer, and the parameters that limit memory.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

PARAMETERS=/sys/module/dm_vdisk/parameters

# set_parameter NAME VALUE: until the test ends.
set_parameter()
{
	defer sh -c "echo $(<"$PARAMETERS/$1") >$PARAMETERS/$1"
	echo "$2" >"$PARAMETERS/$1"
}

# With the least memory, a store begins to buffer after 81 dirty pages.
open_on_plug()
{
	modprobe dm-vdisk
	set_parameter memory_mib 32
	device=$(scratch_device 512M)
	linear plug "$device"
	new_disk d --size 1G /dev/mapper/plug
}

# scatter NAME SEED [FIO-OPTION...]: writes the same 1,500 chunks for the same seed.
scatter()
{
	fio --name=scatter --filename="/dev/mapper/$1" --direct=1 --ioengine=libaio --iodepth=16 \
	    --rw=randwrite --bs=4k --io_size=6000k --randseed="$2" --verify=pattern \
	    --verify_pattern="$2%o" --verify_fatal=1 --thread "${@:3}" >fio.log
}

has_journal()
{
	(($(od -An -j32 -N4 -tu4 "$device") & 8))
}

test_buffered_writes_survive_a_crash_and_a_close_applies_them()
{
	open_on_plug
	# A store that nobody writes to applies its buffer, so nothing is read back yet.
	scatter d 0x11 --end_fsync=1 --do_verify=0
	assert_ge "$(vdiskctl status --json d | jq .buffered)" 1000000

	dmsetup wipe_table plug
	dmsetup remove d
	reload plug "0 $(blockdev --getsz "$device") linear $device 0"
	vdiskctl check /dev/mapper/plug
	vdiskctl open d /dev/mapper/plug
	scatter d 0x11 --verify_only
	scatter d 0x12 --do_verify=0
	dmsetup suspend d
	blockdev --flushbufs "$device"
	has_journal
	dmsetup resume d
	scatter d 0x12 --verify_only

	vdiskctl close d
	blockdev --flushbufs "$device"
	assert_status 1 has_journal
	vdiskctl check /dev/mapper/plug
}

test_a_snapshot_beside_scattered_reads_and_writes_has_what_came_before()
{
	local load

	open_on_plug
	scatter d 0x21 --size=512m
	fio --name=load --filename=/dev/mapper/d --direct=1 --ioengine=libaio --iodepth=16 \
	    --rw=randrw --bsrange=4k-16k --offset=512m --size=256m --offset_increment=256m \
	    --numjobs=2 --io_size=24m --verify=crc32c --verify_backlog=64 --verify_fatal=1 \
	    --thread >load.log &
	load=$!
	vdiskctl snapshot create d s
	scatter d 0x22 --size=512m
	wait $load

	message d drain
	assert_has_status d health=ok detected=0 buffered=0
	open_disk s --snapshot s /dev/mapper/plug
	scatter s 0x21 --size=512m --verify_only
}

test_the_cache_keeps_to_its_limit_and_is_given_back()
{
	open_on_plug
	scatter d 0x31
	message d checkpoint
	assert_ge "$(<$PARAMETERS/cached_bytes)" 1000000
	echo 2 >/proc/sys/vm/drop_caches
	assert_le "$(<$PARAMETERS/cached_bytes)" 500000

	set_parameter cache_kib 64
	scatter d 0x31 --verify_only
	assert_le "$(<$PARAMETERS/cached_bytes)" 65536
}

test_too_little_or_too_much_memory_is_refused()
{
	modprobe dm-vdisk
	assert_fails "Invalid argument" bash -c "echo 31 >$PARAMETERS/memory_mib"
	assert_fails "Invalid argument" bash -c "echo 1025 >$PARAMETERS/memory_mib"
	assert_eq "$(<$PARAMETERS/memory_mib)" 128
}

run_tests "$@"
