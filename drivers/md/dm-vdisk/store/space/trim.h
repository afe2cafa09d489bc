/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Passing freed space down to the devices, so that a sparse file stays small.
 *
 * Discards can be very slow, so they are sent one at a time from a backlog, and neither
 * a checkpoint nor a suspend waits for more than the one in flight.
 */
#ifndef DM_VDISK_STORE_TRIM_H
#define DM_VDISK_STORE_TRIM_H

#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "../format/runs.h"

struct vd_trimmer {
	struct work_struct work;
	struct mutex lock;		/* protects the rest */
	struct vd_runs backlog;	/* ranges that had free blocks when they were added */
	bool off;
};

void vd_trim_init(struct vd_trimmer *trimmer);
int vd_trim_prepare(struct vd_trimmer *trimmer);
void vd_trim_exit(struct vd_trimmer *trimmer);

/* Adds the surroundings of the sorted runs in @freed to the backlog. Does no I/O. */
void vd_trim_add(struct vd_store *store, const struct vd_runs *freed);
/* Has the backlog worked off for as long as the store is running. */
void vd_trim_wake(struct vd_store *store);

#endif
