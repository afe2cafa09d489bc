// SPDX-License-Identifier: GPL-2.0
/* Finding free runs: long ones if there are any, and the lowest first. */
#include "space.h"

static const unsigned int min_runs[VD_RUN_CLASSES] = { 64, 8, 1 };

/* A search, and where it stands if it has to stop for a group that is not in memory. */
struct search {
	enum vd_fit fit;
	const struct vd_runs *vacating;
	struct vd_zone *zone;
	unsigned int class;
	u64 block;
	unsigned int count;

	/* The zone of the first copy, while it has @taken blocks that still lack their second. */
	struct vd_zone *first;
	unsigned int taken;
};

/* How many of the @most blocks from @block are free and good, within its group and zone. */
static unsigned int free_at(struct vd_space *space, const struct vd_zone *zone,
			    const struct vd_group *group, u64 block, unsigned int most, u64 *bad)
{
	u64 good = vd_bad_ahead(space->devices, vd_addr(zone->member, block), bad);
	u64 base = vd_addr_block(group->first);
	u64 end = min3(block + min_t(u64, most, good), base + VD_GROUP_BLOCKS, zone->end);

	return find_next_bit(group->busy, end - base, block - base) - (block - base);
}

static u64 *cursor_of(const struct search *search)
{
	return search->fit == VD_FIT_HOLES ? &search->zone->plugged :
					     &search->zone->cursor[search->class];
}

/* Keeps a search for holes to the region of its block, or moves its cursor past that. */
static bool is_hole(struct search *search, const struct vd_group *group)
{
	u64 first = rounddown(search->block, VD_REGION_BLOCKS), end = first + VD_REGION_BLOCKS;
	unsigned int bit = first - vd_addr_block(group->first);

	search->count = min_t(u64, search->count, end - search->block);
	if (find_next_bit(group->busy, bit + VD_REGION_BLOCKS, bit) < bit + VD_REGION_BLOCKS &&
	    !vd_runs_has(search->vacating, vd_addr(search->zone->member, search->block)))
		return true;
	search->count = min(end, search->zone->end) - search->block;
	return false;
}

static int search_class(struct vd_space *space, struct search *search, unsigned int wanted)
{
	unsigned int min_run = min_runs[search->class];
	struct vd_zone *zone = search->zone;
	u64 *cursor = cursor_of(search);
	u64 bad = 0;

	while (*cursor < zone->end) {
		struct vd_group *group = vd_group_find(&space->alloc,
						       vd_addr(zone->member, *cursor));
		u64 base = rounddown(*cursor, VD_GROUP_BLOCKS);
		u64 end = min(base + VD_GROUP_BLOCKS, zone->end);

		if (!group)
			return -EAGAIN;
		while ((*cursor = base + find_next_zero_bit(group->busy, end - base,
							    *cursor - base)) < end) {
			search->block = *cursor;
			search->count = free_at(space, zone, group, *cursor, max(wanted, min_run),
						&bad);
			if (search->count >= min_run &&
			    (search->fit != VD_FIT_HOLES || is_hole(search, group)))
				return 0;
			*cursor += search->count ?: min(bad, end - *cursor);
		}
	}
	return -ENOSPC;
}

static int search_zone(struct vd_space *space, struct search *search, unsigned int wanted)
{
	struct vd_zone *zone = search->zone;
	struct vd_group *group = NULL;
	int r = -ENOSPC;
	u64 bad;

	if (search->fit == VD_FIT_HOLES) {
		search->class = VD_RUN_CLASSES - 1;
		return search_class(space, search, wanted);
	}
	if (zone->next && zone->next < zone->end)
		group = vd_group_find(&space->alloc, vd_addr(zone->member, zone->next));
	if (group) {
		search->block = zone->next;
		search->count = free_at(space, zone, group, zone->next, wanted, &bad);
		if (search->count >= min(wanted, min_runs[0]))
			return 0;
	}

	if (search->fit == VD_FIT_LONG) {
		search->class = 0;
		return search_class(space, search, wanted);
	}
	for (search->class = wanted < min_runs[0] / 2; search->class < VD_RUN_CLASSES;
	     search->class++) {
		r = search_class(space, search, wanted);
		if (r != -ENOSPC)
			break;
	}
	return r;
}

