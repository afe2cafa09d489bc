#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vdiskctl import: formats, chains and snapshots.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

test_every_format_is_detected_and_arrives_whole()
{
	local options number=0

	sample_disk disk.raw
	while read -ra options; do
		qemu-img convert -O "${options[@]}" disk.raw "image$((++number))"
		vdiskctl import --json "image$number" "$number.vd" >report
		assert_le "$(jq .data report)" 400000 "the data of ${options[*]}"
		vdiskctl export --force --output out.raw "$number.vd"
		cmp out.raw disk.raw
	done <<-EOF
		raw
		qcow2
		qcow2 -o compat=0.10
		qcow2 -o cluster_size=512
		qcow2 -o extended_l2=on
		qcow2 -o preallocation=metadata
		qcow2 -c
		qcow2 -c -o compression_type=zstd
		qcow2 -o data_file=external
		vmdk
		vmdk -o subformat=monolithicFlat
		vmdk -o subformat=twoGbMaxExtentSparse
		vmdk -o subformat=twoGbMaxExtentFlat
		vmdk -o subformat=streamOptimized
		vpc -o force_size=on
		vpc -o force_size=on,subformat=fixed
		vhdx
		vdi
	EOF
}

test_a_split_vmdk_is_read_across_its_extents()
{
	local kind

	for kind in Sparse Flat; do
		qemu-img create -q -f vmdk -o "subformat=twoGbMaxExtent$kind" $kind.vmdk 5G
		edit $kind.vmdk "write -P 1 2047M 2M" "write -P 2 4500M 64k"
		vdiskctl import $kind.vmdk $kind.vd
		vdiskctl export --output $kind.qcow2 $kind.vd
		qemu-img compare $kind.qcow2 $kind.vmdk
	done
}

test_a_given_format_overrides_detection()
{
	qemu-img create -q -f qcow2 image 1G
	vdiskctl import --format raw image a.vd
	vdiskctl export --output out a.vd
	cmp -n "$(stat -c %s image)" out image
	assert_le "$(stat -c %s out)" 200000
}

test_a_raw_file_is_padded_to_a_whole_sector()
{
	head -c 5000 /dev/urandom >odd
	vdiskctl import odd a.vd
	vdiskctl import --sector-size 4096 odd b.vd
	assert_holds a.vd odd
	truncate -s 8192 odd
	assert_holds b.vd odd
}

test_a_chain_of_30_arrives_as_snapshots_of_its_differences()
{
	local i

	qemu-img create -q -f qcow2 1.qcow2 8M
	edit 1.qcow2 "write -P 1 0 4M"
	for i in {2..30}; do
		overlay "$i.qcow2" "$((i - 1)).qcow2"
		edit "$i.qcow2" "write -P $i $((i * 100))k 4k" "write -z $((3072 + i * 64))k 64k"
	done
	vdiskctl import --json 30.qcow2 a.vd >report
	assert_eq "$(jq -r '.snapshots[].name' report)" "$(seq 29)"
	assert_eq "$(jq .data report)" $(((4096 + 29 * 4) * 1024))
	assert_holds a.vd 30.qcow2
	for i in {1..29}; do
		assert_holds a.vd "$i.qcow2" --snapshot "$i"
	done
	vdiskctl check a.vd

	vdiskctl import --json --flatten 30.qcow2 flat.vd >report
	assert_eq "$(jq '.snapshots | length' report)" 0
	assert_holds flat.vd 30.qcow2
}

test_a_vmdk_brings_its_parent()
{
	sample_disk disk.raw
	qemu-img convert -O vmdk disk.raw base.vmdk
	overlay top.vmdk base.vmdk
	edit top.vmdk "write -P 7 512 1024" "write -P 0 1100k 8k"
	vdiskctl import top.vmdk a.vd
	assert_holds a.vd top.vmdk
	assert_holds a.vd disk.raw --snapshot base
}

