#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
# timeout: 900
#
# vdiskctl on open stores with many disks. host/disk-commands.sh has the closed ones.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

# pool [DEVICE...]: open as "pool", with the file "image" as the snapshot base@gold.
pool()
{
	noise 1M image
	vdiskctl create --empty --capacity 64M "${@:-s}"
	open_disk pool --store "${@:-s}"
	vdiskctl import --disk base image pool
	vdiskctl snapshot create --disk base pool gold
}

# clone NAME [OPTION...]: of base@gold, and open under its name.
clone()
{
	vdiskctl disk clone "${@:2}" base@gold "$1" pool
	open_disk "$1" --disk "$1" pool
}

# only_mapped NAME...: in alphabetical order.
only_mapped()
{
	[ "$(dmsetup ls | cut -f1 | sort | paste -sd' ')" = "$*" ]
}

dm_uuid()
{
	dmsetup info --columns --noheadings --options uuid "$1"
}

test_clones_are_written_apart_and_outlive_their_origin_and_the_store_table()
{
	local name="à\"\$x%s"

	pool
	clone a
	vdiskctl disk clone base@gold "$name" s
	open_disk b --disk "$name" s
	noise 64K data
	put data a
	vdiskctl resize b +1M
	holds b image
	assert_json 'map([.open_as, .size / 1048576]) == [[null, 1], ["a", 1], ["b", 2]]' \
		vdiskctl disk list --json b
	refused "already open as a" open --disk a again pool
	refused "is open as a" disk delete --yes a pool
	refused "open" disk rename a c pool
	refused "several disks" open x pool
	refused "has no disk 'x'" open --disk x x pool
	refused "presents no disk" stream pool
	refused "not encrypted" open --disk base --key-file image x s
	assert_match "$(dm_uuid a)" "^VDISK-DISK-.{16}-$(status_of a uuid)-a$"
	assert_match "$(dm_uuid b)" "^VDISK-DISK-.{16}-$(status_of a uuid)-@.{16}$"

	vdiskctl close pool
	vdiskctl disk delete --yes --wait base a
	assert_disk a '.disk == "a" and .disks == 2 and .forks == 1 and .forks_used > 1000000'
	vdiskctl close a
	holds b image
	vdiskctl close b
	assert_eq "$(losetup --associated s)" ""
	vdiskctl check s
}

test_disks_are_taken_at_one_instant_and_reverted_in_any_order()
{
	pool
	clone a
	clone b
	new_disk other "$(scratch_device 32M)"
	vdiskctl resize a 8M
	mkfs.ext4 -qF /dev/mapper/a
	mount_at mnt /dev/mapper/a
	echo first >mnt/file
	vdiskctl snapshot create --with b a one
	refused "another store" snapshot create --with other a two
	refused "named twice" snapshot create --with a a two
	vdiskctl snapshot create b two
	refused "exists|already" snapshot create --with b a two
	echo second >mnt/file
	vdiskctl snapshot create a two
	refused "is in use" snapshot revert --keep a one
	umount mnt

	vdiskctl snapshot revert --keep a one
	assert_eq "$(debugfs -R "cat file" /dev/mapper/a)" first
	open_disk later --snapshot two a
	assert_eq "$(debugfs -R "cat file" /dev/mapper/later)" second
	assert_json 'map([.name, .current]) == [["one", true], ["two", false]]' \
		vdiskctl snapshot list --json a
}

test_an_import_into_an_open_store_is_all_or_nothing()
{
	pool
	qemu-img create -q -f qcow2 -b image -F raw new.qcow2 3000320
	qemu-io -c "write -q -P 7 512 5k" -c "write -q -z 64k 128k" new.qcow2
	qemu-img convert new.qcow2 new.raw
	vdiskctl import --disk chain --sector-size 4096 new.qcow2 pool
	open_disk chain --disk chain pool
	cmp -n 3000320 /dev/mapper/chain new.raw
	open_disk old --snapshot image chain
	holds old image

	noise 4M large
	refused "no room" import --disk d --quota 2M large pool
	mkfifo pipe
	vdiskctl import --disk d --format raw - s <pipe &
	exec 3>pipe
	cat large >&3
	kill -KILL $!
	wait $! || true
	wait_until 60 only_mapped chain old pool
	refused "is unfinished" open --disk d d pool
	vdiskctl disk delete --yes d pool
	gzip -1 <large | vdiskctl import --disk d - pool
	open_disk d --disk d pool
	holds d large
}

