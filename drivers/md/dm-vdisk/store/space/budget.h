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

#include <linux/spinlock.h>

#include "../devices/device.h"

struct vd_space;

#define VD_DEFAULT_NO_SPACE_TIMEOUT	60	/* seconds */
#define VD_DEFAULT_LOW_WATER		10	/* per cent free */

enum vd_space_state {
	VD_SPACE_OK,
	VD_SPACE_LOW,
	VD_SPACE_FULL,
};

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
	u64 held_back;			/* from writes, for changes that wait for a checkpoint */
	enum vd_space_state state;
	unsigned long full_since;
	bool refused;			/* a device had no room for the last write */
	unsigned int timeout_s;
	unsigned int low_water_percent;
	bool interrupt;
};

/* None of these sleeps. The first gives the floor, in blocks, in a store of @total. */
u64 vd_floor_blocks(u64 total, enum vd_floor floor);
u64 vd_budget_floor(struct vd_space *space, enum vd_floor floor);

/* Makes a promise if there is room. With @first, also out of what is held back. */
bool vd_budget_take(struct vd_space *space, unsigned int blocks, enum vd_floor floor, bool first);
void vd_budget_hold_back(struct vd_space *space, s64 blocks);
/* Out of an earlier promise, which is returned later. */
void vd_budget_charge(struct vd_space *space, unsigned int blocks);
void vd_budget_return(struct vd_space *space, unsigned int blocks);
/* The room that is promised to nobody, and lies above every floor. */
u64 vd_budget_spare(struct vd_space *space);
/* Whether there is room for every promise twice. */
bool vd_budget_has_slack(struct vd_space *space);

/*
 * The room above @floor, and the state that follows, once every change so far is in a
 * durable checkpoint. The store will then use @used blocks, which the caller keeps stable.
 */
u64 vd_budget_room(struct vd_space *space, u64 used, enum vd_floor floor);
void vd_budget_review(struct vd_space *space, u64 used);
void vd_budget_set_state(struct vd_space *space, enum vd_space_state state);

/* How long a change that has no room may still wait, in jiffies, or why it may not. */
long vd_budget_patience(struct vd_space *space);
/* The same for a lack of room that is not the store's, and has lasted @since then. */
long vd_budget_time_left(struct vd_space *space, unsigned long since);
void vd_budget_set_policy(struct vd_space *space, unsigned int timeout_s,
			  unsigned int low_water_percent);
void vd_budget_interrupt(struct vd_space *space, bool on);

#endif
