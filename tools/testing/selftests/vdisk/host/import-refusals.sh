#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Images that are broken, or that name what they should not.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

# descriptor FILE EXTENT-LINE...
descriptor()
{
	printf '%s\n' "# Disk DescriptorFile" version=1 CID=1 parentCID=ffffffff \
		'createType="monolithicFlat"' "${@:2}" >"$1"
}

test_a_truncated_image_is_named()
{
	local options size keep

	put_bytes disk.raw 0 4M <(base64 /dev/urandom)
	while read -ra options; do
		qemu-img convert -O "${options[@]:1}" disk.raw "whole.${options[0]}"
		size=$(stat -c %s "whole.${options[0]}")
		for keep in 0 100 70000 $((size / 2)) $((size - 70000)); do
			head -c $keep "whole.${options[0]}" >"cut.${options[0]}"
			assert_refused "cut.${options[0]}: " "cut.${options[0]}"
		done
	done <<-EOF
		qcow2 qcow2
		qcow2 qcow2 -c
		vmdk vmdk
		vmdk vmdk -o subformat=streamOptimized
		vhd vpc
		vhd vpc -o subformat=fixed
		vhdx vhdx -o block_size=1M
		vdi vdi
	EOF
}

test_a_truncated_parent_extent_or_data_file_is_named()
{
	head -c 1M /dev/urandom >disk.raw
	qemu-img convert -O qcow2 disk.raw base.qcow2
	overlay top.qcow2 base.qcow2
	qemu-img convert -O qcow2 -o data_file=data disk.raw split.qcow2
	qemu-img convert -O vmdk -o subformat=monolithicFlat disk.raw a.vmdk
	truncate -s -512 base.qcow2 data a-flat.vmdk
	assert_refused "base.qcow2: is truncated" top.qcow2
	assert_refused "data: is truncated" split.qcow2
	assert_refused "a-flat.vmdk: is truncated" a.vmdk
	assert_fails "base.qcow2: is truncated" vdiskctl create --backing top.qcow2 a.vd
}

test_a_missing_or_changed_parent_is_named()
{
	qemu-img create -q -f vmdk base.vmdk 1M
	overlay top.vmdk base.vmdk
	edit base.vmdk "write 0 512"
	assert_refused "base.vmdk: has changed since .*top.vmdk" top.vmdk
	rm base.vmdk
	assert_refused "top.vmdk: its parent .*base.vmdk: No such file" top.vmdk

	qemu-img create -q -f qcow2 base.qcow2 1M
	overlay top.qcow2 base.qcow2
	head -c 1M /dev/urandom >base.qcow2
	assert_refused "base.qcow2: .*not in qcow2 format" top.qcow2
}

test_a_loop_of_parents_is_named()
{
	qemu-img create -q -f qcow2 -u -b b.qcow2 -F qcow2 a.qcow2 1M
	qemu-img create -q -f qcow2 -u -b link -F qcow2 b.qcow2 1M
	ln -s a.qcow2 link
	assert_refused "b.qcow2: its parent .*link .* loop" a.qcow2
}

