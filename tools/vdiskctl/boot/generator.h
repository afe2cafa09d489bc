/* SPDX-License-Identifier: GPL-2.0 */
/* Ties the entries of vdisktab into systemd's boot. */
#ifndef VDISKCTL_BOOT_GENERATOR_H
#define VDISKCTL_BOOT_GENERATOR_H

#include "vdisktab.h"

/* Writes, into @folder, the drop-ins and links for the disk's instance of vdisk@.service. */
void generate_units(const char *folder, const struct vdisktab_entry *entry);

#endif
