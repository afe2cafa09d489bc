# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Mirrors for the tests that break them. Includes ctl-lib.sh.

# shellcheck source=ctl-lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/ctl-lib.sh"

# A mirror on the files a and b, open as d, that holds the file "data".
mirror()
{
	noise 2M data
	vdiskctl create --size 32M --capacity 64M a b
	open_disk d a b
	put data d
}

# The same on /dev/mapper/a and b, which can be broken; they lie on $a and $b.
breakable_mirror()
{
	noise 8M data
	a=$(scratch_device 64M)
	b=$(scratch_device 64M)
	linear a "$a"
	linear b "$b"
	new_disk d --size 32M /dev/mapper/a /dev/mapper/b
	put data d
}

# spoil NAME DEVICE OFFSET LENGTH: those bytes of a device made by linear fail all I/O.
spoil()
{
	local start=$(($3 / 512)) end=$((($3 + $4) / 512))

	reload "$1" "0 $start linear $2 0
$start $((end - start)) error
$end $(($(blockdev --getsz "$2") - end)) linear $2 $end"
}
