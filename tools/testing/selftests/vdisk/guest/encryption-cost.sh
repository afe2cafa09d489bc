#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: 6.12
#
# Encryption adds at most 3% to the bytes that filling a disk sends to the devices.
# VDISK_COST_MIB=256 measures it on a disk of that size instead of 16 MiB.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly MIB=${VDISK_COST_MIB:-16}

# bytes_written DEVICE...
bytes_written()
{
	local device fields sum=0

	for device; do
		read -ra fields <"/sys/class/block/${device##*/}/stat"
		sum=$((sum + fields[6] * 512))
	done
	echo $sum
}

# cost plain|encrypted FIO-OPTION...: device bytes from the open to the end of the close.
cost()
{
	local before

	if [ "$1" = encrypted ]; then
		new_store --force --size "${MIB}M" "${devices[@]}"
		open_disk d --key-file key "${devices[@]}"
	else
		vdiskctl create --force --size "${MIB}M" "${devices[@]}"
		open_disk d "${devices[@]}"
	fi
	before=$(bytes_written "${devices[@]}")
	fio --name=cost --filename=/dev/mapper/d --direct=1 --ioengine=libaio --end_fsync=1 \
		--output=/dev/null "${@:2}"
	vdiskctl close d
	echo $(($(bytes_written "${devices[@]}") - before))
}

# compare WHAT GUEST-BYTES FIO-OPTION...
compare()
{
	local plain encrypted

	plain=$(cost plain --io_size="$2" "${@:3}")
	encrypted=$(cost encrypted --io_size="$2" "${@:3}")
	note "$1: $(jq -nr "[$plain, $encrypted] | map(. / $2 * 1000 | round / 1000) |
		\"\(.[0]) bytes per guest byte, and \(.[1]) encrypted\"")"
	assert_ge "$plain" $(($2 * ${#devices[@]})) "bytes written"
	assert_le $((encrypted * 100)) $((plain * 103)) "$1: 100 times the bytes written"
}

test_encryption_adds_under_3_per_cent()
{
	devices=("$(scratch_device $((4 * MIB))M)")
	compare sequential $((MIB << 20)) --rw=write --bs=1M
	compare "4 KiB random" $((MIB << 20)) --rw=randwrite --bs=4k --iodepth=32
}

run_tests "$@"
