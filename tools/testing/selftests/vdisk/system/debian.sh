#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 3000
#
# The packages of "make deb" in a whole Debian system, with systemd and udev.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../examples.sh
. "$SELFTESTS/examples.sh"
# shellcheck source=../system-lib.sh
. "$SELFTESTS/system-lib.sh"

test_dkms_builds_the_module_and_a_kernel_installs_even_if_it_cannot()
{
	local release other

	prepare_root
	release=$(ls root/lib/modules)
	assert_match "$(in_root dkms status)" "^dm-vdisk/.*, $release, .*: installed"

	# One is too old, one has no headers, and for one the build fails.
	mkdir root/lib/modules/{5.10,7.98,7.99}.0-1-amd64
	cp -a "root/lib/modules/$release/build" root/lib/modules/5.10.0-1-amd64
	mkdir -p root/lib/modules/7.99.0-1-amd64/build/include
	cp "root/boot/config-$release" root/lib/modules/7.99.0-1-amd64/build/.config
	echo 'modules: ; @exit 1' >root/lib/modules/7.99.0-1-amd64/build/Makefile
	for other in {5.10,7.98,7.99}.0-1-amd64; do
		assert_status 0 in_root run-parts --exit-on-error --regex '^d' --arg="$other" \
			/etc/kernel/postinst.d
		assert_match "$output" "not built for Linux $other. Its disks will not open"
		assert_eq "$(find "root/lib/modules/$other" -name '*.ko*')" ""
	done
	assert_match "$output" "make.log"

	in_root dkms uninstall "$(in_root dkms status | cut -d, -f1)" -k "$release"
	in_root /etc/kernel/header_postinst.d/dm-vdisk "$release"
	assert_match "$(in_root dkms status)" "^dm-vdisk/.*, $release, .*: installed"

	in_root dpkg --purge dm-vdisk-dkms
	assert_eq "$(find root/lib/modules -name 'dm-vdisk*')" ""
}

test_a_listed_disk_is_mounted_after_a_reboot_a_power_cut_and_the_loss_of_a_device()
{
	local devices=(--disk "1G,file=first" --disk "1G,file=second")

	prepare_root
	make_image /dev/vda
	example_lines "$guide/virtual-machines.rst" | grep /etc/lvm >share/hide-from-lvm
	example_lines "$guide/install.rst" | grep -A2 -Fx '[Timer]' >share/weekly.conf
	sed -n '/^    vdiskctl create/,/^$/p' "$TOP/README" >share/readme

	boot install "${devices[@]}"
	assert_status 0 boot after_reboot "${devices[@]}" --kill-on "cut the power"
	assert_match "$output" "cut the power"
	boot after_the_power_cut "${devices[@]}"
	boot with_one_device_gone --disk file=second
}

test_a_system_from_qcow2_boots_and_writes_while_it_is_corrupted_and_streamed()
{
	prepare_root
	make_image /dev/mapper/root
	qemu-img convert -O qcow2 debian.raw debian.qcow2
	head -c 8M /dev/urandom >share/payload

	assert_status 0 vm --kernel 6.1 --cpus 1 --timeout 2400 --share share --as-init \
		--disk 3G,file=first --disk 3G,file=second --kill-on "cut the power" \
		share/steps boot_from_the_image
	assert_match "$output" "cut the power"
	note "$(grep -i healed <<<"$output" | tr -s ' ')"

	rm debian.qcow2
	vdiskctl export --output after.raw first second
	debugfs -R "cat /root/payload" after.raw | cmp - share/payload
}

run_tests "$@"
