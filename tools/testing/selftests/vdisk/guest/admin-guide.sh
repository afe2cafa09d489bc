#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
# timeout: 900
# vm: --tpm=
#
# Runs the examples of the admin guide as they are written, one test for each
# page, and supplies what the text between them takes for granted.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../examples.sh
. "$SELFTESTS/examples.sh"

GUIDE=$TOP/Documentation/admin-guide

# page NAME: /dev/sdb, sdc and sdd are blank, and what the page opens gets closed.
page()
{
	local name

	[ -e /run/vm/job ] || skip "the examples overwrite devices and /etc; run them in vm"
	start_page "$GUIDE/$1.rst"
	for name in sdb sdc sdd; do
		ln -s "$(scratch_device 1G)" /dev/$name
		defer rm /dev/$name
	done
	defer dmsetup remove_all
	defer eval 'umount --quiet /dev/mapper/*'
}

# The disk "data", which most pages take to be open.
open_data()
{
	vdiskctl create --size 64M /dev/sdb /dev/sdc
	vdiskctl open data /dev/sdb /dev/sdc
}

uuid_of()
{
	vdiskctl info --json "$@" | jq -r .uuid
}

# with_real_names FILE: the links that page made, in place of their loop devices.
with_real_names()
{
	sed -i "s|$(realpath /dev/sdb)\b|/dev/sdb|; s|$(realpath /dev/sdc)\b|/dev/sdc|" "$1"
}

# ext4_image FILE NAME: holds an empty file of that name.
ext4_image()
{
	mkdir "tree-$2"
	touch "tree-$2/$2"
	mke2fs -q -t ext4 -b 4096 -d "tree-$2" "$1" 16M
}

settle()
{
	wait_until 120 has_status "$1" health=ok job=none
}

# The others show how to run benchmarks and tests, or explain the design.
test_every_page_with_examples_is_followed()
{
	local file name

	for file in "$GUIDE"/*/*.rst; do
		name=${file#"$GUIDE"/}
		case $name in
		*/performance.rst | */threat-model.rst | */dm-vdisk-design.rst) continue ;;
		esac
		[ -z "$(example_lines "$file")" ] ||
			grep -qx "	page ${name%.rst}" "$SELFTESTS/guest/admin-guide.sh" ||
			fail "no test follows $name"
	done
}

test_the_target()
{
	page device-mapper/dm-vdisk
	substitute /dev/vda /dev/sdb
	substitute /dev/vdb /dev/sdc
	pass_over 1 "0 <length> vdisk"
	run_to "dmsetup resume d"
	pass_over 1 "<message>"
	run_to "health=ok"
	end_of_page
}

# QEMU holds the disk open but runs no guest, so the test does the guest's writes.
test_the_walk_through()
{
	local machine

	page vdisk/walk-through
	noise 1M debian.raw
	qemu-img convert -O qcow2 debian.raw debian.qcow2
	mkdir -p /backup
	run_to "vdiskctl resize"
	substitute -nographic "-S -nodefaults -display none -daemonize -pidfile machine.pid"
	run_to qemu-system
	machine=$(<machine.pid)
	defer kill "$machine"
	run_to "vdiskctl status" >printed
	assert_eq "$(head -1 printed)" "web: ok"

	run_to "send --snapshot monday"
	noise 1M changed
	put changed web
	run_to "snapshot delete"
	assert_json 'map(.name) == ["tuesday"]' vdiskctl snapshot list --json web
	vdiskctl export --output tuesday.raw /backup/store.vdisk
	cmp -n 1M tuesday.raw changed
	run_to "open --disk restored"
	cmp -n 1M /dev/mapper/restored debian.raw

	kill "$machine"
	wait_until 120 test ! -e "/proc/$machine/fd/0"
	run_to "close pool"
	end_of_page
}

test_creating_and_running_disks()
{
	page vdisk/disks
	run_to "vdiskctl close data"
	substitute 0b7c6f0e-53a8-4a3c-9d0e-6f1f2b8c7a41 "$(uuid_of /dev/sdb /dev/sdc)"
	run_to "vdiskctl scan" >printed
	with_real_names printed
	shown_to /dev/sdc printed
	run_to "has grown"
	assert_disk data '.size == 200 * pow(2; 30) and (.devices | length) == 3'
	run_to detect-zeros
	assert_disk data '.size == 150 * pow(2; 30) and (.detect_zeros | not)'
	end_of_page
}

test_defragmenting_and_changing_the_devices()
{
	page vdisk/moving
	open_data
	noise 4M data
	put data data
	run_to "data 2"
	assert_disk data '.copies == 2 and (.auto_defrag | not) and .devices[1].state == "removed"'
	holds data data
	end_of_page
}

