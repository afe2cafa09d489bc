/* SPDX-License-Identifier: GPL-2.0 */
/* Writing a run of new blocks to every place where it belongs. */
#ifndef DM_VDISK_STORE_MIRROR_H
#define DM_VDISK_STORE_MIRROR_H

#include "io.h"

/*
 * How often the runs of one write have been moved, in rounds. Each device is offered its
 * own number of places, so that one that refuses them all does not use up another's.
 * All zero to begin with.
 */
struct vd_moves {
	unsigned int rounds;
	u32 failing;				/* a bit for each that has refused in this round */
	u8 failures[VD_MAX_DEVICES + 1];	/* of each member, and of the shadow */
};

void vd_moves_next(struct vd_moves *moves);
/* Leaves only one more round in which runs are moved. */
void vd_moves_cut_short(struct vd_moves *moves);

struct vd_mirror {
	vd_addr_t addr[2];		/* either may be zero */
	unsigned int count;
	void **buffers;
	enum vd_kind kind;
	u8 priority;
	bool fua;

	unsigned int nr_ios;
	struct vd_io ios[4];	/* each copy, on its device and on a shadow */
};

void vd_mirror_submit_all(struct vd_devices *devices, struct vd_mirror *mirrors, unsigned int count,
			  struct vd_io_set *set);
/* Submits and waits. */
void vd_mirror_run_all(struct vd_devices *devices, struct vd_mirror *mirrors, unsigned int count);

/*
 * Every run that was submitted goes through one of these two when its I/O is done.
 * Both try failed copies again.
 *
 * The first is for a run whose place is fixed, and returns whether it is complete.
 *
 * The second is for a run that can move. -EAGAIN: the caller is to write it somewhere
 * else, in its next round. Otherwise the copies that are missing are put on
 * record, and it succeeds if one was written. -ENOSPC: a device is out of room.
 */
bool vd_mirror_retry(struct vd_devices *devices, struct vd_mirror *mirror);
int vd_mirror_settle(struct vd_devices *devices, struct vd_mirror *mirror, struct vd_moves *moves);

/*
 * In place of those, for blocks that are safe where they were: a missing copy fails the run,
 * and is not put on record. Its place is avoided.
 */
int vd_mirror_settle_whole(struct vd_devices *devices, struct vd_mirror *mirror,
			   struct vd_moves *moves);

/*
 * Puts the missing copies on record again, as born after @durable.
 * A resilver that ran before the blocks were in the map has not seen them.
 */
int vd_mirror_record(struct vd_devices *devices, struct vd_mirror *mirror, vd_gen_t durable);

#endif
