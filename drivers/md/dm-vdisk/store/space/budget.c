// SPDX-License-Identifier: GPL-2.0
#include <linux/jiffies.h>

#include "../internal.h"

/* A snapshot table, and the first pages of the space index in new places. */
#define CHECKPOINT_BLOCKS	256
#define MIN_RESERVE		768
#define MAX_RESERVE		32768

static_assert(CHECKPOINT_BLOCKS + VD_MAX_PROMISE <= MIN_RESERVE / 4 * 3);

u64 vd_floor_blocks(u64 total, enum vd_floor floor)
{
	u64 reserve = clamp_t(u64, total / 128, MIN_RESERVE, MAX_RESERVE);

	switch (floor) {
	case VD_FLOOR_RECYCLE:
		return CHECKPOINT_BLOCKS;
	case VD_FLOOR_PAGES:
		return reserve / 4 * 3;
	case VD_FLOOR_DATA:
		return reserve;
	default:
		return reserve / 4 * 5;
	}
}

static u64 floor_of(struct vd_store *store, enum vd_floor floor)
{
	return vd_floor_blocks(READ_ONCE(store->alloc.total), floor);
}

/* Room shrinks before the promise that covers it is returned, so this never overrates it. */
static bool take(struct vd_store *store, unsigned int blocks, enum vd_floor floor, bool first)
{
	struct vd_budget *budget = &store->budget;
	bool enough;

	spin_lock(&budget->lock);
	enough = READ_ONCE(store->alloc.room) >=
		 budget->promised + blocks + floor_of(store, floor) + (first ? 0 : budget->held_back);
	if (enough)
		budget->promised += blocks;
	spin_unlock(&budget->lock);
	return enough;
}

bool vd_budget_has_slack(struct vd_store *store)
{
	bool slack;

	spin_lock(&store->budget.lock);
	slack = READ_ONCE(store->alloc.room) >=
		2 * store->budget.promised + floor_of(store, VD_FLOOR_BACKGROUND);
	spin_unlock(&store->budget.lock);
	return slack;
}

static void hold_back(struct vd_budget *budget, s64 blocks)
{
	spin_lock(&budget->lock);
	WRITE_ONCE(budget->held_back, budget->held_back + blocks);
	spin_unlock(&budget->lock);
}

void vd_budget_charge(struct vd_store *store, unsigned int blocks)
{
	spin_lock(&store->budget.lock);
	store->budget.promised += blocks;
	spin_unlock(&store->budget.lock);
}

void vd_budget_return(struct vd_store *store, unsigned int blocks)
{
	struct vd_budget *budget = &store->budget;

	spin_lock(&budget->lock);
	budget->promised -= blocks;
	spin_unlock(&budget->lock);
}

void vd_budget_wake(struct vd_store *store)
{
	struct vd_budget *budget = &store->budget;

	spin_lock(&budget->lock);
	if (!list_empty(&budget->waiting))
		mod_delayed_work(store->queues[VD_QUEUE_IO], &budget->retry, 0);
	spin_unlock(&budget->lock);
}

/* What there will be above @floor once every change so far is in a durable checkpoint. */
static u64 settled_room(struct vd_store *store, enum vd_floor floor)
{
	u64 ceiling = READ_ONCE(store->alloc.ceiling);

	lockdep_assert_held(&store->map.lock);
	return ceiling - min(ceiling, store->map.used + floor_of(store, floor));
}

static bool will_fit(struct vd_store *store, unsigned int blocks, enum vd_floor floor)
{
	bool fits;

	mutex_lock(&store->map.lock);
	fits = settled_room(store, floor) >= blocks;
	mutex_unlock(&store->map.lock);
	return fits;
}

u64 vd_budget_free(struct vd_store *store)
{
	return settled_room(store, VD_FLOOR_DATA);
}

/* Whether it is a device that has no room, and not the store. */
static bool is_blocked(struct vd_store *store)
{
	return READ_ONCE(store->budget.refused) || vd_store_stalled(store);
}