# The other hosts are this one.
ssh()
{
	bash -c "${*:2}"
}

test_backup_and_restore()
{
	page vdisk/backup
	open_data
	noise 1M first
	noise 1M second
	put first data
	run_to monday.qcow2
	zstd -dc data.raw.zst | cmp - /dev/mapper/data
	put second data seek=4
	run_to tuesday.qcow2
	qemu-img compare -f qcow2 -F raw tuesday.qcow2 /dev/mapper/data
	run_to "snapshot diff" >printed
	assert_eq "$(<printed)" "4194304 1048576 data"
	run_to "snapshot rotate"
	# The tests in system/ have systemd.
	pass_over 3 KEEP=

	run_to "--since monday"
	put first data seek=8
	run_to "--since tuesday"
	put second data seek=12
	cp /dev/mapper/data whole
	run_to moved
	holds moved whole

	noise 32 vault.key
	noise 32 new.key
	vdiskctl create --size 16M --encrypt --key-file vault.key --iter-time 0 vault.vdisk
	vdiskctl open --key-file vault.key vault vault.vdisk
	put first vault
	vdiskctl snapshot create vault monday
	put second vault seek=1
	vdiskctl snapshot create vault tuesday
	substitute "--encrypt" "--encrypt --iter-time 0"
	run_to "--snapshot tuesday new.vdisk"
	vdiskctl export --key-file new.key --output - new.vdisk | cmp - /dev/mapper/vault
	end_of_page
}

