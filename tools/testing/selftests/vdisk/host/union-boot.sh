#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# vdiskctl union --boot, judged by sfdisk, e2fsck, debugfs and dpkg. system/union-boot.sh
# boots such a union.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

dpkg=var/lib/dpkg

# put FILE LINE...
put()
{
	mkdir -p "${1%/*}"
	printf '%s\n' "${@:2}" >>"$1"
}

# system DIRECTORY...: each gets what makes it a Debian 12.
system()
{
	local name

	for name; do
		put "$name/usr/lib/os-release" ID=debian 'VERSION_ID="12"'
		put "$name/etc/passwd" root:x:0:0::/root:/bin/sh
		put "$name/etc/group" root:x:0:
		ln -s ../usr/lib/os-release "$name/etc/os-release"
		package "$name" dpkg 1
	done
}

# [status=...] [arch=...] package DIRECTORY NAME VERSION [FIELD...]
package()
{
	local info=$2

	[[ $* != *"Multi-Arch: same"* ]] || info+=:${arch:-amd64}
	put "$1/$dpkg/status" "Package: $2" "Status: ${status:-install ok installed}" \
		"Maintainer: none" "Architecture: ${arch:-amd64}" "Version: $3" "${@:4}" \
		"Description: from $1" " Version: 0" ""
	put "$1/$dpkg/info/$info.list" "/$2-of-$1"
	touch "$1/$dpkg/info/$info.md5sums"
}

# disk IMAGE FILE-SYSTEM SECTOR SFDISK-LINE...: all else is noise, which stands for boot code
# and for the other partitions.
disk()
{
	head -c 6M /dev/urandom >"$1"
	put_bytes "$1" 440 72 /dev/zero
	printf '%s\n' "${@:4}" | sfdisk --quiet --wipe never "$1"
	put_bytes "$1" $(($3 * 512)) 2M "$2"
}

# root IMAGE DIRECTORY [MKE2FS-OPTION...]
root()
{
	file_system "$1" 2M "$2" -O ^has_journal "${@:3}"
}

# Makes a.img, which is a whole disk, and b.img from the directories a and b.
make_images()
{
	root a.fs a
	root b.img b
	disk a.img a.fs 2048 start=2048,size=4096
}

