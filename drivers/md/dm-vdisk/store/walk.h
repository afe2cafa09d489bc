/* SPDX-License-Identifier: GPL-2.0 */
/* Visiting the blocks of a store, and verifying one of them. */
#ifndef DM_VDISK_STORE_WALK_H
#define DM_VDISK_STORE_WALK_H

#include "pointer.h"

struct vd_block {
	struct vd_ptr ptr;	/* VD_PTR_BLOCK or VD_PTR_LOST */
	struct vd_place place;
	u64 sectors;		/* map pages and data: how many it stands for */
	vd_gen_t snapshot;	/* the oldest that has it, or VD_LIVE */
	bool dropped;		/* left by a revert or in a snapshot being deleted */
	vd_addr_t spare[2];	/* space pages: the places they alternate with */
	int error;		/* pages: no copy is good, so nothing below is visited */
};

typedef int (*vd_visit_fn)(void *context, const struct vd_block *block);

/*
 * Reads one copy from its device and checks it. Counts and heals nothing.
 * -EILSEQ: wrong content. -ENODEV: its device is missing. -ENOENT: no address.
 */
int vd_block_test(struct vd_store *store, const struct vd_block *block, unsigned int copy);

/*
 * Rewrites the bad copy @copy from the other. Unlike the healing that reads do
 * on a running store, this also works before the store is started, and the
 * caller vouches that nothing else owns the address. It does not flush.
 */
int vd_block_mend(struct vd_store *store, const struct vd_block *block, unsigned int copy);

#endif
