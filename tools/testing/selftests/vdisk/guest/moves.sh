#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 900
#
# The commands that move blocks or give space back. The native tests try their corner cases.

# shellcheck source=../mirrors.sh
. "$(dirname "$0")/../mirrors.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly IDLE_SECONDS=/sys/module/dm_vdisk/parameters/idle_seconds

# scatter SIZE FILE: writes that much of the disk d in random order, and keeps a copy.
scatter()
{
	fio --name=scatter --filename=/dev/mapper/d --rw=randwrite --bs=4k --size="$1" --direct=1 \
	    --ioengine=libaio --iodepth=16 --refill_buffers --randrepeat=0 --end_fsync=1 >/dev/null
	dd if=/dev/mapper/d of="$2" bs=1M count="$1" iflag=direct,count_bytes status=none
}

used()
{
	vdiskctl status --json d | jq .used
}

test_a_defrag_changes_no_snapshot_no_increment_and_no_anchor()
{
	local before

	new_store --size 16M --capacity 64M a
	open_disk d --key-file key --anchor anchor a
	scatter 4M monday
	vdiskctl snapshot create d monday
	scatter 1M start
	vdiskctl snapshot create d tuesday
	assert_disk d '.fragmentation > 50 and (.detect_zeros | not)'
	refused "encrypted store writes zeros" set d detect-zeros on
	vdiskctl close d
	vdiskctl export --key-file key --since monday --snapshot tuesday --output before.qcow2 a
	cp a older

	open_disk d --key-file key --anchor anchor a
	before=$(used)
	vdiskctl defrag --wait d
	assert_disk d ".fragmentation < 5 and .used <= $before * 1.02"
	assert_match "$(vdiskctl status --prometheus)" 'vdisk_fragmentation_percent\{[^}]*\} [0-4]'
	holds d start
	open_disk s --snapshot monday --key-file key a
	holds s monday
	vdiskctl close s
	vdiskctl close d

	vdiskctl export --key-file key --since monday --snapshot tuesday --output after.qcow2 a
	cmp before.qcow2 after.qcow2
	refused "rolled back" open d --key-file key --anchor anchor older
	open_disk d --key-file key --anchor anchor a
}

test_an_idle_store_defragments_itself_unless_that_is_turned_off()
{
	defer eval "echo $(<$IDLE_SECONDS) >$IDLE_SECONDS"
	vdiskctl create --size 16M --capacity 64M a
	open_disk d a
	vdiskctl set d auto-defrag off
	echo 1 >$IDLE_SECONDS
	scatter 12M data
	vdiskctl close d
	open_disk d a
	assert_has_status d auto_defrag=0 auto_defrag_due=0 auto_defrag_moved=0

	vdiskctl set d auto-defrag on
	wait_until 120 has_status d auto_defrag_due=0
	assert_disk d '.fragmentation < 5 and .job == null and
		.auto_defrag_moved > 0 and .auto_defrag_moved <= 24 * 1048576'
	holds d data
}

test_a_store_gains_a_copy_is_spread_and_loses_its_first_device()
{
	noise 8M data
	vdiskctl create --size 32M --capacity 64M a
	open_disk d a
	put data d
	refused "only one that works" device remove d a
	truncate -s 64M b c
	vdiskctl device add d b
	vdiskctl copies --speed 1 d 2
	assert_disk d '.copies == 1 and .move == "copies"'
	refused "already moving blocks" defrag d
	vdiskctl close d

	open_disk d a b
	vdiskctl job pace --pace none d
	vdiskctl copies --wait d 2
	assert_disk d '.copies == 2'
	vdiskctl device add d c
	vdiskctl device balance --wait d
	assert_disk d '.devices[2].used > 2 * 1048576'

	vdiskctl device remove --wait d a
	noise 64M a
	assert_disk d '.health == "ok" and .devices[0].state == "removed"'
	vdiskctl close d
	vdiskctl check b c
	open_disk d --degraded c
	holds d data
}

test_a_removed_device_hands_over_its_key_slots_and_is_never_written_again()
{
	new_store --size 16M --capacity 64M a b
	noise 32 newer
	vdiskctl key add --degraded --key-file key --new-key-file newer --iter-time 0 a
	open_disk d --degraded --key-file newer a
	vdiskctl device add --wait d b
	vdiskctl device remove --wait d a
	vdiskctl close d

	dd if=/dev/urandom of=a bs=4k count=512 conv=notrunc status=none
	cp a reused
	open_disk d --key-file newer a b
	vdiskctl close d
	cmp a reused
}

test_a_smaller_device_replaces_a_dead_one_if_the_data_fits()
{
	breakable_mirror
	put data d seek=8
	put data d seek=16
	dmsetup wipe_table b
	put data d seek=24
	truncate -s 32M small
	truncate -s 63M c
	refused "needs [0-9]+ MiB more room" device replace d 1 small
	vdiskctl device replace --wait d 1 c
	assert_disk d '.health == "ok" and .advice == []'
	dmsetup wipe_table a
	holds_at d data 0
	holds_at d data 24
}

test_a_disk_shrinks_and_its_snapshots_keep_their_size()
{
	mirror
	put data d seek=20
	vdiskctl snapshot create d large
	refused "without --shrink" resize d 24M
	vdiskctl resize --shrink d 24M
	refused "--yes" resize --shrink d 16M
	holds_at d data 20
	vdiskctl resize --shrink --yes d 16M
	assert_eq "$(blockdev --getsize64 /dev/mapper/d)" $((16 << 20))

	vdiskctl resize d 24M
	cmp -i 16M -n 8M /dev/mapper/d /dev/zero
	vdiskctl snapshot revert --yes d large
	assert_eq "$(blockdev --getsize64 /dev/mapper/d)" $((32 << 20))
	holds_at d data 20
}

test_zeros_take_no_space_and_a_dry_run_counts_what_snapshots_share()
{
	mirror
	vdiskctl snapshot create d one
	vdiskctl snapshot create d two
	put /dev/zero d count=8
	assert_le "$(used)" $((5 << 20))
	assert_json '.frees < 65536' vdiskctl snapshot delete --dry-run --json d one
	assert_json '.frees >= 4 * 1048576' vdiskctl snapshot delete --dry-run --json d one two
	assert_match "$(vdiskctl snapshot list d)" 'Deleting all of them would free 4'
	refused "three" snapshot delete d one three
	vdiskctl snapshot delete --wait d one two
	assert_le "$(used)" $((1 << 20))

	vdiskctl set d detect-zeros off
	put /dev/zero d count=2
	assert_ge "$(used)" $((4 << 20))
}

run_tests "$@"
