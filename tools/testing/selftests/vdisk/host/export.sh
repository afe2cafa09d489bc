#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vdiskctl export: formats, overlays, and salvage.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"
# shellcheck source=../images/headers.sh
. "$SELFTESTS/images/headers.sh"

# A store with the snapshots "monday" and "tuesday", and the three images.
week()
{
	sample_disk monday.raw
	overlay tuesday.qcow2 monday.raw
	edit tuesday.qcow2 "write -P 1 4k 4k" "write -z 1M 256k" "write -P 2 5M 128k"
	overlay today.qcow2 tuesday.qcow2 12M
	edit today.qcow2 "write -P 0 0 4k" "write -P 3 10M 64k"
	vdiskctl import today.qcow2 a.vd
}

# damage KIND: overwrites every copy of the last block of that kind in a.vd.
damage()
{
	local offset

	for offset in $(vdiskctl layout --json a.vd | jq --arg kind "$1" \
		'map(select(.kind == $kind)) | group_by(.copy)[] | max_by(.offset) |
		 .offset + .length - 4096'); do
		put_bytes a.vd "$offset" 4096 /dev/urandom
	done
}

test_each_format_is_sound_and_sparse()
{
	local format

	sample_disk disk.raw
	vdiskctl import disk.raw a.vd b.vd
	for format in raw qcow2 vmdk; do
		vdiskctl export --output "out.$format" a.vd b.vd
		vdiskctl export --format $format --output "$format.img" a.vd b.vd
		qemu-img compare -f $format -F raw "out.$format" disk.raw
		qemu-img compare -f $format -F raw "$format.img" disk.raw
		[ $format = raw ] || qemu-img check -f $format "out.$format"
		assert_le "$(du -k "out.$format" | cut -f1)" 1024 "KiB of $format"
	done
	grep -qa 'SPARSE "out.vmdk"' out.vmdk
}

test_a_size_that_is_no_whole_cluster_is_kept()
{
	local format

	head -c 66048 /dev/urandom >disk.raw
	vdiskctl import disk.raw a.vd
	for format in qcow2 vmdk; do
		vdiskctl export --output "out.$format" a.vd
		qemu-img convert -O raw "out.$format" back.raw
		cmp back.raw disk.raw
	done
}

# read_back IMAGE DRIVER: QEMU finds in it exactly disk.raw, and so does an import.
read_back()
{
	assert_eq "$(qemu-img info -f "$2" --output=json "$1" | jq '."virtual-size"')" \
		"$(stat -c %s disk.raw)" "the size of $1"
	qemu-img compare -f "$2" -F raw "$1" disk.raw
	vdiskctl import "$1" back.vd
	vdiskctl export --force --output back.raw back.vd
	cmp back.raw disk.raw
	rm back.vd
}

# A disk that ends inside every kind of cluster, and has no data in its second 32 MiB.
odd_disk()
{
	sample_disk disk.raw
	put_bytes disk.raw $((65 << 20)) 66048 /dev/urandom
	vdiskctl import disk.raw a.vd
}

test_a_vhd_is_fixed_and_has_whole_mebibytes_for_azure()
{
	sample_disk disk.raw
	vdiskctl import disk.raw a.vd
	vdiskctl export --output out.vhd a.vd 2>warnings
	assert_eq "$(<warnings)" ""
	check_vhd out.vhd fixed $((8 << 20)) 240/4/17
	read_back out.vhd vpc
	assert_le "$(du -k out.vhd | cut -f1)" 1024 "KiB of the VHD"
}

test_a_vhd_grows_only_with_a_warning()
{
	local size=$(((65 << 20) + 66048))

	odd_disk
	vdiskctl export --keep-size --output kept.vhd a.vd
	check_vhd kept.vhd fixed $size 979/8/17
	read_back kept.vhd vpc

	vdiskctl export --json --output out.vhd a.vd >report 2>warnings
	assert_match "$(<warnings)" "grew from $size to $((66 << 20)) bytes.*--keep-size"
	assert_eq "$(jq -c '[.size, .image_size]' report)" "[$size,$((66 << 20))]"
	check_vhd out.vhd fixed $((66 << 20)) 993/8/17
	truncate -s 66M disk.raw
	qemu-img compare -f vpc -F raw out.vhd disk.raw
}

test_a_vhd_has_the_geometry_of_its_size_and_a_limit()
{
	local pair

	for pair in 136M=561/16/31 1G=2080/16/63 40G=20560/16/255 2040G=65535/16/255; do
		vdiskctl create --capacity 64M --size "${pair%=*}" a.vd
		vdiskctl export --force --output out.vhd a.vd
		check_vhd out.vhd fixed "$(numfmt --from=iec "${pair%=*}")" "${pair#*=}"
		rm a.vd
	done
	vdiskctl create --capacity 64M --size 2041G a.vd
	assert_fails "at most 2040 GiB" vdiskctl export --output large.vhd a.vd
	assert_eq "$(ls -A)" $'a.vd\nout.vhd'
}

test_the_dynamic_formats_keep_an_odd_size()
{
	local size=$(((65 << 20) + 66048))

	odd_disk
	vdiskctl export --subformat dynamic --output out.vhd a.vd
	check_vhd out.vhd dynamic $size 979/8/17
	read_back out.vhd vpc
	vdiskctl export --output out.vhdx a.vd
	check_vhdx out.vhdx $size
	qemu-img check out.vhdx
	read_back out.vhdx vhdx
	vdiskctl export --format vdi --output out a.vd
	check_vdi out $size
	qemu-img check out
	read_back out vdi
}

test_a_vmdk_is_stream_optimized_only_if_asked()
{
	local name=$'a "b"\nRW 1 FLAT "c.vmdk'

	odd_disk
	vdiskctl export --output usual.vmdk a.vd
	grep -qa 'createType="monolithicSparse"' usual.vmdk
	vdiskctl export --subformat streamOptimized --output "$name" a.vd
	check_stream_optimized "$name" "$(stat -c %s disk.raw)"
	qemu-img check "$name"
	read_back "$name" vmdk

	vdiskctl create --capacity 64M --size 3T empty.vd
	vdiskctl export --subformat streamOptimized --output empty.vmdk empty.vd
	check_stream_optimized empty.vmdk $((3 << 40))
	assert_eq "$(qemu-img info --output=json empty.vmdk | jq '."virtual-size"')" $((3 << 40))
}

test_a_subformat_of_another_format_is_refused()
{
	local pair

	vdiskctl create --size 1M a.vd
	for pair in raw=fixed qcow2=dynamic vhd=streamOptimized vmdk=fixed vhdx=fixed vdi=thin; do
		assert_status 2 vdiskctl export --subformat "${pair#*=}" --output "out.${pair%=*}" a.vd
	done
	assert_fails "only a whole raw" vdiskctl export --format vhd --output - a.vd
	assert_eq "$(ls -A)" a.vd
}

test_sectors_that_the_format_lacks_get_a_warning()
{
	vdiskctl create --size 1M --sector-size 4096 a.vd
	assert_status 0 vdiskctl export --output out.vhd a.vd
	assert_match "$output" "sectors of 512 bytes, not 4096"
}

test_overlays_hold_only_what_changed()
{
	week
	mkdir out
	vdiskctl export --snapshot monday --output out/monday.qcow2 a.vd
	vdiskctl export --json --since monday --snapshot tuesday --output out/2.qcow2 a.vd >report
	assert_eq "$(jq .data report)" $((3 * 65536))
	vdiskctl export --json --since tuesday --parent 2.qcow2 --output out/3.qcow2 a.vd >report
	assert_eq "$(jq .data report)" $((2 * 65536))
	qemu-img check out/2.qcow2
	qemu-img check out/3.qcow2
	qemu-img compare out/2.qcow2 tuesday.qcow2
	qemu-img compare out/3.qcow2 today.qcow2
}

test_wrong_snapshots_are_refused()
{
	week
	assert_fails sunday vdiskctl export --snapshot sunday --output out a.vd
	assert_fails "tuesday: is newer" \
		vdiskctl export --since tuesday --snapshot monday --output out a.vd
	assert_fails "only qcow2" vdiskctl export --since monday --output out.vmdk a.vd
	assert_fails "its own parent" vdiskctl export --since monday --output monday.qcow2 a.vd
	[ ! -e out ]
}

test_an_overlay_does_not_replace_its_parent()
{
	local parent

	week
	mkdir out
	vdiskctl export --snapshot monday --output out/full.qcow2 a.vd
	for parent in full.qcow2 ./full.qcow2 ../out/full.qcow2 "$PWD/./out/full.qcow2"; do
		assert_fails "its own parent" vdiskctl export --force --since monday \
			--parent "$parent" --output out/full.qcow2 a.vd
	done
	qemu-img compare out/full.qcow2 monday.raw
}

test_nothing_is_overwritten_unasked()
{
	sample_disk disk.raw
	overlay top.qcow2 disk.raw
	vdiskctl create --backing top.qcow2 a.vd
	echo precious >out
	ln -s nowhere link
	cksum out a.vd disk.raw >before
	assert_fails "out: exists.*--force" vdiskctl export --output out a.vd
	assert_fails "link: is not a plain file" vdiskctl export --force --output link a.vd
	assert_fails "a.vd: is read by" vdiskctl export --force --output a.vd a.vd
	assert_fails "disk.raw: is read by" vdiskctl export --force --output disk.raw a.vd
	cksum out a.vd disk.raw | cmp - before
	vdiskctl export --force --output out a.vd
	cmp out disk.raw
}

test_standard_output_gets_the_disk_and_nothing_else()
{
	week
	qemu-img convert -O raw today.qcow2 today.raw
	vdiskctl export --json --output - a.vd 2>report | cmp - today.raw
	assert_eq "$(jq .size report)" $((12 << 20))
	echo before >appended
	vdiskctl export --snapshot monday --output - a.vd >>appended
	cat <(echo before) monday.raw | cmp - appended
	assert_fails "only a whole raw" vdiskctl export --format qcow2 --output - a.vd
	assert_fails "only a whole raw" vdiskctl export --since monday --output - a.vd
	assert_fails "standard output: .*full" sh -c 'vdiskctl export --output - a.vd >/dev/full'
	assert_fails "is a terminal" script -qec "vdiskctl export --output - a.vd" /dev/null
	[ ! -e ./- ]
}

test_the_name_of_another_format_never_gets_raw_data_unasked()
{
	local name

	sample_disk disk.raw
	vdiskctl import disk.raw a.vd
	for name in a.ova a.OVF a.raw.gz a.qcow2.xz a.img.zst a.tar a.zip a.qed a.qcow a.dmg; do
		assert_status 2 vdiskctl export --output $name a.vd
		[ ! -e $name ]
	done
	mkdir folder.gz
	for name in a.img a.bin a.iso a.dd a.2024-01-31 plain folder.gz/plain; do
		vdiskctl export --output $name a.vd
		cmp $name disk.raw
	done
	vdiskctl export --format raw --output a.gz a.vd
	cmp a.gz disk.raw
}

has_draft()
{
	compgen -G '.unfinished-export.*/out.qcow2'
}

test_an_interrupted_export_leaves_no_image()
{
	local signal

	# Far too much to read before the signal comes.
	truncate -s 8T vast.raw
	vdiskctl create --capacity 64M --backing vast.raw a.vd
	for signal in TERM KILL; do
		background vdiskctl export --output out.qcow2 a.vd
		wait_until 120 has_draft
		kill -$signal $!
		wait $! || assert_eq $? $((128 + $(kill -l $signal)))
		[ ! -e out.qcow2 ]
		[ $signal = KILL ] || assert_status 1 has_draft
	done
}

# assert_salvaged: all but the ranges in the report is intact, and those are zeros.
assert_salvaged()
{
	local offset length

	assert_fails "no good copy.*--salvage" vdiskctl export --output out a.vd
	[ ! -e out ]
	vdiskctl export --salvage --json --output out a.vd >report
	while read -r offset length; do
		put_bytes disk.raw "$offset" "$length" /dev/zero
	done < <(jq -r '.lost[] | "\(.offset) \(.length)"' report)
	cmp out disk.raw
}

test_salvage_without_the_backing_keeps_what_the_store_holds()
{
	local offset length state

	mkdir tree
	head -c 100K /dev/urandom >tree/file
	file_system source.img 16M tree
	vdiskctl union --output a.vd source.img
	vdiskctl export --output whole.qcow2 a.vd
	for state in changed gone; do
		put_bytes source.img 0 16M /dev/urandom
		[ $state = changed ] || rm source.img
		assert_fails "source.img: " vdiskctl export --output out a.vd
		vdiskctl export --salvage --force --json --output rest.qcow2 a.vd >report
		assert_eq "$(jq '[.lost[].length] | add' report)" $((100 << 10)) "the loss"
		cp whole.qcow2 wanted.qcow2
		while read -r offset length; do
			edit wanted.qcow2 "write -z $offset $length"
		done < <(jq -r '.lost[] | "\(.offset) \(.length)"' report)
		qemu-img compare rest.qcow2 wanted.qcow2
	done
	assert_fails "source.img: is read by" vdiskctl export --salvage --output source.img a.vd
}

test_salvage_loses_only_a_damaged_sector()
{
	head -c 4M /dev/urandom >disk.raw
	vdiskctl import disk.raw a.vd
	damage data
	assert_salvaged
	assert_eq "$(jq -c '[.lost[].length]' report)" "[4096]"
}

test_salvage_loses_only_the_range_of_a_map_page()
{
	local offset

	head -c 4M /dev/urandom >disk.raw
	vdiskctl import disk.raw a.vd
	# Both copies of the first leaf: level 1 of the map, from sector 0.
	for offset in $(vdiskctl layout --json a.vd |
		jq '.[] | select(.kind == "map") | range(.offset; .offset + .length; 4096)'); do
		if [ "$(od -An -tu1 -j $((offset + 41)) -N1 a.vd)" -eq 1 ] &&
			[ "$(od -An -tu8 -j $((offset + 24)) -N8 a.vd)" -eq 0 ]; then
			put_bytes a.vd "$offset" 4096 /dev/zero
		fi
	done
	assert_salvaged
	assert_eq "$(jq -c '[.lost[].offset]' report)" "[0]"
	assert_le "$(jq '.lost[0].length' report)" $((1 << 20))
}

run_tests "$@"
