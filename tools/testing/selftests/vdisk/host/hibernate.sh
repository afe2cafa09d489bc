#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
# timeout: 900
#
# A guest hibernates with open disks, and another boot resumes it.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

# In the guest: runs function $1 from a root in memory, since the host's files do
# not survive hibernation.
without_the_host()
{
	local root=/run/root program

	modprobe -a dm-vdisk dm-crypt
	dmsetup create first --table "$(table 512 /dev/vda)"
	dmsetup create second --table "$(table 512 /dev/vdb)"
	dmsetup mknodes
	dmsetup create crypt --table "0 1048576 crypt cipher_null-ecb - 0 /dev/mapper/second 0"
	dmsetup mknodes
	mkdir -p $root/{bin,dev,proc,sys}
	for program in $(type -P bash busybox dmsetup); do
		cp "$program" $root/bin
		ldd "$program" 2>/dev/null | grep -o '/[^ ]*' | xargs -r cp -nL --parents -t $root
	done
	for program in dev proc sys; do
		mount --bind /$program $root/$program
	done
	sync
	echo 3 >/proc/sys/vm/drop_caches
	# Dropping a name of the host would talk to it, and wait for ever.
	echo 0 >/proc/sys/vm/vfs_cache_pressure
	PATH=/bin exec /usr/sbin/chroot $root bash -euc "$(declare -f)
		exec >/dev/ttyS1 2>&1; trap 'echo the end' EXIT; busybox --install -s /bin; $1"
}

# In the guest: hibernates into device $1.
hibernate()
{
	mkswap "$1" >/dev/null
	swapon "$1"
	printf '%d:%d\n' "0x$(stat -Lc %t "$1")" "0x$(stat -Lc %T "$1")" >/sys/power/resume
	echo reboot >/sys/power/disk
	echo disk >/sys/power/state
}

# In the guest: fill WORD DISK MIB
fill()
{
	yes "$1" | dd of="/dev/mapper/$2" bs=1M count="$3" iflag=fullblock oflag=direct conv=fsync \
		2>/dev/null
}

# In the guest: hibernates during merges, which write a checkpoint for each snapshot.
sleep_during_a_job()
{
	local n

	for n in $(seq 12); do
		fill "old$n" first 2
		message first snapshot create "s$n"
	done
	dmsetup suspend first
	for n in $(seq 2 11); do
		message first snapshot delete "s$n"
	done
	message first job pace none speed 20000
	dmsetup resume first
	hibernate /dev/vdc

	assert_has_status first job=merge
	message first job pace none
	wait_until 60 has_status first job=none
	assert_has_status first health=ok detected=0 last_job_error=0 snapshots=2
	fill new first 4

	if fill stale second 1; then
		fail "a store that another kernel changed took a write"
	fi
	wait_until 10 has_status second health=failed
	dmesg | grep 'vdb was changed while the system slept'
	echo passed
}

# In the next boot: writes to the second store, as a careless initramfs would, and resumes.
resume()
{
	modprobe dm-vdisk
	dmsetup create second --table "$(table 512 /dev/vdb)"
	dmsetup mknodes
	fill meanwhile second 1
	cat /sys/block/vdc/dev >/sys/power/resume
}

# In the guest.
try_images_on_a_vdisk()
{
	local device

	for device in /dev/mapper/{first,crypt}; do
		if hibernate "$device"; then
			fail "hibernating into $device succeeded"
		fi
		swapoff "$device"
		dmesg -c | grep 'a hibernation image cannot be stored on a vdisk'
	done
	for device in first second; do
		fill new $device 1
		assert_has_status $device health=ok
	done
	echo passed
}

# guest COMMAND: saving the image takes several seconds.
guest()
{
	vm --memory 384M --disk file=first --disk file=second --disk 512M,file=swap,bps=8M \
	   --kill-on 'the end' --tolerate-crash bash -euc "$(declare -f without_the_host hibernate \
		fill sleep_during_a_job resume try_images_on_a_vdisk table message \
		has_status assert_has_status wait_until fail); $1"
}

# assert_starts_with STORE WORD MIB
assert_starts_with()
{
	vdiskctl check "$1"
	vdiskctl export --output "$1.raw" "$1"
	cmp -n "$3M" "$1.raw" <(yes "$2")
}

test_hibernation_loses_nothing_of_a_busy_store_or_of_one_changed_meanwhile()
{
	local output

	vdiskctl create --size 512M --capacity 1G first
	vdiskctl create --size 512M --capacity 1G second
	assert_status 123 guest "without_the_host sleep_during_a_job"
	assert_eq "$output" "vm: the guest ended before the command did"
	assert_status 0 guest resume
	assert_match "$output" 'passed.*the end[[:space:]]*$'
	assert_starts_with first new 4
	assert_starts_with second meanwhile 1
}

test_an_image_on_a_vdisk_is_refused_and_the_system_runs_on()
{
	local output

	vdiskctl create --size 512M --capacity 1G first
	vdiskctl create --size 512M --capacity 1G second
	assert_status 0 guest "without_the_host try_images_on_a_vdisk"
	assert_match "$output" 'passed.*the end[[:space:]]*$'
	assert_starts_with first new 1
	assert_starts_with second new 1
}

run_tests "$@"
