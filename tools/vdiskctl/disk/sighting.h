/* SPDX-License-Identifier: GPL-2.0 */
/* Finding stores by looking at devices. */
#ifndef VDISKCTL_DISK_SIGHTING_H
#define VDISKCTL_DISK_SIGHTING_H

#include "cli/words.h"

/* The block devices of the store that "UUID=..." or a bare UUID names. Empty for a path. */
struct words scan_for_uuid(const char *operand);
/* Adds the block devices of the store with this UUID, if there are any. */
void scan_add_devices(const char *uuid, struct words *paths);
/* Whether every device of this store is there, as a block device. */
bool scan_is_complete(const u8 *uuid);

#endif
