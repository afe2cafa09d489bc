#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 1200
#
# The units of vdisktab under this machine's own systemd, in a guest that starts
# little else. It needs no packages built, so it can be run by itself.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

# The store, its backing and that image's parent each have a file system. Only
# a unit that asks for one has it mounted.
prepare_and_boot()
{
	local i folders=(stores images bases) devices=(/dev/vd{a,b,c})

	: >/etc/fstab
	for i in 0 1 2; do
		mkfs.ext4 -q "${devices[i]}"
		mount --mkdir "${devices[i]}" "/srv/${folders[i]}"
		echo "${devices[i]} /srv/${folders[i]} ext4 noauto" >>/etc/fstab
	done
	head -c 1M /dev/urandom | tee /srv/wanted >"/srv/bases/50% \"a\".raw"
	qemu-img create -q -f qcow2 -b "../bases/50% \"a\".raw" -F raw /srv/images/top.qcow2
	vdiskctl create --allow-outside --backing /srv/images/top.qcow2 /srv/stores/vm.vd
	printf word | vdiskctl create --size 1M --encrypt --key-file - --iter-time 0 \
		/srv/stores/vault.vd
	umount /srv/{stores,images,bases}
	printf '%s\n' "my-vm /srv/stores/vm.vd" "vault /srv/stores/vault.vd none nofail" \
		>/etc/vdisktab

	make -s -C "$TOP/tools/vdiskctl/system" install
	cat >/etc/systemd/system/job.service <<-EOF
		[Unit]
		DefaultDependencies=no
		Wants=local-fs.target systemd-journald.service systemd-udev-trigger.service
		After=local-fs.target
		[Service]
		WorkingDirectory=/run/vm
		ExecStart=/bin/bash -c 'bash /mnt/share/check; echo \$\$? >status; echo b >/proc/sysrq-trigger'
		StandardOutput=file:/dev/ttyS1
	EOF
	printf '%s\n' "[Unit]" DefaultDependencies=no {Requires,After}=umount.target \
		>/etc/systemd/system/unmounted.target
	# The guest's root may be that of a container, where systemd would run no udev.
	rm -f /.dockerenv /run/.containerenv
	exec env -i /lib/systemd/systemd --unit=job.service </dev/console >/dev/console 2>&1
}

has_question()
{
	compgen -G '/run/systemd/ask-password/ask.*'
}

check_the_boot()
{
	trap 'journalctl -b -n 60 --no-pager' EXIT
	cmp /dev/mapper/my-vm /srv/wanted

	wait_until 300 has_question
	grep -x NotAfter=0 "$(has_question)"
	printf word | /lib/systemd/systemd-reply-password 1 \
		"$(sed -n 's/^Socket=//p' "$(has_question)")"
	wait_until 300 systemctl --quiet is-active vdisk@vault

	# This is how a shutdown begins.
	systemctl start unmounted.target
	assert_eq "$(systemctl --failed --no-legend --plain 'srv-*' 'vdisk*')" "" "what failed"
	assert_eq "$(findmnt -rno TARGET -t ext4)" "" "what is still mounted"
	trap - EXIT
}

test_a_disk_opens_after_the_mounts_of_its_backing_and_closes_before_them()
{
	mkdir share
	guest_job check_the_boot has_question >share/check
	guest_job prepare_and_boot >job
	vm --cpus 1 --as-init --share share --disk 128M --disk 32M --disk 32M bash job
}

run_tests "$@"
