# SPDX-License-Identifier: GPL-2.0
#
# Installs vdiskctl and what ties it into systemd, udev, libvirt, man and bash.

PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
SYSTEMD_DIR ?= $(PREFIX)/lib/systemd
UDEV_DIR ?= $(PREFIX)/lib/udev
# libvirt looks nowhere else, whatever the prefix.
LIBVIRT_HOOK ?= /etc/libvirt/hooks/qemu.d/vdisk

# $(call put,MODE,FILE,DESTINATION)
put = install -D -m $(1) $(2) "$(DESTDIR)$(3)"
# The same for FILE.in, which is told where vdiskctl is.
fill_as = sed 's|@SBINDIR@|$(SBINDIR)|g' $(2).in | $(call put,$(1),/dev/stdin,$(3))
# $(call fill,MODE,FILE,FOLDER)
fill = $(call fill_as,$(1),$(2),$(3)/$(2))

.PHONY: install
install:
	$(call put,755,../vdiskctl,$(SBINDIR)/vdiskctl)
	$(call put,644,../vdiskctl.8,$(DATADIR)/man/man8/vdiskctl.8)
	$(call put,644,vdisktab.5,$(DATADIR)/man/man5/vdisktab.5)
	$(call put,644,../vdiskctl.bash,$(DATADIR)/bash-completion/completions/vdiskctl)
	$(call fill,644,vdisk@.service,$(SYSTEMD_DIR)/system)
	$(call fill,644,vdisk-scrub@.service,$(SYSTEMD_DIR)/system)
	$(call put,644,vdisk-scrub@.timer,$(SYSTEMD_DIR)/system/vdisk-scrub@.timer)
	$(call fill,644,vdisk-snapshot@.service,$(SYSTEMD_DIR)/system)
	$(call put,644,vdisk-snapshot@.timer,$(SYSTEMD_DIR)/system/vdisk-snapshot@.timer)
	$(call fill,755,vdisk-generator,$(SYSTEMD_DIR)/system-generators)
	$(call fill,644,61-vdisk.rules,$(UDEV_DIR)/rules.d)
	$(call fill_as,755,libvirt-hook,$(LIBVIRT_HOOK))
	[ -e "$(DESTDIR)/etc/vdisktab" ] || $(call put,644,vdisktab,/etc/vdisktab)
