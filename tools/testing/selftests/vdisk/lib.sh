# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The library of the shell selftests. A test file sources it, defines a function
# named test_* for each behaviour, and ends with run_tests:
#
#	. "$(dirname "$0")/../lib.sh"
#
#	test_a_new_disk_reads_as_zeros()
#	{
#		new_disk d --size 64M "$(scratch_device 256M)"
#		cmp -n 1M /dev/mapper/d /dev/zero
#	}
#
#	run_tests "$@"
#
# Each function runs in a subshell under "set -e", in an empty folder of its own,
# and its output is shown if it fails. Arguments pick functions by name.

readonly KSFT_SKIP=4

SELFTESTS=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
TOP=$(realpath "$SELFTESTS/../../../..")
export PATH=$TOP/tools/vdiskctl:$PATH:/usr/sbin:/sbin LC_ALL=C

# Verdicts

fail()
{
	echo "FAILED: $*" >&2
	exit 1
}

skip()
{
	echo "$*" >"$_state/skip"
	exit $KSFT_SKIP
}

# Prints a remark, such as a figure, even if the test passes.
note()
{
	echo "# $*" >>"$_state/notes"
}

# Assertions

# assert_eq ACTUAL EXPECTED [WHAT]
assert_eq()
{
	[ "$1" = "$2" ] || fail "${3:-value} is '$1', not '$2'"
}

# assert_le NUMBER LIMIT [WHAT]
assert_le()
{
	[ "$1" -le "$2" ] || fail "${3:-value} is $1, above $2"
}

# assert_ge NUMBER LIMIT [WHAT]
assert_ge()
{
	[ "$1" -ge "$2" ] || fail "${3:-value} is $1, below $2"
}

# assert_match TEXT REGEX
assert_match()
{
	[[ $1 =~ $2 ]] || fail "'$1' does not match '$2'"
}

# assert_status STATUS COMMAND...: leaves what the command printed in $output.
assert_status()
{
	local status=0

	output=$("${@:2}" 2>&1) || status=$?
	[ $status = "$1" ] || fail "'${*:2}' exited with $status, not $1: $output"
}

# assert_fails REGEX COMMAND...: the command fails, not by a signal, and says why.
assert_fails()
{
	local status=0

	output=$("${@:2}" 2>&1) || status=$?
	((status > 0 && status < 124)) || fail "'${*:2}' exited with $status: $output"
	assert_match "$output" "$1"
}

# wait_until SECONDS COMMAND...: waits longer on a busy host or the debug kernel.
wait_until()
{
	local deadline=$((SECONDS + $1 * ${VDISK_TEST_SLOWDOWN:-1}))

	until "${@:2}"; do
		((SECONDS < deadline)) || fail "'${*:2}' is still false after $1 s"
		sleep 0.2
	done
}

# Resources. What these set up is undone when the test function ends.

# defer COMMAND...: runs at the end, last first. It may fail. Works inside $(...).
defer()
{
	echo "${*@Q}" >>"$_state/deferred"
}

# scratch_device SIZE [SECTOR-SIZE]: prints a blank loop device.
scratch_device()
{
	local file device

	file=$(mktemp "$_state/device.XXXXXX")
	truncate -s "$1" "$file"
	device=$(losetup --find --show --sector-size "${2:-512}" "$file")
	defer _detach "$file"
	echo "$device"
}

