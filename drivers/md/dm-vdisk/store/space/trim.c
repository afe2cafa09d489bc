// SPDX-License-Identifier: GPL-2.0
/*
 * Only aligned pieces of 256 KiB that are wholly free are discarded: one word of
 * a bitmap. Smaller holes would cost an I/O each, and are soon filled again.
 */
#include <linux/sched.h>

#include "space.h"

#define WORD	((u64)BITS_PER_LONG)

/* One discard keeps this many blocks from the allocator at most. */
#define MAX_DISCARD	(128 * WORD)

#define MAX_RANGE	(VD_RUN_MAX_COUNT / WORD * WORD)

#define FINISH_TIME	(10 * HZ)

/* Marks the first run of free words from *@block as busy, and returns its length in blocks. */
static unsigned int claim(struct vd_alloc *alloc, struct vd_group *group, u64 *block, u64 end)
{
	u64 base = vd_addr_block(group->first);
	unsigned int count = 0;

	end = min(end, base + VD_GROUP_BLOCKS);
	while (*block < end && group->busy[(*block - base) / WORD])
		*block += WORD;
	while (*block + count < end && count < MAX_DISCARD &&
	       !group->busy[(*block + count - base) / WORD])
		count += WORD;

	bitmap_set(group->busy, *block - base, count);
	vd_group_hold(alloc, group, count);
	return count;
}

static void unclaim(struct vd_space *space, struct vd_group *group, vd_addr_t addr,
		    unsigned int count)
{
	struct vd_zone *zone, *last = vd_zone_of(space, vd_addr_add(addr, count - 1));

	mutex_lock(&space->alloc.lock);
	bitmap_clear(group->busy, vd_group_bit(addr), count);
	vd_group_hold(&space->alloc, group, -count);
	for (zone = vd_zone_of(space, addr); zone <= last; zone++)
		vd_zone_rewind(zone, max(zone->first, vd_addr_block(addr)));
	mutex_unlock(&space->alloc.lock);
}

/* Discards the first free run from @io->block up to @end, and moves on past it. */
static int trim_next(struct vd_space *space, unsigned int member, struct vd_io *io, u64 end)
{
	struct vd_group *group = vd_group_new(space, VD_ALLOC_PAGES);

	mutex_lock(&space->alloc.trim_lock);
	mutex_lock(&space->lock);
	group = vd_group_lock(space, vd_addr(member, io->block), group);
	if (!IS_ERR(group)) {
		io->count = claim(&space->alloc, group, &io->block, end);
		mutex_unlock(&space->alloc.lock);
	}
	mutex_unlock(&space->lock);

	if (io->count) {
		vd_io_run(io);
		unclaim(space, group, vd_addr(member, io->block), io->count);
		io->block += io->count;
	}
	mutex_unlock(&space->alloc.trim_lock);
	return PTR_ERR_OR_ZERO(group) ?: io->error;
}

static void queue_range(struct vd_trimmer *trimmer, u64 first, u64 end)
{
	mutex_lock(&trimmer->lock);
	for (; first < end && !trimmer->off && trimmer->backlog.count < VD_MAX_BACKLOG;
	     first += MAX_RANGE)
		vd_runs_push(&trimmer->backlog, vd_addr_from(first), min(end - first, MAX_RANGE));
	mutex_unlock(&trimmer->lock);
}

/* Sends one discard at most, and returns whether there may be more to do. */
static bool trim_step(struct vd_space *space)
{
	struct vd_trimmer *trimmer = &space->trimmer;
	struct vd_io io = { .op = VD_DISCARD, .kind = VD_KIND_DATA };
	unsigned int member;
	struct vd_run run;

	mutex_lock(&trimmer->lock);
	run = vd_runs_pop(&trimmer->backlog);
	mutex_unlock(&trimmer->lock);
	if (!run.count || vd_failed(space->base))
		return false;

	member = vd_addr_member(run.addr);
	io.device = READ_ONCE(space->devices->members[member].active);
	io.block = vd_addr_block(run.addr);
	/* A failure costs only space on the host, so the range is just dropped. */
	if (io.device && io.device->can_discard &&
	    !trim_next(space, member, &io, vd_addr_block(run.addr) + run.count))
		queue_range(trimmer, vd_addr_number(vd_addr(member, io.block)),
			    vd_addr_number(run.addr) + run.count);
	return true;
}

static void trim_work(struct work_struct *work)
{
	struct vd_space *space = container_of(work, struct vd_space, trimmer.work);

	if (vd_running(space->base) && trim_step(space))
		vd_trim_wake(space);
}

void vd_trim_wake(struct vd_space *space)
{
	if (vd_running(space->base))
		queue_work(space->base->queues[VD_QUEUE_DISCARD], &space->trimmer.work);
}

void vd_trim_add(struct vd_space *space, const struct vd_runs *freed)
{
	u64 first = 0, end = 0;

	for (size_t i = 0; i < freed->count; i++) {
		u64 start = vd_addr_number(vd_runs_addr(freed, i));

		if (round_down(start, WORD) > end) {
			queue_range(&space->trimmer, first, end);
			first = round_down(start, WORD);
		}
		end = round_up(start + vd_runs_count(freed, i), WORD);
	}
	queue_range(&space->trimmer, first, end);
}

void vd_trim_finish(struct vd_space *space)
{
	unsigned long deadline = jiffies + FINISH_TIME;

	while (!space->base->running && time_before(jiffies, deadline) && trim_step(space))
		cond_resched();
}

void vd_trim_enable(struct vd_space *space, bool on)
{
	mutex_lock(&space->trimmer.lock);
	space->trimmer.off = !on;
	if (!on)
		vd_runs_reset(&space->trimmer.backlog);
	mutex_unlock(&space->trimmer.lock);
}

void vd_trim_init(struct vd_trimmer *trimmer)
{
	INIT_WORK(&trimmer->work, trim_work);
	mutex_init(&trimmer->lock);
}
