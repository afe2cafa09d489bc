#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Stored stores that have a journal still read the same.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../stored/journal/content.sh
. "$SELFTESTS/stored/journal/content.sh"

has_journal()
{
	(($(od -An -j32 -N4 -tu4 "$1") & 8))
}

# keeps_its_content STORE [KEY-OPTION...]: before and after its buffer has been applied.
keeps_its_content()
{
	has_journal "$1"
	vdiskctl check "$@"
	vdiskctl export --force --output out "$@"
	cmp expected out

	vdiskctl disk create --size 1M second "$@"
	assert_status 1 has_journal "$1"
	vdiskctl check "$@"
	vdiskctl export --force --output out "$@"
	cmp expected out
}

test_stores_with_a_journal_are_sound_and_export_their_known_content()
{
	local round

	tar --extract --file "$SELFTESTS/stored/journal/journal.tar.xz"
	printf %s "$STORED_KEY" >key
	truncate -s "$JOURNAL_SIZE" expected
	for round in 1 2 3; do
		write_round expected $round
	done
	keeps_its_content plain
	keeps_its_content encrypted --key-file key
}

run_tests "$@"