test_a_disk_at_its_quota_is_reported_and_the_others_go_on()
{
	vdiskctl create --empty --capacity 64M s
	open_disk pool --store --no-space-timeout 0 s
	vdiskctl disk create --size 8M --quota 2M a pool
	vdiskctl disk create --size 8M b pool
	open_disk a --disk a pool
	open_disk b --disk b pool
	noise 4M data
	assert_fails "No space" put data a
	put data b
	assert_disk a '.space == "full" and .quota == 2097152'
	assert_disk a '.advice[0] | test("disk quota a")'
	vdiskctl status --prometheus >metrics
	assert_eq "$(grep -v '^#' metrics | cut -d' ' -f1 | sort | uniq -d)" ""
	assert_eq "$(grep -o '^vdisk_used_bytes[^ ]*' metrics)" 'vdisk_used_bytes{name="pool"}'
	grep -x 'vdisk_space{name="a",state="full"} 1' metrics
	grep -x 'vdisk_space{name="b",state="ok"} 1' metrics
	vdiskctl disk quota a none pool
	put data a
}

test_a_family_shares_a_backing_until_its_last_member_has_streamed()
{
	pool
	noise 1M raw
	vdiskctl disk create --backing raw r pool
	vdiskctl snapshot create --disk r pool x
	vdiskctl disk clone r@x c pool
	refused "never written" device add --force pool raw
	open_disk r --disk r pool
	open_disk c --disk c pool
	assert_eq "$(status_of c backing)" "$(status_of r backing)"
	refused "same store" disk create --backing r@x d pool
	vdiskctl stream --wait r
	vdiskctl snapshot delete --wait r x
	vdiskctl close r
	vdiskctl close c
	vdiskctl open --disk c c pool
	holds c raw
	vdiskctl stream --wait c
	assert_json '. == {}' properties_of s
	assert_eq "$(losetup --associated raw)" ""
	holds c raw
}

test_records_that_are_made_at_the_same_time_are_all_kept()
{
	local disk pids=()

	new_store --empty --capacity 64M s
	open_disk pool --store --key-file key s
	for disk in a b c d; do
		noise 64K $disk.raw
		vdiskctl disk create --backing $disk.raw $disk pool &
		pids+=($!)
	done
	for disk in "${pids[@]}"; do
		wait "$disk"
	done
	for disk in a b c d; do
		open_disk $disk --disk $disk pool
		holds $disk $disk.raw
	done
}

test_a_clone_in_another_store_follows_a_disk_that_is_renamed()
{
	pool
	clone a
	noise 64K data
	put data a
	vdiskctl snapshot create a gold
	vdiskctl create --backing a@gold t
	vdiskctl close a
	refused "held|hold" disk delete --yes a pool
	vdiskctl disk rename a b pool
	vdiskctl close pool
	vdiskctl export --output out t
	cmp -n 64K out data
	vdiskctl open --store pool s
	open_disk far t
	holds far data
	vdiskctl stream --wait far
	vdiskctl disk delete --yes b pool
}

test_devices_are_changed_while_several_disks_are_open()
{
	pool s t
	clone a
	clone b
	open_disk gold --disk base --snapshot gold pool
	vdiskctl device add --capacity 64M a u
	vdiskctl close a
	vdiskctl resize b +1M
	vdiskctl device replace --wait b s v
	assert_eq "$(losetup --associated s)" ""
	vdiskctl device replace pool t w
	wait_until 120 has_status pool job=none health=ok
	vdiskctl device release b t
	assert_eq "$(losetup --associated t)" ""
	vdiskctl open --disk a a u
	holds a image
	holds gold image
	assert_disk b '.health == "ok" and (.devices | map(.path[-1:])) == ["v", "w", "u"]'
}

test_lines_of_one_store_open_at_once_and_any_close_moves_the_anchor()
{
	local disk pids=()

	new_store --size 1M --capacity 64M s
	for disk in a b; do
		vdiskctl disk create --key-file key --size 1M $disk s
	done
	for disk in main a b; do
		echo "$disk $PWD/s $PWD/key disk=$disk,anchor=$PWD/anchor" >>tab
	done
	for disk in main a b; do
		defer dmsetup remove $disk
		vdiskctl tab open --file tab $disk &
		pids+=($!)
	done
	for disk in "${pids[@]}"; do
		wait "$disk"
	done
	assert_eq "$(dm_uuid main)" "VDISK-$(status_of a uuid)-main"
	refused "not checked against" open --store --anchor elsewhere pool s
	vdiskctl close main
	vdiskctl close a
	cp s old
	noise 64K data
	put data b
	vdiskctl close b
	refused "rolled back" open --key-file key --anchor anchor main old
}

test_damage_is_reported_by_disk()
{
	pool
	vdiskctl import --disk other image pool
	vdiskctl close pool
	destroy '.kind == "data"' --disk base s
	vdiskctl open --store pool s
	open_disk other --disk other pool
	assert_fails "of snapshot gold of disk base" vdiskctl scrub --wait pool
	assert_disk pool '.lost | any(.disk == "base" and .snapshot == "gold" and .offset == 0)'
	assert_disk other '.health == "ok" and .lost == []'
}

test_a_scratch_store_keeps_its_one_disk()
{
	vdiskctl create --scratch --size 1M s
	open_disk swap s
	refused "scratch store" disk create --size 1M d swap
}

run_tests "$@"
