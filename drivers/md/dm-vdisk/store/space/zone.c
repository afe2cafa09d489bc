// SPDX-License-Identifier: GPL-2.0
/* How much is free where, and where each copy of a block should go. */
#include "space.h"

/* Zones this far apart on one device have at least a quarter of it between them. */
#define FAR_ENOUGH	3U

struct vd_zone *vd_zone_of(struct vd_space *space, vd_addr_t addr)
{
	struct vd_alloc *alloc = &space->alloc;
	struct vd_zone *zone = &alloc->zones[vd_addr_member(addr) * alloc->zones_per_device];

	while (vd_addr_block(addr) >= zone->end)
		zone++;
	return zone;
}

unsigned int vd_zone_piece(struct vd_space *space, vd_addr_t addr, unsigned int count)
{
	return min_t(u64, min(count, VD_GROUP_BLOCKS - vd_group_bit(addr)),
		     vd_zone_of(space, addr)->end - vd_addr_block(addr));
}

u64 vd_zones_room(bool spread, u64 total, u64 most)
{
	return spread ? 2 * min(total / 2, total - most) : total;
}

static u64 count_used(struct vd_space *space, unsigned int member)
{
	const struct vd_geometry *geometry = &space->format->geometry[member];
	const struct vd_zone *zone;
	u64 used = 0, usable;

	for (zone = space->alloc.zones; zone < space->alloc.zones + space->alloc.nr_zones; zone++) {
		usable = zone->member == member ? vd_geometry_usable(geometry, zone->first, zone->end) : 0;
		used += usable - min(usable, zone->free);
	}
	return used;
}

u64 vd_space_used(struct vd_space *space, unsigned int member)
{
	u64 used;

	mutex_lock(&space->alloc.lock);
	used = count_used(space, member);
	mutex_unlock(&space->alloc.lock);
	return used;
}

static bool is_out(struct vd_space *space, const struct vd_zone *zone)
{
	return READ_ONCE(space->devices->members[zone->member].state) == VD_MEMBER_OUT;
}

static bool is_closed(struct vd_space *space, const struct vd_placement *placement,
		      const struct vd_zone *zone)
{
	return READ_ONCE(placement->leaving) & BIT(zone->member) ||
	       vd_member_is_gap(&space->devices->members[zone->member]);
}

u64 vd_space_room(struct vd_space *space, const struct vd_placement *placement, u64 extra,
		  bool emptied)
{
	u64 total = extra, most = extra, blocks[VD_MAX_DEVICES] = {};
	struct vd_alloc *alloc = &space->alloc;
	const struct vd_zone *zone;

	mutex_lock(&alloc->lock);
	for (zone = alloc->zones; zone < alloc->zones + alloc->nr_zones; zone++)
		if (!is_closed(space, placement, zone) && !is_out(space, zone))
			blocks[zone->member] += !emptied ? zone->free :
				vd_geometry_usable(&space->format->geometry[zone->member],
						   zone->first, zone->end);
	mutex_unlock(&alloc->lock);

	for (unsigned int i = 0; i < VD_MAX_DEVICES; i++) {
		total += blocks[i];
		most = max(most, blocks[i]);
	}
	return vd_zones_room(placement->apart, total, most);
}

void vd_zones_changed(struct vd_space *space)
{
	const struct vd_placement *placement = &space->format->placement;
	u64 free = 0, open = 0, present = 0, most = 0, on_device = 0, room;
	bool apart = READ_ONCE(placement->apart);
	struct vd_alloc *alloc = &space->alloc;
	struct vd_zone *zone;

	for (zone = alloc->zones; zone < alloc->zones + alloc->nr_zones; zone++) {
		free += zone->free;
		if (is_closed(space, placement, zone))
			continue;
		open += zone->free;
		present += is_out(space, zone) ? 0 : zone->free;
		on_device = zone->free + (zone->first ? on_device : 0);
		most = max(most, on_device);
	}
	/* Every block needs a copy on a device that is present. */
	room = min(vd_zones_room(apart, open, most), apart ? 2 * present : present);
	WRITE_ONCE(alloc->room, room);
	WRITE_ONCE(alloc->ceiling, room + alloc->total - free);

	for (unsigned int i = 0; i < space->devices->nr_members; i++)
		if (unlikely(READ_ONCE(space->devices->members[i].standby)))
			WRITE_ONCE(space->devices->members[i].occupied, count_used(space, i));
}

void vd_zones_review(struct vd_space *space)
{
	mutex_lock(&space->alloc.lock);
	vd_zones_changed(space);
	mutex_unlock(&space->alloc.lock);
}

static unsigned int distance(const struct vd_zone *zone, const struct vd_zone *other)
{
	if (!other || zone->member != other->member)
		return FAR_ENOUGH + 1;
	return min_t(unsigned int, zone > other ? zone - other : other - zone, FAR_ENOUGH);
}

/*
 * Ranks a zone from 0 to 2 by its device. Passing over the emptiest device for a second
 * copy can cost twice the room that was promised, so it is done only while there is that.
 */
