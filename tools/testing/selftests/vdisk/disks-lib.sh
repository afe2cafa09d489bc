# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# For tests that drive a store of several disks with dmsetup. Includes target-lib.sh.

# shellcheck source=target-lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/target-lib.sh"

readonly DISK_MIB=16

# make_store DEVICE...: a store with the disk "main". The array $devices names its devices.
make_store()
{
	devices=("$@")
	vdiskctl create --size ${DISK_MIB}M "$@"
}

# line DISK [ARGUMENT...]: prints the table line of a disk of the usual size.
line()
{
	table $DISK_MIB "${devices[@]}" -- disk "$@"
}

# store_line [ARGUMENT...]
store_line()
{
	echo "0 8 vdisk ${#devices[@]} ${devices[*]} $(($# + 1)) store${*:+ $*}"
}

# attach DISK [ARGUMENT...]: opens a disk under its own name.
attach()
{
	dm_create "$1" "$(line "$@")"
}

# two_disks DEVICE...: opens the disks "main" and "other" of a new store.
two_disks()
{
	make_store "$@"
	attach main
	message main disk create other $((DISK_MIB << 20))
	attach other
}

# number_of DEVICE: prints MAJOR:MINOR.
number_of()
{
	stat -L -c %Hr:%Lr "$1"
}

declare -A _writers

# start_load DISK: writes to it until stop_load, which verifies what was written.
start_load()
{
	background stamps write "/dev/mapper/$1" 7 1000000 >"progress-$1"
	_writers[$1]=$!
	wait_until 120 test -s "progress-$1"
}

_rounds_reach()
{
	[ "$(wc -l <"progress-$1")" -ge "$2" ]
}

# load_goes_on DISK: a round of writes that has not begun yet becomes durable.
load_goes_on()
{
	wait_until 120 _rounds_reach "$1" $(($(wc -l <"progress-$1") + 2))
}

stop_load()
{
	# It ends by itself only if a write fails.
	kill "${_writers[$1]}"
	wait "${_writers[$1]}" || assert_eq $? 143 "the exit status of the writer to $1"
	stamps verify "/dev/mapper/$1" 7 "$(tail -n 1 "progress-$1" | cut -d' ' -f2)"
}
