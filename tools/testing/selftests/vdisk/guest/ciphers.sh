#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernels: all
#
# The kernel's ciphers and OpenSSL's, which vdiskctl uses, agree.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

cipher_is_shared()
{
	head -c 1M /dev/urandom >from-tool
	head -c 1M /dev/urandom >from-kernel
	head -c 32 /dev/urandom >key
	vdiskctl import --encrypt --cipher "$1" --key-file key --iter-time 0 --size 2M from-tool a
	open_disk d --key-file key a
	assert_match "$(dmsetup status d)" " cipher=$1 "
	cmp -n 1M from-tool /dev/mapper/d
	dd if=from-kernel of=/dev/mapper/d bs=1M seek=1 oflag=direct status=none
	vdiskctl close d
	vdiskctl export --key-file key --output both.raw a
	cat from-tool from-kernel | cmp - both.raw
}

test_the_kernel_and_vdiskctl_read_each_others_aes_gcm()
{
	cipher_is_shared aes-256-gcm
}

test_the_kernel_and_vdiskctl_read_each_others_chacha20_poly1305()
{
	cipher_is_shared chacha20-poly1305
}

run_tests "$@"
