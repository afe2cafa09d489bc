#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Reading /etc/vdisktab, the units made from it, and what "make install" puts in place.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

uuid=5c1e0a52-7d3b-4f0e-9a66-2b8f41c7d9e3

# listed FORMAT [ARGUMENT...]: the entries of the file that printf makes of these.
listed()
{
	# shellcheck disable=SC2059 # the format is the point
	printf "$@" >tab
	vdiskctl tab list --json --file tab | jq -c .
}

# line_refused REGEX LINE: the line is named, and the good one after it still counts.
line_refused()
{
	printf '\n%s\ngood /dev/sdz\n' "$2" >tab
	assert_fails "^vdiskctl: tab:2: [^"$'\n'"]*$1[^"$'\n'"]*"$'\n'"good: " \
		vdiskctl tab list --file tab
}

test_every_field_is_read()
{
	local options=degraded,noauto,nofail,_netdev,device-timeout=2min,read-only

	assert_eq "$(listed '%s\n' "d /dev/a,/b\\040c\\054d /k $options" | jq -c '.[0] | [.[]]')" \
		'["d",["/dev/a","/b c,d"],["--key-file=/k","--degraded","--read-only"],120000,true,true,true,true,false]'
	assert_eq "$(listed "d UUID=$uuid" | jq -c '.[0] | [.[]]')" \
		"[\"d\",[\"UUID=$uuid\"],[],30000,false,false,false,false,false]"
}

test_a_tpm_is_not_taken_for_a_relative_path()
{
	assert_eq "$(listed 'd /dev/a - anchor=tpm:2,tpm=device:/dev/tpm0' | jq -c '.[0].open_options')" \
		'["--anchor=tpm:2","--tpm=device:/dev/tpm0"]'
}

test_the_file_reads_the_same_however_it_was_typed()
{
	local plain variant

	plain=$(listed "a UUID=$uuid none degraded\nb /dev/b\n")
	assert_eq "$(jq length <<<"$plain")" 2
	for variant in \
		"a UUID=$uuid none degraded\r\nb /dev/b\r\n" \
		"a UUID=$uuid none degraded\rb /dev/b" \
		"\xef\xbb\xbfa UUID=$uuid none degraded\nb /dev/b\n" \
		"\xef\xbb\xbf# caf\xe9\r\n\r\n \ta\tUUID=$uuid\t\t-\tdegraded, # why\n\nb /dev/b \n" \
		"a\xc2\xa0uuid=\"${uuid^^}\" none defaults,degraded\nb /dev/b none defaults\n"; do
		assert_eq "$(listed "$variant")" "$plain" "$variant"
	done
}

test_a_wrong_line_is_named_and_spares_the_others()
{
	line_refused "no devices" "d"
	line_refused "not a valid name for a disk" "../d /dev/a"
	line_refused "not a valid name for a disk" "-d /dev/a"
	line_refused "over 56 bytes" "$(printf '%057d' 0) /dev/a"
	line_refused "not a UUID" "d UUID=123"
	line_refused "not an absolute path" "d /dev/a,b"
	line_refused "not an absolute path" "d /dev/a none anchor=b"
	line_refused "control character" 'd /a\012Before=x'
	line_refused "where the key file belongs" "d /dev/a degraded"
	line_refused "no option 'degarded'" "d /dev/a none degarded"
	line_refused "takes no value" "d /dev/a none degraded=no"
	line_refused "lacks its value" "d /dev/a none snapshot"
	line_refused "not a time" "d /dev/a none device-timeout=soon"
	line_refused "fifth field" "d /dev/a none degraded, nofail"
}

