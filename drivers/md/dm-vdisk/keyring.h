/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The store's key comes from the kernel's keyrings, never from the table.
 */
#ifndef DM_VDISK_KEYRING_H
#define DM_VDISK_KEYRING_H

#include "store/store.h"

/* Copies the key "<type>:<description>" from the caller's keyrings. Wipe it after use. */
int vd_keyring_fetch(const char *name, u8 key[VD_KEY_SIZE], struct vd_error *err);

#endif
