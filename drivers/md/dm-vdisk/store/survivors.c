// SPDX-License-Identifier: GPL-2.0
/*
 * Opening a store with a device that is missing or out of date, although one of the others is
 * on record as stale. Often that one missed a single write, which has long been replaced. So
 * the blocks that it may lack are read, and the store opens if they are all there.
 */
#include "parts.h"

/* An open should not take hours. Beyond this, vdiskctl check has to do the reading. */
#define MAX_READS	(1U << (30 - VD_BLOCK_SHIFT))

struct census {
	struct vd_store *store;
	unsigned int reads;
	struct vd_walk walk;
};

static int visit(void *context, const struct vd_block *block)
{
	struct census *census = context;
	struct vd_store *store = census->store;
	const struct vd_ptr *ptr = &block->ptr;
	void *scratch;
	int r;

	/* The walk has read every page on its way. */
	if (block->error || block->pos.type != VD_TYPE_DATA || ptr->type != VD_PTR_BLOCK ||
	    block->replaced)
		return block->error;
	if (vd_copy_sound(&store->devices, ptr, 0) || vd_copy_sound(&store->devices, ptr, 1))
		return 0;
	if (++census->reads > MAX_READS)
		return -E2BIG;

	scratch = mempool_alloc(&store->devices.scratch, GFP_NOIO);
	r = vd_copies_read(&store->devices, ptr, block->pos,
			   vd_copy_choose(&store->devices, ptr, 0), 0, scratch);
	mempool_free(scratch, &store->devices.scratch);
	return r;
}

int vd_survivors_check(struct vd_store *store, struct vd_error *err)
{
	struct census *census = kzalloc(sizeof(*census), GFP_NOIO);
	int r = store->base.salvaged & VD_SALVAGED_MAP ? -EIO : 0;

	if (!census)
		return vd_explain_no_memory(err);
	census->store = store;
	census->walk.visit = visit;
	census->walk.context = census;
	vd_members_behind(&store->devices, &census->walk.since);
	census->walk.since = vd_gen_min(census->walk.since, store->devices.durable);
	r = r ?: vd_walk_buffer(&store->maps, &census->walk);
	while (!r && census->walk.cursor.after < VD_WALK_TABLE)
		r = vd_walk_step(&store->maps, &census->walk);
	kfree(census);

	if (r == -E2BIG)
		return vd_explain(err, -ENODEV, "Device is missing",
				  "device %u is missing or out of date, and the others may lack some of its blocks; give its current copy, or have them verified with vdiskctl check --repair --degraded",
				  store->devices.plan.missed);
	if (r)
		return vd_plan_explain_missed(&store->devices.plan, err);
	store->devices.plan.incomplete = false;
	return 0;
}