static int take(struct vd_space *space, struct search *search, unsigned int wanted, vd_addr_t *addr)
{
	struct vd_alloc *alloc = &space->alloc;
	struct vd_zone *zone = search->zone;
	struct vd_group *group;
	unsigned int count;
	int r = search_zone(space, search, wanted);

	if (r)
		return r;
	count = min_t(u64, min(search->count, wanted), zone->free);

	*addr = vd_addr(zone->member, search->block);
	group = vd_group_find(alloc, *addr);
	bitmap_set(group->busy, vd_group_bit(*addr), count);
	vd_group_hold(alloc, group, count);
	zone->free -= count;
	if (search->fit != VD_FIT_HOLES)
		zone->next = search->block + count;
	return count;
}

void vd_zone_rewind(struct vd_zone *zone, u64 block)
{
	zone->spent = false;
	/* The blocks just before it may now be the start of a long enough run. */
	for (unsigned int class = 0; class < VD_RUN_CLASSES; class++)
		zone->cursor[class] = min(zone->cursor[class],
					  block - min_t(u64, block - zone->first,
							min_runs[class] - 1));
}

/* The searches have passed over places that are no longer avoided, and have to look again. */
static void reopen_zones(struct vd_space *space)
{
	u32 members = vd_bad_take_reopened(space->devices);
	struct vd_alloc *alloc = &space->alloc;
	struct vd_zone *zone;

	lockdep_assert_held(&alloc->lock);
	for (zone = alloc->zones; members && zone < alloc->zones + alloc->nr_zones; zone++)
		if (members & BIT(zone->member))
			vd_zone_rewind(zone, zone->first);
}

/* For a run within one group and zone. */
static void put_back(struct vd_space *space, vd_addr_t addr, unsigned int count, bool held)
{
	struct vd_group *group = vd_group_find(&space->alloc, addr);
	struct vd_zone *zone = vd_zone_of(space, addr);

	if (group)
		bitmap_clear(group->busy, vd_group_bit(addr), count);
	if (group && held)
		vd_group_hold(&space->alloc, group, -count);
	zone->free += count;
	vd_zone_rewind(zone, vd_addr_block(addr));
	if (vd_addr_block(addr) < zone->next)
		zone->next = held ? vd_addr_block(addr) : 0;
}

/* Near the end, a long run on two of three devices could strand the room on the third. */
static unsigned int fair_share(struct vd_space *space, struct vd_zone *zone, unsigned int count)
{
	struct vd_zone *other = vd_zone_choose(space, zone, NULL);

	if (other && (other == zone || (READ_ONCE(space->format->placement.apart) &&
					space->devices->nr_members > 2)))
		return clamp_t(u64, other->free / 2, 1, count);
	return count;
}

/*
 * If both copies go to one zone, the first stays taken while the second waits for a group.
 * Putting it back would rewind the zone, and the search would never get to that group.
 */
static int try_alloc(struct vd_space *space, unsigned int copies, unsigned int count,
		     struct search *search, vd_addr_t addr[2])
{
	int got;

	addr[1] = vd_addr_from(0);
	if (!search->taken) {
		search->first = vd_zone_choose(space, NULL, NULL);
		search->zone = search->first;
		if (!search->zone)
			return -ENOSPC;
		space->alloc.last[0] = search->zone;
		got = take(space, search, copies > 1 ? fair_share(space, search->zone, count) : count,
			   &addr[0]);
		if (got < 0 || copies == 1)
			return got;
		search->taken = got;
	}

