/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Deciding who may have free space, so that a full store never wedges.
 *
 * Before a change starts, all the blocks that it could need are promised to it.
 * Each kind of change must leave a floor of room behind. The lowest floor is for
 * checkpoints alone, so there is always room to write one, and to release what
 * overwrites, discards and merges have freed.
 */
#ifndef DM_VDISK_STORE_BUDGET_H
#define DM_VDISK_STORE_BUDGET_H

#include <linux/list.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>

#include "../store.h"

enum vd_floor {
	VD_FLOOR_RECYCLE,	/* frees as much as it takes */
	VD_FLOOR_PAGES,		/* takes pages for good, but no data */
	VD_FLOOR_DATA,
	VD_FLOOR_BACKGROUND,	/* a stream leaves the guest some room */
};

/* The most that one write can need: its chunks, and two paths of pages. */
#define VD_MAX_PROMISE	(2 * VD_MAX_IO_BLOCKS + 2 * (2 * VD_MAX_HEIGHT + 1))

struct vd_budget {
	spinlock_t lock;		/* protects the rest */
	u64 promised;
	u64 held_back;			/* from writes, for those in vd_budget_wait() */
	struct list_head waiting;	/* writes that found no room */
	struct delayed_work retry;
	enum vd_space_state state;
	unsigned long full_since;
	bool refused;			/* a device had no room for the last write */
	unsigned long next_try;		/* of the writes that wait for that */
	unsigned int timeout_s;
	unsigned int low_water_percent;
	bool interrupt;
};

void vd_budget_init(struct vd_budget *budget);

/* The floor, in blocks, in a store of @total. */
u64 vd_floor_blocks(u64 total, enum vd_floor floor);

/* None of these four sleeps. The first says whether there is room for every promise twice. */
bool vd_budget_has_slack(struct vd_store *store);
/* Out of an earlier promise, which is returned later. */
void vd_budget_charge(struct vd_store *store, unsigned int blocks);
void vd_budget_return(struct vd_store *store, unsigned int blocks);
/* Has the waiting writes look again. */
void vd_budget_wake(struct vd_store *store);

/* Takes, waiting for checkpoints if those will bring the room. */
int vd_budget_wait(struct vd_store *store, unsigned int blocks, enum vd_floor floor);

/* With map.lock held: the blocks that new data may take, and the state that follows. */
u64 vd_budget_free(struct vd_store *store);
void vd_budget_review(struct vd_store *store);

/*
 * A device can run out of room before the store does, if it is a sparse file or is
 * thinly provisioned. The store then counts as full. Nothing says when there is room
 * again, so the writes that wait are simply tried again each second.
 */
void vd_budget_set_full(struct vd_store *store);
void vd_budget_refused(struct vd_store *store, struct vd_request *rq);
void vd_budget_accepted(struct vd_store *store);

/* How long a change that has no room may still wait, in jiffies, or why it may not. */
long vd_budget_patience(struct vd_store *store);

/* Hands a write of whole chunks to vd_write_queue() when there is room, or fails it. */
void vd_budget_admit(struct vd_store *store, struct vd_request *rq);

#endif
