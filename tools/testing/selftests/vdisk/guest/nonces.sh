#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The cipher adds a key stream that depends only on the key and the nonce. So
# when every sector holds the same data, two equal blocks on the devices mean a
# repeated nonce, even for a write that no map or log ever recorded.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly SECTORS=64

write_same_data()
{
	head -c $((SECTORS * BLOCK)) /dev/zero | tr '\0' x |
		dd of=/dev/mapper/d bs=64K iflag=fullblock oflag=direct status=none "$@"
}

# crash FROM TO: opens a copy of an image, writes twice, and keeps what a crash would leave.
crash()
{
	cp "$1" running
	open_disk d --key-file key running
	write_same_data conv=fsync
	write_same_data
	cp running "$2"
	vdiskctl close d
	echo "$1 $2" >>runs
}

# Prints how many data blocks the runs wrote, and how many different ones.
count_ciphertexts()
{
	/usr/bin/python3 -c '
def blocks(path):
    data = open(path, "rb").read()
    return [data[at:at + 4096] for at in range(0, len(data), 4096)]
written = [new for run in open("runs") for old, new in zip(*map(blocks, run.split()))
           if old != new and any(new) and not new.startswith((b"dmvd", b"dm-vdisk"))]
print(len(written), len(set(written)))'
}

test_no_nonce_repeats_across_crashes_and_copies()
{
	local written different

	new_store --size 1M --capacity 16M image
	crash image first
	crash first second
	crash first twin-of-second
	crash image twin-of-first
	read -r written different < <(count_ciphertexts)
	assert_eq "$written" $((4 * 2 * SECTORS)) "the number of sectors written"
	assert_eq "$different" "$written" "the number of different ciphertexts"
}

run_tests "$@"
