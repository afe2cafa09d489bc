#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# open, close, status and scan.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

test_files_open_as_loop_devices_that_go_with_the_disk()
{
	noise 1M data
	vdiskctl create --size 16T --capacity 64M a "b file"
	open_disk d "b file" a
	put data d
	cmp -n 1M -i $(((16 << 40) - (1 << 20))):0 /dev/mapper/d /dev/zero
	assert_disk d '.health == "ok" and .size == 16 * pow(2; 40) and .used > 2 * pow(2; 20) and
		.job == null and .advice == [] and (.errors | add) == 0 and
		(.devices | map([(.path | split("/")[-1]), .state])) == [["a", "ok"], ["b file", "ok"]]'
	refused "already open as d" open second a "b file"
	refused "a: is in use.*/dev/mapper/d" info a
	refused "in use" create --force a
	refused "d: is in use" close d 3</dev/mapper/d
	vdiskctl close /dev/mapper/d
	assert_eq "$(losetup --associated a)" ""
	refused "not an open disk" close d

	cksum a "b file" >sums
	open_disk d --read-only a "b file"
	holds d data
	vdiskctl close d
	cksum a "b file" | cmp - sums
}

test_a_wrong_device_is_refused_with_its_cause_and_not_written()
{
	vdiskctl create --size 8M a b
	vdiskctl create --size 8M other
	truncate -s 32M blank
	head -c 10M b >short
	cksum a b other blank short >sums
	refused "blank" open d a blank
	refused "short" open d a short
	refused "different stores" open d a other
	refused "twice" open d a a b
	refused "gone: .*--degraded" open d a gone
	defer losetup --detach "$(losetup --find --show b)"
	refused "b: is in use, attached to /dev/loop" open d a b
	cksum a b other blank short | cmp - sums
	assert_eq "$(losetup --associated a)" ""
}

test_a_store_is_found_by_its_UUID_but_not_inside_a_guest()
{
	local a b uuid

	a=$(scratch_device 64M)
	b=$(scratch_device 64M 4096)
	vdiskctl create --size 128M "$a" "$b"
	uuid=$(vdiskctl scan | sed -n 's/^UUID=\([^ ]*\) .*2 of 2 devices  closed/\1/p')
	open_disk d "UUID=$uuid"
	vdiskctl create /dev/mapper/d
	assert_json "map([.uuid, .open_as, .complete]) == [[\"$uuid\", \"d\", true]]" \
		vdiskctl scan --json
	refused "in use, open as /dev/mapper/d" create --force "$a"
	refused "no block device" open e 00000000-0000-4000-8000-000000000000
}

test_prometheus_metrics_escape_names()
{
	vdiskctl create --size 8M 'a"\b'
	open_disk d 'a"\b'
	vdiskctl status --prometheus >metrics
	grep -Fx 'vdisk_health{name="d",state="ok"} 1' metrics
	grep -Fx 'vdisk_health{name="d",state="degraded"} 0' metrics
	grep -Fx 'vdisk_size_bytes{name="d"} 8388608' metrics
	grep -Fx "vdisk_device_state{name=\"d\",device=\"0\",path=\"$PWD/a\\\"\\\\b\",state=\"ok\"} 1" \
		metrics
	assert_eq "$(vdiskctl status --names)" d
}

run_tests "$@"