test_memory_and_tuning()
{
	local parameters=/sys/module/dm_vdisk/parameters name

	page vdisk/memory
	for name in cache_kib memory_mib; do
		defer eval "echo $(<$parameters/$name) >$parameters/$name"
	done
	run_to cached_bytes
	assert_eq "$(<$parameters/cache_kib)" $((2 << 20))
	take_to "options dm-vdisk"
	for name in ${taken[0]#options dm-vdisk}; do
		echo "${name#*=}" >"$parameters/${name%=*}"
	done
	end_of_page
}

test_checking()
{
	page vdisk/check
	vdiskctl create /dev/sdb /dev/sdc
	run_to --repair
	end_of_page
}

# system/debian.sh covers what needs the packages or systemd.
test_installing()
{
	page vdisk/install
	# The tests in system/ run what is passed over on this page.
	pass_over 2 "apt install"
	pass_over 3 "make install"

	open_data
	mkfs.ext4 -q /dev/mapper/data
	vdiskctl close data
	substitute 5c1e0a52-7d3b-4f0e-9a66-2b8f41c7d9e3 "$(uuid_of /dev/sdb /dev/sdc)"
	take_to degraded
	printf '%s\n' "${taken[@]}" >/etc/vdisktab
	take_to /srv/data
	printf '%s\n' "${taken[@]}" >/etc/fstab
	run_to "tab list"
	pass_over 2 "systemctl start"
	vdiskctl tab open data
	mkdir -p /srv/data
	run_to "mount /srv/data"

	vdiskctl create --empty /dev/sdd
	vdiskctl disk create --size 1M vm1 /dev/sdd
	substitute 0b7c6f0e-53a8-4a3c-9d0e-6f1f2b8c7a41 "$(uuid_of /dev/sdd)"
	take_to disk=vm1
	printf '%s\n' "${taken[@]}" >>/etc/vdisktab
	vdiskctl tab open pool
	vdiskctl tab open vm1
	pass_over 3 OnCalendar=weekly
	end_of_page
}

test_monitoring()
{
	local alert

	page vdisk/monitoring
	vdiskctl create /dev/sdb /dev/sdc
	vdiskctl open --degraded data /dev/sdb
	run_to "vdiskctl status" >printed
	with_real_names printed
	shown_to "device replace" printed

	mkdir -p /var/lib/prometheus/node-exporter
	run_to vdisk.prom
	take_to vdisk_errors_detected
	for alert in "${taken[@]}"; do
		[[ $alert =~ (vdisk_[a-z_]+)(\{(.*)\})? ]]
		grep "^${BASH_REMATCH[1]}{.*${BASH_REMATCH[3]}}" vdisk.prom
	done
	end_of_page
}

test_recovery()
{
	local half

	page vdisk/recovery
	open_data
	mkfs.ext4 -q /dev/mapper/data
	vdiskctl close data
	run_to --degraded
	run_to "device add"
	settle data
	run_to "device replace"
	run_to "vdiskctl close"
	assert_status 4 run_to --accept-loss
	take_to --accept-loss
	run_to "open --degraded"
	assert_has_status data health=degraded
	vdiskctl close data

	blkdiscard --force /dev/sdd
	vdiskctl create --force --size 64M /dev/sdb /dev/sdc
	for half in /dev/sdb /dev/sdc; do
		vdiskctl open --degraded data $half
		mkfs.ext4 -qF /dev/mapper/data
		vdiskctl close data
	done
	run_to --prefer
	settle data
	run_to scrub

	mount /dev/mapper/data /mnt
	vdiskctl snapshot create data monday
	run_to fstrim
	end_of_page
}

test_snapshots_backings_and_jobs()
{
	page vdisk/snapshots
	open_data
	mkfs.ext4 -q /dev/mapper/data
	mkdir -p /mnt/monday
	ext4_image debian.raw debian
	run_to "stream --wait"
	holds vm1 debian.raw

	vdiskctl scrub --speed 1 vm1
	take_to "status --watch"
	background eval "${taken[0]}" >watched
	wait_until 120 grep -q "Job: *scrub" watched
	run_to "job pace"
	assert_disk vm1 '.job | .reason == "user" and .speed == 20 * pow(2; 20)'
	vdiskctl job resume vm1
	wait $!
	end_of_page
}

test_many_disks_and_clones()
{
	page vdisk/many-disks
	noise 1M installer.raw
	qemu-img convert -O qcow2 installer.raw debian.qcow2
	run_to "disk delete"
	holds vm2 installer.raw
	run_to "disk list" >printed
	shown_to logs printed
	run_to "revert --keep"
	assert_json 'map(.name) == ["monday", "tuesday"]' vdiskctl snapshot list --json vm1
	run_to "vm2 none"
	assert_disk vm1 '.quota == 20 * pow(2; 30)'
	end_of_page
}

# Prints the second column of the table of what to imitate, a row on each line.
imitations()
{
	sed -n '/^To imitate/,/^$/p' "$GUIDE/vdisk/faults.rst" | cut -c41- | tr '\n' ' ' |
		grep -oP '\x60\K--[^\x60]+'
}

test_faults()
{
	local options

	page vdisk/faults
	run_to "scrub --wait"
	assert_disk test '.errors | .healed > 0 and .unrecoverable == 0'
	imitations >rows
	while read -ra options; do
		vdiskctl fault add "${options[@]}" test
		vdiskctl fault clear test
	done <rows

	run_to "--pointer block-bitmap"
	background dd if=/dev/mapper/test of=/dev/null bs=4K iflag=direct status=none
	substitute "--duration 10s" "--duration 1s"
	run_to "fault trace" >events
	grep -qw read events
	end_of_page
}

# on_server ADDRESS LINE...: as if on a host with that loopback address, and a /srv of its own.
on_server()
{
	local line

	mkdir -p "$1"
	rm -f "$1/pid"
	for line in "${@:2}"; do
		line=${line//\/srv/$PWD/$1}
		eval "${line/#nbdkit/nbdkit --ipaddr $1 --pidfile $1/pid}"
	done
	wait_until 120 test -s "$1/pid"
	defer eval "kill \$(<$1/pid)"
}

test_copies_on_other_hosts()
{
	local serve

	page vdisk/network
	printf '%s\n' "127.0.0.1 localhost one.example" "127.0.0.2 two.example" >/etc/hosts
	take_to nbdkit
	serve=("${taken[@]}")
	on_server 127.0.0.1 "${serve[@]}"
	on_server 127.0.0.2 "${serve[@]}"
	defer nbd-client -d /dev/nbd0
	defer nbd-client -d /dev/nbd1
	defer vdiskctl close d
	run_to "vdiskctl open"

	kill -KILL "$(<127.0.0.2/pid)"
	noise 64K data
	put data d
	assert_has_status d health=degraded
	on_server 127.0.0.2 "${serve[@]}"
	run_to "nbd-client two"
	truncate -s 64M stranger
	refused "is not a device that d is missing" device reattach d stranger
	run_to reattach
	settle d
	end_of_page
}

test_virtual_machines()
{
	page vdisk/virtual-machines
	vdiskctl create --size 64M /dev/sdb
	vdiskctl open guest /dev/sdb
	substitute discard=unmap "discard=unmap -S -nodefaults -display none -monitor stdio"
	run_to qemu-system <<<$'info block\nquit' >monitor
	grep "/dev/mapper/guest (raw)" monitor
	# The tests in system/ run the lines for libvirt and LVM.
	pass_over 5 "</disk>"
	pass_over 6 libvirtd
	pass_over 6 "snapshot revert"
	pass_over 3 system.devices

	echo start=2048 | sfdisk --quiet --no-reread --no-tell-kernel /dev/mapper/guest
	mkfs.ext4 -qF -E offset=$((2048 * 512)) /dev/mapper/guest 32M
	run_to "kpartx -d"
	vdiskctl close guest
	end_of_page
}

test_images()
{
	page vdisk/images
	noise 4M monday.raw
	qemu-img create -q -f qcow2 -b monday.raw -F raw debian.qcow2
	run_to "vdiskctl import"
	mkdir imported
	mv a.vd b.vd imported
	head -c 64K monday.raw | xz -0 >fedora.raw.xz
	run_to "xz -dc"
	vdiskctl export --output - c.vd | cmp - <(head -c 64K monday.raw)
	vdiskctl export --output - d.vd | cmp - <(head -c 64K monday.raw)
	run_to "stream --wait"
	holds vm monday.raw
	vdiskctl close vm

	cd imported || return
	run_to tuesday.qcow2
	qemu-img compare tuesday.qcow2 disk.vmdk
	run_to disk.raw.zst
	zstd -dc disk.raw.zst | cmp - ../monday.raw
	run_to esxi.vmdk
	qemu-img compare -f vpc azure.vhd esxi.vmdk
	qemu-img compare hyper-v.vhdx virtualbox.vdi

	rm a.vd
	vdiskctl import ../monday.raw a.vd
	dd if=/dev/urandom of=a.vd bs=4K count=1 conv=notrunc oflag=seek_bytes status=none \
		seek="$(vdiskctl layout --json a.vd | jq 'map(select(.kind == "data"))[0].offset')"
	run_to --salvage >printed
	shown_to "as zeros" printed
	end_of_page
}

test_unions()
{
	page vdisk/unions
	ext4_image debian.raw debian
	ext4_image tools.img tools
	ext4_image base.raw base
	qemu-img convert -O qcow2 debian.raw debian.qcow2
	vdiskctl import base.raw base.vd
	vdiskctl open base base.vd
	vdiskctl snapshot create base gold
	run_to "stream --wait"
	ls /mnt/{debian,tools,base}
	truncate -s 18M web.raw
	echo start=1M | sfdisk --quiet web.raw
	dd if=debian.raw of=web.raw bs=1M seek=1 conv=notrunc,sparse status=none
	qemu-img convert -O qcow2 web.raw web.qcow2
	qemu-img convert -O qcow2 tools.img database.qcow2
	run_to "open server"
	assert_match "$(sfdisk --dump /dev/mapper/server)" "start= *2048,"
	pass_over 1 "| head"
	end_of_page
}

# The TPM of the page's new host; the guest's own is the old host's.
start_second_tpm()
{
	mkdir new
	# The debug kernel has no seccomp.
	background swtpm socket --tpm2 --tpmstate dir=new --server type=unixio,path=new.tpm \
		--ctrl type=unixio,path=new.tpm.ctrl --flags not-need-init,startup-clear \
		--seccomp action=none
	wait_until 120 test -S new.tpm -a -S new.tpm.ctrl
}

test_keys()
{
	page vdisk/keys
	[ -e /dev/tpmrm0 ] || skip "needs vm --tpm="
	printf '#!/bin/sh\necho correct horse\n' >askpass
	chmod +x askpass
	export VDISK_ASKPASS=$PWD/askpass
	substitute "create --encrypt" "create --encrypt --iter-time 0"
	run_to "create --encrypt"
	run_to "key seal" >recovery
	run_to "vdiskctl open"
	vdiskctl close vault

	run_to "key backup"
	vdiskctl key erase --yes /dev/sdb /dev/sdc
	run_to "key restore"
	openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out notary.key
	openssl pkey -in notary.key -pubout -out notary.pem
	run_to --escrow
	vdiskctl key erase --yes /dev/sdb /dev/sdc
	run_to --private-key

	unset VDISK_ASKPASS
	tpm2_pcrextend -T device:/dev/tpmrm0 "7:sha256=$(printf %064d 1)"
	take_to "vdiskctl open"
	assert_status 1 eval "${taken[0]#\# }"
	take_to "PCR 7 changed"
	assert_match "$output" "^${taken[0]% ...}"
	run_to "key seal"

	start_second_tpm
	substitute "new# vdiskctl key migrate" "vdiskctl key migrate --tpm swtpm:path=new.tpm"
	substitute "new# vdiskctl open" "vdiskctl open --tpm swtpm:path=new.tpm"
	run_to "vdiskctl open"
	vdiskctl close vault

	vdiskctl open --key-file recovery --anchor tpm vault /dev/sdb /dev/sdc
	run_to vault.anchor
	test -s vault.anchor
	run_to mkswap
	end_of_page
}

run_tests "$@"
