# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the stores of this directory hold. Neither this nor an archive may ever change.

# shellcheck source=../content.sh
. "$(dirname "${BASH_SOURCE[0]}")/../content.sh"

# shellcheck disable=SC2034 # for those who include this
readonly JOURNAL_SIZE=128M

# write_round FILE ROUND: one chunk in each MiB.
write_round()
{
	local mib

	for ((mib = 0; mib < 128; mib++)); do
		printf '%-4096s' "round $2 at $mib" |
			dd of="$1" bs=4k seek=$((mib * 256 + ($2 + mib) % 4 / 2)) iflag=fullblock \
			   conv=notrunc status=none
	done
	sync "$1"
}
