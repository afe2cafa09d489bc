// SPDX-License-Identifier: GPL-2.0
/* Discarding whole chunks, in steps so small that other I/O does not notice. */
#include <linux/sched.h>

#include "requests.h"

#define STEPS_PER_TURN	64

/* Finds the first pointer on the way to @chunk that the disk does not have to itself. */
static int survey(struct vd_requests *requests, struct vd_map *disk, u64 chunk,
		  struct vd_descent *at, bool *unshared)
{
	unsigned int pin = vd_pin(&requests->pages->pins);
	vd_gen_t floor;
	int r;

	vd_maps_lock(requests->maps);
	floor = vd_disk_floor(requests->maps, disk, U64_MAX);
	vd_maps_unlock(requests->maps);

	r = vd_map_seek(requests->maps, disk, chunk, 1, floor, at);
	vd_unpin(&requests->pages->pins, pin);

	vd_map_resolve_hole(disk, at->backed, chunk, &at->ptr);
	*unshared = at->ptr.type == VD_PTR_DIRTY ||
		    (at->ptr.type == VD_PTR_BLOCK && vd_gen_after(at->ptr.birth, floor));
	/* The discard finds out whether it can do without a page that cannot be read. */
	return r == -EILSEQ || r == -EIO ? 0 : r;
}

static int step(struct vd_requests *requests, struct vd_map *disk, u64 *chunk, u64 end)
{
	unsigned int blocks = vd_path_blocks(requests->commit);
	/* The buffer comes first, since a change only ever moves from there to the tree. */
	u64 buffered = vd_bucket_next(requests->maps, disk, *chunk);
	struct vd_descent at;
	bool unshared;
	int r = survey(requests, disk, *chunk, &at, &unshared);

	if (r)
		return r;
	if (buffered <= *chunk) {
		/* Its pages have been promised already. */
		unshared = true;
	} else if (at.ptr.type == VD_PTR_ZERO) {
		*chunk = min3(at.end, end, buffered);
		return 0;
	}

	/* Cutting into what is shared, or into a hole, takes pages and may free nothing. */
	r = vd_reserve(requests->commit, blocks,
		       unshared || (at.first == *chunk && at.end <= end) ? VD_FLOOR_RECYCLE :
										VD_FLOOR_PAGES);
	if (r)
		return r;
	r = vd_apply_discard(requests->commit, disk, chunk, end);
	vd_budget_return(requests->space, blocks);
	vd_want_checkpoint(requests->base, VD_CHECKPOINT_SOON);
	return r;
}

static void discard_work(struct work_struct *work)
{
	struct vd_request *rq = container_of(work, struct vd_request, work);
	u64 first = rq->offset >> VD_BLOCK_SHIFT, end = first + (rq->length >> VD_BLOCK_SHIFT);
	u64 chunk = first + rq->discarded;
	int r = 0;

	for (unsigned int steps = 0; steps < STEPS_PER_TURN && chunk < end && !r; steps++) {
		r = step(rq->requests, rq->map, &chunk, end);
		cond_resched();
	}
	vd_wake_writes(rq->requests->base);

	rq->discarded = chunk - first;
	if (!r && chunk < end)
		queue_work(rq->requests->base->queues[VD_QUEUE_DISCARD], work);
	else if (r == -ENOSPC && rq->op == VD_WRITE)
		vd_admit_later(rq->requests, rq);
	else
		vd_request_end(rq, r);
}

int vd_discard_chunks(struct vd_requests *requests, struct vd_map *disk, u64 chunk, u64 end)
{
	int r = 0;

	while (chunk < end && !r) {
		r = step(requests, disk, &chunk, end);
		cond_resched();
	}
	vd_wake_writes(requests->base);
	return r;
}

void vd_discard_submit(struct vd_request *rq)
{
	vd_request_defer(rq, VD_QUEUE_DISCARD, discard_work);
}