test_what_open_refuses_is_refused_in_the_same_words()
{
	local options words

	touch a b c
	for options in policy=enforced anchor=tpm:128 low-water=101 low-water=ten \
		no-space-timeout=soon no-space-timeout=2d snapshot=s,low-water=5 snapshot=a/b \
		"prefer=$PWD/c"; do
		IFS=, read -ra words <<<"$options"
		assert_fails "^vdiskctl: " vdiskctl open "${words[@]/#/--}" d "$PWD/a" "$PWD/b"
		output=${output#vdiskctl: }
		echo "d $PWD/a,$PWD/b none $options" >tab
		assert_eq "$(vdiskctl tab list --file tab 2>&1 || echo refused)" \
			"vdiskctl: tab:1: ${output%; see \'vdiskctl open --help\'}"$'\n'refused
	done
	line_refused "given twice" "d /dev/a,/dev/a"
	line_refused "at most 16" "d $(seq -s, -f /dev/d%g 18)"
	assert_eq "$(listed 'd /dev/a - policy=report,low-water=0,no-space-timeout=1d' | jq length)" 1
}

# mounts_of DEVICE [OPTIONS]: the paths, from here, whose mounts the generated unit requires.
mounts_of()
{
	echo "d $PWD/$1 none ${2:-}" >tab
	mkdir -p units
	vdiskctl tab units --file tab units
	sed -n "s|^RequiresMountsFor=\"$PWD/\(.*\)\"|\1|p" units/vdisk@d.service.d/* | paste -sd' '
}

test_units_wait_for_every_file_of_the_backing()
{
	mkdir stores images bases real
	qemu-img create -q -f qcow2 bases/base.qcow2 1M
	qemu-img create -q -f qcow2 -b ../bases/base.qcow2 -F qcow2 images/50%.qcow2
	vdiskctl create --allow-outside --backing images/50%.qcow2 stores/a.vd
	assert_eq "$(mounts_of stores/a.vd)" "stores/a.vd images/50%%.qcow2 bases/base.qcow2"
	assert_eq "$(mounts_of stores/a.vd no-backing)" stores/a.vd
	assert_eq "$(mounts_of b.vd "parent-key-file=$PWD/k1,parent-key-file=$PWD/k2")" "b.vd k1 k2"
	assert_eq "$(mounts_of stores/a.vd "backing=$PWD/moved")" "stores/a.vd moved"

	# As at boot: the folder is a link into a file system that is not mounted.
	rm -r bases
	ln -s real/bases bases
	assert_eq "$(mounts_of stores/a.vd)" "stores/a.vd images/50%%.qcow2  real/bases/base.qcow2"
	assert_eq "$(mounts_of stores/missing.vd)" stores/missing.vd
}

test_a_backings_name_cannot_add_a_line_to_a_unit()
{
	mkdir images
	head -c 1M /dev/zero >$'images/a\nBefore=x'
	vdiskctl create --backing $'images/a\nBefore=x' a.vd
	assert_eq "$(mounts_of a.vd)" "a.vd images"
	assert_status 1 grep Before=x units/vdisk@d.service.d/*
}

test_a_repeated_name_and_utf16_are_refused()
{
	printf 'd /dev/a\nd /dev/b\n' >tab
	assert_fails "tab:2: line 1 already lists 'd'" vdiskctl tab list --file tab
	iconv -t UTF-16 tab >wide
	assert_fails "save it as UTF-8" vdiskctl tab list --file wide
}

test_units_follow_the_options()
{
	cat >tab <<-'EOF'
		my-data /dev/disk/by-id/a-b,/srv/50%\040"x" /etc/key
		late /dev/b none nofail,noscrub,_netdev
		rare /dev/c none noauto,read-only
		guest /dev/d none libvirt,noscrub
	EOF
	mkdir units
	vdiskctl tab units --file tab units
	cd units
	assert_eq "$(find . -type l | sort)" "$(cat <<-'EOF'
		./dev-mapper-late.device.requires/vdisk@late.service
		./dev-mapper-my\x2ddata.device.requires/vdisk@my\x2ddata.service
		./dev-mapper-rare.device.requires/vdisk@rare.service
		./local-fs.target.wants/vdisk@my\x2ddata.service
		./remote-fs.target.wants/vdisk@late.service
		./timers.target.wants/vdisk-scrub@my\x2ddata.timer
	EOF
	)"
	assert_eq "$(tail -n +3 vdisk@my*.d/*)" "$(cat <<-'EOF'
		Before=local-fs.target
		After=blockdev@dev-disk-by\x2did-a\x2db.target
		RequiresMountsFor="/srv/50%% \"x\""
		RequiresMountsFor="/etc/key"
	EOF
	)"
	assert_status 1 grep Before= vdisk@late.service.d/*
}

test_probe_tells_a_device_of_a_store_from_a_blank_one()
{
	vdiskctl create --size 16M store
	assert_match "$(vdiskctl probe store)" \
		"^ID_FS_TYPE=vdisk_member.*ID_FS_UUID=$(vdiskctl info --json store | jq -r .uuid)"
	truncate -s 32M blank
	assert_status 1 vdiskctl probe blank
	assert_eq "$output" ""
}

test_install_honours_its_variables_and_keeps_an_existing_vdisktab()
{
	mkdir -p root/etc
	echo "mine /dev/a" >root/etc/vdisktab
	make -s -C "$TOP/tools/vdiskctl/system" install DESTDIR="$PWD/root" PREFIX=/opt/v
	assert_match "$(root/opt/v/sbin/vdiskctl tab list --file root/etc/vdisktab)" "^mine: "
	grep -q "^ExecStart=/opt/v/sbin/vdiskctl " root/opt/v/lib/systemd/system/vdisk@.service
}

run_tests "$@"
