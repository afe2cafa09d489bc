#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Disks come and go in a busy store, and many idle ones cost little.
#
# run: when named

# shellcheck source=../disks-lib.sh
. "$(dirname "$0")/../disks-lib.sh"

# churn NAME ROUNDS: each disk is a clone of the one before, which is deleted under it.
churn()
{
	local round old=${1}0 new

	noise 1M "$1.data"
	message keeper disk create "$old" $((DISK_MIB << 20))
	attach "$old"
	put "$1.data" "$old"
	for ((round = 1; round <= $2; round++)); do
		new=$1$round
		message "$old" snapshot create "$new" busy
		message keeper disk clone "$old" "$new" "$new"
		attach "$new"
		dm_create "$1-view" "$(line "$old" snapshot "$new")" --readonly
		put /dev/zero "$old" count=1
		holds "$1-view" "$1.data"
		dmsetup remove --retry "$1-view" "$old"
		message keeper disk delete "$old"
		message busy snapshot delete "$new"
		holds "$new" "$1.data"

		noise 64K patch-"$1"
		dd if=patch-"$1" of="$1.data" bs=64K seek=$((round % 16)) conv=notrunc status=none
		put patch-"$1" "$new" bs=64K seek=$((round % 16))
		reload "$new" "$(line "$new" allow_faults)" --noflush
		old=$new
	done
	holds "$old" "$1.data"
	dmsetup remove --retry "$old"
	message keeper disk delete "$old"
}

# grow_devices ROUNDS: each round stops the store for a moment.
grow_devices()
{
	local round device

	for ((round = 0; round < $1; round++)); do
		device=${devices[round % 2]}
		truncate -s +16M "$(losetup --noheadings --output BACK-FILE "$device")"
		losetup --set-capacity "$device"
		reload keeper "$(store_line low_water 5)"
		reload main "$(line main)" --noflush
		load_goes_on main
	done
}

test_disks_are_opened_cloned_closed_and_deleted_under_load()
{
	local rounds=$((4 * ${VDISK_LOAD:-1})) workers=() worker before

	need_programs
	make_store "$(scratch_device 256M)" "$(scratch_device 256M)"
	dm_create keeper "$(store_line)"
	before=$(status_of keeper dev0_size)
	message keeper disk create busy $((DISK_MIB << 20))
	attach main
	attach busy
	start_load main
	start_load busy
	for worker in "churn x" "churn y" grow_devices; do
		# shellcheck disable=SC2086 # a command and its argument
		background $worker $rounds
		workers+=($!)
	done
	for worker in "${workers[@]}"; do
		wait "$worker"
	done
	stop_load main
	stop_load busy
	wait_until 120 has_status keeper job=none disks=2 snapshots=0 forks=0
	assert_has_status keeper health=ok detected=0
	assert_ge "$(status_of keeper dev0_size)" $((before + 1)) "the size of the device"
	dmsetup remove main busy keeper
	vdiskctl check "${devices[@]}"
}

kernel_kib()
{
	echo 3 >/proc/sys/vm/drop_caches
	awk '/^(Slab|KernelStack|Percpu|VmallocUsed):/ { kib += $2 } END { print kib }' /proc/meminfo
}

# Kernel threads of ours. The rescuer of a work queue is named after it.
threads()
{
	cat /proc/[0-9]*/comm 2>/dev/null | grep -c '^\(kworker/R-\)\?\(vdisk\|bioset\)'
}

test_an_idle_disk_costs_little_memory_and_no_thread()
{
	local count=32 i memory before backing

	noise 1M image
	backing=$(losetup --find --show --read-only image)
	defer losetup --detach "$backing"
	make_store --backing "$backing" "$(scratch_device 96M)"
	devices=("${devices[2]}")
	attach main backing "$backing" allow_faults
	message main snapshot create s
	memory=$(kernel_kib)
	before=$(threads)
	for ((i = 0; i < count; i++)); do
		message main disk clone main s "c$i"
		attach "c$i" backing "$backing" allow_faults
	done
	memory=$((($(kernel_kib) - memory) / count))
	note "an idle disk takes $memory KiB"
	assert_le $memory 1023 "the KiB of an idle disk"
	assert_eq "$(threads)" "$before" "the count of threads"
}

run_tests "$@"
