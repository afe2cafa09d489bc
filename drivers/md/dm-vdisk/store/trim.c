// SPDX-License-Identifier: GPL-2.0
/*
 * Passing freed space down to the devices, so that a sparse file stays small.
 *
 * Only aligned pieces of 256 KiB that are wholly free are discarded: one word of
 * a bitmap. Smaller holes would cost an I/O each, and are soon filled again.
 */
#include "internal.h"

#define WORD	((u64)BITS_PER_LONG)

/* Marks the first run of free words from *@block as busy, and returns its length in blocks. */
static unsigned int claim(struct vd_alloc *alloc, struct vd_group *group, u64 *block, u64 end)
{
	u64 base = vd_addr_block(group->first);
	unsigned int count = 0;

	end = min(end, base + VD_GROUP_BLOCKS);
	while (*block < end && group->busy[(*block - base) / WORD])
		*block += WORD;
	while (*block + count < end && !group->busy[(*block + count - base) / WORD])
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

static int trim_next(struct vd_store *store, unsigned int member, struct vd_io *io, u64 end)
{
	struct vd_group *group = vd_group_new(store, VD_ALLOC_PAGES);

	mutex_lock(&store->space.lock);
	group = vd_group_lock(store, vd_addr(member, io->block), group);
	if (!IS_ERR(group)) {
		io->count = claim(&store->alloc, group, &io->block, end);
		mutex_unlock(&store->alloc.lock);
	}
	mutex_unlock(&store->space.lock);
	if (IS_ERR(group) || !io->count)
		return PTR_ERR_OR_ZERO(group);

	vd_io_run(io);
	unclaim(store, group, vd_addr(member, io->block), io->count);
	io->block += io->count;
	return io->error;
}

static int trim_range(struct vd_store *store, vd_addr_t addr, u64 count)
{
	unsigned int member = vd_addr_member(addr);
	struct vd_io io = {
		.device = READ_ONCE(store->members[member].active),
		.op = VD_DISCARD,
		.kind = VD_KIND_DATA,
		.block = vd_addr_block(addr),
	};
	u64 end = io.block + count;
	int r = 0;

	while (io.device && io.device->can_discard && io.block < end && !r) {
		mutex_lock(&store->alloc.trim_lock);
		r = trim_next(store, member, &io, end);
		mutex_unlock(&store->alloc.trim_lock);
	}
	return r;
}

/* A failure costs only space on the host, so it just ends the pass. */
void vd_trim(struct vd_store *store, const struct vd_extents *freed)
{
	u64 first = 0, end = 0;
	size_t i;

	for (i = 0; i < freed->count; i++) {
		u64 start = vd_addr_number(vd_extents_addr(freed, i));

		if (round_down(start, WORD) > end) {
			if (trim_range(store, vd_addr_from(first), end - first))
				return;
			first = round_down(start, WORD);
		}
		end = round_up(start + vd_extents_count(freed, i), WORD);
	}
	trim_range(store, vd_addr_from(first), end - first);
}
