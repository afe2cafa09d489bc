# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Builds and boots a Debian system that has the packages of "make deb". On top of lib.sh.

here=$SELFTESTS/system
debs=$TOP/build/deb
# shellcheck disable=SC2034 # for the tests
guide=$TOP/Documentation/admin-guide/vdisk

# DKMS runs in a chroot, because compiling under emulation takes half an hour.
install_packages()
{
	cp -a "$("$here/debian-root")" root
	cp share/*.deb root/tmp
	assert_status 0 in_root sh -c \
		'apt-get -qq update && apt-get -qq install --no-install-recommends /tmp/*.deb qemu-utils'
	in_root dpkg --purge vdiskctl
}

# Makes root/, with dm-vdisk-dkms installed and the dependencies of vdiskctl. The
# first test keeps a copy for the others, until the packages are built again.
prepare_root()
{
	[ "$(id -u)" = 0 ] || skip "needs root"
	mkdir share
	cp "$debs"/{dm-vdisk-dkms,vdiskctl}_*.deb "$here/steps" share
	if [ -e "$debs/root.tar" ]; then
		tar -xf "$debs/root.tar"
	else
		install_packages
		tar -cf "$debs/root.new" root
		mv "$debs/root.new" "$debs/root.tar"
	fi
}

in_root()
{
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount sh -c 'mount --rbind /dev root/dev && mount -t proc proc root/proc &&
		exec chroot root "$@"' - env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"
}

# make_image ROOT-DEVICE: turns root/ into debian.raw, vmlinuz and initrd.img.
make_image()
{
	install "$here/vdisk-job" root/usr/local/sbin
	cp "$here/vdisk-job.service" root/etc/systemd/system
	systemctl --root=root add-wants graphical.target vdisk-job.service
	systemctl --root=root mask getty.target e2scrub_reap.service {apt-daily{,-upgrade},fstrim}.timer
	# Under emulation a busy host outlasts systemd's patience.
	printf '%s\n' DefaultTimeout{Start,Stop}Sec=20min DefaultDeviceTimeoutSec=20min \
		>>root/etc/systemd/system.conf
	echo "$1 / ext4 defaults 0 0" >root/etc/fstab
	cp -L root/vmlinuz root/initrd.img .
	rm -rf root/usr/{include,lib/gcc,src} root/var/{cache,lib}/apt
	mkfs.ext4 -q -d root debian.raw 2G
	rm -rf root
}

# boot STEP [VM-OPTION...]: runs a function of share/steps in that system.
boot()
{
	vm --no-module --cpus 1 --timeout 1200 --share share --disk file=debian.raw "${@:2}" \
		--qemu="-kernel vmlinuz -initrd initrd.img" --append root=/dev/vda share/steps "$1"
}
