/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How the free space lies, as of the last checkpoint. A region is as long as the longest write,
 * and so worth emptying. These functions read bitmaps, and take the layer's lock.
 */
#ifndef DM_VDISK_STORE_REGIONS_H
#define DM_VDISK_STORE_REGIONS_H

#include "index.h"

#define VD_REGION_BLOCKS	VD_MAX_IO_BLOCKS

static_assert(VD_GROUP_BLOCKS % VD_REGION_BLOCKS == 0);

/* In blocks, of a sample of the devices. */
struct vd_free_sample {
	u64 total;
	u64 free;
	u64 scattered;			/* free, in runs of less than half a region */
};

int vd_regions_sample(struct vd_space *space, struct vd_free_sample *sample, gfp_t gfp);

/*
 * Adds to @vacating the regions that are cheapest to empty, as many as the holes in the others
 * can take. It looks at a few groups from *@cursor on, and returns 1 while there are more.
 */
int vd_regions_choose(struct vd_space *space, u64 *cursor, struct vd_runs *vacating);

#endif
