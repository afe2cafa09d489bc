// SPDX-License-Identifier: GPL-2.0
/* Discarding whole chunks, in steps so small that other I/O does not notice. */
#include <linux/sched.h>

#include "../internal.h"

#define STEPS_PER_TURN	64
#define STEP_BLOCKS	(2 * VD_MAX_HEIGHT)

/* Finds the first pointer on the way to @chunk that the disk does not have to itself. */
static int survey(struct vd_store *store, u64 chunk, struct vd_descent *at, bool *unshared)
{
	unsigned int pin = vd_pin(&store->pins);
	vd_gen_t floor;
	int r;

	mutex_lock(&store->map.lock);
	floor = vd_snapshot_floor(store, U64_MAX);
	mutex_unlock(&store->map.lock);

	r = vd_map_seek(store, VD_LIVE, chunk, 1, floor, at);
	vd_unpin(&store->pins, pin);

	vd_map_resolve_hole(store, at->backed, chunk, &at->ptr);
	*unshared = at->ptr.type == VD_PTR_DIRTY ||
		    (at->ptr.type == VD_PTR_BLOCK && vd_gen_after(at->ptr.birth, floor));
	/* The discard finds out whether it can do without a page that cannot be read. */
	return r == -EILSEQ || r == -EIO ? 0 : r;
}

static int step(struct vd_store *store, u64 *chunk, u64 end)
{
	struct vd_descent at;
	bool unshared;
	int r;

	r = survey(store, *chunk, &at, &unshared);
	if (r)
		return r;
	if (at.ptr.type == VD_PTR_ZERO) {
		*chunk = min(at.end, end);
		return 0;
	}

	/* Cutting into what is shared, or into a hole, takes pages and may free nothing. */
	r = vd_budget_wait(store, STEP_BLOCKS,
			   unshared || (at.first == *chunk && at.end <= end) ? VD_FLOOR_RECYCLE :
										VD_FLOOR_PAGES);
	if (r)
		return r;
	r = vd_map_discard(store, chunk, end);
	vd_budget_return(store, STEP_BLOCKS);
	vd_checkpoint_request(store, VD_CHECKPOINT_SOON);
	return r;
}

static void discard_work(struct work_struct *work)
{
	struct vd_request *rq = container_of(work, struct vd_request, work);
	u64 first = rq->offset >> VD_BLOCK_SHIFT, end = first + (rq->length >> VD_BLOCK_SHIFT);
	u64 chunk = first + rq->discarded;
	unsigned int steps;
	int r = 0;

	for (steps = 0; steps < STEPS_PER_TURN && chunk < end && !r; steps++) {
		r = step(rq->store, &chunk, end);
		cond_resched();
	}
	vd_budget_wake(rq->store);

	rq->discarded = chunk - first;
	if (!r && chunk < end)
		queue_work(rq->store->queues[VD_QUEUE_DISCARD], work);
	else
		vd_request_end(rq, r);
}

void vd_discard_submit(struct vd_request *rq)
{
	vd_request_defer(rq, VD_QUEUE_DISCARD, discard_work);
}
