#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: all
#
# Guest I/O through plain dmsetup tables. VDISK_LOAD=10 makes the runs ten times as long.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

LOAD=${VDISK_LOAD:-1}

# mirror SIZE [CREATE-OPTION...]: opens the disk d on the devices $a and $b.
mirror()
{
	a=$(scratch_device 512M "${DEVICE_SECTOR:-512}")
	b=$(scratch_device 512M)
	vdiskctl create --size "$1M" "${@:2}" "$a" "$b"
	dm_create d "$(table "$1" "$b" "$a")"
}

close_and_check()
{
	assert_has_status d health=ok detected=0
	dmsetup remove d
	vdiskctl check "$a" "$b"
}

test_fio_verifies_mixed_sizes_from_512_bytes_to_4_MiB()
{
	mirror 64
	fio --filename=/dev/mapper/d --direct=1 --ioengine=libaio --iodepth=32 --rw=randwrite \
	    --verify=crc32c --verify_fatal=1 --blockalign=512 --loops="$LOAD" --thread \
	    --name=large --bsrange=512-4m --size=24m --numjobs=2 --offset_increment=24m \
	    --name=small --bsrange=512-16k --size=2m --numjobs=2 --offset=48m \
	    --offset_increment=2m --fsync=64 --iomem_align=512 >fio.log
	close_and_check
}

# busy_run MOUNT-POINT: leaves a copy of the driver's sources there.
busy_run()
{
	local round

	for ((round = 0; round < LOAD; round++)); do
		rm -rf "$1/tree"
		cp -r "$TOP/drivers" "$1/tree" &
		fio --name=busy --directory="$1" --nrfiles=8 --size=4m --io_size=3m --rw=randrw \
		    --bsrange=1k-128k --fsync=8 --numjobs=2 --thread --unlink=1 >fio.log
		wait $!
		fstrim "$1"
	done
}

# survives_a_busy_run FSCK...
survives_a_busy_run()
{
	mount_at mnt /dev/mapper/d
	busy_run mnt
	umount mnt
	close_and_check
	dm_create d "$(table 320 "$a" "$b")"
	"$@" /dev/mapper/d
	mount_at mnt /dev/mapper/d
	diff -r "$TOP/drivers" mnt/tree
}

test_ext4_passes_fsck_after_a_busy_run()
{
	mirror 320
	mkfs.ext4 -q /dev/mapper/d
	survives_a_busy_run e2fsck -fn
}

test_xfs_passes_fsck_after_a_busy_run()
{
	mirror 320
	mkfs.xfs -q /dev/mapper/d
	survives_a_busy_run xfs_repair -n
}

test_a_512_byte_guest_runs_on_a_4Kn_device()
{
	need_programs
	DEVICE_SECTOR=4096 mirror 16
	assert_eq "$(blockdev --getss --getpbsz /dev/mapper/d | xargs)" "512 4096"
	stamps write /dev/mapper/d 1 $((10 * LOAD)) >/dev/null
	stamps verify /dev/mapper/d 1 $((10 * LOAD))
	close_and_check
}

test_a_4096_byte_guest_runs_on_both_kinds_of_device()
{
	DEVICE_SECTOR=4096 mirror 16 --sector-size 4096
	assert_eq "$(blockdev --getss /dev/mapper/d)" 4096
	noise 3M data
	put data d
	holds d data
	close_and_check
}

test_discard_and_write_zeroes_clear_their_range_and_free_it()
{
	local used

	mirror 16
	noise 8M data
	put data d
	used=$(status_of d used)
	blkdiscard --force --offset 1536 --length $((3 << 20)) /dev/mapper/d
	fallocate --punch-hole --offset $(((4 << 20) + 512)) --length 3M /dev/mapper/d
	fallocate --punch-hole --offset 1536 --length 3M data
	fallocate --punch-hole --offset $(((4 << 20) + 512)) --length 3M data
	holds d data
	message d checkpoint
	assert_le "$(status_of d used)" $((used - (11 << 20))) "used space"
	close_and_check
}

test_buffers_that_change_in_flight_cause_no_checksum_error()
{
	need_programs
	mirror 8
	unruly-buffers /dev/mapper/d
	close_and_check

	dm_create d "$(table 8 "$a" -- degraded)" --readonly
	cp /dev/mapper/d first-copy
	dmsetup remove d
	dm_create d "$(table 8 "$b" -- degraded)" --readonly
	holds d first-copy
}

run_tests "$@"
