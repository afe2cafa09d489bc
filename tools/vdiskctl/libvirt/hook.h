/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Opening and closing a domain's disks for libvirt, which holds the domain's lock meanwhile.
 * Nothing here may therefore call libvirt. Nor may it print to stdout, which libvirt takes for
 * new XML.
 */
#ifndef VDISKCTL_LIBVIRT_HOOK_H
#define VDISKCTL_LIBVIRT_HOOK_H

#include "boot/boot.h"
#include "domain.h"

/*
 * Opens those of the domain's disks that have the option "libvirt" in @tab. If one fails, this
 * releases the others again and returns false.
 */
bool hook_prepare(const struct domain *domain, const struct vdisktab *tab);
/* Closes what the hook has opened and no other domain needs. False if a disk stays open. */
bool hook_release(const struct domain *domain);
/* Dies if hook_prepare() would open a disk that the domain still uses on another host. */
void hook_check_migration(const struct domain *domain, const struct vdisktab *tab);

#endif
