/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How fragmented a disk and the free space are, from a sample. That takes a few reads, which
 * run in a work item, so that whoever asks need not wait for a device that hangs.
 */
#ifndef DM_VDISK_STORE_GAUGE_H
#define DM_VDISK_STORE_GAUGE_H

#include "move.h"

struct vd_gauge {
	struct vd_maps *maps;
	struct work_struct work;
	wait_queue_head_t wait;
	struct mutex lock;		/* one caller at a time */
	struct vd_map *disk;		/* kept open until the work is done, or NULL */
	bool busy;			/* the work owns what follows */
	int error;
	struct vd_fragmentation result;
};

void vd_gauge_init(struct vd_gauge *gauge, struct vd_maps *maps);
/* @disk is open, or NULL. -ETIMEDOUT: this or an earlier sample is still being read. */
int vd_gauge_read(struct vd_gauge *gauge, struct vd_map *disk, struct vd_fragmentation *result);

#endif
