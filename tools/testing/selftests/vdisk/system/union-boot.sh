#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 3600
#
# The union of a web server's image and a database server's, booted by its own GRUB.
# QEMU gets nothing but the disk and, for UEFI, the firmware.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../images/lib.sh
. "$SELFTESTS/images/lib.sh"

here=$SELFTESTS/system
firmware=/usr/share/OVMF

# Runs in the guest once it is up, and reports on the second serial port.
add_probe()
{
	install "$here/union-probe" "$1/usr/local/sbin"
	cat >"$1/etc/systemd/system/union-probe.service" <<-EOF
		[Unit]
		After=multi-user.target
		SuccessAction=poweroff
		FailureAction=poweroff
		[Service]
		ExecStart=/usr/local/sbin/union-probe
		StandardOutput=file:/dev/ttyS1
	EOF
	systemctl --root="$1" add-wants graphical.target union-probe.service
	systemctl --root="$1" mask getty.target e2scrub_reap.service \
		{apt-daily{,-upgrade},dpkg-db-backup,fstrim}.timer
	# Under emulation a busy host outlasts systemd's patience.
	printf '%s\n' DefaultTimeout{Start,Stop}Sec=20min DefaultDeviceTimeoutSec=20min \
		>>"$1/etc/systemd/system.conf"
}

# The server runs as "web", and only that user can read its page.
set_up_web()
{
	sed -i 's/"www-data"/"web"/' web/etc/lighttpd/lighttpd.conf
	sed -i 's/www-data/web/g' web/usr/lib/tmpfiles.d/lighttpd*.conf
	echo "a page" >web/var/www/html/index.html
	chmod 600 web/var/www/html/index.html
	chroot web chown -R web:web /var/{www/html,log/lighttpd,cache/lighttpd}
	add_probe web
}

# add_grub ROOT UUID: leaves the images of both kinds of GRUB in ROOT/boot/grub.
add_grub()
{
	local modules=(ext2 linux normal part_gpt part_msdos search_fs_uuid)

	mkdir -p "$1/boot/grub"
	printf '%s\n' "search.fs_uuid $2 root" "set prefix=(\$root)/boot/grub" >"$1/boot/grub/early.cfg"
	cat >"$1/boot/grub/grub.cfg" <<-EOF
		linux /vmlinuz root=UUID=$2 ro console=ttyS0 panic=-1
		initrd /initrd.img
		boot
	EOF
	chroot "$1" grub-mkimage -O i386-pc -o /boot/grub/core.img -p /boot/grub \
		-c /boot/grub/early.cfg biosdisk "${modules[@]}"
	chroot "$1" grub-mkimage -O x86_64-efi -o /boot/grub/core.efi -p /boot/grub \
		-c /boot/grub/early.cfg "${modules[@]}"
}

# put_bios_grub ROOT IMAGE SECTOR: as grub-install does, which needs a block device.
put_bios_grub()
{
	put_bytes "$2" 0 440 "$1/usr/lib/grub/i386-pc/boot.img"
	put_bytes "$2" $(($3 * 512)) 1M "$1/boot/grub/core.img"
	put_bytes "$2" $((0x5c)) 8 <(perl -e 'print pack("Q<", shift)' "$3")
	put_bytes "$2" $(($3 * 512 + 0x1f4)) 8 <(perl -e 'print pack("Q<", shift)' $(($3 + 1)))
}

