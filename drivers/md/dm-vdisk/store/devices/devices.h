/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The devices layer: the members of a store and their superblocks, reading a good copy of
 * a block, writing all of its copies, and what happens when a device fails.
 *
 * A function that does I/O sleeps, and may take super_lock. Higher layers never hold that.
 */
#ifndef DM_VDISK_STORE_DEVICES_H
#define DM_VDISK_STORE_DEVICES_H

#include "assemble.h"
#include "backing.h"
#include "copies.h"
#include "history.h"
#include "mirror.h"

#define VD_MAX_BAD	64

struct vd_bad {
	spinlock_t lock;		/* protects the rest */
	struct vd_run runs[VD_MAX_BAD];	/* oldest first */
	unsigned int count;
	bool any;			/* may be read without the lock */
	u32 reopened;			/* a bit for each member that has had a run dropped */
};

struct vd_devices {
	struct vd_base *base;
	struct vd_format *format;
	mempool_t scratch;		/* of VD_SCRATCH_SIZE; one to a thread */
	struct vd_flush flush;
	struct vd_bad bad;
	u64 covered;			/* set by the resilver: the misses that its pass covers */
	struct mutex ping_lock;		/* protects @ping_buffer */
	void *ping_buffer;

	struct mutex super_lock;	/* protects what follows */
	struct vd_super super;
	struct vd_history history;
	struct vd_plan plan;
	struct vd_member members[VD_MAX_DEVICES];
	unsigned int nr_members;
	struct vd_shadow shadow;
	u64 misses;			/* counts the times that a member fell behind */
	bool moving;			/* blocks are being written with their old births */
	vd_gen_t moved;			/* the last generation in which that was done */
	u32 departing;			/* a bit for a member that the next checkpoint is without */
	vd_gen_t durable;		/* the last checkpoint */
};

void vd_devices_init(struct vd_devices *devices, struct vd_base *base, struct vd_format *format);
/* Finds the newest superblock, and fills in the format from it. */
int vd_devices_open(struct vd_devices *devices, const struct vd_given *given, struct vd_error *err);
void vd_devices_exit(struct vd_devices *devices);

/* For a store that is not running. Taking in returns 1 if a newcomer lacks blocks. */
int vd_devices_change(struct vd_devices *devices, const struct vd_given *given,
		      struct vd_error *err);
int vd_devices_take_in(struct vd_devices *devices);
void vd_devices_renew_epoch(struct vd_devices *devices);

/*
 * A device that is added to a degraded store was often meant to replace the one that is
 * out. So it gets no blocks until room is short, and can leave again while it has none.
 */
static inline bool vd_member_on_standby(struct vd_devices *devices, unsigned int i)
{
	return READ_ONCE(devices->members[i].standby) && !READ_ONCE(devices->members[i].occupied);
}

static inline bool vd_members_missed_more(struct vd_devices *devices)
{
	return READ_ONCE(devices->misses) != READ_ONCE(devices->covered);
}

/* Places to avoid: bad.c. None of these sleeps. */

void vd_bad_add(struct vd_devices *devices, vd_addr_t addr, u64 count);
/* How far from @addr the next bad place is, or U64_MAX; and in *@count its length from there. */
u64 vd_bad_ahead(struct vd_devices *devices, vd_addr_t addr, u64 *count);
u64 vd_bad_blocks(struct vd_devices *devices, unsigned int member);
void vd_bad_forget(struct vd_devices *devices, unsigned int member);
/* The members on which some place has stopped being avoided since the last call. */
u32 vd_bad_take_reopened(struct vd_devices *devices);

#endif
