#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# A machine whose disk is sealed to its TPM, and anchored in it, reboots and
# loses power. VDISK_POWER_CUTS says how often, and VDISK_SEED picks the moments.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly CUTS=${VDISK_POWER_CUTS:-2} SEED=${VDISK_SEED:-1}

# boot FUNCTION [VM-OPTION...]: runs one of the functions below in the machine.
boot()
{
	guest_job "$1" come_up measure open_sealed >job
	vm --cpus 1 --tpm=tpm --disk 32M,file=a --disk 32M,file=b --share share "${@:2}" job
}

measure()
{
	local digest

	digest=$(sha256sum <<<"$1")
	tpm2_pcrextend -T device:/dev/tpmrm0 "14:sha256=${digest%% *}"
}

come_up()
{
	cd /mnt/share
	measure "the boot chain"
}

open_sealed()
{
	vdiskctl open --anchor tpm d /dev/vda /dev/vdb "$@"
}

install_machine()
{
	come_up
	new_store --size 4M /dev/vda /dev/vdb
	vdiskctl key seal --pcrs 14 --key-file key /dev/vda /dev/vdb >recovery
	open_sealed
	head -c 1M /dev/urandom | tee data >/dev/mapper/d
	vdiskctl close d
}

work_until_the_power_fails()
{
	come_up
	echo "at work"
	open_sealed
	cmp -n 1M data /dev/mapper/d
	for _ in {1..1000}; do
		dd if=/dev/urandom of=/dev/mapper/d bs=16K seek=64 count=8 oflag=direct,sync status=none
		vdiskctl anchor d
		vdiskctl close d
		open_sealed
	done
}

change_a_pcr_and_recover()
{
	come_up
	tpm2_getcap -T device:/dev/tpmrm0 properties-variable | grep -x 'TPM2_PT_LOCKOUT_COUNTER: 0x0'
	open_sealed
	vdiskctl close d
	nv_writes -T device:/dev/tpmrm0 >anchored

	measure "an update"
	assert_fails 'PCR 14 changed' open_sealed
	open_sealed --key-file recovery
	vdiskctl close d
	vdiskctl key seal --key-file recovery /dev/vda /dev/vdb
	open_sealed --verify
	cmp -n 1M data /dev/mapper/d
	vdiskctl close d
}

# cut_power MILLISECONDS: that long after the machine has begun to work.
cut_power()
{
	local machine

	: >console
	boot work_until_the_power_fails --pid-file qemu.pid >console 2>&1 &
	machine=$!
	until grep -q "at work" console; do
		kill -0 $machine || fail "the machine did not boot: $(<console)"
		sleep 0.1
	done
	sleep "$(($1 / 1000)).$(printf %03d $(($1 % 1000)))"
	kill -KILL "$(<qemu.pid)" || fail "the machine stopped by itself: $(<console)"
	wait $machine
	assert_eq "$(tr -d '\r' <console | grep -v ^swtpm:)" "at work" "what the machine said"
}

test_a_sealed_machine_survives_reboots_power_cuts_and_an_update()
{
	local cut

	boot install_machine
	RANDOM=$SEED
	for ((cut = 0; cut < CUTS; cut++)); do
		cut_power $((RANDOM % 8000))
	done
	boot change_a_pcr_and_recover
	note "$CUTS power cuts, $(<share/anchored) anchors written, no false alarm"
}

run_tests "$@"