# unite [OPTION...] SOURCE...: leaves "report", union.raw, and the name of its checked root.
unite()
{
	rm -f u.vd union.raw
	vdiskctl union --boot --json --output u.vd "$@" >report
	vdiskctl export --output union.raw u.vd
	start=$(sfdisk --json union.raw | jq '.partitiontable.partitions |
		map(select(.type != "5")) | max_by(.size).start')
	root="union.raw?offset=$((start * 512))"
	e2fsck -fn "$root"
}

ask()
{
	debugfs -R "$1" "$root" 2>/dev/null
}

# assert_lines FILE LINE...
assert_lines()
{
	ask "cat $1" | diff - <(printf '%s\n' "${@:2}")
}

assert_lacks_features()
{
	local features

	features=$(ask features)
	assert_match "$features" extent
	[[ ! $features =~ $1 ]] || fail "the first source lacks ${BASH_REMATCH[0]}, but the union has it"
}

owner_of()
{
	ask "stat $1" | awk '$1 == "User:" { print $2 ":" $4 }'
}

# same_sectors IMAGE START COUNT
same_sectors()
{
	cmp -i $(($2 * 512)) -n $(($3 * 512)) "$1" union.raw
}

# assert_table_kept IMAGE NUMBER...: but for the place of these partitions, and the disk's end.
assert_table_kept()
{
	local changing="${*:2}"
	local filter='.partitiontable | del(.device, .lastlba) | .partitions[] |=
		(.node |= match("[0-9]+$").string |
		 if .node | test("^('${changing// /|}')$") then del(.start, .size) else . end)'

	diff <(sfdisk --json "$1" | jq "$filter") <(sfdisk --json union.raw 2>&1 | jq "$filter")
	assert_match "$(sfdisk --verify union.raw 2>&1)" "^union.raw:.No errors detected"
	cmp -n 446 "$1" union.raw
}

# refused REGEX [OPTION...] SOURCE...
refused()
{
	assert_fails "$1" vdiskctl union --boot --output refused.vd "${@:2}"
	[ ! -e refused.vd ] || fail "a store was left behind"
}

test_a_gpt_disk_keeps_all_but_the_size_of_its_root()
{
	put a/only-a a
	put b/only-b b
	root a.fs a -L root -U 11111111-2222-3333-4444-555555555555
	root b.img b -O ea_inode,large_dir
	disk a.img a.fs 6144 "label: gpt" \
		"a.img14: start=2048, size=2048, type=21686148-6449-6E6F-744E-656564454649" \
		"a.img15: start=4096, size=2048, type=uefi, name=ESP" \
		"a.img1: start=6144, size=4096, name=root, attrs=LegacyBIOSBootable"
	qemu-img convert -O qcow2 a.img a.qcow2

	unite --size 2G a.qcow2 b.img
	assert_table_kept a.img 1
	assert_eq "$start $(stat -c %s union.raw)" "6144 $((2 << 30))"
	same_sectors a.img 34 $((6144 - 34))
	assert_eq "$(jq -c '[.copied, .size]' report)" "[0,$((2 << 30))]"
	assert_le "$(jq .used report)" $((512 << 10))
	assert_match "$(blkid -p -O $((start * 512)) union.raw)" 'LABEL="root" UUID="11111111-2222-'
	assert_eq "$(ask "cat only-a")$(ask "cat only-b")" ab
	assert_lacks_features 'ea_inode|large_dir'
	vdiskctl check u.vd

	head -c 4090 /dev/urandom >value
	debugfs -w -R "ea_set -f value only-b user.large" b.img
	refused "b.img: /only-b has more attributes" a.img b.img

	# The backup alone describes the same disk.
	sfdisk --dump union.raw >table
	put_bytes union.raw 512 16K /dev/zero
	sfdisk --dump union.raw | diff table -
}

test_a_root_that_is_not_last_moves_and_the_other_partitions_stay()
{
	mkdir -p a/many
	(cd a/many && seq -f "%0200g" 50 | xargs touch)
	root a.fs a -O ^64bit,^metadata_csum
	disk a.img a.fs 63 start=63,size=4096,bootable start=6000,size=5001,type=5 \
		start=8048,size=2953,type=82

	unite a.img
	assert_table_kept a.img 1
	assert_eq "$start" 12288
	same_sectors a.img 1 62
	same_sectors a.img 4159 $((11001 - 4159))
	cmp -i 32K -n 2000K union.raw /dev/zero
	assert_lacks_features '64bit|metadata_csum'

	sfdisk --quiet --disk-id a.img 0x12345678
	assert_fails "a.img: .*has changed" vdiskctl export --output out u.vd
}

test_a_logical_root_with_small_blocks_takes_its_extended_partition_along()
{
	put a/file content
	root a.fs a -b 1024
	disk a.img a.fs 4096 start=63,size=1000,type=c start=2048,size=10000,type=5 \
		start=4096,size=4096 start=10240,size=1000,type=82
	unite a.img
	assert_table_kept a.img 2 5
	same_sectors a.img 63 1000
	same_sectors a.img 10240 1000
	assert_lines file content
}

test_disks_that_could_not_boot_are_refused()
{
	mkdir a
	root a.fs a
	refused "a.fs: has no partition table" a.fs
	disk a.img a.fs 2048 start=2048,size=4096 start=8192,size=2048
	refused "at least" --size 100M a.img
	refused "MBR cannot describe" --size 2049G a.img
	refused "give --sector-size 512" --sector-size 4096 a.img
	refused "first source has to win" --on-clash last a.img
	assert_status 2 vdiskctl union --force-release --dry-run a.img
	head -c 4500K a.img >short.img
	refused "partition 2 reaches past its end" short.img
	put_bytes a.img 470 4 <(printf '\x00\x10\x00\x00')
	refused "root partition overlaps" a.img

	disk a.img a.fs 4096 start=2048,size=6144,type=5 start=8192,size=2048 \
		"a.img5: start=4096,size=4096"
	refused "primary partition 2 follows it" a.img
	disk a.img a.fs 2048 "label: gpt" start=2048,size=4096
	cp a.img hybrid.img
	put_bytes hybrid.img 466 1 <(printf '\x0c')
	refused "hybrid MBR" hybrid.img
	put_bytes a.img 512 512 /dev/zero
	refused "GPT is damaged" a.img
	type=ext3 root a.fs a
	disk a.img a.fs 2048 start=2048,size=4096
	refused "is not ext4" a.img
}

# acl ID ID: names that user and that group, in the form that system calls take.
acl()
{
	perl -e 'print pack("V(vvV)*", 2, 1, 7, -1, 2, 6, shift, 4, 5, -1, 8, 4, shift,
			    16, 7, -1, 32, 0, -1)' "$@"
}

