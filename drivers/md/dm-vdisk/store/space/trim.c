// SPDX-License-Identifier: GPL-2.0
/*
 * Only aligned pieces of 256 KiB that are wholly free are discarded: one word of
 * a bitmap. Smaller holes would cost an I/O each, and are soon filled again.
 */
#include <linux/sched.h>

#include "../internal.h"

#define WORD	((u64)BITS_PER_LONG)

/* One discard keeps this many blocks from the allocator at most. */
#define MAX_DISCARD	(128 * WORD)

/* Ranges beyond these are not passed down, until more is freed in them. */
#define MAX_BACKLOG	VD_MAX_DELTAS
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

static void unclaim(struct vd_store *store, struct vd_group *group, vd_addr_t addr,
		    unsigned int count)
{
	struct vd_zone *zone, *last = vd_zone_of(store, vd_addr_add(addr, count - 1));

	mutex_lock(&store->alloc.lock);
	bitmap_clear(group->busy, vd_group_bit(addr), count);
	vd_group_hold(&store->alloc, group, -count);
	for (zone = vd_zone_of(store, addr); zone <= last; zone++)
		vd_zone_rewind(zone, max(zone->first, vd_addr_block(addr)));
	mutex_unlock(&store->alloc.lock);
}

/* Discards the first free run from @io->block up to @end, and moves on past it. */
static int trim_next(struct vd_store *store, unsigned int member, struct vd_io *io, u64 end)
{
	struct vd_group *group = vd_group_new(store, VD_ALLOC_PAGES);

	mutex_lock(&store->alloc.trim_lock);
	mutex_lock(&store->space.lock);
	group = vd_group_lock(store, vd_addr(member, io->block), group);
	if (!IS_ERR(group)) {
		io->count = claim(&store->alloc, group, &io->block, end);
		mutex_unlock(&store->alloc.lock);
	}
	mutex_unlock(&store->space.lock);

	if (io->count) {
		vd_io_run(io);
		unclaim(store, group, vd_addr(member, io->block), io->count);
		io->block += io->count;
	}
	mutex_unlock(&store->alloc.trim_lock);
	return PTR_ERR_OR_ZERO(group) ?: io->error;
}

static void queue_range(struct vd_trimmer *trimmer, u64 first, u64 end)
{
	mutex_lock(&trimmer->lock);
	for (; first < end && !trimmer->off && trimmer->backlog.count < MAX_BACKLOG;
	     first += MAX_RANGE)
		vd_runs_push(&trimmer->backlog, vd_addr_from(first), min(end - first, MAX_RANGE));
	mutex_unlock(&trimmer->lock);
}

/* Sends one discard at most, and returns whether there may be more to do. */
static bool trim_step(struct vd_store *store)
{
	struct vd_trimmer *trimmer = &store->trimmer;
	struct vd_io io = { .op = VD_DISCARD, .kind = VD_KIND_DATA };
	unsigned int member;
	struct vd_run run;

	mutex_lock(&trimmer->lock);
	run = vd_runs_pop(&trimmer->backlog);
	mutex_unlock(&trimmer->lock);
	if (!run.count || vd_store_failed(store))
		return false;

	member = vd_addr_member(run.addr);
	io.device = READ_ONCE(store->members[member].active);
	io.block = vd_addr_block(run.addr);
	/* A failure costs only space on the host, so the range is just dropped. */
	if (io.device && io.device->can_discard &&
	    !trim_next(store, member, &io, vd_addr_block(run.addr) + run.count))
		queue_range(trimmer, vd_addr_number(vd_addr(member, io.block)),
			    vd_addr_number(run.addr) + run.count);
	return true;
}

static void trim_work(struct work_struct *work)
{
	struct vd_store *store = container_of(work, struct vd_store, trimmer.work);

	if (READ_ONCE(store->running) && trim_step(store))
		vd_trim_wake(store);
}

void vd_trim_wake(struct vd_store *store)
{
	if (READ_ONCE(store->running))
		queue_work(store->queues[VD_QUEUE_DISCARD], &store->trimmer.work);
}

void vd_trim_add(struct vd_store *store, const struct vd_runs *freed)
{
	u64 first = 0, end = 0;
	size_t i;

	for (i = 0; i < freed->count; i++) {
		u64 start = vd_addr_number(vd_runs_addr(freed, i));

		if (round_down(start, WORD) > end) {
			queue_range(&store->trimmer, first, end);
			first = round_down(start, WORD);
		}
		end = round_up(start + vd_runs_count(freed, i), WORD);
	}
	queue_range(&store->trimmer, first, end);
}

void vd_store_finish_discards(struct vd_store *store)
{
	unsigned long deadline = jiffies + FINISH_TIME;

	mutex_lock(&store->admin_lock);
	while (!store->running && time_before(jiffies, deadline) && trim_step(store))
		cond_resched();
	mutex_unlock(&store->admin_lock);
}

void vd_store_set_passdown(struct vd_store *store, bool on)
{
	mutex_lock(&store->trimmer.lock);
	store->trimmer.off = !on;
	if (!on)
		vd_runs_reset(&store->trimmer.backlog);
	mutex_unlock(&store->trimmer.lock);
}

void vd_trim_init(struct vd_trimmer *trimmer)
{
	INIT_WORK(&trimmer->work, trim_work);
	mutex_init(&trimmer->lock);
}

int vd_trim_prepare(struct vd_trimmer *trimmer)
{
	return vd_runs_reserve(&trimmer->backlog, MAX_BACKLOG);
}

void vd_trim_exit(struct vd_trimmer *trimmer)
{
	vd_runs_exit(&trimmer->backlog);
}
