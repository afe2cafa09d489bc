/* SPDX-License-Identifier: GPL-2.0 */
/* Writing a run of new blocks to every place where it belongs. */
#ifndef DM_VDISK_STORE_MIRROR_H
#define DM_VDISK_STORE_MIRROR_H

#include "io.h"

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

/*
 * Once the I/O is done: tries failed copies again, and puts on record those that
 * are still missing. Succeeds if one copy was written.
 */
int vd_mirror_settle(struct vd_store *store, struct vd_mirror *mirror);

/*
 * Puts the missing copies on record again, as born after @durable.
 * A resilver that ran before the blocks were in the map has not seen them.
 */
int vd_mirror_record(struct vd_store *store, struct vd_mirror *mirror, vd_gen_t durable);

/* Submits, waits and settles. */
int vd_mirror_run_all(struct vd_store *store, struct vd_mirror *mirrors, unsigned int count);

#endif
