/* SPDX-License-Identifier: GPL-2.0 */
/* A list of runs of blocks, such as those that one generation has taken or freed. */
#ifndef DM_VDISK_STORE_RUNS_H
#define DM_VDISK_STORE_RUNS_H

#include "pointer.h"

#define VD_RUN_COUNT_BITS	(64 - VD_ADDR_BITS)
#define VD_RUN_MAX_COUNT	((1U << VD_RUN_COUNT_BITS) - 1)

struct vd_run {
	vd_addr_t addr;
	u64 count;
};

struct vd_runs {
	u64 *words;		/* the address above the count, so that they sort by it */
	size_t count;
	size_t capacity;
	u64 blocks;
	bool overflow;		/* a run was dropped for lack of memory */
};

static inline vd_addr_t vd_runs_addr(const struct vd_runs *runs, size_t i)
{
	return vd_addr_from(runs->words[i] >> VD_RUN_COUNT_BITS);
}

static inline unsigned int vd_runs_count(const struct vd_runs *runs, size_t i)
{
	return runs->words[i] & VD_RUN_MAX_COUNT;
}

int vd_runs_reserve(struct vd_runs *runs, size_t capacity);
void vd_runs_reset(struct vd_runs *runs);
void vd_runs_exit(struct vd_runs *runs);

/* Both allocate only beyond what was reserved. Pushing never joins runs. */
void vd_runs_push(struct vd_runs *runs, vd_addr_t addr, unsigned int count);
void vd_runs_add(struct vd_runs *runs, vd_addr_t addr, u64 count);
void vd_runs_add_ptr(struct vd_runs *runs, const struct vd_ptr *ptr);
/* Adds all of @from, and leaves that empty. */
void vd_runs_move(struct vd_runs *runs, struct vd_runs *from);
/* Takes the last run off the list. An empty list gives a run of no blocks. */
struct vd_run vd_runs_pop(struct vd_runs *runs);

/* Also joins runs that touch or overlap. The rest need a sorted list. */
void vd_runs_sort(struct vd_runs *runs);

/* The first address at or after @from that is in a run, or U64_MAX. */
u64 vd_runs_next(const struct vd_runs *runs, vd_addr_t from);

static inline bool vd_runs_has(const struct vd_runs *runs, vd_addr_t addr)
{
	return vd_runs_next(runs, addr) == vd_addr_number(addr);
}

/* Sets or clears the bits for the runs in the bitmap of the group at @first. */
void vd_runs_apply(const struct vd_runs *runs, vd_addr_t first, unsigned long *bitmap, bool set);

/* A block is never reused within a generation, so @taken applies before @freed. */
struct vd_deltas {
	struct vd_runs taken;
	struct vd_runs freed;
};

/* What one generation may record in either list. */
#define VD_MAX_DELTAS	131072

static inline int vd_deltas_reserve(struct vd_deltas *deltas, size_t capacity)
{
	return vd_runs_reserve(&deltas->taken, capacity) ?:
	       vd_runs_reserve(&deltas->freed, capacity);
}

static inline void vd_deltas_exit(struct vd_deltas *deltas)
{
	vd_runs_exit(&deltas->taken);
	vd_runs_exit(&deltas->freed);
}

#endif
