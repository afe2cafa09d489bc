/* SPDX-License-Identifier: GPL-2.0 */
/* The guest ranges that are known to have no good copy. Nothing here sleeps. */
#ifndef DM_VDISK_STORE_LOST_H
#define DM_VDISK_STORE_LOST_H

#include <linux/spinlock.h>

#include "../format/pointer.h"

struct vd_map;
struct vd_maps;

struct vd_lost_range {
	vd_map_t map;
	vd_map_t disk;		/* @map itself, or the disk that it is a snapshot of */
	vd_gen_t snapshot;	/* its generation, or 0 for a disk */
	u64 offset;
	u64 length;
};

struct vd_lost_run {
	struct vd_map *map;
	u64 first;
	u64 end;
};

struct vd_lost {
	spinlock_t lock;	/* protects the rest */
	struct vd_lost_run runs[VD_MAX_LOST];
	unsigned int count;
	bool more;		/* something else is lost, which the list cannot hold */
	bool relisting;		/* a scrub has emptied the list, and has not come to its end */

	/* The pages of disks' maps that the last scrub since the open could not read. */
	struct vd_ptr condemned[VD_MAX_LOST];
	unsigned int nr_condemned;
};

static inline bool vd_lost_has_unlisted(const struct vd_lost *lost)
{
	return READ_ONCE(lost->more) || READ_ONCE(lost->relisting);
}

static inline bool vd_lost_any(const struct vd_lost *lost)
{
	return READ_ONCE(lost->count) || vd_lost_has_unlisted(lost);
}

/* @first and @count are chunks. */
void vd_lost_add(struct vd_maps *maps, struct vd_map *map, u64 first, u64 count);
void vd_lost_remove(struct vd_maps *maps, struct vd_map *map, u64 first, u64 count);
bool vd_lost_overlaps(struct vd_maps *maps, const struct vd_map *map, u64 first, u64 count);
void vd_lost_add_unlisted(struct vd_maps *maps);
/* For a map that starts as a copy of another. */
void vd_lost_copy(struct vd_maps *maps, struct vd_map *from, struct vd_map *to);
/* For a map that is gone. A snapshot may have @inherited its losses. */
void vd_lost_forget(struct vd_maps *maps, struct vd_map *map, bool inherited);
void vd_lost_clear(struct vd_maps *maps);
/* A scrub makes the list anew. A store that was damaged stays so until that is done. */
void vd_lost_begin_scrub(struct vd_maps *maps);
void vd_lost_end_scrub(struct vd_maps *maps);

/* A write may give up a map page only after a scrub has condemned it. */
void vd_lost_condemn(struct vd_maps *maps, const struct vd_ptr *ptr);
bool vd_lost_is_condemned(struct vd_maps *maps, const struct vd_ptr *ptr);

/* Neither counts the ranges of a disk that has been deleted. Without a @disk, all others. */
unsigned int vd_lost_count(struct vd_maps *maps, const struct vd_map *disk);
int vd_lost_range(struct vd_maps *maps, unsigned int index, struct vd_lost_range *range);
void vd_lost_decode(struct vd_maps *maps, const struct vd_disk_super *super);
void vd_lost_encode(struct vd_maps *maps, struct vd_disk_super *super);

#endif
