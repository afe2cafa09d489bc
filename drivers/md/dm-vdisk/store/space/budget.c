// SPDX-License-Identifier: GPL-2.0
#include "space.h"

/* A plain store's catalog or a few pages of another, and the first pages of the space index. */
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

u64 vd_budget_floor(struct vd_space *space, enum vd_floor floor)
{
	return vd_floor_blocks(READ_ONCE(space->alloc.total), floor);
}

/* The room shrinks before the promise that covers it is returned, so it is never overestimated. */
bool vd_budget_take(struct vd_space *space, unsigned int blocks, enum vd_floor floor, bool first)
{
	struct vd_budget *budget = &space->budget;
	bool enough;

	spin_lock(&budget->lock);
	enough = READ_ONCE(space->alloc.room) >= budget->promised + blocks +
		 vd_budget_floor(space, floor) + (first ? 0 : budget->held_back);
	if (enough)
		budget->promised += blocks;
	spin_unlock(&budget->lock);
	return enough;
}

u64 vd_budget_spare(struct vd_space *space)
{
	u64 room = READ_ONCE(space->alloc.room), needed;

	spin_lock(&space->budget.lock);
	needed = space->budget.promised + space->budget.held_back;
	spin_unlock(&space->budget.lock);
	return room - min(room, needed + vd_budget_floor(space, VD_FLOOR_BACKGROUND));
}

bool vd_budget_has_slack(struct vd_space *space)
{
	bool slack;

	spin_lock(&space->budget.lock);
	slack = READ_ONCE(space->alloc.room) >=
		2 * space->budget.promised + vd_budget_floor(space, VD_FLOOR_BACKGROUND);
	spin_unlock(&space->budget.lock);
	return slack;
}

void vd_budget_hold_back(struct vd_space *space, s64 blocks)
{
	spin_lock(&space->budget.lock);
	WRITE_ONCE(space->budget.held_back, space->budget.held_back + blocks);
	spin_unlock(&space->budget.lock);
}

void vd_budget_charge(struct vd_space *space, unsigned int blocks)
{
	spin_lock(&space->budget.lock);
	space->budget.promised += blocks;
	spin_unlock(&space->budget.lock);
}

void vd_budget_return(struct vd_space *space, unsigned int blocks)
{
	spin_lock(&space->budget.lock);
	space->budget.promised -= blocks;
	spin_unlock(&space->budget.lock);
}

u64 vd_budget_room(struct vd_space *space, u64 used, enum vd_floor floor)
{
	u64 ceiling = READ_ONCE(space->alloc.ceiling);

	return ceiling - min(ceiling, used + vd_budget_floor(space, floor));
}

/* Whether it is a device that has no room, and not the store. */
static bool is_blocked(struct vd_space *space)
{
	return READ_ONCE(space->budget.refused) || vd_stalled(space->base);
}

void vd_budget_set_state(struct vd_space *space, enum vd_space_state state)
{
	struct vd_budget *budget = &space->budget;

	if (READ_ONCE(budget->state) == state)
		return;
	spin_lock(&budget->lock);
	WRITE_ONCE(budget->state, state);
	budget->full_since = jiffies;
	spin_unlock(&budget->lock);

	if (state == VD_SPACE_FULL && is_blocked(space))
		DMWARN_LIMIT("a device has no room for new blocks; free space on whatever holds it");
	else if (state == VD_SPACE_FULL)
		DMWARN_LIMIT("the store is full; discard, delete a snapshot or add a device");
	vd_notify(space->base);
}

void vd_budget_review(struct vd_space *space, u64 used)
{
	struct vd_budget *budget = &space->budget;
	u64 free = vd_budget_room(space, used, VD_FLOOR_DATA);
	u64 low_water = (free + used) * READ_ONCE(budget->low_water_percent) / 100;

	if (READ_ONCE(budget->state) == VD_SPACE_FULL &&
	    (free < VD_MAX_PROMISE || is_blocked(space)))
		return;
	vd_budget_set_state(space, free < low_water ? VD_SPACE_LOW : VD_SPACE_OK);
}

long vd_budget_time_left(struct vd_space *space, unsigned long since)
{
	struct vd_budget *budget = &space->budget;
	long left;

	spin_lock(&budget->lock);
	left = since + (unsigned long)budget->timeout_s * HZ - jiffies;
	if (left <= 0)
		left = -ENOSPC;
	else if (budget->interrupt)
		left = -ERESTART;
	spin_unlock(&budget->lock);
	return left;
}

long vd_budget_patience(struct vd_space *space)
{
	unsigned long since;

	vd_budget_set_state(space, VD_SPACE_FULL);
	spin_lock(&space->budget.lock);
	since = space->budget.full_since;
	spin_unlock(&space->budget.lock);
	return vd_budget_time_left(space, since);
}

void vd_budget_set_policy(struct vd_space *space, unsigned int timeout_s,
			  unsigned int low_water_percent)
{
	spin_lock(&space->budget.lock);
	space->budget.timeout_s = timeout_s;
	WRITE_ONCE(space->budget.low_water_percent, low_water_percent);
	spin_unlock(&space->budget.lock);
}

void vd_budget_interrupt(struct vd_space *space, bool on)
{
	spin_lock(&space->budget.lock);
	space->budget.interrupt = on;
	spin_unlock(&space->budget.lock);
	vd_wake_writes(space->base);
}