# spare_disks N: fills the array $disks with N blank disks that are no loop
# devices. They come from $VDISK_TEST_DISKS, which vm sets to its --disk devices.
spare_disks()
{
	local disk

	read -ra disks <<<"${VDISK_TEST_DISKS:-}"
	[ ${#disks[@]} -ge "$1" ] || skip "name $1 disks that may be erased in VDISK_TEST_DISKS"
	disks=("${disks[@]:0:$1}")
	for disk in "${disks[@]}"; do
		blkdiscard --force --zeroout --length 16M "$disk" 2>/dev/null
		blkdiscard --force "$disk" 2>/dev/null
	done
}

# dm_create NAME TABLE [DMSETUP-OPTION...]
dm_create()
{
	dmsetup create "$1" --table "$2" "${@:3}" || return
	defer _remove "$1"
	dmsetup mknodes "$1"
}

# open_disk NAME [OPTION...] DEVICE...
open_disk()
{
	vdiskctl open "$@" || return
	defer _remove "$1"
}

# new_disk NAME [CREATE-OPTION...] DEVICE...: the devices exist and come last.
new_disk()
{
	local first=$(($# + 1))

	while [ $first -gt 2 ] && [ -b "${*:first-1:1}" ]; do
		first=$((first - 1))
	done
	vdiskctl create "${@:2}"
	open_disk "$1" "${@:first}"
}

# mount_at DIR DEVICE [MOUNT-OPTION...]
mount_at()
{
	mkdir -p "$1"
	mount "${@:3}" "$2" "$1" || return
	defer umount "$(realpath "$1")"
}

# background COMMAND...: its process id is in $!.
background()
{
	"$@" &
	defer _stop $!
}

# Prints what the kernel has logged since this test function began.
kernel_log()
{
	dmesg | sed "1,/$_marker/d"
}

# vm [OPTION...] COMMAND...: for a host test that boots guests of its own.
vm()
{
	"$SELFTESTS/vm" --kernel "${VDISK_TEST_KERNEL:-6.12}" "$@"
}

# The rest runs the test functions.

_detach()
{
	losetup --noheadings --output NAME --associated "$1" | xargs -r losetup --detach
}

_remove()
{
	dmsetup info "$1" >/dev/null || return 0
	dmsetup resume "$1"
	dmsetup remove --retry "$1"
}

_stop()
{
	kill "$1" && timeout 10 tail --pid="$1" -s 0.1 -f /dev/null
}

_run_function()
{
	set -eEuo pipefail
	shopt -s inherit_errexit
	trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: status $? from: $BASH_COMMAND" >&2' ERR
	cd "$_state/work"
	if [ "$_in_kernel" ]; then
		[ "$(id -u)" = 0 ] || skip "needs root"
		[ -d /sys/module/dm_vdisk ] || modprobe dm-vdisk
		echo "$_marker" >/dev/kmsg
	fi
	"$1"
}

_clean_up()
{
	[ -d "${_state:-}" ] || return 0
	(cd "$_state/work" && eval "$(tac "$_state/deferred")") >>"$_state/log" 2>&1 </dev/null
	rm -rf --one-file-system "$_state"
}

# _run_one NUMBER FUNCTION
_run_one()
{
	local name=${2#test_} status report

	_state=$(mktemp -d -t vdisk-test.XXXXXX)
	_marker="selftest ${_state##*.}: $2"
	mkdir "$_state/work"
	touch "$_state"/{deferred,notes}
	# Not part of a condition: that would switch "set -e" off in the subshell.
	(_run_function "$2") >"$_state/log" 2>&1 </dev/null
	status=$?

	report=$(<"$_state/notes")
	[ -z "$report" ] || echo "$report"
	if [ $status = 0 ]; then
		echo "ok $1 ${name//_/ }"
	elif [ -e "$_state/skip" ]; then
		echo "ok $1 ${name//_/ } # SKIP $(<"$_state/skip")"
	else
		tail -n 100 "$_state/log" | sed 's/^/# /'
		[ -z "$_in_kernel" ] || kernel_log | tail -n 100 | sed 's/^/# /'
		echo "not ok $1 ${name//_/ }"
		_verdict=1
	fi
	_clean_up
}

# Prints the test functions in the order of their definition.
_test_functions()
(
	shopt -s extdebug
	for function in $(compgen -A function test_); do
		declare -F "$function"
	done | sort -k2n | cut -d' ' -f1
)

run_tests()
{
	local function number=0

	set +e
	_verdict=0
	_in_kernel=
	[[ $(realpath "$0") != */guest/* ]] || _in_kernel=yes
	trap _clean_up EXIT
	trap 'exit 130' INT TERM

	# shellcheck disable=SC2046 # one word per function
	[ $# != 0 ] || set -- $(_test_functions)
	echo "KTAP version 1"
	echo "1..$#"
	for function; do
		_run_one $((++number)) "$function"
	done
	return $_verdict
}
