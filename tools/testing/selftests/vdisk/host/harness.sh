#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The harness must not let a failure pass for a success.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# failures_of OUTPUT STATUS
failures_of()
{
	PYTHONPATH=$SELFTESTS python3 -c '
import sys
from harness import ktap
print(*ktap.tally(sys.argv[1], int(sys.argv[2])).failures)' "$@"
}

test_a_crash_a_timeout_or_a_short_plan_is_a_failure()
{
	assert_eq "$(failures_of $'1..1\nok 1 a' 0)" ""
	assert_eq "$(failures_of $'1..1\nnot ok 1 a' 0)" a
	assert_eq "$(failures_of $'1..1\nok 1 a' 139)" "exited with status 139"
	assert_eq "$(failures_of $'1..1\nok 1 a' 124)" "ran out of time"
	assert_eq "$(failures_of $'1..2\nok 1 a' 0)" "planned 2 results and gave 1"
	assert_eq "$(failures_of "" 0)" "has no plan, or no results"
}

test_a_failing_command_ends_its_test_and_cleanup_still_runs()
{
	cat >sample.sh <<-EOF
		. "$SELFTESTS/lib.sh"
		test_z() { defer touch "$PWD/cleaned"; false | true; touch "$PWD/went-on"; }
		test_a() { skip because; }
		run_tests
	EOF
	assert_status 1 bash sample.sh
	assert_match "$output" $'1..2\n.*not ok 1 z\nok 2 a # SKIP because'
	test -e cleaned
	test ! -e went-on
}

test_a_guest_keeps_its_disk_and_share_and_forgets_the_rest()
{
	cat >job <<-'EOF'
		echo kept >/dev/vda
		blockdev --getss /dev/vda >/mnt/share/sector
		touch forgotten
		sleep 1000 &
		exit 7
	EOF
	assert_status 7 vm --no-module --disk 1M,4kn,file=disk --share share job
	assert_eq "$(head -c4 disk)" kept
	assert_eq "$(<share/sector)" 4096
	test ! -e forgotten
}

test_a_hung_task_fails_the_run()
{
	cat >job <<-'EOF'
		sysctl kernel.hung_task_timeout_secs=1
		dmsetup create stuck --table "0 8 linear /dev/vda 0"
		dmsetup mknodes
		dmsetup suspend stuck
		dd if=/dev/zero of=/dev/mapper/stuck bs=4k count=1 conv=fsync &
		sleep 60
	EOF
	assert_status 125 vm --no-module --disk 1M job
	assert_match "$output" "vm: .*task dd.* blocked"
}

test_a_kernel_warning_fails_a_command_that_succeeded()
{
	assert_status 125 vm --no-module bash -c 'echo "<4>WARNING: CPU: 0 PID: 1 at x" >/dev/kmsg'
}

test_a_tolerated_crash_is_reported_in_one_line()
{
	assert_status 123 vm --no-module --tolerate-crash bash -c 'echo c >/proc/sysrq-trigger'
	assert_match "$output" $'^vm: [^\n]*Kernel panic[^\n]*$'
}

test_qemu_is_killed_on_the_given_text()
{
	assert_status 0 vm --no-module --kill-on now bash -c 'echo now; sleep 60; exit 1'
}

run_tests "$@"
