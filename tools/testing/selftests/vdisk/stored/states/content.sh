# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the stores of this directory hold. Neither this nor an archive may ever change.

# shellcheck source=../content.sh
. "$(dirname "${BASH_SOURCE[0]}")/../content.sh"

readonly STATES_MIB=64

# scatter TARGET WORD KIB: 4 KiB at that offset in each MiB, so that a job takes many steps.
scatter()
{
	perl -e 'my ($path, $word, $kib, $count) = @ARGV;
		open(my $disk, "+<", $path) or die "$path: $!";
		for my $mib (0 .. $count - 1) {
			sysseek($disk, ($mib * 1024 + $kib) * 1024, 0) or die $!;
			syswrite($disk, sprintf("%4096s", "$word $mib")) == 4096 or die $!;
		}' "$@" $STATES_MIB
	sync "$1"
}

# scatter_stage TARGET first|second|last: the second stage overwrites the first.
scatter_stage()
{
	scatter "$1" "$2" "$([ "$2" = last ] && echo 8 || echo 4)"
}

# Unpacks the stores beside the key, and the files first, second and last: the disk after each stage.
unpack_states()
{
	local stage

	tar --extract --file "$SELFTESTS/stored/states/format-1.tar.xz"
	printf %s "$STORED_KEY" >key
	truncate -s ${STATES_MIB}M disk
	for stage in first second last; do
		scatter_stage disk $stage
		cp disk $stage
	done
}
