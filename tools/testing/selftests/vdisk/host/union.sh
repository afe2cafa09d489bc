#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# vdiskctl union, judged by e2fsck and debugfs. guest/union.sh mounts it.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

# folder NAME: a folder with a file and a directory of its own, and with what all have.
folder()
{
	mkdir -p "$1/shared" "$1/only-$1"
	head -c 70000 /dev/urandom >"$1/shared/$1"
	echo "$1" >"$1/shared/clash"
}

# unite [OPTION...] SOURCE...: leaves the summary in "report" and a checked "union.raw".
unite()
{
	rm -f u.vd union.raw
	vdiskctl union --json --output u.vd "$@" >report
	vdiskctl export --output union.raw u.vd
	e2fsck -fn union.raw
}

ask()
{
	debugfs -R "$1" union.raw 2>/dev/null
}

# assert_union_of FOLDER...: the first wins.
assert_union_of()
{
	local i

	rm -rf wanted got
	mkdir wanted got
	for ((i = $#; i > 0; i--)); do
		cp -a "${!i}/." wanted
	done
	ask "rdump / got"
	diff -r --no-dereference --exclude lost+found wanted got
}

# partitioned IMAGE SFDISK-SCRIPT [SECTOR FILE-SYSTEM]...
partitioned()
{
	local image=$1

	truncate -s 64M "$image"
	printf '%b' "$2" | sfdisk --quiet "$image"
	shift 2
	while [ $# != 0 ]; do
		put_bytes "$image" $(($1 * 512)) 64M "$2"
		shift 2
	done
}

test_ext2_ext3_and_ext4_in_any_image_are_not_copied()
{
	folder a
	folder b
	folder c
	seq 1000000 >b/indirect
	file_system a.img 16M a -L root -U 11111111-2222-3333-4444-555555555555
	type=ext2 file_system b.img 32M b -I 128 -O ^ext_attr
	type=ext3 file_system c.img 16M c
	qemu-img convert -c -O qcow2 b.img b.qcow2
	qemu-img convert -O vmdk c.img c.vmdk
	cksum a.img b.qcow2 c.vmdk >before

	unite a.img b.qcow2 c.vmdk
	assert_union_of a b c
	assert_eq "$(jq -c '[.copied, .clashes, .files]' report)" "[0,2,5]"
	assert_le "$(jq .used report)" $((512 << 10))
	assert_match "$(blkid -p union.raw)" 'LABEL="root" UUID="11111111-2222-.*TYPE="ext4"'
	cksum a.img b.qcow2 c.vmdk | cmp - before
	vdiskctl check u.vd
}

test_the_later_may_win_or_a_clash_be_an_error()
{
	folder a
	folder b
	file_system a.img 8M a -L first
	file_system b.img 8M b
	unite --on-clash last a.img b.img
	assert_union_of b a
	assert_eq "$(e2label union.raw)" first

	assert_fails "/shared/clash: is in both a.img and b.img" \
		vdiskctl union --on-clash error --output none.vd a.img b.img
	assert_status 0 vdiskctl union --dry-run --output none.vd a.img b.img
	assert_eq "$output" "/shared/clash: a.img hides b.img"
	assert_eq "$(vdiskctl union --dry-run --json --on-clash last a.img b.img | jq -c .clashes)" \
		'[{"path":"/shared/clash","winner":"b.img","hidden":"a.img"}]'
	[ ! -e none.vd ]
}

test_partitions_are_found()
{
	local name

	for name in a b c d; do
		folder $name
		file_system $name.img 8M $name
	done
	partitioned old.img 'start=63, size=16384\n' 63 a.img
	partitioned gpt.img 'label: gpt\nsize=2048\nstart=4096, size=16384\n' 4096 b.img
	partitioned two.img 'start=2048, type=5\nstart=4096, size=16384\nstart=30001, size=16384\n' \
		4096 c.img 30001 d.img
	qemu-img convert -O qcow2 two.img two.qcow2

	assert_fails "two.qcow2: has several .*5: ext4, 6: ext4.*--partition" \
		vdiskctl union --dry-run old.img two.qcow2
	assert_fails "gpt.img: has no partition 1" vdiskctl union --dry-run --partition 1 gpt.img
	assert_status 2 vdiskctl union --dry-run --partition other=1 gpt.img
	unite --partition two.qcow2=6 old.img gpt.img two.qcow2
	assert_union_of a b d
	assert_eq "$(jq .copied report)" 0
}

test_small_blocks_and_inline_data_are_copied()
{
	mkdir a b
	seq 300000 >a/large
	echo -n tiny >a/tiny
	put_bytes a/holes 1024 1024 /dev/urandom
	put_bytes a/holes 3072 2048 /dev/urandom
	put_bytes a/holes 1000000 1 /dev/urandom
	seq 30 >b/inline
	mkdir b/inline-directory
	touch b/inline-directory/empty
	ln -s "$(seq -s/ 25)" b/link
	ln -s "$(seq -s/ 200)" a/long-link
	type=ext2 file_system a.img 8M a -b 1024
	file_system b.img 8M b -O inline_data

	unite a.img b.img
	assert_union_of a b
	assert_eq "$(jq .in_place report)" 0
	assert_eq "$(jq .copied report)" $((($(stat -c %s a/large) / 1024 + 6) * 1024 + 81))
	unite a.img
	rm a.img
	vdiskctl export --force --output union.raw u.vd
	assert_union_of a
}

test_large_blocks_and_clusters_are_not_copied()
{
	folder a
	folder b
	file_system a.img 64M a -b 65536 -O ^has_journal
	file_system b.img 64M b -O bigalloc -C 65536
	unite a.img b.img
	assert_union_of a b
	assert_eq "$(jq .copied report)" 0
}

# Where a plain ext4 would keep backups of its superblock, this source has data.
test_no_data_moves_for_metadata()
{
	mkdir a
	file_system a.img 1G a -O sparse_super2,^has_journal -E num_backup_sb=0
	debugfs -w -f - a.img <<-EOF
		write /dev/null file
		fallocate file 0 229375
		set_inode_field file size $((229376 * 4096))
	EOF
	unite a.img
	assert_eq "$(ask "stat file" | grep -o 'Blockcount.*')" \
		"$(debugfs -R "stat file" a.img | grep -o 'Blockcount.*')"
	assert_match "$(ask "dump_extents file")" Uninit

	put_bytes union.raw 0 8192 /dev/zero
	assert_status 1 e2fsck -fy union.raw
	assert_match "$(ask "stat file")" "Size: $((229376 * 4096))"
}

test_large_directories_and_fragmented_files_are_indexed()
{
	mkdir -p a/many b/many
	(cd a/many && seq -f "a-%0240g" 1500 | xargs touch)
	(cd b/many && seq -f "b-%g" 500 | xargs mkdir)
	python3 - <<-EOF
		with open("a/fragments", "wb") as file:
		    for block in range(1500):
		        file.seek(block * 8192)
		        file.write(b"%d" % block)
	EOF
	file_system a.img 32M a
	file_system b.img 16M b
	unite a.img b.img
	assert_union_of a b
	assert_match "$(ask "htree many")" "Root node dump"
	assert_match "$(ask "dump_extents fragments")" " 2/ 2 "
}

test_large_attributes_survive()
{
	mkdir a
	touch a/file
	file_system a.img 8M a -O ea_inode
	head -c 4090 <(seq 2000) >value
	debugfs -w -R "ea_set -f value file user.large" a.img
	debugfs -w -R "ea_set file user.small $(seq -s, 100)" a.img
	unite a.img
	ask "ea_get -f got file user.large"
	cmp got value
	assert_match "$(ask "ea_get file user.small")" ,99,100
}

test_a_block_with_two_owners_is_copied_for_the_second()
{
	mkdir a
	seq 100 >a/one
	file_system a.img 8M a
	debugfs -w -f - a.img <<-EOF
		write /dev/null two
		copy_inode one two
	EOF
	cp a/one a/two
	unite a.img
	assert_union_of a
	assert_eq "$(jq .copied report)" 4096
}

test_unfit_sources_are_refused_by_name()
{
	local change reason

	folder a
	file_system a.img 16M a
	while IFS='|' read -r change reason; do
		cp a.img bad.img
		debugfs -w -R "$change" bad.img
		assert_fails "bad.img: $reason" vdiskctl union --output u.vd a.img bad.img
	done <<-EOF
		feature needs_recovery|has an unreplayed journal
		set_super_value state 3|has errors
		set_super_value state 0|was not unmounted
		feature encrypt|uses encryption
		link shared shared/loop|has errors
		link <8> journal|has errors
		clri only-a|has errors
	EOF
	head -c 8M a.img >short.img
	assert_fails "short.img: is truncated" vdiskctl union --output u.vd short.img
	truncate -s 1M swap.img blank.img
	mkswap swap.img
	assert_fails "swap.img: holds swap" vdiskctl union --output u.vd a.img swap.img
	assert_fails "blank.img: holds no known" vdiskctl union --output u.vd blank.img
	assert_fails "at least" vdiskctl union --size 100M --output u.vd a.img
	assert_fails "a.img: is read by" vdiskctl union --force --output a.img a.img
	[ ! -e u.vd ]
}

test_moved_sources_are_found_and_changed_ones_refused()
{
	folder a
	folder b
	mkdir here
	file_system here/a.img 8M a
	file_system b.img 8M b
	qemu-img convert -O qcow2 b.img here/b.qcow2
	unite here/a.img here/b.qcow2
	mv here there

	assert_fails "a.img: .*missing" vdiskctl export --output out u.vd
	assert_fails "2 sources" vdiskctl export --backing there/a.img --output out u.vd
	vdiskctl export --backing there/a.img --backing there/b.qcow2 --output out u.vd
	cmp out union.raw
	e2label there/a.img changed
	assert_fails "a.img: has changed" \
		vdiskctl export --force --backing there/a.img --backing there/b.qcow2 --output out u.vd
}

test_the_union_can_be_grown()
{
	folder a
	file_system a.img 8M a
	unite a.img
	truncate -s 20G union.raw
	resize2fs union.raw
	e2fsck -fn union.raw
	assert_union_of a
}

run_tests "$@"
