// SPDX-License-Identifier: GPL-2.0
#include "maps.h"

u64 vd_quota_room(const struct vd_map *disk)
{
	s64 quota = disk->account.quota >> VD_BLOCK_SHIFT;

	return disk->account.quota ? quota - clamp_t(s64, disk->account.used, 0, quota) : U64_MAX;
}

static void set_state(struct vd_maps *maps, struct vd_map *disk, enum vd_space_state state)
{
	if (disk->account.state == state)
		return;
	disk->account.state = state;
	disk->account.full_since = jiffies;
	if (state == VD_SPACE_FULL)
		DMWARN_LIMIT("disk %s has reached its quota; discard, delete a snapshot or raise the quota",
			     disk->name);
	vd_notify(maps->base);
}

static u64 low_water(struct vd_maps *maps, const struct vd_map *disk)
{
	return (disk->account.quota >> VD_BLOCK_SHIFT) *
	       READ_ONCE(maps->space->budget.low_water_percent) / 100;
}

u64 vd_quota_spare(struct vd_maps *maps, const struct vd_map *disk)
{
	u64 room = vd_quota_room(disk);

	return room - min(room, low_water(maps, disk));
}

static void review(struct vd_maps *maps, struct vd_map *disk, bool afresh)
{
	u64 quota = disk->account.quota >> VD_BLOCK_SHIFT, room = vd_quota_room(disk);

	/* A disk stays full until any write would fit, or the timeout would start over for each. */
	if (afresh || disk->account.state != VD_SPACE_FULL ||
	    room > min_t(u64, VD_MAX_PROMISE + VD_CATALOG_PATH, quota / 2))
		set_state(maps, disk, room < low_water(maps, disk) ? VD_SPACE_LOW : VD_SPACE_OK);
}

void vd_map_charge(struct vd_maps *maps, struct vd_map *map, s64 blocks)
{
	struct vd_map *disk = map->owner;

	lockdep_assert_held(&maps->lock);
	map->now.share += blocks;
	vd_map_changed(maps, map);
	if (unlikely(map->flags & VD_MAP_FORK))
		maps->registry.forks_share += blocks;
	if (!disk)
		return;
	disk->account.used += blocks;
	if (disk->account.quota)
		review(maps, disk, false);
}

void vd_quota_set(struct vd_maps *maps, struct vd_map *disk, u64 bytes)
{
	WRITE_ONCE(disk->account.quota, bytes);
	review(maps, disk, true);
}

int vd_quota_take(struct vd_maps *maps, struct vd_map *disk, unsigned int blocks,
		  unsigned int *taken)
{
	u64 room;
	int r;

	if (likely(!READ_ONCE(disk->account.quota)))
		return 0;

	vd_maps_lock(maps);
	room = vd_quota_room(disk);
	room -= min_t(u64, room, disk->buffered.tally.promised);
	r = room < blocks ? -EDQUOT : room - blocks < disk->account.promised ? -EAGAIN : 0;
	if (!r) {
		disk->account.promised += blocks;
		*taken += blocks;
	}
	vd_maps_unlock(maps);
	return r;
}

void vd_quota_return(struct vd_maps *maps, struct vd_map *disk, unsigned int *taken)
{
	if (likely(!*taken))
		return;

	vd_maps_lock(maps);
	disk->account.promised -= *taken;
	vd_maps_unlock(maps);
	*taken = 0;
}

long vd_quota_patience(struct vd_maps *maps, struct vd_map *disk)
{
	unsigned long since = jiffies;

	vd_maps_lock(maps);
	/* The quota may have been lifted since the write was refused. */
	if (vd_quota_room(disk) <
	    VD_MAX_PROMISE + VD_CATALOG_PATH + disk->buffered.tally.promised) {
		set_state(maps, disk, VD_SPACE_FULL);
		since = disk->account.full_since;
	}
	vd_maps_unlock(maps);
	return vd_budget_time_left(maps->space, since);
}
