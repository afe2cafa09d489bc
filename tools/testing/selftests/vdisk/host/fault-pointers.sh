#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# "vdiskctl fault pointers", checked with the file systems' own tools.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# make_ext MKE2FS-OPTION...: the image has a plain file, a sparse one and a directory.
make_ext()
{
	local block

	mkdir -p files/directory
	seq 2000 >files/plain
	for block in 0 2 4 6 8 14 1040; do
		echo data | dd of=files/sparse bs=4K seek=$block conv=notrunc status=none
	done
	mke2fs -qF -d files "$@" image 32M
}

make_ntfs()
{
	truncate -s 8M image
	mkntfs --quiet --force --quick "$@" image 2>/dev/null
	seq 2000 >plain
	ntfscp image plain plain
}

# aim POINTER TARGET [OPTION...]: writes what the rules would show into the file "aimed".
aim()
{
	local rules rule offset

	cp --sparse=always image aimed
	rules=$(vdiskctl fault pointers --pointer "$1" --target "$2" "${@:3}" image)
	for rule in $rules; do
		offset=${rule#*offset=}
		basenc --base16 -d <<<"$(tr a-f A-F <<<"${rule#*value=}")" |
			dd of=aimed bs=1 seek="${offset%%,*}" conv=notrunc status=none
	done
}

survey()
{
	vdiskctl fault pointers --json image | jq -r "$1"
}

# Each pointer is aimed at block 4321, and debugfs must show that, with good checksums.
assert_debugfs_follows()
{
	local pointers name inode request

	pointers=$(survey '.pointers[] | "\(.name) \(.inode)"')
	while read -r name inode; do
		aim "$name" 4321 --fix-checksum
		request="stat <$inode>"
		[ "$inode" != 0 ] || request=stats
		assert_match "$(debugfs -c -R "$request" aimed 2>&1)" '(:|at )4321\b'
	done <<<"$pointers"
}

test_debugfs_follows_the_pointers_of_ext3()
{
	make_ext -t ext3 -b 4096 -g 2048
	assert_eq "$(survey '.absent | join(" ")')" "extent-index extent-data attributes"
	assert_ge "$(survey '.targets | length')" 14
	assert_debugfs_follows
}

test_debugfs_follows_the_pointers_of_ext4()
{
	make_ext -t ext4 -b 4096
	assert_eq "$(survey '.pointers | length')" 9
	assert_debugfs_follows
}

test_debugfs_follows_the_pointers_of_ext2_with_small_blocks()
{
	make_ext -t ext2 -b 1024
	assert_eq "$(survey '.absent[0]')" journal-superblock
	assert_eq "$(survey '.targets[] | select(.name == "superblock-backup") | .block')" 8193
	assert_debugfs_follows
}

test_the_checksum_is_stale_unless_it_is_made_good()
{
	make_ext -t ext4 -b 4096
	aim file-data free
	assert_match "$(debugfs -R 'stat plain' aimed 2>&1)" 'checksum does not match'
	aim block-bitmap free
	assert_match "$(dumpe2fs aimed 2>&1 || true)" 'EXPECTED 0x'
	aim block-bitmap free --fix-checksum
	assert_fails '^$' grep 'EXPECTED 0x' <(dumpe2fs aimed 2>&1)
}

test_a_pointer_aimed_at_itself_changes_nothing()
{
	local names name

	make_ntfs
	names=$(survey '.pointers[] | select(.resident | not) | .name')
	assert_eq "$(wc -l <<<"$names")" 11
	for name in $names; do
		aim "$name" self
		cmp image aimed
	done
}

test_ntfsinfo_follows_a_run_that_needs_more_bytes()
{
	local block

	make_ntfs -c 1024
	for block in 0x7 0xfffffff0 0x7fffffffffffff; do
		aim file-data "$block"
		assert_match "$(ntfsinfo -v -F plain aimed 2>&1)" "0x0[[:space:]]+${block}[[:space:]]+0x9"
	done
}

test_a_resident_index_is_named_as_such()
{
	make_ntfs
	assert_eq "$(survey '[.pointers[] | select(.resident) | .name] | join(" ")')" \
		"secure-sdh secure-sii"
	assert_fails 'secure-sii: resident' vdiskctl fault pointers --pointer secure-sii --target free image
}

test_unknown_names_get_the_known_ones()
{
	make_ext -t ext3
	assert_fails 'no such pointer.*block-bitmap, inode-bitmap' \
		vdiskctl fault pointers --pointer nonsense --target free image
	assert_fails 'no such target.*superblock, .*past-end' \
		vdiskctl fault pointers --pointer file-data --target nonsense image
	assert_fails 'too narrow' \
		vdiskctl fault pointers --pointer file-data --target $((1 << 32)) image
	assert_status 2 vdiskctl fault pointers --pointer file-data image
	truncate -s 1M swap
	mkswap swap
	assert_fails 'holds swap.*ext2, ext3, ext4, ntfs' vdiskctl fault pointers swap
}

test_a_name_with_a_question_mark_is_just_a_name()
{
	make_ext -t ext4
	mv image 'what?offset=1'
	vdiskctl fault pointers 'what?offset=1'
}

test_a_cut_image_is_refused()
{
	make_ext -t ext4 -b 4096
	truncate -s 6K image
	assert_fails 'cannot read the ext4' vdiskctl fault pointers image
	make_ntfs
	truncate -s 6K image
	assert_fails '^vdiskctl: image: ' vdiskctl fault pointers image
}

run_tests "$@"
