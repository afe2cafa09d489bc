#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Two copies on two NBD servers, which the test starts on the loopback interface.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

# connect N: serves the file image-N, and attaches it as /dev/nbdN.
connect()
{
	rm -f "pid-$1"
	background nbdkit --foreground --pidfile "pid-$1" --ipaddr 127.0.0.1 --port "1081$1" \
			  --filter=limit file "image-$1"
	wait_until 120 test -s "pid-$1"
	# A request that is in flight when its server dies fails only after this timeout.
	nbd-client 127.0.0.1 "1081$1" "/dev/nbd$1" -name disk -connections 1 \
		-timeout $((20 * ${VDISK_TEST_SLOWDOWN:-1}))
	defer nbd-client -d "/dev/nbd$1"
}

# Writes to the file system until it is told to stop, and fails on any error.
keep_busy()
{
	local n=0

	until [ -e stop ]; do
		dd if=data of="mnt/file-$((n++ % 16))" bs=256K conv=fsync status=none
		echo $n >written
	done
}

wait_for_writes()
{
	rm -f written
	wait_until 120 test -e written
	rm written
	wait_until 120 test -e written
}

test_a_server_dies_under_load_and_comes_back()
{
	local writer file

	modprobe nbd
	! compgen -G "/sys/block/nbd[01]/pid" || skip "nbd0 or nbd1 is in use"
	truncate -s 128M image-0 image-1
	connect 0
	connect 1
	vdiskctl create --size 64M /dev/nbd0 /dev/nbd1
	dm_create d "$(table 64 /dev/nbd0 /dev/nbd1)"
	mkfs.ext4 -q /dev/mapper/d
	mount_at mnt /dev/mapper/d
	noise 1M data
	background keep_busy
	writer=$!

	wait_for_writes
	kill -KILL "$(<pid-1)"
	wait_until 120 has_status d health=degraded
	wait_for_writes

	reload d "$(table 64 /dev/nbd0)"
	nbd-client -d /dev/nbd1 || true
	wait_until 120 test ! -e /sys/block/nbd1/pid
	connect 1
	reload d "$(table 64 /dev/nbd0 /dev/nbd1)"
	wait_until 120 has_status d health=ok job=none
	touch stop
	wait $writer
	assert_eq "$(cat /sys/fs/ext4/dm-*/errors_count | sort -u)" 0 "ext4's count of errors"
	umount mnt
	dmsetup remove d
	vdiskctl check /dev/nbd0 /dev/nbd1

	# The server that was away has everything.
	dm_create d "$(table 64 /dev/nbd1 -- degraded)" --readonly
	e2fsck -fn /dev/mapper/d
	mount_at mnt /dev/mapper/d -r
	for file in mnt/file-*; do
		cmp data "$file"
	done
}

run_tests "$@"
