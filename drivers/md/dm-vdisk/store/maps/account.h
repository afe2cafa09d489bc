/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Who has which part of the store, and quotas. A block counts for the oldest map that has it,
 * and so for the disk which that map belongs to. Nothing here does I/O.
 */
#ifndef DM_VDISK_STORE_ACCOUNT_H
#define DM_VDISK_STORE_ACCOUNT_H

#include "registry.h"

/* These need the maps' lock. */
void vd_map_charge(struct vd_maps *maps, struct vd_map *map, s64 blocks);
void vd_quota_set(struct vd_maps *maps, struct vd_map *disk, u64 bytes);
/* In blocks, or U64_MAX without a quota. */
u64 vd_quota_room(const struct vd_map *disk);
/* The part of that which lies above the low-water mark. */
u64 vd_quota_spare(struct vd_maps *maps, const struct vd_map *disk);

/*
 * These take it, if the disk has a quota. The first adds to *@taken what the second is to return.
 * -EAGAIN: writes in flight may need the room. -EDQUOT: there is none.
 */
int vd_quota_take(struct vd_maps *maps, struct vd_map *disk, unsigned int blocks,
		  unsigned int *taken);
void vd_quota_return(struct vd_maps *maps, struct vd_map *disk, unsigned int *taken);
/* Like vd_budget_patience(), for a write that has got -EDQUOT. */
long vd_quota_patience(struct vd_maps *maps, struct vd_map *disk);

#endif
