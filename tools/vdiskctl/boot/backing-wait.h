/* SPDX-License-Identifier: GPL-2.0 */
/* Waiting, at boot, for what the backing of a disk is stored on. */
#ifndef VDISKCTL_BOOT_BACKING_WAIT_H
#define VDISKCTL_BOOT_BACKING_WAIT_H

#include "vdisktab.h"

/* The files and devices of the entry's backing, as far as its devices can be read now. */
struct words entry_backing_files(const struct vdisktab_entry *entry);
/* Returns in any case: "open" knows whether the backing is needed, and says what is missing. */
void wait_for_backing(const struct vdisktab_entry *entry, bool ask_systemd);

#endif