static void set_state(struct vd_store *store, enum vd_space_state state)
{
	struct vd_budget *budget = &store->budget;

	if (READ_ONCE(budget->state) == state)
		return;
	spin_lock(&budget->lock);
	WRITE_ONCE(budget->state, state);
	budget->full_since = jiffies;
	spin_unlock(&budget->lock);

	if (state == VD_SPACE_FULL && is_blocked(store))
		DMWARN_LIMIT("a device has no room for new blocks; free space on whatever holds it");
	else if (state == VD_SPACE_FULL)
		DMWARN_LIMIT("the store is full; discard, delete a snapshot or add a device");
	vd_notify(store);
}

void vd_budget_review(struct vd_store *store)
{
	struct vd_budget *budget = &store->budget;
	u64 free = vd_budget_free(store);
	u64 low_water = (free + store->map.used) * READ_ONCE(budget->low_water_percent) / 100;

	if (READ_ONCE(budget->state) == VD_SPACE_FULL && (free < VD_MAX_PROMISE || is_blocked(store)))
		return;
	set_state(store, free < low_water ? VD_SPACE_LOW : VD_SPACE_OK);
}

void vd_budget_set_full(struct vd_store *store)
{
	set_state(store, VD_SPACE_FULL);
}

/* Overwrites have a lower floor, and would take again whatever each checkpoint releases. */
int vd_budget_wait(struct vd_store *store, unsigned int blocks, enum vd_floor floor)
{
	s64 needed = blocks + floor_of(store, floor) - floor_of(store, VD_FLOOR_RECYCLE);
	int r = 0;

	if (take(store, blocks, floor, false))
		return 0;
	hold_back(&store->budget, needed);
	while (!r && !take(store, blocks, floor, true))
		r = will_fit(store, blocks, floor) ? vd_checkpoint(store, NULL, NULL) : -ENOSPC;
	hold_back(&store->budget, -needed);
	vd_budget_wake(store);
	return r;
}

/* A page is as young as anything under it, so the path to such chunks is unshared too. */
static bool overwrites_unshared(struct vd_store *store, const struct vd_request *rq)
{
	u64 chunk = rq->offset >> VD_BLOCK_SHIFT, end = chunk + vd_request_chunks(rq);
	unsigned int pin = vd_pin(&store->pins);
	struct vd_ptr ptr;
	vd_gen_t floor;

	mutex_lock(&store->map.lock);
	floor = vd_snapshot_floor(store, end);
	mutex_unlock(&store->map.lock);

	while (chunk < end && !vd_map_lookup(store, VD_LIVE, chunk, 1, &ptr, false) &&
	       ptr.type == VD_PTR_BLOCK && vd_gen_after(ptr.birth, floor))
		chunk++;
	vd_unpin(&store->pins, pin);
	return chunk == end;
}

long vd_budget_patience(struct vd_store *store)
{
	struct vd_budget *budget = &store->budget;
	long left;

	set_state(store, VD_SPACE_FULL);
	spin_lock(&budget->lock);
	left = budget->full_since + (unsigned long)budget->timeout_s * HZ - jiffies;
	if (left <= 0)
		left = -ENOSPC;
	else if (budget->interrupt)
		left = -ERESTART;
	spin_unlock(&budget->lock);
	return left;
}

static long time_to_next_try(struct vd_budget *budget)
{
	long delay = READ_ONCE(budget->next_try) - jiffies;

	return delay > 0 && delay <= HZ ? delay : 0;
}

/* Returns 0 if @rq has its promise, an error, or how long to wait at most. */
static long reconsider(struct vd_store *store, struct vd_request *rq)
{
	enum vd_floor floor = rq->background ? VD_FLOOR_BACKGROUND : VD_FLOOR_DATA;
	long delay = time_to_next_try(&store->budget);

	if (vd_store_failed(store))
		return -EIO;
	if (READ_ONCE(store->budget.refused) && delay)
		return delay;
	if (take(store, rq->promised, floor, false))
		return 0;
	if (overwrites_unshared(store, rq))
		floor = VD_FLOOR_RECYCLE;
	if (take(store, rq->promised, floor, false))
		return 0;

	if (!will_fit(store, rq->promised, floor) || vd_store_stalled(store))
		return rq->background ? -ENOSPC : vd_budget_patience(store);
	/* Whoever holds writes back writes the checkpoints, and wakes them afterwards. */
	if (!READ_ONCE(store->budget.held_back))
		vd_checkpoint_request(store, 0);
	return HZ;
}