static u64 presence(struct vd_space *space, const struct vd_zone *zone, bool second)
{
	bool out = is_out(space, zone);
	bool standby = READ_ONCE(space->devices->members[zone->member].standby) &&
		       READ_ONCE(space->budget.state) == VD_SPACE_OK;

	if (likely(!out && !standby))
		return 2;
	if (!second)
		return !out;
	return vd_budget_has_slack(space) ? out : 2;
}

/*
 * Taking from the emptiest zone keeps room on two devices until the end. The zone that was
 * used last gets a bonus, so that runs stay long.
 */
struct vd_zone *vd_zone_choose(struct vd_space *space, const struct vd_zone *other,
			       const unsigned long *barred)
{
	const struct vd_placement *placement = &space->format->placement;
	struct vd_alloc *alloc = &space->alloc;
	struct vd_zone *zone, *best = NULL;
	u64 score, best_score = 0;

	for (zone = alloc->zones; zone < alloc->zones + alloc->nr_zones; zone++) {
		if (!zone->free || is_closed(space, placement, zone) ||
		    (barred && test_bit(zone - alloc->zones, barred)))
			continue;
		if (READ_ONCE(placement->apart) ? other && zone->member == other->member :
						  is_out(space, zone))
			continue;
		score = presence(space, zone, other) << 4 | !zone->spent << 3 |
			distance(zone, other);
		score = score << VD_ADDR_BITS | zone->free;
		if (zone == alloc->last[!!other])
			score += zone->free / 7;
		if (score > best_score) {
			best = zone;
			best_score = score;
		}
	}
	return best;
}

/* A move that is only for speed must not bring the copies of a block closer together. */
void vd_zones_bar(struct vd_space *space, const struct vd_wish *wish, unsigned long *barred)
{
	const struct vd_zone *other = wish->beside ? vd_zone_of(space, wish->beside) : NULL;

	bitmap_zero(barred, VD_MAX_ZONES);
	for (unsigned int i = 0; i < space->alloc.nr_zones; i++) {
		const struct vd_zone *zone = &space->alloc.zones[i];

		if (!(wish->members & BIT(zone->member)) || is_out(space, zone) ||
		    (wish->fit != VD_FIT_ANY && distance(zone, other) < FAR_ENOUGH))
			__set_bit(i, barred);
	}
}

static int init_zone(struct vd_space *space, struct vd_zone *zone, unsigned int index)
{
	unsigned int parts = space->alloc.zones_per_device, i;
	const struct vd_geometry *geometry = &space->format->geometry[index / parts];
	u64 usable, used;
	int r;

	*zone = (struct vd_zone){
		.member = index / parts,
		.first = geometry->blocks * (index % parts) / parts,
		.end = geometry->blocks * (index % parts + 1) / parts,
	};
	for (i = 0; i < VD_RUN_CLASSES; i++)
		zone->cursor[i] = zone->first;
	zone->plugged = zone->first;

	usable = vd_geometry_usable(geometry, zone->first, zone->end);
	r = vd_space_count_used(space, zone->member, zone->first, zone->end, &used);
	zone->free = r ? 0 : usable - min(used, usable);
	space->alloc.total += usable;
	return r;
}

static int adopt_run(struct vd_space *space, vd_addr_t addr, unsigned int count)
{
	while (count) {
		unsigned int piece = vd_zone_piece(space, addr, count), bit, taken = 0;
		struct vd_group *group = vd_group_lock(space, addr,
						       vd_group_new(space, VD_ALLOC_DATA));
		struct vd_zone *zone = vd_zone_of(space, addr);

		if (IS_ERR(group))
			return PTR_ERR(group);
		for (bit = vd_group_bit(addr); bit < vd_group_bit(addr) + piece; bit++)
			taken += !__test_and_set_bit(bit, group->busy);
		vd_group_hold(&space->alloc, group, taken);
		zone->free -= min_t(u64, taken, zone->free);
		mutex_unlock(&space->alloc.lock);

		addr = vd_addr_add(addr, piece);
		count -= piece;
	}
	return 0;
}

static int adopt(struct vd_space *space, const struct vd_runs *runs)
{
	int r = 0;

	for (size_t i = 0; i < runs->count && !r; i++)
		r = adopt_run(space, vd_runs_addr(runs, i), vd_runs_count(runs, i));
	return r;
}

int vd_alloc_reset(struct vd_space *space, const struct vd_runs *taken, u64 *indexed)
{
	struct vd_alloc *alloc = &space->alloc;
	u64 free = 0;
	int r = 0;

	mutex_lock(&space->lock);
	mutex_lock(&alloc->lock);
	vd_groups_forget(alloc);
	alloc->zones_per_device = space->format->placement.apart ? 1 : VD_ZONES_PER_DEVICE;
	alloc->nr_zones = space->devices->nr_members * alloc->zones_per_device;
	alloc->total = 0;
	mutex_unlock(&alloc->lock);

	for (unsigned int i = 0; i < alloc->nr_zones; i++) {
		r = init_zone(space, &alloc->zones[i], i) ?: r;
		free += alloc->zones[i].free;
	}
	*indexed = alloc->total - free;
	r = r ?: adopt(space, taken) ?: adopt(space, &alloc->avoid);

	mutex_lock(&alloc->lock);
	vd_zones_changed(space);
	mutex_unlock(&alloc->lock);
	mutex_unlock(&space->lock);
	return r;
}
