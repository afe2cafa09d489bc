# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# For tests that drive the target with dmsetup. Includes lib.sh.

# shellcheck source=lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

PATH=$TOP/build/programs:$PATH

# Builds programs/ unless "make test" has.
need_programs()
{
	make -s -C "$SELFTESTS/programs"
}

# table SIZE DEVICE... [-- ARGUMENT...]: prints a table line. SIZE is in MiB.
table()
{
	local sectors=$(($1 * 2048)) devices=()

	shift
	while [ $# != 0 ] && [ "$1" != -- ]; do
		devices+=("$1")
		shift
	done
	echo "0 $sectors vdisk ${#devices[@]} ${devices[*]}${1:+ $(($# - 1)) ${*:2}}"
}

# reload NAME TABLE [RESUME-OPTION...]
reload()
{
	dmsetup load "$1" --table "$2"
	dmsetup resume "$1" "${@:3}"
}

# message NAME WORD...
message()
{
	dmsetup message "$1" 0 "${@:2}"
}

# line_refused REGEX TABLE [OPTION...]: the kernel's log gives the cause.
line_refused()
{
	assert_status 1 dmsetup create refused --table "$2" "${@:3}"
	assert_match "$(dmesg | grep 'vdisk: refused: ' | tail -n 1)" "$1"
}

# explained REGEX NAME MESSAGE...
explained()
{
	assert_match "$(message "$2" explain "${@:3}")" "^error $1"
}

# status_of NAME KEY
status_of()
{
	[[ "$(dmsetup status "$1") " =~ \ $2=([^ ]*)\  ]] || fail "the status of $1 has no $2"
	echo "${BASH_REMATCH[1]}"
}

# has_status NAME KEY=VALUE...
has_status()
{
	local line word

	line="$(dmsetup status "$1") "
	for word in "${@:2}"; do
		[[ $line = *" $word "* ]] || return
	done
}

# assert_has_status NAME KEY=VALUE...
assert_has_status()
{
	has_status "$@" || fail "expected ${*:2} in: $(dmsetup status "$1")"
}

# events NAME: how many device-mapper events it has raised.
events()
{
	dmsetup info --columns --noheadings --options events "$1"
}

# put FILE NAME [DD-OPERAND...]: writes FILE to the disk, and flushes.
put()
{
	dd if="$1" of="/dev/mapper/$2" bs=1M oflag=direct conv=fsync status=none "${@:3}"
}

# holds NAME FILE: the disk starts with the content of FILE.
holds()
{
	dd if="/dev/mapper/$1" bs=1M count="$(stat -c %s "$2")" iflag=direct,count_bytes \
	   status=none | cmp - "$2"
}

# noise SIZE FILE
noise()
{
	head -c "$1" /dev/urandom >"$2"
}

# linear NAME DEVICE: a device that can be broken, with "dmsetup wipe_table NAME".
linear()
{
	dm_create "$1" "0 $(blockdev --getsz "$2") linear $2 0"
}
