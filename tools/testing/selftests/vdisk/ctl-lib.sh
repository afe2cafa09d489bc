# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the tests of vdiskctl's commands share.

# shellcheck source=target-lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/target-lib.sh"

# assert_json FILTER COMMAND...: the filter is true of what the command prints.
assert_json()
{
	local json

	json=$("${@:2}")
	jq -e "$1" <<<"$json" >/dev/null || fail "not true: $1, of $json"
}

# assert_disk NAME FILTER
assert_disk()
{
	assert_json "$2" vdiskctl status --json "$1"
}

# refused REGEX ARGUMENT...: vdiskctl fails with one line, which gives this cause.
refused()
{
	assert_fails "^vdiskctl: .*($1)" vdiskctl "${@:2}"
	assert_eq "$(wc -l <<<"$output")" 1 "the number of lines in '$output'"
}

# holds_at NAME FILE MIB: the disk has the content of FILE at that offset.
holds_at()
{
	cmp -n "$(stat -c %s "$2")" -i "$3M:0" "/dev/mapper/$1" "$2"
}

# mend NAME DEVICE: undoes "dmsetup wipe_table" on a device made by linear.
mend()
{
	reload "$1" "0 $(blockdev --getsz "$2") linear $2 0"
}

# destroy FILTER [OPTION...] FILE...: overwrites those extents of a closed store's layout.
destroy()
{
	local extents device offset length

	extents=$(vdiskctl layout --json "${@:2}" |
		jq -r ".[] | select($1) | \"\(.offset) \(.length) \(.device)\"")
	[ -n "$extents" ] || fail "no extent has $1"
	while read -r offset length device; do
		dd if=/dev/urandom of="$device" bs=64k seek="$offset" count="$length" \
			iflag=count_bytes,fullblock oflag=seek_bytes conv=notrunc,fsync status=none
	done <<<"$extents"
}
