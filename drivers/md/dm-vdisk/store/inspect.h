/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Looking at a store block by block, and repairing it, for check, layout and
 * the tests. Not part of the module. No I/O or job step may be in flight.
 */
#ifndef DM_VDISK_STORE_INSPECT_H
#define DM_VDISK_STORE_INSPECT_H

#include "format/runs.h"
#include "maps/walk.h"
#include "store.h"

/* For encoding pointers and checking addresses. */
const struct vd_format *vd_inspect_format(struct vd_store *store);

/* A superblock, log, keys or properties area. */
struct vd_area {
	enum vd_kind kind;
	unsigned int copy;
	vd_addr_t addr;
	u64 count;
	unsigned int bad;	/* superblocks, log: blocks that the open found damaged */
};

/* Each stops at, and returns, the first value other than 0 from its callback. */
int vd_inspect_areas(struct vd_store *store,
		     int (*visit)(void *context, const struct vd_area *area), void *context);

/*
 * Visits once every block that the store refers to, the replayed log included:
 * the catalog, the space index, the journal, each map before those that stem from it, a page
 * before what it points to, and last the buffer. Pointers marked lost are visited too.
 */
int vd_inspect_blocks(struct vd_store *store, vd_visit_fn visit, void *context);

/*
 * The runs that the space index counts as used, in ascending order, with the
 * replayed log applied. In a sound store they are exactly the addresses and
 * spares that vd_inspect_blocks() visits. Fails if a space page is lost.
 */
int vd_inspect_used(struct vd_store *store,
		    int (*visit)(void *context, vd_addr_t addr, u64 count), void *context);

/*
 * Counts in *@wrong the maps whose share of the space is not on record as it is, unless damage
 * hides that. With @fix, on a running store, it corrects them, and estimates too.
 */
int vd_inspect_shares(struct vd_store *store, bool fix, u64 *wrong);

/*
 * Reads one copy from its device, again if need be, and checks it. Heals nothing.
 * -EILSEQ: wrong content. -ENODEV: its device is missing. -ENOENT: no address.
 */
int vd_block_test(struct vd_store *store, const struct vd_block *block, unsigned int copy);

/*
 * Rewrites the bad copy @copy from the other. Unlike the healing that reads do
 * on a running store, this also works before the store is started, and the
 * caller vouches that nothing else owns the address. It does not flush.
 */
int vd_block_mend(struct vd_store *store, const struct vd_block *block, unsigned int copy);

/* Writes a map page anew. One that has no good copy is given up, so its range can be written. */
int vd_page_rewrite(struct vd_store *store, vd_map_t disk, struct vd_pos pos);
/* Replaces the list of lost ranges, whose maps must exist. */
void vd_store_set_lost(struct vd_store *store, const struct vd_lost_range *ranges, size_t count);

/* Lets a store be started although a missing device may have the only copy of some blocks. */
void vd_store_accept_missing(struct vd_store *store);

/*
 * Replaces the space index of a store that has not been started. @used is all
 * that the maps and the catalog own, without overlaps, and without the
 * old index. Nothing in @used or @avoid is written before the new index is
 * durable, which the next vd_store_start() sees to.
 */
int vd_space_rebuild(struct vd_store *store, const struct vd_run *used, size_t nr_used,
		     const struct vd_run *avoid, size_t nr_avoid);

#endif