test_accounts_are_merged_and_files_follow_their_numbers()
{
	local name

	system a b
	put a/etc/passwd web:x:100:100::/: both:x:101:101:first:/: "# a comment"
	put a/etc/group web:x:100: both:x:101:web
	put a/etc/shadow root:first:1:::::: web:w:1:::::: db:stale:1::::::
	put a/etc/gshadow web:!:: both:first:web:web
	put b/etc/passwd db:x:100:100::/: both:x:102:70000:second:/: free:x:1000:70000::/: \
		alias:x:100:100::/:
	put b/etc/group db:x:100: both:x:70000:db,web
	put b/etc/shadow root:second:1:::::: db:d:1:::::: both:second:1::::::
	put b/etc/gshadow db:!:: both:second:db:db
	put b/$dpkg/statoverride "#100 #70000 640 /db" "db db 640 /both"
	mkdir b/db
	touch a/{web,orphan} b/{both,free}
	ln a/etc/passwd a/etc/passwd-
	make_images
	acl 100 70000 >old.acl
	debugfs -w -f - "a.img?offset=1048576" <<-EOF
		set_inode_field web uid 100
		set_inode_field web gid 100
		set_inode_field orphan uid 103
		set_inode_field etc/shadow mode 0100640
	EOF
	debugfs -w -f - b.img <<-EOF
		set_inode_field db uid 100
		set_inode_field db gid 100
		set_inode_field both uid 102
		set_inode_field both gid 70000
		set_inode_field free uid 1000
		set_inode_field free gid 0
		ea_set -f old.acl db system.posix_acl_access
		ea_set -f old.acl db system.posix_acl_default
	EOF

	unite a.img b.img
	assert_lines etc/passwd root:x:0:0::/root:/bin/sh web:x:100:100::/: both:x:101:101:first:/: \
		"# a comment" db:x:104:102::/: free:x:1000:101::/: alias:x:104:102::/:
	assert_lines etc/group root:x:0: web:x:100: both:x:101:web,db db:x:102:
	assert_lines etc/shadow root:first:1:::::: web:w:1:::::: db:d:1::::::
	assert_lines etc/gshadow web:!:: both:first:web,db:web,db db:!::
	assert_lines $dpkg/statoverride "#104 #101 640 /db" "db db 640 /both"
	ask "cat etc/passwd-" | cmp - a/etc/passwd
	assert_match "$(ask "stat etc/shadow")" "Mode: +0640"
	assert_eq "$(for name in web db both free; do owner_of $name; done | xargs)" \
		"100:100 104:102 101:101 1000:0"
	for name in access default; do
		ask "ea_get -f $name db system.posix_acl_$name"
		# Only the entries of named users and groups have a number.
		assert_eq "$(od -An -tu4 -w8 -j4 $name | awk 'NR == 2 || NR == 4 { print $2 }' | xargs)" \
			"104 101"
	done
	assert_eq "$(jq -r '.renumbered[] | [.[]] | join(" ")' report)" "$(printf 'b.img %s\n' \
		"group both 70000 101" "group db 100 102" "user both 102 101" "user db 100 104" \
		"user alias 100 104")"
	assert_match "$(vdiskctl union --boot --dry-run a.img b.img)" "user db of b.img, from 100 to 104"

	printf '\1\0\0\0\2\0\6\0' >short.acl
	debugfs -w -R "ea_set -r -f short.acl db system.posix_acl_access" b.img
	refused "b.img: has errors" a.img b.img
}

