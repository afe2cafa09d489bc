#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vdiskctl import: images that are compressed, in an archive, or in a pipe.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

# Makes disk.raw, which ends with zeros, and a packed copy of each kind in packed/.
pack_all()
{
	sample_disk disk.raw
	truncate -s 9M disk.raw
	mkdir packed
	gzip -1 <disk.raw >packed/gzip
	xz -0 <disk.raw >packed/xz
	bzip2 -1 <disk.raw >packed/bzip2
	zstd -q <disk.raw >packed/zstd
	lz4 -q <disk.raw >packed/lz4
	zip -q -1 packed/plain.zip disk.raw
	zip -q -1 - - <disk.raw | cat >packed/piped.zip
	tar --sparse --format=oldgnu -czf packed/gnu.tar.gz disk.raw
	tar --sparse --format=posix --zstd -cf packed/posix.tar.zst disk.raw
}

test_each_packing_arrives_whole_from_a_file_and_from_a_pipe()
{
	local file

	pack_all
	for file in packed/* disk.raw; do
		vdiskctl import --json "$file" file.vd >report
		assert_le "$(jq .data report)" 400000 "the data of $file"
		assert_is file.vd disk.raw
		vdiskctl import - pipe.vd < <(cat "$file")
		assert_is pipe.vd disk.raw
		stat -c %s file.vd >>capacities
		rm file.vd pipe.vd
	done
	assert_eq "$(sort -u capacities | wc -l)" 1 "the number of different capacities"
}

test_a_cut_or_damaged_file_is_refused_before_a_device_is_overwritten()
{
	local file size keep

	pack_all
	vdiskctl import disk.raw precious.vd
	for file in packed/*; do
		size=$(stat -c %s "$file")
		for keep in 20 $((size / 2)); do
			head -c $keep "$file" >bad
			assert_refused "^vdiskctl: bad: " bad --capacity 32M
		done
		# This lands in the noise, which is stored as it is, so only a checksum tells.
		cp "$file" bad
		put_bytes bad 30000 4 <(echo XXXX)
		assert_refused "bad: cannot be unpacked" bad --capacity 32M
		assert_fails "cannot be unpacked" vdiskctl import --force bad precious.vd
	done
	assert_is precious.vd disk.raw
}

test_all_parts_of_a_joined_file_count()
{
	local packer

	head -c 4096 /dev/urandom >half
	cat half half >disk.raw
	for packer in gzip xz bzip2 zstd lz4; do
		$packer <half >part
		cat part part >joined
		vdiskctl import joined $packer.vd
		assert_is $packer.vd disk.raw
		put_bytes joined "$(stat -c %s part)" 1 <(echo X)
		assert_refused "joined: cannot be unpacked" joined
	done
}

test_a_fixed_vhd_loses_only_its_footer()
{
	sample_disk disk.raw
	vhd_of disk.raw azure.vhd wa fixed
	zip -q -1 azure.zip azure.vhd
	vdiskctl import azure.zip a.vd
	assert_is a.vd disk.raw
	head -c 4M azure.vhd | gzip -1 >cut.vhd.gz
	assert_refused "cut.vhd: is no vhd image" cut.vhd.gz
}

# The image is read in windows of 32 MiB, with one sector held back.
test_an_image_may_end_anywhere_near_the_end_of_a_window()
{
	local extra

	for extra in -512 0 1 512 1024; do
		rm -f disk.raw a.vd
		put_bytes disk.raw $(((32 << 20) + extra - 2000)) 2000 /dev/urandom
		vdiskctl import - a.vd <disk.raw
		truncate -s %512 disk.raw
		assert_is a.vd disk.raw
	done
}

test_notes_beside_the_image_are_named_and_other_archives_are_refused()
{
	sample_disk disk.img
	echo notes | tee README ._disk.img disk.img.sha256 >/dev/null
	tar -cf notes.tar README ._disk.img disk.img disk.img.sha256
	assert_status 0 vdiskctl import notes.tar a.vd
	assert_match "$output" "README is not a disk image.*disk.img.sha256 is not a disk image"
	assert_is a.vd disk.img

	cp disk.img second
	tar -cf two.tar disk.img second
	assert_refused "only image, since it also holds second" two.tar
	zip -q none.zip README
	assert_refused "none.zip: is an archive without a disk image" none.zip
	mkdir tree
	touch tree/{1..40}
	tar -cf tree.tar disk.img tree
	assert_refused "tree.tar: holds more than 32 files" tree.tar
}

test_what_cannot_be_read_in_one_pass_is_refused_by_name()
{
	local format magic name

	for format in qcow2 vmdk vhdx vdi vpc; do
		qemu-img create -q -f $format image 1M
		gzip -1 <image >packed
		assert_refused "packed: is a .*${format/vpc/dynamic vhd} image.*unpack it" packed
		assert_refused "standard input: is a .*save it" - <image
	done
	echo '<?xml version="1.0"?>' >vm.ovf
	qemu-img create -q -f vmdk -o subformat=streamOptimized vm-disk1.vmdk 1M
	tar -cf vm.ova vm.ovf vm-disk1.vmdk
	assert_refused "vm.ova: vm-disk1.vmdk: is a vmdk image" vm.ova
	zip -q -P word locked.zip vm-disk1.vmdk
	assert_refused "locked.zip: cannot be unpacked" locked.zip
	seq 100 | gzip | gzip | gzip | gzip | gzip >deep
	assert_refused "packed more than 4 times" deep
	assert_refused "is empty" - </dev/null
	assert_refused "is empty" - < <(xz </dev/null)

	while read -r magic name; do
		printf '%b%04096d' "$magic" 0 >other
		assert_refused "other: is .*$name" other
		assert_refused "standard input: is .*$name" - < <(gzip <other)
	done <<-'EOF'
		7z\xbc\xaf\x27\x1c 7-Zip
		Rar!\x1a\x07 RAR
		LZIP\x01 lzip
		EVF\t\r\n\xff EWF
		<html> web page
	EOF
	vdiskctl create --size 1M store
	assert_refused "store: is a device of a store" store
}

test_raw_takes_the_bytes_as_they_are()
{
	seq 10000 | gzip >packed
	cp packed padded
	truncate -s %512 padded
	vdiskctl import --format raw packed file.vd
	assert_is file.vd padded
	vdiskctl import --format raw - pipe.vd < <(cat packed)
	assert_is pipe.vd padded
	assert_fails "packed: is compressed with gzip" vdiskctl create --backing packed a.vd
}

test_the_options_of_create_apply_to_a_pipe()
{
	sample_disk disk.raw
	echo key >key
	assert_refused "larger than the disk's 4194304 bytes" - --size 4M < <(cat disk.raw)
	assert_refused "standard input has the image" - --encrypt --key-file - <disk.raw
	vdiskctl import --size 20M --sector-size 4096 --encrypt --key-file key --iter-time 0 \
		- a.vd b.vd < <(cat disk.raw)
	truncate -s 20M disk.raw
	assert_is a.vd disk.raw --key-file key b.vd
}

run_tests "$@"
