#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# A union under the kernel, beside overlayfs on the same sources.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

# Every kind of file and attribute, and a program. Names in common/ clash.
populate()
(
	cd "$1"
	mkdir -p common/deep bin
	cp /bin/busybox "bin/busybox-$1"
	echo "$1" >common/deep/clash
	echo "$1" >"common/$1"
	ln "common/$1" "$1-link"
	ln common/deep/clash "$1-survivor"
	ln -s "common/$1" "$1-short"
	ln -s "$(seq -s/ 100)" "$1-long"
	mknod "$1-char" c 300 70000
	mknod "$1-block" b 8 1
	mkfifo "$1-fifo"
	perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); bind(S, pack_sockaddr_un(shift))' \
		"$1-socket"
	put_bytes "$1-holes" 1000000 5000 /dev/urandom
	truncate -s 2M "$1-holes"
	chown 100000:70000 "$1-holes"
	chmod 6751 "$1-holes"
	touch -d "2100-01-02 03:04:05.123456789" "$1-holes"
	setfattr -n user.from -v "$1" common "$1-holes"
	setfattr -n trusted.long -v "$(seq -s, 150)" "common/$1"
	setfattr -h -n trusted.link -v 1 "$1-short"
	setfacl -m u:1234:rx,d:g:99:rw common/deep
)

# source_at NAME [MKE2FS-OPTION...]: leaves NAME.img mounted on NAME.
source_at()
{
	mke2fs -q -t ext4 -b 4096 "${@:2}" "$1.img" 24M
	mount_at "$1" "$1.img" -o loop
	populate "$1"
}

test_a_union_shows_what_overlayfs_does_and_outlives_its_sources()
{
	local name helpers

	helpers=$(backing_helpers)
	source_at a
	source_at b -O ^extent,^64bit
	source_at c -b 1024 -O inline_data
	fallocate -l 1M a/reserved
	mkdir a/mixed c/mixed b/hidden
	touch a/mixed/a b/mixed c/mixed/c a/hidden b/hidden/b
	umount a b c
	for name in a b c; do
		mount_at $name $name.img -o loop,ro
	done
	truncate -s 32M disk.img
	echo start=63 | sfdisk --quiet disk.img
	put_bytes disk.img $((63 * 512)) 24M a.img
	qemu-img convert -O qcow2 b.img b.qcow2

	vdiskctl union --output u.vd disk.img b.qcow2 c.img
	open_disk u u.vd
	e2fsck -fn /dev/mapper/u
	mount_at union /dev/mapper/u
	assert_like_overlay union a b c
	assert_eq "$(stat -c %h union/a-survivor union/b-survivor union/b-link | xargs)" "2 1 2"
	assert_eq "$(stat -c %b union/a-holes)" "$(stat -c %b a/a-holes)"
	assert_match "$(filefrag -v union/reserved)" unwritten
	for name in a b c; do
		chroot union "/bin/busybox-$name" cat "/common/$name"
	done | xargs | grep -x "a b c"

	echo more >>union/common/b
	head -c 8M /dev/urandom >union/new
	rm union/bin/busybox-a
	tree_listing union >written.list
	vdiskctl stream --pace none --wait u
	wait_until 60 no_helpers_but "$helpers"
	umount union a b c
	vdiskctl close u
	rm ./*.img b.qcow2

	open_disk u u.vd
	e2fsck -fn /dev/mapper/u
	mount_at union /dev/mapper/u
	tree_listing union | diff written.list -
}

test_a_union_that_boots_shows_the_other_partitions_and_new_owners()
{
	mkdir -p {a,b}/etc
	echo web:x:100:0::/: >a/etc/passwd
	echo db:x:100:0::/: >b/etc/passwd
	echo data >b/file
	chown 100 b/file
	file_system a.img 2M a -O ^has_journal
	file_system b.img 2M b -O ^has_journal
	mount_at mounted b.img -o loop
	setfacl -m u:100:r,g:100:w mounted/file
	umount mounted
	head -c 5M /dev/urandom >disk.img
	put_bytes disk.img 446 66 /dev/zero
	printf '%s\n' start=1M,size=2M start=3M,size=2M | sfdisk --quiet disk.img
	put_bytes disk.img 1M 2M a.img

	vdiskctl union --boot --output u.vd disk.img b.img
	open_disk u u.vd
	cmp -i 512 -n 1023K disk.img /dev/mapper/u
	cmp -i 3M -n 2M disk.img /dev/mapper/u
	mount_at union /dev/mapper/u -o offset=5M
	assert_eq "$(<union/file)" data
	assert_match "$(getfacl -n union/file | xargs)" "owner: 101 .* user:101:r-- .* group:100:-w-"
}

test_a_snapshot_can_be_a_source()
{
	local helpers

	helpers=$(backing_helpers)
	mkdir a b
	echo a >a/a
	echo b >b/b
	file_system a.img 8M a
	file_system b.img 8M b
	vdiskctl import a.img a.vd
	open_disk base a.vd
	vdiskctl snapshot create base gold
	vdiskctl union --output u.vd base@gold b.img
	assert_fails "clone|h[eo]ld" vdiskctl snapshot delete base gold

	open_disk u u.vd
	mount_at union /dev/mapper/u
	assert_eq "$(cat union/a union/b | xargs)" "a b"
	umount union
	vdiskctl close u
	wait_until 60 no_helpers_but "$helpers"

	open_disk u u.vd
	vdiskctl stream --pace none --wait u
	vdiskctl close u
	vdiskctl snapshot delete base gold
}

run_tests "$@"
