# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the stored stores hold. Neither this nor an archive may ever change: a
# new version of the format adds an archive beside the old ones.

readonly STORED_SIZE=8M
readonly STORED_KEY="the key of the stored stores"

# write_text TARGET WORD OFFSET-IN-KIB: 64 KiB in which every sector differs.
write_text()
{
	seq -f "%511.0f$2" 1 128 | sed 's/^.\{'${#2}'\}//' |
		dd of="$1" bs=1k seek="$3" count=64 iflag=fullblock conv=notrunc,fsync status=none
}

# write_stage TARGET first|second|last: each stage overwrites part of the one before.
write_stage()
{
	case $2 in
	first)
		write_text "$1" first 0
		write_text "$1" end 8128
		;;
	second)
		write_text "$1" second 33
		;;
	last)
		write_text "$1" last 80
		fallocate --punch-hole --offset 8K --length 8K "$1"
		sync "$1"
		;;
	esac
}

# Makes the files first, second and last: the disk after each stage.
make_expected()
{
	local stage

	truncate -s $STORED_SIZE disk
	for stage in first second last; do
		write_stage disk $stage
		cp disk $stage
	done
}

# for_each_archive FUNCTION: runs it among the stores, the key and what they must hold.
for_each_archive()
{
	local archive

	for archive in "$SELFTESTS"/stored/*.tar.xz; do
		mkdir "${archive##*/}"
		cd "${archive##*/}" || return
		tar --extract --file "$archive"
		printf %s "$STORED_KEY" >key
		make_expected
		"$1"
		cd ..
	done
}