/* Requests stay on the list while they are looked at, so that no wake-up is missed. */
static void retry_waiting(struct work_struct *work)
{
	struct vd_store *store = container_of(to_delayed_work(work), struct vd_store, budget.retry);
	struct vd_budget *budget = &store->budget;
	struct list_head *link, *next;
	long r, delay = LONG_MAX;

	spin_lock(&budget->lock);
	for (link = budget->waiting.next; link != &budget->waiting; link = next) {
		struct vd_request *rq = list_entry(link, struct vd_request, link);

		spin_unlock(&budget->lock);
		r = reconsider(store, rq);
		spin_lock(&budget->lock);
		next = link->next;
		if (r > 0) {
			delay = min(delay, r);
			continue;
		}
		list_del(link);
		spin_unlock(&budget->lock);
		if (r)
			rq->done(rq, r);
		else
			vd_write_queue(store, rq);
		spin_lock(&budget->lock);
	}
	if (delay != LONG_MAX)
		queue_delayed_work(store->queues[VD_QUEUE_IO], &budget->retry, delay);
	spin_unlock(&budget->lock);
}

static unsigned int blocks_needed(struct vd_store *store, const struct vd_request *rq)
{
	unsigned int count = vd_request_chunks(rq), level = 1, pages = 0;
	u64 first = rq->offset >> VD_BLOCK_SHIFT;
	u64 span;

	/* The map is never higher than the disk's size calls for, unless its root was lost. */
	do {
		span = store->map.span[level];
		pages += (first + count - 1) / span - first / span + 1;
	} while (++level <= VD_MAX_HEIGHT &&
		 (span < vd_store_chunks(store) || level <= READ_ONCE(store->map.live.height)));
	return count * store->copies + 2 * pages;
}

static void park(struct vd_store *store, struct vd_request *rq)
{
	spin_lock(&store->budget.lock);
	list_add_tail(&rq->link, &store->budget.waiting);
	spin_unlock(&store->budget.lock);
	vd_budget_wake(store);
}

void vd_budget_admit(struct vd_store *store, struct vd_request *rq)
{
	rq->promised = blocks_needed(store, rq);
	if (likely(take(store, rq->promised, rq->background ? VD_FLOOR_BACKGROUND : VD_FLOOR_DATA,
			false)))
		vd_write_queue(store, rq);
	else
		park(store, rq);
}

void vd_budget_refused(struct vd_store *store, struct vd_request *rq)
{
	long r;

	/* Only a write that has waited puts the next try off, or new ones could do so for ever. */
	if (rq->waited || !READ_ONCE(store->budget.refused))
		WRITE_ONCE(store->budget.next_try, jiffies + HZ);
	rq->waited = true;
	WRITE_ONCE(store->budget.refused, true);
	r = vd_budget_patience(store);
	if (r < 0 || rq->background)
		rq->done(rq, rq->background ? -ENOSPC : r);
	else
		park(store, rq);
}

void vd_budget_accepted(struct vd_store *store)
{
	if (likely(!READ_ONCE(store->budget.refused)))
		return;
	WRITE_ONCE(store->budget.refused, false);
	mutex_lock(&store->map.lock);
	vd_budget_review(store);
	mutex_unlock(&store->map.lock);
}

void vd_store_set_space_policy(struct vd_store *store, unsigned int timeout_s,
			       unsigned int low_water_percent)
{
	spin_lock(&store->budget.lock);
	store->budget.timeout_s = timeout_s;
	WRITE_ONCE(store->budget.low_water_percent, low_water_percent);
	spin_unlock(&store->budget.lock);

	mutex_lock(&store->map.lock);
	vd_budget_review(store);
	mutex_unlock(&store->map.lock);
	vd_budget_wake(store);
}

void vd_store_interrupt_waits(struct vd_store *store, bool on)
{
	spin_lock(&store->budget.lock);
	store->budget.interrupt = on;
	spin_unlock(&store->budget.lock);
	vd_budget_wake(store);
}

void vd_budget_init(struct vd_budget *budget)
{
	spin_lock_init(&budget->lock);
	INIT_LIST_HEAD(&budget->waiting);
	INIT_DELAYED_WORK(&budget->retry, retry_waiting);
	budget->timeout_s = VD_DEFAULT_NO_SPACE_TIMEOUT;
	budget->low_water_percent = VD_DEFAULT_LOW_WATER;
}