	search->zone = vd_zone_choose(space, search->first, NULL);
	space->alloc.last[1] = search->zone;
	got = search->zone ? take(space, search, search->taken, &addr[1]) : -ENOSPC;
	if (got == -EAGAIN && search->zone == search->first)
		return got;
	if (got < (int)search->taken)
		put_back(space, vd_addr_add(addr[0], max(got, 0)), search->taken - max(got, 0), true);
	search->taken = 0;
	return got;
}

static int alloc_locked(struct vd_space *space, unsigned int copies, unsigned int count,
			struct search *search, vd_addr_t addr[2])
{
	int r;

	mutex_lock(&space->alloc.lock);
	reopen_zones(space);
	r = try_alloc(space, copies, count, search, addr);
	vd_zones_changed(space);
	mutex_unlock(&space->alloc.lock);
	return r;
}

/* Moves the cursor of @search past what the index says is no use, and loads the group there. */
static int advance(struct vd_space *space, const struct search *search, enum vd_alloc_mode mode)
{
	struct vd_group *group = vd_group_new(space, mode);
	struct vd_zone *zone = search->zone;
	u64 *cursor = cursor_of(search);
	u64 from, block;
	int r;

	mutex_lock(&space->lock);
	mutex_lock(&space->alloc.lock);
	from = *cursor;
	mutex_unlock(&space->alloc.lock);

	block = from;
	r = vd_space_find(space, zone->member, &block, zone->end, min_runs[search->class]);
	if (!r && block < zone->end) {
		r = PTR_ERR_OR_ZERO(vd_group_lock(space, vd_addr(zone->member, block), group));
	} else {
		mempool_free(group, group->pool);
		if (!r)
			mutex_lock(&space->alloc.lock);
	}
	if (!r) {
		if (*cursor == from)
			*cursor = block;
		mutex_unlock(&space->alloc.lock);
	}
	mutex_unlock(&space->lock);

	if (r)
		vd_fail(space->base, "the space index cannot be read", r);
	return r ? -EIO : 0;
}

/*
 * Deals with a zone that counts free blocks, and in which a search has found none. Taking
 * back a first copy makes its zone look promising again, so the @last try cannot go by that.
 */
static void exhaust(struct vd_space *space, struct vd_zone *zone, bool last)
{
	bool avoiding = vd_bad_blocks(space->devices, zone->member);
	struct vd_alloc *alloc = &space->alloc;

	/* This comes second, so that a place which is no longer avoided has rewound the zone. */
	reopen_zones(space);
	if (avoiding) {
		if (zone->spent || last)
			vd_bad_forget(space->devices, zone->member);
		else
			zone->spent = true;
	} else if (last || zone->cursor[VD_RUN_CLASSES - 1] >= zone->end) {
		/* The index counted more free blocks than its bitmaps have. */
		alloc->total -= zone->free;
		zone->free = 0;
	}
}

/* What is missing may be out for discarding, so this searches with none in flight. */
static int alloc_exclusive(struct vd_space *space, unsigned int copies, unsigned int count,
			   struct search *search, vd_addr_t addr[2])
{
	unsigned int tries = 0;
	int r;

	mutex_lock(&space->alloc.trim_lock);
	while ((r = alloc_locked(space, copies, count, search, addr)) == -ENOSPC && search->zone) {
		mutex_lock(&space->alloc.lock);
		exhaust(space, search->zone, ++tries > 2 * ARRAY_SIZE(space->alloc.zones));
		mutex_unlock(&space->alloc.lock);
	}
	mutex_unlock(&space->alloc.trim_lock);
	return r;
}

int vd_alloc(struct vd_space *space, unsigned int copies, unsigned int count,
	     enum vd_alloc_mode mode, vd_addr_t addr[2])
{
	struct search search = {};
	int r;

