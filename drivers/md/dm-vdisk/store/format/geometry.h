/* SPDX-License-Identifier: GPL-2.0 */
/* Which blocks of a device may hold data and pages. See the picture in ondisk.h. */
#ifndef DM_VDISK_STORE_GEOMETRY_H
#define DM_VDISK_STORE_GEOMETRY_H

#include "ondisk.h"

struct vd_geometry {
	u64 blocks;
	u64 far;
	unsigned int head_blocks;
	unsigned int far_blocks;
};

/* The blocks that a store can use of a device of @size bytes. */
u64 vd_geometry_blocks(u64 size);

/* The size of the log on devices of this many blocks, and of a near area with room for one. */
unsigned int vd_geometry_log_blocks(u64 blocks);
unsigned int vd_geometry_head_blocks(unsigned int log_blocks);
/* For a device that is added to a store, and about how many blocks one of @size bytes brings. */
struct vd_geometry vd_geometry_of_new(u64 size, u64 far);
u64 vd_geometry_new_usable(u64 size);
bool vd_geometry_valid(const struct vd_geometry *geometry);
void vd_geometry_decode(const struct vd_disk_member *raw, struct vd_geometry *geometry);
void vd_geometry_encode(const struct vd_geometry *geometry, struct vd_disk_member *raw);

/* How many blocks from @first up to @end are not reserved. */
u64 vd_geometry_usable(const struct vd_geometry *geometry, u64 first, u64 end);

/* Sets the bits of the reserved blocks in the bitmap of the group at @first. */
void vd_geometry_reserve(const struct vd_geometry *geometry, u64 first, unsigned long *bitmap);

#endif
