// SPDX-License-Identifier: GPL-2.0
/* Promising room to writes of whole chunks, and keeping those that have to wait for it. */
#include "requests.h"

#define FEW_WRITES	8

/* No page is older than a block under it, so the pages above such chunks are unshared too. */
static bool overwrites_unshared(struct vd_requests *requests, const struct vd_request *rq)
{
	u64 chunk = rq->offset >> VD_BLOCK_SHIFT, end = chunk + vd_request_chunks(rq);
	unsigned int pin = vd_pin(&requests->pages->pins);
	struct vd_ptr ptr;
	vd_gen_t floor;

	vd_maps_lock(requests->maps);
	floor = vd_disk_floor(requests->maps, rq->map, end);
	vd_maps_unlock(requests->maps);

	while (chunk < end && !vd_map_lookup(requests->maps, rq->map, chunk, 1, &ptr, false) &&
	       ptr.type == VD_PTR_BLOCK && vd_gen_after(ptr.birth, floor))
		chunk++;
	vd_unpin(&requests->pages->pins, pin);
	return chunk == end;
}

static long time_to_next_try(struct vd_admission *admission)
{
	long delay = READ_ONCE(admission->next_try) - jiffies;

	return delay > 0 && delay <= HZ ? delay : 0;
}

/* -ENOSPC is for the store, and the errors of vd_quota_take() for the disk. */
static int promise(struct vd_requests *requests, struct vd_request *rq, enum vd_floor floor)
{
	int r = floor == VD_FLOOR_RECYCLE ? 0 :
		vd_quota_take(requests->maps, rq->map, rq->promised, &rq->charged);

	if (r || vd_budget_take(requests->space, rq->promised, floor, false))
		return r;
	vd_quota_return(requests->maps, rq->map, &rq->charged);
	return -ENOSPC;
}

/* A write of part of a chunk gets its promise when it has read the rest. */
static long reconsider_partial(struct vd_requests *requests, struct vd_request *rq)
{
	int r = vd_quota_take(requests->maps, rq->map, rq->promised, &rq->charged);

	vd_quota_return(requests->maps, rq->map, &rq->charged);
	if (r != -EDQUOT)
		return 0;
	return vd_sweep_hurry(requests->commit, rq->map) ? HZ :
	       vd_quota_patience(requests->maps, rq->map);
}

/* Whoever holds writes back writes the checkpoints, and wakes them afterwards. */
static long wait_for_release(struct vd_requests *requests)
{
	if (!READ_ONCE(requests->space->budget.held_back))
		vd_want_checkpoint(requests->base, 0);
	return HZ;
}

/* Returns 0 if @rq may go on, an error, or how long to wait at most. */
static long reconsider(struct vd_requests *requests, struct vd_request *rq)
{
	enum vd_floor floor = rq->background ? VD_FLOOR_BACKGROUND : VD_FLOOR_DATA;
	long delay = time_to_next_try(&requests->admission);
	int r;

	if (vd_failed(requests->base))
		return -EIO;
	if (rq->length < VD_BLOCK_SIZE)
		return reconsider_partial(requests, rq);
	if (READ_ONCE(requests->space->budget.refused) && delay)
		return delay;

	r = promise(requests, rq, floor);
	if (r && overwrites_unshared(requests, rq)) {
		floor = VD_FLOOR_RECYCLE;
		r = promise(requests, rq, floor);
	}
	/* What the buffer has replaced still counts, so it is too early to say there is no room. */
	if (r == -EDQUOT && !rq->impatient && vd_sweep_hurry(requests->commit, rq->map))
		return HZ;
	if (r == -ENOSPC && vd_sweep_hurry(requests->commit, NULL))
		return wait_for_release(requests);
	if (r == -EDQUOT)
		return rq->background ? -ENOSPC : rq->impatient ? r :
		       vd_quota_patience(requests->maps, rq->map);
	if (r != -ENOSPC)
		return r ? HZ : 0;

	if (!vd_maps_will_fit(requests->maps, rq->promised, floor) || vd_stalled(requests->base))
		return rq->background ? -ENOSPC : vd_budget_patience(requests->space);

	return wait_for_release(requests);
}