	do {
		r = alloc_locked(space, copies, count, &search, addr);
		if (r < 0 && mode == VD_ALLOC_NOWAIT) {
			r = -EAGAIN;
			break;
		}
		if (r == -ENOSPC)
			r = alloc_exclusive(space, copies, count, &search, addr);
		if (r == -EAGAIN)
			r = advance(space, &search, mode);
	} while (!r);

	if (search.taken)
		vd_alloc_undo(space, addr, search.taken);
	return r;
}

int vd_alloc_copy(struct vd_space *space, const struct vd_wish *wish, unsigned int count,
		  enum vd_alloc_mode mode, vd_addr_t *addr)
{
	struct vd_zone *other = wish->beside ? vd_zone_of(space, wish->beside) : NULL;
	struct search search = { wish->fit, wish->vacating };
	struct vd_alloc *alloc = &space->alloc;
	DECLARE_BITMAP(barred, VD_MAX_ZONES);
	int r;

	vd_zones_bar(space, wish, barred);
	do {
		mutex_lock(&alloc->lock);
		reopen_zones(space);
		search.zone = vd_zone_choose(space, other, barred);
		r = search.zone ? take(space, &search, count, addr) : -ENOSPC;
		if (r > 0)
			alloc->last[!!other] = search.zone;
		vd_zones_changed(space);
		mutex_unlock(&alloc->lock);

		if (r == -EAGAIN) {
			r = advance(space, &search, mode);
		} else if (r == -ENOSPC && search.zone) {
			__set_bit(search.zone - alloc->zones, barred);
			r = 0;
		}
	} while (!r);
	return r;
}

void vd_alloc_unplug(struct vd_space *space)
{
	struct vd_alloc *alloc = &space->alloc;

	mutex_lock(&alloc->lock);
	for (unsigned int i = 0; i < alloc->nr_zones; i++)
		alloc->zones[i].plugged = alloc->zones[i].first;
	mutex_unlock(&alloc->lock);
}

void vd_alloc_undo(struct vd_space *space, const vd_addr_t addr[2], unsigned int count)
{
	mutex_lock(&space->alloc.lock);
	for (unsigned int copy = 0; copy < 2; copy++)
		if (addr[copy])
			put_back(space, addr[copy], count, true);
	vd_zones_changed(space);
	mutex_unlock(&space->alloc.lock);
}

/* @held: the groups are no longer held for these blocks. @freed: the blocks are free. */
static void release_runs(struct vd_space *space, const struct vd_runs *runs, bool held, bool freed)
{
	unsigned int count, piece;
	struct vd_group *group;
	vd_addr_t addr;

	for (size_t i = 0; i < runs->count; i++) {
		addr = vd_runs_addr(runs, i);
		for (count = vd_runs_count(runs, i); count; count -= piece) {
			piece = vd_zone_piece(space, addr, count);
			group = freed ? NULL : vd_group_find(&space->alloc, addr);
			if (freed)
				put_back(space, addr, piece, held);
			else if (group)
				vd_group_hold(&space->alloc, group, -piece);
			addr = vd_addr_add(addr, piece);
		}
	}
}

void vd_alloc_undo_all(struct vd_space *space, struct vd_runs *runs)
{
	mutex_lock(&space->alloc.lock);
	release_runs(space, runs, true, true);
	vd_zones_changed(space);
	mutex_unlock(&space->alloc.lock);
	vd_runs_reset(runs);
}

void vd_alloc_release(struct vd_space *space, const struct vd_space_roots *roots,
		      const struct vd_deltas *deltas)
{
	mutex_lock(&space->lock);
	mutex_lock(&space->alloc.lock);
	space->roots = *roots;
	release_runs(space, &deltas->taken, true, false);
	release_runs(space, &deltas->freed, false, true);
	vd_groups_shrink(&space->alloc);
	vd_zones_changed(space);
	mutex_unlock(&space->alloc.lock);
	mutex_unlock(&space->lock);
}
