#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Stores that earlier versions wrote still open in the kernel.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../stored/content.sh
. "$SELFTESTS/stored/content.sh"

open_all()
{
	local store

	for store in plain-* "--key-file key encrypted" "mirror-0 mirror-1"; do
		# shellcheck disable=SC2086 # several words
		open_disk d $store
		holds d last
		vdiskctl close d
	done
	open_disk s --snapshot first mirror-*
	holds s first
	vdiskctl close s
}

test_stored_stores_open_with_their_known_content()
{
	for_each_archive open_all
}

run_tests "$@"
