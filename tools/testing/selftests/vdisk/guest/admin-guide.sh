#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: 6.12
# vm: -d 4G -d 4G

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

GUIDE=$TOP/Documentation/admin-guide/device-mapper/dm-vdisk.rst

# Prints the guide's shell blocks. Its other literal blocks give syntax.
examples()
{
	awk '/^\.\. code-block:: sh$/ { inside = 1; next }
	     /^[^ ]/ { inside = 0 }
	     inside' "$GUIDE"
}

test_every_example_in_the_admin_guide_runs()
{
	local disks=()

	spare_disks 2
	examples | sed "s|/dev/vda|@A@|g; s|/dev/vdb|${disks[1]}|g; s|@A@|${disks[0]}|g" >script
	assert_ge "$(grep -c dmsetup script)" 10 "the number of commands"
	defer dmsetup remove d
	bash -eux script
}

test_no_example_hides_in_a_block_that_is_not_run()
{
	assert_eq "$(grep -E '^ +(dmsetup|vdiskctl) [^<]*$' "$GUIDE")" \
		  "$(examples | grep -E '^ +(dmsetup|vdiskctl) [^<]*$')"
}

run_tests "$@"
