// SPDX-License-Identifier: GPL-2.0
/*
 * The places where a write has failed, which the allocator avoids.
 *
 * This is only a preference. Such blocks still count as free, and are handed out
 * again when nothing else is left, so a spell of errors never shrinks the store.
 */
#include "../internal.h"

/* The searches have passed over these blocks, and have to look at them again. */
static void drop(struct vd_store *store, unsigned int index)
{
	struct vd_alloc *alloc = &store->alloc;
	unsigned int member = vd_addr_member(alloc->bad[index].addr);
	struct vd_zone *zone;

	for (zone = alloc->zones; zone < alloc->zones + alloc->nr_zones; zone++)
		if (zone->member == member)
			vd_zone_rewind(zone, zone->first);
	alloc->nr_bad--;
	memmove(&alloc->bad[index], &alloc->bad[index + 1],
		(alloc->nr_bad - index) * sizeof(alloc->bad[0]));
}

static u64 start_of(const struct vd_run *run)
{
	return vd_addr_number(run->addr);
}

static u64 end_of(const struct vd_run *run)
{
	return start_of(run) + run->count;
}

void vd_bad_add(struct vd_store *store, vd_addr_t addr, u64 count)
{
	u64 left = store->members[vd_addr_member(addr)].geometry.blocks - vd_addr_block(addr);
	u64 start = vd_addr_number(addr), end = start + min(count, left);
	struct vd_alloc *alloc = &store->alloc;
	unsigned int i;

	mutex_lock(&alloc->lock);
	for (i = alloc->nr_bad; i--; ) {
		if (start_of(&alloc->bad[i]) > end || end_of(&alloc->bad[i]) < start)
			continue;
		start = min(start, start_of(&alloc->bad[i]));
		end = max(end, end_of(&alloc->bad[i]));
		drop(store, i);
	}
	if (alloc->nr_bad == VD_MAX_BAD)
		drop(store, 0);
	alloc->bad[alloc->nr_bad++] = (struct vd_run){ vd_addr_from(start), end - start };
	mutex_unlock(&alloc->lock);
}

u64 vd_bad_ahead(const struct vd_alloc *alloc, vd_addr_t addr, u64 *count)
{
	u64 at = vd_addr_number(addr), distance = U64_MAX;
	const struct vd_run *run;

	lockdep_assert_held(&alloc->lock);
	for (run = alloc->bad; run < alloc->bad + alloc->nr_bad; run++) {
		u64 start = max(start_of(run), at);

		if (start < end_of(run) && start - at < distance) {
			distance = start - at;
			*count = end_of(run) - start;
		}
	}
	return distance;
}

u64 vd_bad_blocks(const struct vd_alloc *alloc, unsigned int member)
{
	const struct vd_run *run;
	u64 blocks = 0;

	lockdep_assert_held(&alloc->lock);
	for (run = alloc->bad; run < alloc->bad + alloc->nr_bad; run++)
		if (vd_addr_member(run->addr) == member)
			blocks += run->count;
	return blocks;
}

void vd_bad_forget(struct vd_store *store, unsigned int member)
{
	unsigned int i = store->alloc.nr_bad;

	lockdep_assert_held(&store->alloc.lock);
	while (i--)
		if (vd_addr_member(store->alloc.bad[i].addr) == member)
			drop(store, i);
}