# make_image ROOT gpt|dos: makes ROOT.qcow2. With a GPT, the root is the last partition
# on the disk, as in Debian's cloud images. With an MBR, swap follows it.
make_image()
{
	local uuid swap root_at swap_at

	uuid=$(</proc/sys/kernel/random/uuid)
	add_grub "$1" "$uuid"
	truncate -s 1100M disk.raw
	if [ "$2" = gpt ]; then
		root_at=64 swap_at=48 swap=PARTUUID=$(</proc/sys/kernel/random/uuid)
		sfdisk --quiet disk.raw <<-EOF
			label: gpt
			disk.raw14: start=1M, size=1M, type=21686148-6449-6E6F-744E-656564454649
			disk.raw15: start=2M, size=46M, type=uefi
			disk.raw2: start=48M, size=16M, type=swap, uuid=${swap#*=}
			disk.raw1: start=64M, size=1024M
		EOF
		put_bios_grub "$1" disk.raw 2048
		mkfs.vfat -C esp.img $((46 << 10))
		mmd -i esp.img ::EFI ::EFI/BOOT
		mcopy -i esp.img "$1/boot/grub/core.efi" ::EFI/BOOT/BOOTX64.EFI
		put_bytes disk.raw 2M 46M esp.img
	else
		root_at=1 swap_at=1026 swap=PARTUUID=1234abcd-05
		sfdisk --quiet disk.raw <<-EOF
			label-id: 0x1234abcd
			start=1M, size=1024M, bootable
			start=1025M, type=extended
			start=1026M, size=16M, type=swap
		EOF
		put_bios_grub "$1" disk.raw 1
	fi
	truncate -s 16M swap.img
	mkswap --quiet swap.img
	put_bytes disk.raw ${swap_at}M 16M swap.img
	printf '%s\n' "UUID=$uuid / ext4 defaults 0 1" "$swap none swap sw 0 0" >"$1/etc/fstab"
	mke2fs -q -F -t ext4 -U "$uuid" -d "$1" -E offset=$((root_at << 20)),nodiscard disk.raw 1024M
	qemu-img convert -O qcow2 disk.raw "$1.qcow2"
	rm -rf "$1" disk.raw esp.img swap.img
}

number_of()
{
	awk -F: -v name="$2" '$1 == name { print $3 }' "$1/etc/passwd"
}

# make_union gpt|dos: leaves it in union.raw.
make_union()
{
	local roots

	[ "$(id -u)" = 0 ] || skip "needs root"
	roots=$("$here/server-roots")
	cp -a "$roots"/{web,database} .
	assert_eq "$(number_of database redis)" "$(number_of web web)" "the number of redis"
	set_up_web
	make_image web "$1"
	make_image database "$1"

	vdiskctl union --boot --json --output union.vd web.qcow2 database.qcow2 >report
	assert_eq "$(jq .copied report)" 0 "the number of bytes copied"
	assert_eq "$(jq -r '.renumbered[] | "\(.kind) \(.name)"' report | xargs)" \
		"group redis user redis"
	note "$(jq -c '{ files, clashes, in_place, copied, used }' report)"
	vdiskctl export --output union.raw union.vd
}

# boot BIOS|UEFI [QEMU-OPTION...]: the disk stays as it was.
boot()
{
	local status=0

	timeout 1500 qemu-system-x86_64 -machine q35 -accel tcg -m 1G -nodefaults -display none \
		-no-reboot -serial file:console -serial file:answers \
		-drive file=union.raw,format=raw,if=virtio,snapshot=on "${@:2}" || status=$?
	tail -n 40 console
	assert_eq $status 0 "the status of QEMU"
	tr -d '\r' <answers | sed -n '/^firmware:/,$p' >answered
	diff - answered <<-EOF
		firmware: $1
		failed units:
		swap devices: 1
		web server: a page
		database: OK OK stored
		database files: redis:redis
		servers run as: web redis
		packages: installed installed
		dpkg --audit: 0
		dpkg --verify: 0
		apt-get check: 0
		pwck: 0
		grpck: 0
		purge: 0
		web server afterwards: a page
	EOF
}

test_a_union_with_a_gpt_boots_under_bios_and_under_uefi()
{
	make_union gpt
	boot BIOS
	boot UEFI -drive "if=pflash,format=raw,readonly=on,file=$firmware/OVMF_CODE_4M.fd" \
		-drive "if=pflash,format=raw,snapshot=on,file=$firmware/OVMF_VARS_4M.fd"
}

test_a_union_with_an_mbr_boots_though_its_root_partition_has_moved()
{
	make_union dos
	boot BIOS
}

run_tests "$@"
