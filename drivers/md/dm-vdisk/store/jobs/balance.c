// SPDX-License-Identifier: GPL-2.0
/*
 * Spreading the data over the devices. New blocks go where the most is free, so that is what
 * is evened out: a copy moves to the emptiest device for as long as that has clearly more.
 */
#include "mover.h"

#define MARGIN_DIVISOR	128

struct balance {
	struct vd_rule rule;
	u32 members;
	u64 margin;
	u64 leaf;
	/* The first changes only between leaves, so that the chunks of one stay together. */
	s64 free[VD_MAX_DEVICES];
	s64 now[VD_MAX_DEVICES];
};

/* The emptiest member, other than those in @taken, or -1. */
static int find_emptiest(const struct balance *balance, u32 taken)
{
	int best = -1;

	for (unsigned int i = 0; i < VD_MAX_DEVICES; i++)
		if (balance->members & ~taken & BIT(i) &&
		    (best < 0 || balance->free[i] > balance->free[best]))
			best = i;
	return best;
}

static int choose(struct vd_mover *mover, const struct vd_block *block)
{
	struct balance *balance = container_of(mover->rule, struct balance, rule);
	const struct vd_ptr *ptr = &block->ptr;
	struct vd_jobs *jobs = mover->jobs;
	unsigned int from[2], copy;
	int to;

	if (balance->leaf != mover->chunk)
		memcpy(balance->free, balance->now, sizeof(balance->free));
	balance->leaf = mover->chunk;
	if (block->pos.level || vd_ptr_blocks(ptr) != jobs->format->copies ||
	    vd_copy_away(jobs->devices, ptr))
		return 0;

	from[0] = vd_addr_member(ptr->addr[!ptr->addr[0]]);
	from[1] = ptr->addr[1] ? vd_addr_member(ptr->addr[1]) : from[0];
	copy = balance->free[from[1]] < balance->free[from[0]];
	to = find_emptiest(balance, BIT(from[0]) | BIT(from[1]));
	if (to < 0 || balance->free[to] <= balance->free[from[copy]] + (s64)balance->margin)
		return 0;
	balance->now[from[copy]]++;
	balance->now[to]--;
	return vd_mover_take(mover, vd_map_find(jobs->maps, block->map), ptr, block->pos,
			     ptr->addr[0] && ptr->addr[1] ? BIT(copy) : BIT(0) | BIT(1), BIT(to));
}

/* A device that has refused writes has less room than it counts, and deserves no more data. */
static u32 find_receivers(struct vd_devices *devices)
{
	u32 members = vd_members_in_use(devices);

	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (vd_bad_blocks(devices, i))
			members &= ~BIT(i);
	return members;
}

/* What earlier steps have freed counts, although no checkpoint has released it yet. */
static void count_free(struct vd_jobs *jobs, s64 *free)
{
	const struct vd_runs *freed = &jobs->maps->deltas.freed;

	vd_checkpoints_lock(jobs->commit);
	for (unsigned int i = 0; i < jobs->devices->nr_members; i++) {
		const struct vd_geometry *geometry = &jobs->format->geometry[i];

		free[i] = vd_geometry_usable(geometry, 0, geometry->blocks) -
			  vd_space_used(jobs->maps->space, i);
	}
	vd_maps_lock_to_read(jobs->maps);
	for (size_t i = 0; i < freed->count; i++)
		free[vd_addr_member(vd_runs_addr(freed, i))] += vd_runs_count(freed, i);
	vd_maps_unlock_read(jobs->maps);
	vd_checkpoints_unlock(jobs->commit);
}

int vd_balance_step(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	struct balance balance = {
		.rule = { choose },
		.members = find_receivers(jobs->devices),
		.margin = max_t(u64, READ_ONCE(jobs->maps->space->alloc.total) / MARGIN_DIVISOR,
				2 * VD_MAX_FANOUT),
		.leaf = U64_MAX,
	};
	int r = cursor->disk || cursor->chunk ? 0 : vd_drain(jobs->commit);

	count_free(jobs, balance.now);
	return r ?: vd_mover_pass(jobs, &balance.rule, cursor);
}
