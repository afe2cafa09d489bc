/* SPDX-License-Identifier: GPL-2.0 */
/* Finding the file system in a source. */
#ifndef VDISKCTL_UNION_PARTITION_H
#define VDISKCTL_UNION_PARTITION_H

#include "open/backing.h"

struct partition {
	u64 offset;
	u64 length;
};

/*
 * Partition @number of @device. For 0: its only partition with ext2, ext3 or
 * ext4. A source without partitions is taken whole.
 */
struct partition partition_find(const char *name, struct vd_device *device, unsigned int number);

#endif
