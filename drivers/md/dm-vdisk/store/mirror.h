/* SPDX-License-Identifier: GPL-2.0 */
/* Writing a run of new blocks to every place where it belongs. */
#ifndef DM_VDISK_STORE_MIRROR_H
#define DM_VDISK_STORE_MIRROR_H

#include "io.h"

/* How many other places a run is offered before a missing copy is put up with. */
#define VD_MAX_MOVES	8

struct vd_mirror {
	vd_addr_t addr[2];
	unsigned int count;
	void **buffers;
	enum vd_kind kind;
	u8 priority;
	bool fua;

	unsigned int nr_ios;
	struct vd_io ios[4];	/* each copy, on its device and on a shadow */
};

void vd_mirror_submit(struct vd_store *store, struct vd_mirror *mirror, struct vd_io_set *set);
/* Submits and waits. */
void vd_mirror_run_all(struct vd_store *store, struct vd_mirror *mirrors, unsigned int count);

/*
 * Every run that was submitted goes through one of these two when its I/O is done.
 * Both try failed copies again.
 *
 * The first is for a run whose place is fixed, and returns whether it is complete.
 *
 * The second is for a run that has had @moves other places so far. -EAGAIN: the caller
 * is to write it somewhere else. Otherwise the copies that are missing are put on
 * record, and it succeeds if one was written. -ENOSPC: a device is out of room.
 */
bool vd_mirror_retry(struct vd_store *store, struct vd_mirror *mirror);
int vd_mirror_settle(struct vd_store *store, struct vd_mirror *mirror, unsigned int moves);

/*
 * Puts the missing copies on record again, as born after @durable.
 * A resilver that ran before the blocks were in the map has not seen them.
 */
int vd_mirror_record(struct vd_store *store, struct vd_mirror *mirror, vd_gen_t durable);

#endif