/* Requests stay on the list while they are looked at, so that no wake-up is missed. */
static void retry_waiting(struct work_struct *work)
{
	struct vd_requests *requests = container_of(to_delayed_work(work), struct vd_requests,
						    admission.work);
	struct vd_admission *admission = &requests->admission;
	struct list_head *link, *next;
	long r, delay = LONG_MAX;

	spin_lock(&admission->lock);
	for (link = admission->waiting.next; link != &admission->waiting; link = next) {
		struct vd_request *rq = list_entry(link, struct vd_request, link);

		spin_unlock(&admission->lock);
		r = reconsider(requests, rq);
		spin_lock(&admission->lock);
		next = link->next;
		if (r > 0) {
			delay = min(delay, r);
			continue;
		}
		list_del(link);
		rq->map->lane.nr_parked--;
		atomic_dec(&requests->base->nr_waiting);
		spin_unlock(&admission->lock);
		if (r)
			rq->done(rq, r);
		else if (rq->length < VD_BLOCK_SIZE)
			vd_partial_submit(rq);
		else
			vd_write_queue(requests, rq);
		spin_lock(&admission->lock);
	}
	if (delay != LONG_MAX)
		queue_delayed_work(requests->base->queues[VD_QUEUE_IO], &admission->work, delay);
	spin_unlock(&admission->lock);
}

static unsigned int blocks_needed(struct vd_requests *requests, const struct vd_request *rq)
{
	unsigned int count = vd_request_chunks(rq), level = 1, pages = 0;
	u64 first = rq->offset >> VD_BLOCK_SHIFT;
	u64 span;

	/* The map is never higher than the disk's size calls for, unless its root was lost. */
	do {
		span = requests->maps->span[level];
		pages += (first + count - 1) / span - first / span + 1;
	} while (++level <= VD_MAX_HEIGHT && (span < vd_map_chunks(rq->map) ||
					      level <= READ_ONCE(rq->map->now.tree.height)));
	return count * READ_ONCE(requests->format->placement.copies) + 2 * pages +
	       (READ_ONCE(requests->maps->catalog.plain) ? 0 : VD_CATALOG_PATH);
}

/* A flood may have been promised all the room, so a disk with few writes goes ahead of it. */
static void park(struct vd_requests *requests, struct vd_request *rq)
{
	spin_lock(&requests->admission.lock);
	if (rq->map->lane.nr_parked++ < FEW_WRITES)
		list_add(&rq->link, &requests->admission.waiting);
	else
		list_add_tail(&rq->link, &requests->admission.waiting);
	atomic_inc(&requests->base->nr_waiting);
	spin_unlock(&requests->admission.lock);
	vd_wake_writes(requests->base);
}

void vd_admit(struct vd_requests *requests, struct vd_request *rq)
{
	rq->promised = blocks_needed(requests, rq);
	if (likely(!promise(requests, rq, rq->background ? VD_FLOOR_BACKGROUND : VD_FLOOR_DATA)))
		vd_write_queue(requests, rq);
	else if (!rq->impatient && vd_request_has_zeros(rq, 0, vd_request_chunks(rq)))
		vd_discard_submit(rq);
	else
		park(requests, rq);
}

void vd_admit_later(struct vd_requests *requests, struct vd_request *rq)
{
	rq->promised = blocks_needed(requests, rq);
	park(requests, rq);
}

void vd_admit_refused(struct vd_requests *requests, struct vd_request *rq)
{
	long r;

	/* Only a write that has waited puts the next try off, or new ones could do so for ever. */
	if (rq->waited || !READ_ONCE(requests->space->budget.refused))
		WRITE_ONCE(requests->admission.next_try, jiffies + HZ);
	rq->waited = true;
	WRITE_ONCE(requests->space->budget.refused, true);
	r = vd_budget_patience(requests->space);
	if (r < 0 || rq->background)
		rq->done(rq, rq->background ? -ENOSPC : r);
	else
		park(requests, rq);
}

void vd_admit_accepted(struct vd_requests *requests)
{
	if (likely(!READ_ONCE(requests->space->budget.refused)))
		return;
	WRITE_ONCE(requests->space->budget.refused, false);
	vd_maps_review(requests->maps);
}

void vd_admission_init(struct vd_requests *requests)
{
	spin_lock_init(&requests->admission.lock);
	INIT_LIST_HEAD(&requests->admission.waiting);
	INIT_DELAYED_WORK(&requests->admission.work, retry_waiting);
	requests->base->admit_work = &requests->admission.work;
}
