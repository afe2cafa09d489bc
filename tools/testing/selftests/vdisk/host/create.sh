#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# create, info and scan on files, without the module.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

allocated()
{
	du -cB1 "$@" | tail -n 1 | cut -f1
}

test_a_16_TiB_disk_takes_under_8_MiB_and_reads_as_zeros()
{
	vdiskctl create --size 16T a
	note "a 16 TiB disk takes $(allocated a) bytes"
	assert_le "$(allocated a)" $((8 << 20))
	vdiskctl export --output out.qcow2 a
	assert_json '(map(.length) | add) == 16 * pow(2; 40) and all(.zero)' \
		qemu-img map --output=json out.qcow2
}

# overhead BUDGET-IN-THOUSANDTHS DEVICES OPTION...
overhead()
{
	local devices used

	read -ra devices <<<"$2"
	vdiskctl import "${@:3}" full.raw "${devices[@]}"
	used=$(vdiskctl info --json "${devices[@]}" | jq .used)
	note "${*:3}: $((used * 10000 / (128 << 20))) ten-thousandths of the disk's size"
	assert_le "$used" $(((128 << 20) * $1 / 1000))
	rm "${devices[@]}"
}

test_a_full_disk_stays_within_the_space_budget()
{
	noise 128M full.raw
	overhead 1016 a --copies 1
	overhead 2020 "a b" --copies 2
	overhead 1030 a --copies 1 --checksum sha256
	overhead 2040 "a b" --copies 2 --checksum sha256
}

test_the_default_size_is_one_that_the_devices_can_hold()
{
	truncate -s 48M a
	truncate -s 80M b
	vdiskctl create a b
	assert_json '.copies == 2 and .sector_size == 512' vdiskctl info --json a b
	noise "$(vdiskctl info --json a b | jq .size)" full.raw
	vdiskctl import --force full.raw a b
	vdiskctl export --output out.raw a b
	cmp full.raw out.raw
}

test_a_new_file_is_private_and_has_room_for_the_disk_twice()
{
	vdiskctl create --size 1G a
	assert_json '.copies == 1 and .free >= 2 * .size' vdiskctl info --json a
	assert_eq "$(stat -c %a a)" 600
	: >b
	vdiskctl create --size 1G --capacity 100M b
	assert_eq "$(stat -c %s b)" $((100 << 20))
}

test_create_overwrites_nothing_unless_forced()
{
	truncate -s 32M fs table
	mkfs.ext4 -q fs
	echo 'start=2048' | sfdisk -q table
	qemu-img create -q -f qcow2 -o preallocation=falloc image 32M
	vdiskctl create --size 1M store
	cksum fs table image store >sums
	refused "signature of ext4.*--force" create --size 1M new fs
	refused "dos partition table" create table
	refused "qcow2 image" create image
	refused "already holds a store" create store
	cksum fs table image store | cmp - sums
	assert_eq "$(echo new*)" "new*"

	vdiskctl create --force fs table image store
	assert_eq "$(wipefs fs table)" ""
}

superblock_offsets()
{
	vdiskctl layout --json "$1" | jq '.[] | select(.kind == "superblock").offset'
}

test_create_spares_a_store_whose_superblocks_are_damaged()
{
	local offset

	vdiskctl create --size 1M --capacity 16M a
	for offset in $(superblock_offsets a); do
		flip a $((offset + 100))
	done
	cp a before
	refused "a: holds a store with damaged superblocks.*--force" create a
	cmp a before
	vdiskctl create --force a
}

test_each_limit_is_refused_and_leaves_no_file()
{
	refused "at most 16" create --size 1M d{1..17}
	refused "limit is 4 PiB" create --size 4097T a
	refused "too small.*16 MiB" create --size 1M --capacity 15M a
	refused "too large.*256 TiB" create --size 1M --capacity 257T a
	refused "give --size" create a
	refused "twice" create --size 1M a ./a
	refused "cannot create" create --size 1M a missing/b
	refused "neither a file nor a block device" create --size 1M a .
	assert_eq "$(ls)" ""
	vdiskctl create --size 4P --capacity 16M d{1..16}
	assert_json '.size == pow(2; 52) and (.devices | length) == 16' vdiskctl info --json d*
}

