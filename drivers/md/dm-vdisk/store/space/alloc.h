/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The allocator. It works on groups: copies in memory of the space index's
 * bitmaps, in which reserved blocks and those handed out since are busy too.
 * A block that is freed stays busy until a checkpoint without it is durable.
 *
 * A zone is a whole device if every block has a copy on each of two, and an
 * eighth of one otherwise. The two copies of a block go to zones far apart.
 */
#ifndef DM_VDISK_STORE_ALLOC_H
#define DM_VDISK_STORE_ALLOC_H

#include "index.h"

#define VD_ZONES_PER_DEVICE	8
#define VD_MAX_ZONES		(VD_MAX_DEVICES * VD_ZONES_PER_DEVICE)
#define VD_RUN_CLASSES		3
#define VD_GROUP_HASH_BITS	8

/* Who is asking for blocks, and so how it may wait. */
enum vd_alloc_mode {
	VD_ALLOC_NOWAIT,	/* gets -EAGAIN instead of waiting for a device or for memory */
	VD_ALLOC_DATA,		/* may wait for a checkpoint */
	VD_ALLOC_PAGES,		/* a checkpoint, which has a reserve of memory to itself */
};

enum vd_fit {
	VD_FIT_ANY,
	VD_FIT_LONG,			/* only in a long free run */
	VD_FIT_HOLES,			/* only in a region that is partly used, and stays so */
};

/* Where one copy of a block that is being moved may go. */
struct vd_wish {
	u32 members;			/* a bit for each */
	vd_addr_t beside;		/* the other copy, if it has a place */
	enum vd_fit fit;
	const struct vd_runs *vacating;	/* the regions that VD_FIT_HOLES stays out of */
};

struct vd_group {
	struct hlist_node hash;
	struct list_head link;		/* on the list of idle groups unless @held */
	mempool_t *pool;
	vd_addr_t first;
	unsigned int held;		/* busy blocks that the index does not know of */
	DECLARE_BITMAP(busy, VD_GROUP_BLOCKS);
};

struct vd_zone {
	unsigned int member;
	u64 first;
	u64 end;
	u64 free;
	u64 next;			/* just after the last run, or 0 */
	u64 cursor[VD_RUN_CLASSES];	/* no run of each class starts before it */
	u64 plugged;			/* how far VD_FIT_HOLES has got */
	bool spent;			/* only bad places are left */
};

struct vd_alloc {
	struct mutex trim_lock;		/* held while free blocks are out for a discard */
	struct mutex lock;		/* protects the rest */
	struct vd_zone zones[VD_MAX_ZONES];
	unsigned int nr_zones;
	unsigned int zones_per_device;
	struct vd_zone *last[2];	/* where each copy went last time */
	u64 total;			/* usable blocks */
	u64 room;			/* blocks that can be allocated, in pairs if need be */
	u64 ceiling;			/* @room and all that is busy */

	struct hlist_head groups[1 << VD_GROUP_HASH_BITS];
	struct list_head idle;
	unsigned int nr_idle;
	unsigned int nr_held;
	mempool_t pool;
	mempool_t pages_pool;

	struct vd_runs avoid;	/* busy until the first checkpoint, after a rebuild */
};

/* Groups: group.c */

int vd_groups_init(struct vd_alloc *alloc);

/* With alloc.lock held. */
void vd_groups_forget(struct vd_alloc *alloc);
struct vd_group *vd_group_find(struct vd_alloc *alloc, vd_addr_t addr);
void vd_group_hold(struct vd_alloc *alloc, struct vd_group *group, int blocks);
/* Frees the groups that have been idle longest, if there are many. */
void vd_groups_shrink(struct vd_alloc *alloc);

/* Memory for a group, taken before the layer's lock, since it may have to be waited for. */
struct vd_group *vd_group_new(struct vd_space *space, enum vd_alloc_mode mode);

/*
 * With the layer's lock held. Takes over @new, in case the group is not in memory. Unless it
 * fails, it returns with alloc.lock held too.
 */
struct vd_group *vd_group_lock(struct vd_space *space, vd_addr_t addr, struct vd_group *new);

/* Whether so many groups are tied down that a checkpoint should let them go. */
bool vd_alloc_crowded(const struct vd_alloc *alloc);

static inline unsigned int vd_group_bit(vd_addr_t addr)
{
	return vd_addr_block(addr) % VD_GROUP_BLOCKS;
}

/* Zones: zone.c. All but the first five need alloc.lock. */

/* Starts afresh from the index, which counts *@indexed, and @taken. Nothing may be in flight. */
int vd_alloc_reset(struct vd_space *space, const struct vd_runs *taken, u64 *indexed);
/* The blocks of a member that are not free. */
u64 vd_space_used(struct vd_space *space, unsigned int member);
/*
 * The room that the members which work would have under @placement, beside a new device with
 * @extra blocks: now, or if they were @emptied.
 */
u64 vd_space_room(struct vd_space *space, const struct vd_placement *placement, u64 extra,
		  bool emptied);
/* Takes note of a new placement. */
void vd_zones_review(struct vd_space *space);
/* The room in zones that have @total free, if one has @most. */
u64 vd_zones_room(bool spread, u64 total, u64 most);

struct vd_zone *vd_zone_of(struct vd_space *space, vd_addr_t addr);
/* How much of a run lies in one group and one zone. */
unsigned int vd_zone_piece(struct vd_space *space, vd_addr_t addr, unsigned int count);
/*
 * Where the next copy should go, or NULL. @other has the first copy, if there is one. @barred
 * has a bit for each zone that will not do, or is NULL.
 */
struct vd_zone *vd_zone_choose(struct vd_space *space, const struct vd_zone *other,
			       const unsigned long *barred);
void vd_zones_bar(struct vd_space *space, const struct vd_wish *wish, unsigned long *barred);
void vd_zones_changed(struct vd_space *space);

/* Handing blocks out and taking them back: alloc.c */

/* Allocates a run of 1 to @count blocks for each of @copies, and returns its length. */
int vd_alloc(struct vd_space *space, unsigned int copies, unsigned int count,
	     enum vd_alloc_mode mode, vd_addr_t addr[2]);
/* The same for one copy. -ENOSPC says nothing about the room that is left for others. */
int vd_alloc_copy(struct vd_space *space, const struct vd_wish *wish, unsigned int count,
		  enum vd_alloc_mode mode, vd_addr_t *addr);
/* Has VD_FIT_HOLES search from the start again. */
void vd_alloc_unplug(struct vd_space *space);
/* Takes back a run that never entered the map. Either address may be zero. */
void vd_alloc_undo(struct vd_space *space, const vd_addr_t addr[2], unsigned int count);
/* The same for a list of runs, which it empties. */
void vd_alloc_undo_all(struct vd_space *space, struct vd_runs *runs);
/* Moves on to a new version of the index, which has @deltas. */
void vd_alloc_release(struct vd_space *space, const struct vd_space_roots *roots,
		      const struct vd_deltas *deltas);
/* With alloc.lock held: lets searches see a run that has become free. */
void vd_zone_rewind(struct vd_zone *zone, u64 block);

#endif
