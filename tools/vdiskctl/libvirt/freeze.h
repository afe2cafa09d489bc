/* SPDX-License-Identifier: GPL-2.0 */
/* Freezing a guest's file systems, through virsh and the guest's agent. Not for the hook. */
#ifndef VDISKCTL_LIBVIRT_FREEZE_H
#define VDISKCTL_LIBVIRT_FREEZE_H

#include "domain.h"

/* Asks libvirt about the domain with this name, UUID or number. */
struct domain domain_look_up(const char *name);

struct freeze;

/* However this process ends after the call, the guest is thawed again. @name is for messages. */
struct freeze *guest_freeze(const struct domain *domain, const char *name);
/* Frees @freeze. Returns false, after a warning, if the guest may still be frozen. */
bool guest_thaw(struct freeze *freeze);

#endif
