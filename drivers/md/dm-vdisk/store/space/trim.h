/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Passing freed space down to the devices, so that a sparse file stays small.
 *
 * Discards can be very slow, so they are sent one at a time from a backlog, and neither
 * a checkpoint nor a suspend waits for more than the one in flight.
 */
#ifndef DM_VDISK_STORE_TRIM_H
#define DM_VDISK_STORE_TRIM_H

#include "index.h"

/* Ranges beyond these are not passed down, until more is freed in them. */
#define VD_MAX_BACKLOG	VD_MAX_DELTAS

struct vd_trimmer {
	struct work_struct work;
	struct mutex lock;		/* protects the rest */
	struct vd_runs backlog;	/* ranges that had free blocks when they were added */
	bool off;
};

void vd_trim_init(struct vd_trimmer *trimmer);
void vd_trim_enable(struct vd_space *space, bool on);

/* Adds the surroundings of the sorted runs in @freed to the backlog. Does no I/O. */
void vd_trim_add(struct vd_space *space, const struct vd_runs *freed);
/* Has the backlog worked off for as long as the store is running. */
void vd_trim_wake(struct vd_space *space);
/* Works it off in a store that has been stopped, for ten seconds at most. */
void vd_trim_finish(struct vd_space *space);

#endif
