/* SPDX-License-Identifier: GPL-2.0 */
/* A list of runs of blocks, such as those that one generation has taken or freed. */
#ifndef DM_VDISK_STORE_RUNS_H
#define DM_VDISK_STORE_RUNS_H

#include "pointer.h"

#define VD_EXTENT_COUNT_BITS	(64 - VD_ADDR_BITS)
#define VD_EXTENT_MAX_COUNT	((1U << VD_EXTENT_COUNT_BITS) - 1)

struct vd_run {
	vd_addr_t addr;
	u64 count;
};

struct vd_extents {
	u64 *runs;		/* the address above the count, so that they sort by it */
	size_t count;
	size_t capacity;
	u64 blocks;
	bool overflow;		/* a run was dropped for lack of memory */
};

static inline vd_addr_t vd_extents_addr(const struct vd_extents *extents, size_t i)
{
	return vd_addr_from(extents->runs[i] >> VD_EXTENT_COUNT_BITS);
}

static inline unsigned int vd_extents_count(const struct vd_extents *extents, size_t i)
{
	return extents->runs[i] & VD_EXTENT_MAX_COUNT;
}

int vd_extents_reserve(struct vd_extents *extents, size_t capacity);
void vd_extents_reset(struct vd_extents *extents);
void vd_extents_exit(struct vd_extents *extents);

/* Both allocate only beyond what was reserved. Pushing never joins runs. */
void vd_extents_push(struct vd_extents *extents, vd_addr_t addr, unsigned int count);
void vd_extents_add(struct vd_extents *extents, vd_addr_t addr, u64 count);
void vd_extents_add_ptr(struct vd_extents *extents, const struct vd_ptr *ptr);
/* Adds all of @from, and leaves that empty. */
void vd_extents_move(struct vd_extents *extents, struct vd_extents *from);
/* Takes the last run off the list. An empty list gives a run of no blocks. */
struct vd_run vd_extents_pop(struct vd_extents *extents);

/* Also joins runs that touch or overlap. The rest need a sorted list. */
void vd_extents_sort(struct vd_extents *extents);

/* The first address at or after @from that is in a run, or U64_MAX. */
u64 vd_extents_next(const struct vd_extents *extents, vd_addr_t from);

static inline bool vd_extents_has(const struct vd_extents *extents, vd_addr_t addr)
{
	return vd_extents_next(extents, addr) == vd_addr_number(addr);
}

/* Sets or clears the bits for the runs in the bitmap of the group at @first. */
void vd_extents_apply(const struct vd_extents *extents, vd_addr_t first, unsigned long *bitmap,
		      bool set);

/* A block is never reused within a generation, so @taken applies before @freed. */
struct vd_deltas {
	struct vd_extents taken;
	struct vd_extents freed;
};

#endif