test_a_wrong_set_of_devices_is_refused_with_its_cause_and_not_written()
{
	vdiskctl create --size 8M a b
	vdiskctl create --size 8M other
	truncate -s 32M blank foreign
	mkfs.ext4 -q foreign
	head -c 10M b >short
	ln -s a link
	cksum a b other blank foreign short >sums
	refused "blank.*no superblock" check --repair blank
	refused "foreign.*no superblock" check --repair foreign
	refused "different stores" check --repair a other
	refused "same device" check --repair a link b
	refused "short is truncated" export --output out a short
	refused "missing" export --output out a
	assert_fails "in use" flock b vdiskctl check --repair a b
	cksum a b other blank foreign short | cmp - sums
}

# newer FIELD-OFFSET HEX REGEX: with these bytes in its superblocks, a store is too new.
newer()
{
	local offset cause="a has a newer format .$3. than this release reads.*upgrade"

	vdiskctl create --size 1M --capacity 16M a
	for offset in $(superblock_offsets a); do
		put_hex a $((offset + $1)) "$2"
		fix_checksum a "$offset"
	done
	cp a before
	refused "$cause" info a
	refused "$cause" check --repair a
	refused "$cause" export --degraded --output out a
	refused "already holds a store" create a
	assert_match "$(vdiskctl scan a 2>&1)" "$cause"
	assert_eq "$(vdiskctl probe a | xargs)" "ID_FS_TYPE=vdisk_member ID_FS_USAGE=raid"
	cmp a before
	rm a
}

test_a_store_of_a_newer_format_is_refused_and_not_taken_for_blank()
{
	newer 16 63 "version 99, features 0"
	newer 35 80 "version 1, features 0x80000000"
}

test_the_record_of_the_backing_survives_the_loss_of_a_copy()
{
	local copy

	noise 1M base
	for copy in 0 1; do
		vdiskctl create --force --backing base a
		destroy ".kind == \"properties\" and .copy == $copy" a
		vdiskctl export --output "out$copy" a
		cmp base "out$copy"
	done
	destroy '.kind == "properties"' a
	refused "no record.*--backing" export --output out a
	vdiskctl export --backing base --output out a
	cmp base out
}

test_a_backing_that_is_missing_or_changed_is_refused()
{
	noise 1M base
	refused "never written" create --force --backing base base
	refused "cannot hold" create --size 512K --backing base a
	vdiskctl create --backing base a
	mv base moved
	refused "backing is missing.*--backing" export --output out a
	noise 1M other
	refused "backing" export --backing other --output out a
	cp moved base
	touch -d yesterday base
	refused "backing has changed" export --output out a
	vdiskctl export --backing base --output out a
	cmp moved out
}

test_scan_sorts_files_into_stores()
{
	mkdir disks
	vdiskctl create --size 8M disks/a1 disks/a2
	vdiskctl create --size 16M disks/b1 b2
	echo text >disks/notes
	assert_json 'sort_by(.size) | map([.complete, (.devices | map(.path))]) ==
		[[true, ["disks/a1", "disks/a2"]], [false, ["disks/b1"]]]' vdiskctl scan --json disks
	assert_match "$(vdiskctl scan disks/b1 b2)" "16 MiB  2 of 2 devices  closed"
}

test_odd_file_names_stay_text()
{
	local name=$'-a "é"\n\e[1m\xff'

	vdiskctl create --size 1M -- "$name"
	assert_json '.devices[0].path == "-a \"é\"\n\u001b[1m\ufffd"' vdiskctl info --json -- "$name"
	vdiskctl info -- "$name" | grep -F -- '-a "é"\x0a\x1b[1m\xff'
	vdiskctl layout --json -- "$name" | iconv -f UTF-8 -t UTF-8 >extents
	assert_json '.[0].device == "-a \"é\"\n\u001b[1m\ufffd"' cat extents
	refused "already holds a store" create -- "$name"
}

run_tests "$@"