test_dpkg_knows_the_packages_of_both()
{
	local admin=(--admindir "got/$dpkg")

	command -v dpkg >/dev/null || skip "needs dpkg"
	system a b
	put a/$dpkg/info/format 1
	package a web 1
	package a lib 1 "Multi-Arch: same"
	package a tool 1
	status="deinstall ok config-files" package a back 1
	package b db 2
	package b lib 2 "Multi-Arch: same"
	arch=i386 package b lib 1 "Multi-Arch: same"
	arch=all package b tool 1
	put b/$dpkg/arch amd64 i386
	package b back 2
	put b/$dpkg/info/lib:amd64.postinst "of version 2"
	put a/$dpkg/triggers/File "/usr/lib lib:amd64"
	put b/$dpkg/triggers/File "/usr/lib lib:amd64/noawait" "/usr/db db"
	put a/var/lib/apt/extended_states "Package: "{lib,tool}$'\nAuto-Installed: 1\n'
	put b/var/lib/apt/extended_states "Package: "{lib,back}$'\nAuto-Installed: 1\n'
	put a/var/cache/debconf/config.dat "Name: shared" "Value: a" ""
	put b/var/cache/debconf/config.dat "Name: "{shared,db}$'\nValue: b\n'
	put a/usr/bin/tool original
	put b/usr/bin/tool replacement
	put b/$dpkg/diversions /usr/bin/tool /usr/bin/tool.real db
	put a/$dpkg/alternatives/editor auto /editor "" /usr/bin/tool 10 ""
	put b/$dpkg/alternatives/editor manual /editor page /page "" /usr/bin/tool.real 20 /text ""
	make_images

	unite a.img b.img
	mkdir got
	ask "rdump / got"
	assert_eq "$(dpkg "${admin[@]}" --audit 2>&1)" ""
	assert_eq "$(dpkg-query "${admin[@]}" -Wf '${Package}:${Architecture}=${Version} ')" \
		"back:amd64=2 db:amd64=2 dpkg:amd64=1 lib:amd64=1 lib:i386=1 tool:amd64=1 web:amd64=1 "
	assert_eq "$(dpkg-query "${admin[@]}" -L back lib:amd64 db | xargs)" \
		"/back-of-b /lib-of-a /db-of-b"
	[ ! -e got/$dpkg/info/lib:amd64.postinst ]
	assert_eq "$(jq -r '.versions[] | [.[]] | join(" ")' report)" "lib:amd64 a.img 1 b.img 2"
	assert_match "$(vdiskctl union --boot --dry-run a.img b.img)" "1 of a.img hides 2 of b.img"
	assert_lines $dpkg/triggers/File "/usr/lib lib:amd64" "/usr/db db"
	assert_eq "$(sed -n 's/Package: //p' got/var/lib/apt/extended_states | xargs)" "lib back"
	assert_lines var/cache/debconf/config.dat "Name: shared" "Value: a" "" "Name: db" "Value: b" ""
	assert_eq "$(dpkg-divert "${admin[@]}" --truename /usr/bin/tool)" /usr/bin/tool.real
	assert_eq "$(cat got/usr/bin/tool{,.real} | xargs)" "replacement original"
	assert_lines $dpkg/alternatives/editor auto /editor page /page "" /usr/bin/tool 10 "" \
		/usr/bin/tool.real 20 /text ""
}

test_other_releases_are_refused_unless_forced()
{
	local change reason

	system a b
	mkdir a/lib
	make_images
	while IFS='|' read -r change reason; do
		rm -rf c
		cp -a b c
		eval "$change"
		root c.img c
		refused "c.img: $reason.*--force-release" --force a.img b.img c.img
		assert_status 0 vdiskctl union --boot --dry-run --force-release a.img c.img
		assert_match "$output" "c.img: $reason"
	done <<-EOF
		sed -i s/12/13/ c/usr/lib/os-release|is debian 13, but a.img is debian 12
		sed -i s/debian/ubuntu/ c/usr/lib/os-release|is ubuntu 12
		rm c/usr/lib/os-release; ln -s os-release c/usr/lib/os-release|is of an unknown release
		sed -i s/amd64/arm64/ c/$dpkg/status|is for arm64
		ln -s usr/lib c/lib|has /lib as a symbolic link
	EOF
}

test_damaged_lists_are_refused_by_name()
{
	local change reason

	system a b
	put a/etc/passwd one:x:1:1::/: two:x:2:2::/:
	make_images
	while IFS='|' read -r change reason; do
		rm -rf c
		cp -a b c
		eval "$change"
		root c.img c
		refused "c.img: .*$reason" a.img c.img
	done <<-EOF
		put c/etc/passwd short:x:5|line 2 of /etc/passwd is not valid
		put c/etc/group big:x:4294967296:|line 2 of /etc/group is not valid
		put c/etc/passwd one:x:0:0::/:|0 is never renumbered
		put c/etc/passwd one:x:5:5::/: two:x:5:5::/:|two shares the number 5
		truncate -s 1G c/etc/shadow|/etc/shadow is larger than
		truncate -s 100 c/etc/group|/etc/group is not a text file
		mkfifo c/etc/gshadow|/etc/gshadow is not a regular file
		mv c/var c/moved; ln -s moved c/var|status is behind a symbolic link
		put c/$dpkg/status "Version: 1"|entry 2 of /$dpkg/status lacks a name
		put c/$dpkg/updates/0001 ""|dpkg was interrupted
		put c/$dpkg/diversions /a /b|line 1 of /$dpkg/diversions
		put c/$dpkg/diversions /a /.. :|line 1 of /$dpkg/diversions
		put c/$dpkg/alternatives/cut auto /link "" /choice|line 5 of .*/cut
	EOF
}

run_tests "$@"
