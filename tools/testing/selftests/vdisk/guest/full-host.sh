#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: all
#
# The file system under a sparse store fills up. Loop devices differ in how they report it.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

# The folder "host" has room for less than the file "big", until host/other is removed.
nearly_full_host()
{
	noise 1M data
	noise 12M big
	mkdir host
	mount -t tmpfs -o size=40M none host
	defer umount host
	head -c 33333333 /dev/zero >host/other
}

# A page may have found room for one copy only. The resilver would try again in 30 s.
is_well()
{
	! has_status d job_reason=error || vdiskctl job resume d
	has_status d health=ok space=ok
}

test_writes_wait_and_go_on_when_there_is_room()
{
	local writer

	nearly_full_host
	vdiskctl create --size 1G host/a
	open_disk d --no-space-timeout 1h host/a
	put data d
	background put big d seek=1
	writer=$!
	wait_until 60 has_status d space=full
	assert_disk d '.devices[0].full and (.advice[0] | test("cannot grow"))'
	holds d data

	rm host/other
	wait $writer
	wait_until 60 is_well
	holds_at d big 1
	vdiskctl close d
	vdiskctl check host/a
}

test_writes_that_time_out_fail_and_leave_the_store_whole()
{
	nearly_full_host
	vdiskctl create --size 1G host/a
	open_disk d --no-space-timeout 1s host/a
	put data d
	assert_fails "No space left" put big d seek=1
	assert_has_status d space=full unrecoverable=0

	rm host/other
	wait_until 60 put big d seek=20
	wait_until 60 is_well
	vdiskctl close d
	vdiskctl check host/a
	open_disk d host/a
	holds d data
	holds_at d big 20
}

run_tests "$@"
