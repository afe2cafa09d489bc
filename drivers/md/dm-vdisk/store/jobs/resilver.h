/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The resilver, which gives devices the blocks that they lack.
 *
 * It works in passes. A pass never turns back: whatever a device misses meanwhile, and
 * whatever cannot be read or written, stays owed to that device and is left to the next
 * pass. A device is whole only after a pass at whose end nothing is owed to it.
 */
#ifndef DM_VDISK_STORE_RESILVER_H
#define DM_VDISK_STORE_RESILVER_H

#include "../requests/requests.h"

struct vd_jobs;

#define VD_MAX_STUCK	128

/* A copy that cannot be written where its pointer says. */
struct vd_stuck {
	vd_map_t map;
	struct vd_pos pos;
	vd_gen_t birth;
	u8 member;
	bool shadow;
	bool no_room;
};

struct vd_shortfall {
	bool unreadable;
	bool no_room;			/* beneath a device, which is no fault of that device */
	bool shadow_unwritable;
	u16 unwritable;			/* a bit for each member */
};

/* @error and @last change with the maps locked, for the status. */
struct vd_resilver {
	int error;			/* why it waits */
	struct delayed_work retry;	/* clears @error */

	unsigned long began;
	struct vd_shortfall shortfall;	/* of this pass */
	struct vd_shortfall last;	/* of the one before */
	bool accept_loss;		/* the user lets this pass give up what it cannot read */
	bool lost;			/* and it has */

	struct vd_stuck stuck[VD_MAX_STUCK];
	unsigned int nr_stuck;
};

void vd_resilver_init(struct vd_resilver *resilver);

/* Returns its bytes of I/O. After an error it waits, and then tries again by itself. */
int vd_resilver_step(struct vd_jobs *jobs);
/* Ends that wait now. */
void vd_resilver_retry(struct vd_jobs *jobs);
int vd_resilver_accept_loss(struct vd_jobs *jobs, struct vd_error *err);

/* For a device that has just come in: nothing that was done or accepted so far holds for it. */
void vd_resilver_restart(struct vd_jobs *jobs);

/* Whether the resilver has to look at that copy. */
bool vd_resilver_wants(struct vd_jobs *jobs, const struct vd_ptr *ptr, unsigned int copy);

/* What vd_scrub_step() reports of the blocks that it cannot finish. */
void vd_resilver_unreadable(struct vd_jobs *jobs, const struct vd_block *block);
void vd_resilver_unwritable(struct vd_jobs *jobs, const struct vd_block *block, unsigned int copy,
			    bool shadow, int error);

#endif
