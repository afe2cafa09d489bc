# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the stores of this directory hold. Neither this nor an archive may ever change.

# shellcheck source=../content.sh
. "$(dirname "${BASH_SOURCE[0]}")/../content.sh"

# Unpacks the stores beside the key, and the files that their disks must read as.
unpack_disks()
{
	tar --extract --file "$SELFTESTS/stored/disks/catalog.tar.xz"
	printf %s "$STORED_KEY" >key
	make_expected
	cp first right
	write_stage right last
	truncate -s "$STORED_SIZE" other
	write_text other other 4
}
