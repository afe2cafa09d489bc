#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
#
# The libvirt hook and "snapshot create --freeze" when things go wrong, with a script in place of
# virsh. system/libvirt.sh runs both with libvirt itself.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# domain NUMBER DISK...: prints its XML.
domain()
{
	echo "<domain id='$1'><uuid>00000000-0000-0000-0000-00000000000$1</uuid><devices>"
	printf "<disk><source dev='/dev/mapper/%s'/></disk>" "${@:2}"
	echo "</devices></domain>"
}

# hook OPERATION NUMBER DISK...
hook()
{
	domain "${@:2}" | vdiskctl libvirt hook --file tab "$1"
}

open_names()
{
	dmsetup ls --target vdisk | awk '/\(/ { print $1 }' | sort | paste -sd' '
}

# A closed store with the disks a, b and c. The hook may open a, b and one that does not exist.
make_pool()
{
	local disk

	device=$(scratch_device 128M)
	vdiskctl create --empty "$device"
	for disk in a b c; do
		vdiskctl disk create --size 4M $disk "$device"
		defer dmsetup remove $disk
	done
	printf "%s $device none %s\n" a disk=a,libvirt b disk=b,libvirt c disk=c,noauto \
		gone disk=gone,libvirt >tab
	defer rm -rf /run/vdisk/libvirt
}

test_a_disk_is_open_from_its_first_domains_start_to_its_last_ones_stop()
{
	make_pool
	assert_eq "$(hook prepare 1 a b c unlisted)" "" "what libvirt would take for XML"
	hook prepare 2 b
	assert_eq "$(open_names)" "a b"
	hook release 3 a b
	assert_eq "$(open_names)" "a b"
	# The disk a has been unplugged meanwhile.
	hook release 1 b
	assert_eq "$(open_names)" b
	hook release 2 b
	assert_eq "$(open_names)" ""
}

test_the_hook_closes_only_what_it_opened_and_nobody_uses()
{
	make_pool
	vdiskctl open --disk a a "$device"
	hook prepare 1 a b
	assert_fails "b: is in use" hook release 1 a b 3</dev/mapper/b
	assert_eq "$(open_names)" "a b"

	vdiskctl close b
	vdiskctl open --disk b b a
	hook prepare 1 a b
	hook release 1 a b
	assert_eq "$(open_names)" "a b"
}

test_a_start_that_is_refused_leaves_nothing_open()
{
	make_pool
	assert_fails "no disk 'gone'" hook prepare 1 a gone
	assert_fails "a: is not opened for a migration" hook migrate 1 a
	hook migrate 1 c
	echo "pool $device none store" >>tab
	assert_fails "a: its store is not open" hook prepare 1 a
	assert_eq "$(open_names)" ""
}

test_domains_of_one_store_start_and_stop_at_the_same_time()
{
	local operation

	make_pool
	for operation in prepare="a b" release=; do
		hook "${operation%=*}" 1 a b &
		hook "${operation%=*}" 2 b a
		wait $!
		assert_eq "$(open_names)" "${operation#*=}"
	done
}

test_only_a_real_disk_element_counts()
{
	local disk="<disk><source dev='/dev/mapper/a'/></disk>" xml

	make_pool
	vdiskctl libvirt hook --file tab prepare <<-EOF
		<domain><uuid>00000000-0000-0000-0000-000000000001</uuid>
		<description><![CDATA[$disk]]></description>
		<metadata><domain><devices>$disk</devices></domain></metadata>
		<devices><!-- $disk --><disk><source
		dev="/dev/mapper/&#98;"/></disk></devices></domain>
	EOF
	assert_eq "$(open_names)" b
	for xml in "" "$(domain 2 a | head -n 1)" "<!DOCTYPE domain>$(domain 2 a)" "$(domain /.. a)"; do
		assert_fails "standard input: " vdiskctl libvirt hook --file tab prepare <<<"$xml"
		vdiskctl libvirt hook --file tab reconnect <<<"$xml"
	done
	rm tab
	hook prepare 2 a
	assert_eq "$(open_names)" b
}

# Opens the disk d, as if for the domain "web". Its virsh notes each command in the file "calls",
# waits while there is a file COMMAND.waits, and fails if there is a file COMMAND.fails.
start_guest()
{
	new_disk d --size 4M "$(scratch_device 64M)"
	exec 3</dev/mapper/d
	domain 1 d >web.xml
	install -D /dev/stdin bin/virsh <<-'EOF'
		#!/bin/sh
		echo "$2" >>calls
		while [ -e "$2.waits" ]; do sleep 0.2; done
		[ ! -e "$2.fails" ] || { printf 'error: %s\n' "no $2" "it broke" >&2; exit 1; }
		[ "$2" != dumpxml ] || exec cat "$4.xml"
		[ "$2" = domtime ] || echo "$2 $(vdiskctl snapshot list --quick --json d | jq length)" >>seen
	EOF
	PATH=$PWD/bin:$PATH
}

assert_calls()
{
	assert_eq "$(paste -sd' ' calls)" "$1" "what virsh was asked"
	rm calls
}

snapshots()
{
	vdiskctl snapshot list --quick --json d | jq -r 'map(.name) | join(" ")'
}

test_the_snapshot_is_taken_between_freeze_and_thaw()
{
	start_guest
	vdiskctl snapshot create --freeze web d one
	assert_eq "$(paste -sd, seen)" "domfsfreeze 0,domfsthaw 1"
	rm calls

	domain 2 other >other.xml
	assert_fails "other: does not write to this disk" vdiskctl snapshot create --freeze other d two
	assert_fails "'virsh list --all'" vdiskctl snapshot create --freeze unknown d two
	sed -i "s/ id='1'//" web.xml
	vdiskctl snapshot create --freeze web d off
	assert_calls "dumpxml dumpxml dumpxml"
	assert_eq "$(snapshots)" "one off"
}

test_a_guest_is_thawed_after_a_failure_unless_another_has_frozen_it()
{
	start_guest
	vdiskctl snapshot create d one
	assert_fails one vdiskctl snapshot create --freeze web d one
	assert_calls "dumpxml domtime domfsfreeze domfsthaw"
	touch domfsfreeze.fails
	assert_fails "no domfsfreeze: it broke" vdiskctl snapshot create --freeze web d two
	assert_calls "dumpxml domtime domfsfreeze domfsthaw"
	mv domfsfreeze.fails domtime.fails
	assert_fails "frozen already" vdiskctl snapshot create --freeze web d two
	assert_calls "dumpxml domtime"
	assert_eq "$(snapshots)" one

	mv domtime.fails domfsthaw.fails
	assert_fails "may still be frozen.*two was taken" vdiskctl snapshot create --freeze web d two
	assert_calls "dumpxml domtime domfsfreeze domfsthaw domfsthaw domfsthaw"
}

test_a_guest_is_thawed_after_a_signal()
{
	local signal

	start_guest
	for signal in TERM KILL; do
		touch domfsfreeze.waits
		background vdiskctl snapshot create --freeze web d one
		wait_until 60 grep -qs domfsfreeze calls
		kill -$signal $!
		rm domfsfreeze.waits
		wait $! || assert_eq $? $((128 + $(kill -l $signal)))
		wait_until 60 grep -qs domfsthaw seen
		assert_calls "dumpxml domtime domfsfreeze domfsthaw"
		rm seen
	done
	assert_eq "$(snapshots)" ""
}

run_tests "$@"
