#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: 6.12
#
# An image as the backing of an open disk.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

test_an_image_is_converted_while_it_is_in_use()
{
	local helpers

	helpers=$(backing_helpers)
	sample_disk disk.raw
	qemu-img convert -c -O qcow2 disk.raw base.qcow2
	overlay top.qcow2 base.qcow2
	cksum ./*.qcow2 >before
	vdiskctl create --backing top.qcow2 a.vd

	open_disk d a.vd
	cmp /dev/mapper/d disk.raw
	assert_status 1 no_helpers_but "$helpers"
	put /dev/mapper/d 512 1024 before
	put disk.raw 512 1024 before
	vdiskctl close d
	wait_until 60 no_helpers_but "$helpers"

	open_disk d a.vd
	vdiskctl stream --pace none --wait d
	wait_until 60 no_helpers_but "$helpers"
	cksum ./*.qcow2 | cmp - before
	rm ./*.qcow2
	vdiskctl close d
	open_disk d a.vd
	cmp /dev/mapper/d disk.raw
}

test_helpers_end_however_the_disk_does()
{
	local helpers

	helpers=$(backing_helpers)
	qemu-img create -q -f vmdk image.vmdk 8M
	vdiskctl create --backing image.vmdk a.vd
	open_disk d a.vd
	dmsetup remove --retry d
	wait_until 60 no_helpers_but "$helpers"
}

run_tests "$@"