test_files_outside_the_folder_need_permission()
{
	local image

	head -c 1M /dev/urandom >in-private
	mkdir in
	ln -s ../in-private in/link
	qemu-img create -q -f qcow2 -u -b ../in-private -F raw in/relative.qcow2 1M
	qemu-img create -q -f qcow2 -u -b "$PWD/in-private" -F raw in/absolute.qcow2 1M
	qemu-img create -q -f qcow2 -u -b link -F raw in/link.qcow2 1M
	qemu-img create -q -f qcow2 -u -b relative.qcow2 -F qcow2 in/deeper.qcow2 1M
	qemu-img create -q -f qcow2 -o data_file=data,data_file_raw=on in/data.qcow2 1M
	qemu-img amend -o "data_file=$PWD/in-private" in/data.qcow2
	descriptor in/extent.vmdk ' RW 2048 FLAT "../in-private" 0'

	for image in in/*.qcow2 in/*.vmdk; do
		assert_refused "is outside its folder.*--allow-outside" "$image"
		assert_fails "outside its folder" vdiskctl create --backing "$image" refused.vd
		assert_fails "outside its folder" vdiskctl union --dry-run "$image"
		vdiskctl import --force --allow-outside "$image" a.vd
		assert_holds a.vd in-private
	done
}

test_files_in_the_folder_or_below_need_none()
{
	mkdir -p in/below
	sample_disk in/below/base.raw
	overlay in/top.qcow2 "$PWD/in/below/base.raw"
	vdiskctl import in/top.qcow2 a.vd
	assert_holds a.vd in/below/base.raw
}

test_a_vmdk_cannot_hide_its_extents()
{
	mkdir in
	head -c 1M /dev/urandom >private
	descriptor text 'RW 2048 FLAT "../private" 0'
	# A sparse header without a capacity defers to the descriptor in sector 1.
	qemu-img create -q -f vmdk in/sparse.vmdk 1M
	put_bytes in/sparse.vmdk 12 8 /dev/zero
	put_bytes in/sparse.vmdk 512 1024 /dev/zero
	put_bytes in/sparse.vmdk 512 1024 text
	assert_refused "private is outside its folder" in/sparse.vmdk

	descriptor in/nested.vmdk 'RW 2048 SPARSE "sparse.vmdk"'
	assert_refused "sparse.vmdk names further files" in/nested.vmdk
	descriptor in/lines.vmdk RW '2048 FLAT "../private" 0'
	assert_refused "cannot read the extent" in/lines.vmdk
}

test_a_url_needs_permission()
{
	local url="nbd+unix:///?socket=$PWD/socket" name

	sample_disk base.raw
	for name in "$url" "file:$PWD/base.raw" \
		"json:{\"driver\":\"file\",\"filename\":\"$PWD/base.raw\"}"; do
		qemu-img create -q -f qcow2 -u -b "$name" -F raw top.qcow2 8M
		assert_refused "top.qcow2: its parent .* is a URL" top.qcow2 --allow-outside
	done
	qemu-img create -q -f qcow2 -o data_file=data data.qcow2 8M
	qemu-img amend -o "data_file=$url" data.qcow2
	assert_refused "its data file .* is a URL" data.qcow2 --allow-protocols
	descriptor a.vmdk "RW 2048 FLAT \"$url\" 0"
	assert_refused "its extent .* is a URL" a.vmdk --allow-protocols

	background qemu-nbd --persistent --read-only -f raw --socket "$PWD/socket" base.raw
	wait_until 60 test -S socket
	qemu-img create -q -f qcow2 -b "$url" -F raw top.qcow2
	edit top.qcow2 "write -P 9 1M 4k"
	vdiskctl import --allow-protocols top.qcow2 a.vd
	assert_holds a.vd top.qcow2
	assert_holds a.vd base.raw --snapshot remote
}

test_what_qemu_would_misread_is_refused()
{
	truncate -s 1M flat
	descriptor zero.vmdk "RW 2048 ZERO" 'RW 2048 FLAT "flat" 0'
	assert_refused "cannot read the extent 'RW 2048 ZERO'" zero.vmdk
	descriptor read-only.vmdk 'RDONLY 2048 FLAT "flat" 0' 'RW 2048 FLAT "flat" 0'
	assert_refused "cannot read the extent 'RDONLY" read-only.vmdk
	qemu-img create -q -f vpc child.vhd 1M
	put_bytes child.vhd 63 1 <(printf '\4')
	assert_refused "differencing VHD" child.vhd
}

test_what_is_no_image_is_refused()
{
	mkfifo fifo
	touch empty
	qemu-img create -q -f qed other 1M
	qemu-img create -q -f qcow2 --object secret,id=key,data=word \
		-o encrypt.format=aes,encrypt.key-secret=key locked.qcow2 1M
	assert_refused "missing: No such file" missing
	assert_refused "fifo: is neither" fifo
	assert_refused "empty: is empty" empty
	assert_refused "other: is a QED image" other
	assert_refused "locked.qcow2: is encrypted" locked.qcow2
}

test_an_image_that_is_being_written_is_refused()
{
	local format image

	head -c 1M /dev/urandom >precious
	vdiskctl import precious a.vd
	for format in raw qcow2; do
		qemu-img create -q -f $format busy.$format 1M
		background qemu-nbd --persistent -f $format --socket "$PWD/$format" busy.$format
		wait_until 60 test -S $format
		qemu-img info "nbd+unix:///?socket=$PWD/$format"
		qemu-img create -q -f qcow2 -u -b busy.$format -F $format top.qcow2 1M
		for image in busy.$format top.qcow2; do
			assert_refused "busy.$format: is in use" "$image"
			assert_fails "is in use" vdiskctl import --force "$image" a.vd
			assert_fails "is in use" vdiskctl create --force --backing "$image" a.vd
			assert_fails "is in use" vdiskctl union --force --output a.vd "$image"
		done
	done
	assert_holds a.vd precious
}

test_an_image_that_changes_while_it_is_read_is_refused()
{
	local status=0

	head -c 1M /dev/urandom >disk.raw
	touch -d yesterday disk.raw
	# Stops the import once it has opened the file to read the data.
	background strace -f -o trace -P disk.raw -e trace=/fadvise -e inject=/fadvise:signal=STOP \
		vdiskctl import disk.raw a.vd 2>errors
	wait_until 60 grep -qs 'stopped by SIGSTOP' trace
	put_bytes disk.raw 0 512 /dev/zero
	kill -CONT "$(awk '/fadvise/ { print $1 }' trace)"
	wait $! || status=$?
	assert_eq $status 1 "the exit status"
	assert_match "$(<errors)" "disk.raw: has changed since the import began"
	[ ! -e a.vd ]
}

test_a_changed_or_moved_backing_is_noticed()
{
	mkdir here
	sample_disk disk.raw
	qemu-img convert -O qcow2 disk.raw here/base.qcow2
	overlay here/top.qcow2 base.qcow2
	vdiskctl create --backing here/top.qcow2 a.vd
	assert_holds a.vd disk.raw

	mv here there
	assert_fails "top.qcow2: .*missing.*--backing" vdiskctl export --output out a.vd
	assert_holds a.vd disk.raw --backing there/top.qcow2
	mv there here
	touch -d yesterday here/base.qcow2
	assert_fails "base.qcow2: has changed" vdiskctl export --output out a.vd
	assert_holds a.vd disk.raw --backing here/top.qcow2
	edit here/base.qcow2 "write -P 1 4M 512"
	assert_fails "base.qcow2: has changed" \
		vdiskctl export --backing here/top.qcow2 --output out a.vd
}

run_tests "$@"
