#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The admin guide's examples that need a build or libvirt.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../examples.sh
. "$SELFTESTS/examples.sh"

guide=$TOP/Documentation/admin-guide/vdisk

test_a_fresh_checkout_installs_from_source()
{
	local kernel staged=$PWD/staged

	kernel=$("$TOP/scripts/kernel" 6.12)
	mkdir checkout
	git -C "$TOP" ls-files | tar -C "$TOP" -cT - | tar -C checkout -x
	install -D /dev/stdin "$staged/etc/vdisktab" <<<"# mine"

	start_page "$guide/install.rst"
	# debian.sh installs the packages.
	pass_over 2 "apt install"
	substitute "sudo " ""
	cd checkout || return
	KDIR=$kernel/build DESTDIR=$staged run_to "make install"

	assert_eq "$(modinfo -F name "$staged/lib/modules/$(<"$kernel/release")"/updates/*)" dm_vdisk
	assert_status 0 "$staged/usr/local/sbin/vdiskctl" --version
	grep -q ^ExecStart=/usr/local/sbin/vdiskctl "$staged"/usr/local/lib/systemd/system/vdisk@.*
	grep -q '^exec /usr/local/sbin/vdiskctl libvirt' "$staged/etc/libvirt/hooks/qemu.d/vdisk"
	assert_eq "$(<"$staged/etc/vdisktab")" "# mine"
}

# libvirt's test driver parses a domain as the real ones do, and starts nothing.
test_libvirt_accepts_the_disk()
{
	start_page "$guide/virtual-machines.rst"
	pass_over 1 qemu-system
	take_to "</disk>"
	cat >domain.xml <<-EOF
		<domain type='test'>
		<name>guest</name><memory>1048576</memory><os><type>hvm</type></os>
		<devices>${taken[*]}</devices>
		</domain>
	EOF
	assert_status 0 virsh --connect test:///default "define --validate domain.xml; dumpxml guest"
	assert_match "$output" "cache='none' io='native' discard='unmap'"
	assert_match "$output" "<source dev='/dev/mapper/guest'/>"
}

run_tests "$@"
