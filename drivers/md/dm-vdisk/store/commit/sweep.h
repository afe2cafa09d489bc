/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The sweep: applying the buffer to the leaves.
 *
 * It goes round all disks in the order of their chunks, a few leaves at a time, and only as
 * fast as the buffer fills. So each leaf has collected changes for a whole round when it is
 * written, and the oldest segments of the journal are the first to become needless.
 *
 * A bucket whose leaf cannot be read is stuck. It stays, and its chunks can still be read.
 * Only a drain tries it again, and gives the page up if a scrub has condemned that.
 */
#ifndef DM_VDISK_SWEEP_H
#define DM_VDISK_SWEEP_H

#include "../maps/maps.h"

struct vd_commit;

struct vd_sweep_cursor {
	unsigned int disk;		/* its number */
	u64 chunk;
	u64 unreadable;			/* the end of a page that has just failed */
};

struct vd_sweep {
	struct delayed_work work;
	struct mutex lock;		/* held for a step, which may use a disk that is not open */
	struct vd_sweep_cursor cursor;

	/* Under the maps' lock. */
	bool active;			/* @work is going on, or about to */
	unsigned int hurried;		/* rounds to end before it may rest */
	unsigned int delay_us;		/* for each batch of writes; may be read without the lock */
};

void vd_sweep_init(struct vd_sweep *sweep);
/* With the maps' lock held, after the buffer or the room has changed. */
void vd_sweep_review(struct vd_commit *commit);
/* For a store that is about to run, or no longer does. */
void vd_sweep_start(struct vd_commit *commit);
void vd_sweep_stop(struct vd_commit *commit);

/* Slows a writer down by as much as the sweep has fallen behind. */
void vd_sweep_throttle(struct vd_commit *commit);
/*
 * For a write that finds no room in the store or, with @disk, under that quota. Returns whether
 * applying the buffer may make some. If so, the writes that wait are woken afterwards.
 */
bool vd_sweep_hurry(struct vd_commit *commit, struct vd_map *disk);

/*
 * These apply all that is buffered, and keep more from being buffered: for @disk until the
 * command ends, or for all disks until vd_drain_end(). -EILSEQ: some buckets are stuck.
 */
int vd_drain_disk(struct vd_commit *commit, struct vd_map *disk);
int vd_drain_begin(struct vd_commit *commit);
void vd_drain_end(struct vd_commit *commit);
/* Both of those. Stuck buckets are no error. */
int vd_drain(struct vd_commit *commit);

#endif
