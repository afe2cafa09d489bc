#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
# timeout: 900
#
# Multihost, with two guests on the same two devices. native/leases.c tries more interleavings.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

readonly OPEN="vdiskctl open d /dev/vda /dev/vdb"

# In a guest: runs the commands that the test leaves for it.
serve()
{
	local n

	hostname "$1"
	modprobe dm-vdisk
	cd /mnt/share || return
	for ((n = 0; ; n++)); do
		until [ -e "$1-$n.command" ]; do
			sleep 0.1
		done
		bash -e "$1-$n.command" >"$1-$n.output" 2>&1
		echo $? >"$1-status" && mv "$1-status" "$1-$n.status"
	done
}

declare -A nr_commands

boot()
{
	mkfifo "$1-monitor".{in,out}
	# Not through vm(): stopping a function's subshell would leave the guest running.
	background "$SELFTESTS/vm" --kernel "${VDISK_TEST_KERNEL:-6.12}" --cpus 1 --memory 512M \
		--share . --pid-file "$1.pid" --log "$1.log" \
		--disk file=a,shared --disk file=b,shared --qemu="-monitor pipe:$PWD/$1-monitor" \
		bash -c "$(declare -f serve); serve $1"
	nr_commands[$1]=0
}

start_on()
{
	echo "${*:2}" >next
	mv next "$1-${nr_commands[$1]}.command"
}

# Prints the output of the last command on that host, and returns its status.
result_on()
{
	local name=$1-${nr_commands[$1]}

	nr_commands[$1]=$((nr_commands[$1] + 1))
	wait_until 180 test -e "$name.status"
	cat "$name.output" >printed
	return "$(<"$name.status")"
}

on()
{
	start_on "$@"
	result_on "$1"
}

must_on()
{
	on "$@" || fail "$*: $(<printed)"
}

# refused_on HOST REGEX COMMAND...
refused_on()
{
	! on "$1" "${@:3}" || fail "$1: '${*:3}' succeeded"
	assert_match "$(<printed)" "$2"
}

write_command()
{
	echo "dd if=$1 of=/dev/mapper/d bs=1M oflag=direct conv=fsync status=none"
}

a_second_host_is_refused()
{
	must_on alpha "$OPEN; $(write_command one)"
	refused_on beta "open on the host 'alpha'" "$OPEN"
	refused_on beta "open on the host 'alpha'" vdiskctl check --repair /dev/vda /dev/vdb
	refused_on beta "open on the host 'alpha'" \
		"dmsetup create d --table '$(table 16 /dev/vda /dev/vdb)' || { dmesg; false; }"
	refused_on beta "open on the host 'alpha'" vdiskctl create --force /dev/vda

	# A host is no rival of itself.
	must_on alpha "vdiskctl snapshot create d s; vdiskctl open --snapshot s old d; vdiskctl close d"
	must_on alpha "$OPEN; vdiskctl close old; vdiskctl close d"
}

of_two_at_once_one_at_most_wins()
{
	local round host winners

	for round in 1 2 3; do
		winners=()
		start_on alpha "until [ -e go-$round ]; do :; done; $OPEN"
		start_on beta "until [ -e go-$round ]; do :; done; $OPEN"
		sleep 1
		touch go-$round
		for host in alpha beta; do
			! result_on $host || winners+=("$host")
		done
		note "round $round was won by: ${winners[*]}"
		assert_le ${#winners[@]} 1 "the number of hosts that have it open"
		[ ${#winners[@]} = 0 ] || must_on "${winners[0]}" vdiskctl close d
	done
}

# a_paused_holder_writes_no_more PAUSE RESUME
a_paused_holder_writes_no_more()
{
	must_on alpha "$OPEN; $(write_command one)"
	sleep 1
	eval "$1"
	must_on beta "$OPEN; cmp -n 1M one /dev/mapper/d; $(write_command two)"
	start_on alpha "$(write_command one)"
	eval "$2"
	! result_on alpha || fail "the old holder could write"
	must_on alpha "vdiskctl status d | grep 'Another host'; vdiskctl close d"
	must_on beta "$(write_command two); vdiskctl close d"
	vdiskctl check a b
	vdiskctl export --output - a b | cmp -n 1M - two || [ "${PIPESTATUS[1]}" = 0 ]
}

a_dead_holder_is_replaced()
{
	local start

	must_on alpha "$OPEN; $(write_command one)"
	kill -KILL "$(<alpha.pid)"
	start=$SECONDS
	must_on beta "$OPEN; cmp -n 1M one /dev/mapper/d"
	note "the other host took over in $((SECONDS - start)) s"
	must_on beta vdiskctl close d
	vdiskctl check a b
}

# One pair of guests serves for all, since booting takes most of the time.
test_two_hosts_never_write_one_store()
{
	noise 1M one
	noise 1M two
	vdiskctl create --multihost --size 16M --capacity 64M a b
	boot alpha
	boot beta
	a_second_host_is_refused
	of_two_at_once_one_at_most_wins
	a_paused_holder_writes_no_more "kill -STOP $(<alpha.pid)" "kill -CONT $(<alpha.pid)"
	# This way the guest's clock stands still too.
	a_paused_holder_writes_no_more "echo stop >alpha-monitor.in" "echo cont >alpha-monitor.in"
	a_dead_holder_is_replaced
	# A guest's log is written when the guest has ended.
	kill -KILL "$(<beta.pid)"
	wait_until 60 test -s alpha.log -a -s beta.log
	assert_status 1 grep -E 'BUG:|WARNING:|Oops' alpha.log beta.log
}

run_tests "$@"
