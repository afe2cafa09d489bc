#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# No command destroys a file that it, or its store, depends on.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

# spared FILE REGEX COMMAND...: the command is refused, and the file stays as it is.
spared()
{
	cp "$1" before
	assert_fails "${@:2}"
	cmp "$1" before
}

test_an_export_spares_its_key_file_and_its_anchor()
{
	local export=(vdiskctl export --force)

	echo key >key
	touch anchor
	vdiskctl create --size 1M --encrypt --key-file key --iter-time 0 a.vd
	spared key "key: is read by" "${export[@]}" --key-file key --output key a.vd
	# shellcheck disable=SC2094 # that is the point
	spared key "key: is read by" "${export[@]}" --key-file - --output key a.vd <key
	spared anchor "are the same" \
		"${export[@]}" --key-file key --anchor anchor --output ./anchor a.vd
	spared key "key: is read by" "${export[@]}" --key-file key --anchor key --output out a.vd
}

test_an_export_spares_its_store_under_every_name()
{
	vdiskctl create --size 1M a.vd b.vd
	ln a.vd hard
	ln -s a.vd soft
	ln -s . folder
	spared a.vd "hard: is read by" vdiskctl export --force --output hard a.vd b.vd
	spared a.vd "a.vd: is read by" vdiskctl export --force --output a.vd soft b.vd
	spared a.vd "is read by" vdiskctl export --force --output folder/a.vd a.vd b.vd
	spared a.vd "is read by" sh -c 'vdiskctl export --output - a.vd b.vd 1<>a.vd'
	spared b.vd "b.vd: is a device of the store" \
		vdiskctl export --force --degraded --output b.vd a.vd

	cp a.vd copy
	vdiskctl export --force --output copy a.vd b.vd
	cmp copy <(head -c 1M /dev/zero)
}

test_an_export_spares_all_that_its_overlay_lies_on()
{
	sample_disk monday.raw
	overlay tuesday.qcow2 monday.raw
	overlay today.qcow2 tuesday.qcow2
	vdiskctl import today.qcow2 a.vd
	spared monday.raw "monday.raw: is read by" \
		vdiskctl export --force --format qcow2 --since tuesday --output monday.raw a.vd
}

test_every_file_of_an_image_is_spared()
{
	local file

	truncate -s 32M disk.raw
	qemu-img convert -O vmdk -o subformat=monolithicFlat disk.raw base.vmdk
	qemu-img create -q -f qcow2 -b base.vmdk -F vmdk -o data_file=data top.qcow2
	truncate -s 32M data
	vdiskctl create --backing top.qcow2 a.vd
	for file in base-flat.vmdk data; do
		ln -sf $file link
		spared $file "is read by" vdiskctl export --force --output $file a.vd
		spared $file "is read by" vdiskctl import --force top.qcow2 link
		spared $file "is read by" vdiskctl create --force --backing top.qcow2 new.vd link
	done
}

test_a_packed_image_and_standard_input_are_spared()
{
	head -c 20M /dev/urandom >disk.raw
	tar -cf packed disk.raw
	spared packed "is read by" vdiskctl import --force packed packed
	spared disk.raw "disk.raw: is read by" sh -c 'vdiskctl import --force - disk.raw <disk.raw'
}

test_the_sources_of_a_union_are_spared()
{
	mkdir tree
	echo text >tree/file
	file_system first.img 32M tree
	file_system copied.img 32M tree -b 1024
	spared copied.img "is read by" \
		vdiskctl union --force --output copied.img first.img copied.img
	vdiskctl union --output a.vd first.img
	spared first.img "is read by" vdiskctl export --force --output first.img a.vd
}

test_commands_without_force_replace_nothing()
{
	echo key >key
	vdiskctl create --size 1M --encrypt --key-file key --iter-time 0 a.vd
	spared key "exists" vdiskctl key backup --key-file key --output key a.vd
	spared a.vd "exists" vdiskctl key backup --key-file key --output a.vd a.vd
	spared a.vd "is not an anchor" vdiskctl check --repair --key-file key --anchor a.vd a.vd

	mkdir -p units/vdisk@d.service.d
	echo "d /dev/a" >tab
	ln tab units/vdisk@d.service.d/vdisktab.conf
	spared tab "is read by" vdiskctl tab units --file tab units
}

run_tests "$@"
