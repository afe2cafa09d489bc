/* SPDX-License-Identifier: GPL-2.0 */
/* Finding the file system in a source. */
#ifndef VDISKCTL_UNION_PARTITION_H
#define VDISKCTL_UNION_PARTITION_H

#include "open/backing.h"

/* At each end of a disk or a partition, where tables and signatures are. */
#define SIGNATURE_AREA	(256U << 10)
#define MAX_LOGICAL	128

struct partition {
	u64 offset;
	u64 length;
	unsigned int sector_size;	/* that its table counts in; 0 without a table */
};

/*
 * Partition @number of @device. For 0: its only partition with ext2, ext3 or
 * ext4. A source without partitions is taken whole.
 */
struct partition partition_find(const char *name, struct vd_device *device, unsigned int number);
/* Finds the tables of the logical partitions, and returns their number. */
unsigned int partition_boot_records(struct vd_device *device, unsigned int sector_size,
				    u64 offsets[MAX_LOGICAL]);

#endif
