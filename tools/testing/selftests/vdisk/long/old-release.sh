#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Builds the last release that had one disk to a store, from git. It must refuse a store with
# many disks and leave it as it is, and must still use a plain store that this release wrote.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../stored/content.sh
. "$SELFTESTS/stored/content.sh"

readonly RELEASE=c1ed10d OLD=$TOP/build/release-c1ed10d
readonly REFUSAL="has a newer format .* upgrade dm-vdisk"

need_old_release()
{
	git -C "$TOP" cat-file -e $RELEASE || skip "this checkout lacks commit $RELEASE"
	mkdir -p "$OLD"
	git -C "$TOP" archive $RELEASE | tar --extract --directory "$OLD"
	make -s -j"$(nproc)" -C "$OLD/tools/vdiskctl"
}

old()
{
	"$OLD/tools/vdiskctl/vdiskctl" "$@"
}

# in_guest TREE FUNCTION: runs it among this folder's files, with that tree's module and tool.
in_guest()
{
	VDISK_CACHE=${VDISK_CACHE:-$TOP/build/cache} "$1/tools/testing/selftests/vdisk/vm" \
		--share "$PWD" bash -euc "$(declare -f write_text write_stage "$2")
			modprobe -a dm-vdisk loop; cd /mnt/share; $2"
}

# The stores "cloned", "empty" and "locked", and their hashes.
stores_with_many_disks()
{
	make_expected
	printf %s "$STORED_KEY" >key
	vdiskctl import --capacity 16M first cloned
	vdiskctl disk create --size 1M second cloned
	vdiskctl create --empty --capacity 16M empty
	vdiskctl import --capacity 16M --encrypt --key-file key --iter-time 0 first locked
	vdiskctl disk create --key-file key --size 1M second locked
	sha256sum cloned empty locked >hashes
}

test_the_old_tool_refuses_a_store_with_many_disks_and_changes_nothing()
{
	local store key command

	need_old_release
	stores_with_many_disks
	for store in cloned empty locked; do
		key=
		[ $store != locked ] || key="--key-file key"
		for command in "check $key" "check --repair $key" "export --output out $key" \
			       "layout $key" info; do
			# shellcheck disable=SC2086 # several words
			assert_fails "$REFUSAL" old $command $store
		done
		assert_fails "--force" old create --size 1M $store
	done
	sha256sum --check --quiet hashes
}

load_tables()
{
	local store device

	for store in cloned empty; do
		device=$(losetup --find --show $store)
		dmsetup create d --table "0 16384 vdisk 1 $device" && exit 1
		dmsetup create d --table "0 16384 vdisk 1 $device 1 degraded" && exit 1
	done
	dmesg | grep "device-mapper: vdisk:" >refusals
}

test_so_does_the_old_module()
{
	need_old_release
	stores_with_many_disks
	in_guest "$OLD" load_tables
	assert_eq "$(grep -cE "$REFUSAL" refusals)" 4 "the number of refusals in $(<refusals)"
	note "$(grep -m1 -E "$REFUSAL" refusals)"
	sha256sum --check --quiet hashes
}

# Copies the store while it is open, so that the last stage is in its log.
write_plain_store()
{
	local stage

	vdiskctl create --size 8M --capacity 16M running
	vdiskctl open d running
	for stage in first second; do
		write_stage /dev/mapper/d $stage
		vdiskctl snapshot create d $stage
	done
	write_text /dev/mapper/d reverted 200
	vdiskctl snapshot revert --yes d second
	until dmsetup status d | grep -q job=none; do
		sleep 0.2
	done
	write_stage /dev/mapper/d last
	cp running plain
	vdiskctl close d
}

use_plain_store()
{
	vdiskctl open d plain
	cmp /dev/mapper/d last
	vdiskctl snapshot delete --wait d first
	vdiskctl snapshot create d last
	write_stage /dev/mapper/d first
	cp /dev/mapper/d newest
	vdiskctl close d
}

# exports TOOL EXPECTED ARGUMENT...
exports()
{
	"$1" export --force --output out "${@:3}"
	cmp "$2" out
}

test_a_plain_store_goes_from_this_release_to_the_old_one_and_back()
{
	need_old_release
	make_expected
	in_guest "$TOP" write_plain_store
	old check plain
	exports old first --snapshot first plain
	exports old second --snapshot second plain
	exports old last plain

	in_guest "$OLD" use_plain_store
	vdiskctl check plain
	vdiskctl disk clone main@last clone plain
	vdiskctl check plain
	exports vdiskctl last --disk clone plain
	exports vdiskctl newest --disk main plain
}

run_tests "$@"