test_layers_may_differ_in_size()
{
	sample_disk base.raw
	overlay small.qcow2 base.raw 1200128
	overlay large.qcow2 small.qcow2 20M
	edit large.qcow2 "write -P 3 15M 1M"
	vdiskctl import large.qcow2 a.vd
	assert_holds a.vd large.qcow2
	assert_holds a.vd base.raw --snapshot base
	vdiskctl import small.qcow2 b.vd
	assert_holds b.vd small.qcow2

	vdiskctl import --size 1G base.raw c.vd
	truncate -s 1G base.raw
	vdiskctl export --output c.qcow2 c.vd
	qemu-img compare c.qcow2 base.raw
	assert_eq "$(qemu-img info --output=json c.qcow2 | jq '."virtual-size"')" $((1 << 30))
}

test_internal_snapshots_arrive_in_order_even_if_they_branch()
{
	sample_disk base.raw
	overlay top.qcow2 base.raw
	qemu-img snapshot -c "fresh, clean" top.qcow2
	edit top.qcow2 "write -P 1 0 128k" "write -P 1 5M 64k"
	qemu-img snapshot -c a/b top.qcow2
	qemu-img convert -O raw top.qcow2 first.raw
	qemu-img snapshot -a "fresh, clean" top.qcow2
	edit top.qcow2 "write -P 2 6M 4k"
	qemu-img snapshot -c base top.qcow2
	qemu-img convert -O raw top.qcow2 second.raw
	edit top.qcow2 "write -P 3 7M 4k"

	vdiskctl import --json top.qcow2 a.vd >report
	assert_eq "$(jq -r '.snapshots[].name' report | xargs)" "base fresh,_clean a_b base-2"
	assert_holds a.vd base.raw --snapshot fresh,_clean
	assert_holds a.vd first.raw --snapshot a_b
	assert_holds a.vd second.raw --snapshot base-2
	assert_holds a.vd top.qcow2
}

# Reading all of it would run into the time limit of the test.
test_a_vast_empty_image_costs_only_its_data()
{
	qemu-img create -q -f qcow2 vast.qcow2 15T
	edit vast.qcow2 "write -P 5 14T 64k"
	vdiskctl import --capacity 1G --json vast.qcow2 a.vd >report
	assert_eq "$(jq .data report)" 65536
	vdiskctl export --output out.qcow2 a.vd
	edit out.qcow2 "read -P 5 14T 64k"
	assert_le "$(stat -c %s out.qcow2)" $((1 << 20))
}

test_odd_file_names_are_just_names()
{
	local name

	sample_disk disk.raw
	mkdir "a b,c:d"
	cd "a b,c:d"
	for name in "with space" "a,b,,c" "nbd:x" "json:{}" -dash "é ü" $'latin\xe9' '%s"\n'; do
		qemu-img convert -c -O qcow2 ../disk.raw "./$name"
		vdiskctl import -- "$name" "$name.vd"
		vdiskctl export --output="$name.qcow2" -- "$name.vd"
		qemu-img compare -q "./$name.qcow2" ../disk.raw
	done
	for name in "a,b,,c" "nbd:x" -dash "é ü"; do
		qemu-img create -q -f qcow2 -u -b "$name" -F qcow2 top.qcow2 8M
		vdiskctl import --force top.qcow2 top.vd
		assert_holds top.vd ../disk.raw
	done
}

test_a_store_that_is_too_small_stays_unfinished()
{
	head -c 40M /dev/urandom >disk.raw
	truncate -s 32M a.vd
	assert_fails "a.vd: is too small" vdiskctl import disk.raw a.vd
	assert_fails "finish|import" vdiskctl export --output out a.vd
	assert_refused "too small" disk.raw --capacity 32M
}

test_an_image_is_never_its_own_store()
{
	head -c 32M /dev/urandom >base.raw
	cp base.raw copy
	overlay top.qcow2 base.raw
	assert_fails "base.raw: is read by" vdiskctl import --force top.qcow2 base.raw
	assert_fails "base.raw: is read by" vdiskctl create --force --backing top.qcow2 base.raw
	cmp base.raw copy
}

run_tests "$@"
