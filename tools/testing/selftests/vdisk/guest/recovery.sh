#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 900
#
# Each kind of trouble, and the command that mends it.

# shellcheck source=../mirrors.sh
. "$(dirname "$0")/../mirrors.sh"

sectors_written()
{
	awk '{ print $7 }' "/sys/class/block/${1##*/}/stat"
}

test_a_scrub_resumes_after_a_reopen_and_heals_without_ejecting_the_device()
{
	mirror
	vdiskctl scrub --speed 1K d
	vdiskctl job pause d
	vdiskctl close d
	destroy '.device == "b" and .kind == "data"' a b
	open_disk d a b
	assert_match "$(vdiskctl status d)" "scrub, .*paused: on request.*vdiskctl job resume d"
	vdiskctl job pace --pace none d
	vdiskctl job resume d
	wait_until 60 has_status d last_job=scrub
	vdiskctl scrub --wait d
	assert_disk d '.health == "ok" and .errors.healed == 512 and .devices[1].errors.check == 512'
	vdiskctl close d
	open_disk d --read-only --degraded b
	holds d data
}

test_a_scrub_lists_what_is_lost_and_writing_it_mends_the_disk()
{
	mirror
	vdiskctl close d
	destroy '.kind == "data"' a b
	open_disk d a b
	assert_fails "Lost: +2097152 bytes at offset 0.*no good copy" vdiskctl scrub --wait d
	assert_disk d '.health == "damaged" and (.advice[0] | test("vdiskctl scrub"))'
	put data d
	vdiskctl scrub --wait d
	assert_has_status d health=ok
}

test_open_verify_lets_a_bad_copy_pass_but_not_a_lost_space_index()
{
	mirror
	vdiskctl close d
	destroy '.device == "b" and .kind == "data"' a b
	open_disk d --verify a b 2>warning
	assert_match "$(<warning)" "512 copies fail their check.*vdiskctl scrub"
	holds d data
	vdiskctl close d

	destroy '.kind == "space"' a b
	cksum a b >sums
	refused "space index.*check --repair" open d --verify a b
	cksum a b | cmp - sums
	assert_status 1 vdiskctl check --repair a b
	open_disk d --verify a b
	holds d data
}

test_a_device_that_fails_and_returns_gets_only_what_it_missed()
{
	local before

	breakable_mirror
	noise 256K more
	before=$(events d)
	dmsetup wipe_table b
	put more d seek=16
	assert_match "$(vdiskctl status d)" "d: degraded.*failed.*vdiskctl device add d /dev/mapper/b"
	assert_ge "$(events d)" $((before + 1)) "the number of events"

	mend b "$b"
	before=$(sectors_written "$b")
	vdiskctl device add --wait d /dev/mapper/b
	assert_has_status d health=ok
	note "a device that missed 512 of 16896 sectors got $(($(sectors_written "$b") - before))"
	assert_le $(($(sectors_written "$b") - before)) 4096 "the number of sectors written"
	dmsetup wipe_table a
	holds d data
	holds_at d more 16

	put more d seek=17
	mend a "$a"
	blkdiscard --force "$a"
	vdiskctl device replace --wait d /dev/mapper/a /dev/mapper/a
	dmsetup wipe_table b
	holds d data
}

test_a_missing_device_is_replaced_online()
{
	mirror
	vdiskctl close d
	rm b
	refused "missing.*degraded" open d a
	open_disk d --degraded a
	put data d seek=8
	assert_disk d '.health == "degraded" and .devices[1].state == "missing" and
		(.advice[1] | test("vdiskctl device replace d 1"))'
	truncate -s 8M small
	refused "too small" device replace d 1 small
	vdiskctl device replace --wait d 1 c 3</dev/mapper/d
	assert_has_status d health=ok
	vdiskctl close d
	open_disk d --read-only --degraded c
	holds d data
	holds_at d data 8
}

test_a_working_device_is_replaced_and_let_go()
{
	mirror
	refused "still needs it" device release d a
	vdiskctl device replace --wait d a c
	assert_eq "$(losetup --associated a)" ""
	vdiskctl close d
	vdiskctl check b c
	open_disk d --read-only --degraded c
	holds d data
}

test_halves_written_apart_are_refused_until_one_is_chosen()
{
	local half

	vdiskctl create --size 8M a b
	for half in a b; do
		noise 1M "on-$half"
		open_disk d --degraded $half
		put "on-$half" d
		vdiskctl close d
	done
	cksum a b >sums
	refused "diverged.*--prefer.*a last on.*b last on" open d a b
	cksum a b | cmp - sums
	open_disk d --prefer b a b
	wait_until 60 has_status d health=ok
	vdiskctl close d
	open_disk d --read-only --degraded a
	holds d on-b
}

test_without_any_device_IO_fails_and_status_and_close_work()
{
	breakable_mirror
	dmsetup wipe_table a
	dmsetup wipe_table b
	assert_fails "error" put data d seek=16
	assert_match "$(vdiskctl status d)" "d: failed.*vdiskctl close d"
	vdiskctl close d
	mend a "$a"
	mend b "$b"
	open_disk d /dev/mapper/a /dev/mapper/b
	holds d data
}

test_a_mounted_disk_grows_and_so_do_its_devices()
{
	vdiskctl create --size 16M --capacity 48M a
	open_disk d a
	mkfs.ext4 -q /dev/mapper/d
	mount_at mnt /dev/mapper/d
	refused "cannot shrink" resize d 8M
	truncate -s 96M a
	vdiskctl resize d +48M
	resize2fs /dev/mapper/d
	assert_disk d '.size == 64 * pow(2; 20) and .free > 64 * pow(2; 20)'
	umount mnt
	e2fsck -fn /dev/mapper/d
}

test_a_full_store_fails_writes_until_it_is_given_room()
{
	local writer

	noise 1M data
	noise 24M big
	vdiskctl create --size 1T --capacity 24M a
	open_disk d --no-space-timeout 1s a
	put data d
	assert_fails "No space left" put big d seek=1
	assert_match "$(vdiskctl status d)" "d: ok, full.*vdiskctl device add d"
	assert_ge "$(events d)" 1 "the number of events"
	holds d data
	blkdiscard --force --offset 1M /dev/mapper/d
	put data d seek=100
	vdiskctl close d

	open_disk d --no-space-timeout 1h a
	background put big d seek=1
	writer=$!
	wait_until 60 has_status d space=full
	vdiskctl device add --capacity 64M d b
	wait $writer
	holds d data
	holds_at d big 1
}

run_tests "$@"
