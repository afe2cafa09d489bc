/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How maps stem from each other. A map shares with its parent all that was born no later than
 * that, so no block needs a count of its users.
 *
 * A deleted map stays until a merge has freed what only it has. It can be merged once it has
 * one child at most, its heir, which then takes its parent. With more children it is a fork.
 */
#ifndef DM_VDISK_STORE_LINEAGE_H
#define DM_VDISK_STORE_LINEAGE_H

#include "registry.h"

struct vd_merge {
	struct vd_map *victim;	/* or NULL */
	u64 cursor;
	u64 first_kept;		/* of what the heir has let go ahead of the cursor, unfreed */
};

/* Whether nothing may read this part of @map any more. */
static inline bool vd_merged(const struct vd_merge *merge, const struct vd_map *map, u64 end)
{
	return map == merge->victim && end <= merge->cursor;
}

/* What @map has that was born after this, its parent has not. */
static inline vd_gen_t vd_map_base(const struct vd_map *map)
{
	return map->parent ? map->parent->generation : vd_gen(0);
}

static inline struct vd_map *vd_map_heir(struct vd_map *map)
{
	return list_first_entry_or_null(&map->children, struct vd_map, sibling);
}

static inline bool vd_map_branches(const struct vd_map *map)
{
	return !list_empty(&map->children) && !list_is_singular(&map->children);
}

/* With the maps' lock: a block of @disk that ends at @end is its alone if born after this. */
vd_gen_t vd_disk_floor(struct vd_maps *maps, const struct vd_map *disk, u64 end);

/* Within a freeze, with the memory prepared. A disk is empty, or starts from its @origin. */
struct vd_map *vd_disk_add(struct vd_maps *maps, const char *name, u64 time, struct vd_map *origin);
struct vd_map *vd_snapshot_add(struct vd_maps *maps, struct vd_map *disk, const char *name, u64 time);
/* Each gets the content and the parent of the other. The lost ranges of @disk are forgotten. */
void vd_disks_exchange(struct vd_maps *maps, struct vd_map *disk, struct vd_map *stage);
void vd_disk_revert(struct vd_maps *maps, struct vd_map *disk, struct vd_map *snapshot);
/* A disk takes its snapshots along. Returns the bytes of maps that now wait for a merge. */
u64 vd_map_delete(struct vd_maps *maps, struct vd_map *map);

/* The map to free next, or NULL if nothing is left to free. */
struct vd_map *vd_merge_victim(struct vd_maps *maps);
void vd_merge_resume(struct vd_maps *maps, struct vd_map *victim);
/* With the maps' lock held: frees @count blocks, and moves the cursor. */
void vd_merge_advance(struct vd_maps *maps, u64 cursor, const struct vd_ptr *freed,
		      unsigned int count, bool leaked);
/* Within a freeze. */
void vd_merge_finish(struct vd_maps *maps);

/*
 * Cancelling keeps the deleted snapshots that it can. The first may sleep, and returns their
 * number. The second is for the freeze of the same command, and returns their bytes.
 */
int vd_merge_choose_spared(struct vd_maps *maps);
u64 vd_merge_cancel(struct vd_maps *maps);

#endif
