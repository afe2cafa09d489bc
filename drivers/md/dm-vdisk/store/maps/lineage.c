// SPDX-License-Identifier: GPL-2.0
#include <linux/sort.h>

#include "maps.h"

vd_gen_t vd_disk_floor(struct vd_maps *maps, const struct vd_map *disk, u64 end)
{
	lockdep_assert_held(&maps->lock);
	return vd_map_base(disk->parent && vd_merged(&maps->merge, disk->parent, end) ?
			   disk->parent : disk);
}

static struct vd_map *new_map(struct vd_maps *maps, enum vd_map_kind kind, const char *name,
			      u64 time)
{
	struct vd_map *map = vd_map_new(maps);

	map->kind = kind;
	map->generation = maps->generation;
	map->id = vd_map_id(vd_gen_number(maps->generation));
	map->time = time;
	strscpy(map->name, name, sizeof(map->name));
	return map;
}

/* The log entries that follow mean something else without this checkpoint. */
static void enter(struct vd_maps *maps, struct vd_map *map, struct vd_map *parent)
{
	vd_registry_add(maps, map);
	vd_catalog_add(maps, map);
	vd_map_set_parent(map, parent);
	vd_maps_bar(maps);
}

static void start_from(struct vd_maps *maps, struct vd_map *disk, struct vd_map *snapshot)
{
	WRITE_ONCE(disk->size, max(disk->size, snapshot->size));
	disk->now.tree = snapshot->now.tree;
	vd_map_set_parent(disk, snapshot);
	vd_map_edited(maps, disk);
	vd_lost_forget(maps, disk, false);
	vd_lost_copy(maps, snapshot, disk);
	vd_maps_bar(maps);
}

struct vd_map *vd_disk_add(struct vd_maps *maps, const char *name, u64 time, struct vd_map *origin)
{
	struct vd_map *disk = new_map(maps, VD_MAP_DISK, name, time);

	disk->disk = disk->id;
	disk->owner = disk;
	disk->number = vd_registry_free_number(maps);
	disk->family = origin ? origin->family : vd_family_new(maps, disk->id);
	disk->now.tree.height = 1;
	enter(maps, disk, NULL);
	if (origin)
		start_from(maps, disk, origin);
	vd_registry_choose_usual(maps);
	return disk;
}

/* Gives @map all that @disk has now, and its parent. */
static void take_over(struct vd_maps *maps, struct vd_map *map, struct vd_map *disk)
{
	map->disk = disk->id;
	map->owner = disk;
	map->number = disk->number;
	map->family = disk->family;
	map->flags |= disk->flags & VD_MAP_BRANCHED;
	map->size = disk->size;
	map->now = disk->now;
	disk->now.share = 0;
	enter(maps, map, disk->parent);
}

struct vd_map *vd_snapshot_add(struct vd_maps *maps, struct vd_map *disk, const char *name, u64 time)
{
	struct vd_map *snapshot = new_map(maps, VD_MAP_SNAPSHOT, name, time);

	snapshot->id |= vd_map_id((u64)disk->number << VD_MAP_NUMBER_SHIFT);
	take_over(maps, snapshot, disk);
	vd_map_set_parent(disk, snapshot);
	vd_map_edited(maps, disk);
	vd_lost_copy(maps, disk, snapshot);
	return snapshot;
}

void vd_disks_exchange(struct vd_maps *maps, struct vd_map *disk, struct vd_map *stage)
{
	s64 more = stage->now.share - disk->now.share;
	struct vd_map *parent = disk->parent;
	u64 size = disk->size;

	vd_map_charge(maps, stage, -more);
	vd_map_charge(maps, disk, more);
	swap(disk->now.tree, stage->now.tree);
	WRITE_ONCE(disk->size, stage->size);
	WRITE_ONCE(stage->size, size);
	vd_map_set_flags(maps, disk, disk->flags | (parent != stage->parent ? VD_MAP_BRANCHED : 0));
	vd_map_set_parent(disk, stage->parent);
	vd_map_set_parent(stage, parent);
	vd_map_edited(maps, stage);
	vd_lost_forget(maps, disk, false);
	vd_lost_copy(maps, stage, disk);
	vd_lost_forget(maps, stage, false);
	vd_maps_bar(maps);
}

/* A remnant also stands in for the disk as an heir, in case its parent is being merged. */
void vd_disk_revert(struct vd_maps *maps, struct vd_map *disk, struct vd_map *snapshot)
{
	const struct vd_ptr *root = &disk->now.tree.root;

	if (disk->parent != snapshot ||
	    (root->type == VD_PTR_BLOCK && vd_gen_after(root->birth, snapshot->generation))) {
		maps->left = new_map(maps, VD_MAP_REMNANT, disk->name, disk->time);
		maps->left->flags = VD_MAP_DELETED;
		take_over(maps, maps->left, disk);
	}
	if (disk->parent != snapshot)
		vd_map_set_flags(maps, disk, disk->flags | VD_MAP_BRANCHED);
	start_from(maps, disk, snapshot);
}

static u64 delete_one(struct vd_maps *maps, struct vd_map *map)
{
	/* In a plain store only a remnant makes a second child, and that soon goes. */
	bool fork = vd_map_branches(map) && !maps->catalog.plain;

	if (vd_map_deleted(map))
		return 0;
	vd_map_set_flags(maps, map, map->flags | VD_MAP_DELETED | (fork ? VD_MAP_FORK : 0));
	if (fork)
		vd_lost_forget(maps, map, true);
	return fork ? 0 : map->size;
}

u64 vd_map_delete(struct vd_maps *maps, struct vd_map *map)
{
	u64 bytes = 0;

	if (map->kind != VD_MAP_DISK)
		return delete_one(maps, map);

	for (unsigned int i = 0; i < maps->registry.count; i++) {
		struct vd_map *owned = maps->registry.order[i];

		if (owned->owner == map) {
			bytes += delete_one(maps, owned);
			WRITE_ONCE(owned->owner, NULL);
		}
	}
	maps->left = map;
	vd_registry_choose_usual(maps);
	return bytes;
}

/* Children go before their parents, so that no block is looked at twice. */
struct vd_map *vd_merge_victim(struct vd_maps *maps)
{
	if (maps->merge.victim)
		return maps->merge.victim;
	for (unsigned int i = maps->registry.count; i--; ) {
		struct vd_map *map = maps->registry.order[i];

		if (vd_map_deleted(map) && !vd_map_branches(map))
			return map;
	}
	return NULL;
}

void vd_merge_resume(struct vd_maps *maps, struct vd_map *victim)
{
	vd_maps_lock(maps);
	maps->merge.victim = victim;
	maps->merge.first_kept = U64_MAX;
	vd_maps_unlock(maps);
}

void vd_merge_advance(struct vd_maps *maps, u64 cursor, const struct vd_ptr *freed,
		      unsigned int count, bool leaked)
{
	while (count--)
		vd_map_free(maps, maps->merge.victim, freed++);
	maps->merge.cursor = cursor;
	maps->merge.first_kept = U64_MAX;
	maps->leaked |= leaked;
}

void vd_merge_finish(struct vd_maps *maps)
{
	struct vd_map *victim = maps->merge.victim, *heir = vd_map_heir(victim);
	/* Without an heir, what is left of a share has leaked or was the error of an estimate. */
	struct vd_map *payer = heir ?: victim->owner;
	s64 share = victim->now.share;

	vd_map_charge(maps, victim, -share);
	if (payer)
		vd_map_charge(maps, payer, share);
	if (heir)
		vd_map_set_parent(heir, victim->parent);
	vd_map_set_parent(victim, NULL);
	vd_lost_forget(maps, victim, heir && heir->kind == VD_MAP_SNAPSHOT);
	vd_catalog_remove(maps, victim);
	vd_registry_remove(maps, victim);
	maps->merge = (struct vd_merge){};
}

static bool may_come_back(struct vd_maps *maps, const struct vd_map *map)
{
	return map->kind == VD_MAP_SNAPSHOT && map->owner && map != maps->merge.victim &&
	       (map->flags & (VD_MAP_DELETED | VD_MAP_FORK)) == VD_MAP_DELETED;
}

/* Of the snapshots that have one name on one disk, the one that may keep it comes first. */
static int compare_claims(const void *left, const void *right)
{
	const struct vd_map *a = *(struct vd_map * const *)left;
	const struct vd_map *b = *(struct vd_map * const *)right;

	if (a->disk != b->disk)
		return vd_map_number(a->disk) < vd_map_number(b->disk) ? -1 : 1;
	return strcmp(a->name, b->name) ?: vd_map_deleted(a) - vd_map_deleted(b) ?:
	       vd_gen_after(a->generation, b->generation) -
	       vd_gen_after(b->generation, a->generation);
}

int vd_merge_choose_spared(struct vd_maps *maps)
{
	struct vd_map **list = kvmalloc_array(maps->registry.count + 1, sizeof(*list), GFP_NOIO);
	unsigned int count = 0, i;
	int spared = 0;

	if (!list)
		return -ENOMEM;
	for (i = 0; i < maps->registry.count; i++) {
		struct vd_map *map = maps->registry.order[i];

		map->spared = false;
		if (map->kind == VD_MAP_SNAPSHOT &&
		    (!vd_map_deleted(map) || may_come_back(maps, map)))
			list[count++] = map;
	}
	sort(list, count, sizeof(*list), compare_claims, NULL);

	/* A snapshot whose name has been given to another cannot come back. */
	for (i = 0; i < count; i++) {
		list[i]->spared = vd_map_deleted(list[i]) &&
				  (!i || list[i - 1]->disk != list[i]->disk ||
				   strcmp(list[i - 1]->name, list[i]->name));
		spared += list[i]->spared;
	}
	kvfree(list);
	return spared;
}

u64 vd_merge_cancel(struct vd_maps *maps)
{
	u64 bytes = 0;

	for (unsigned int i = 0; i < maps->registry.count; i++) {
		struct vd_map *map = maps->registry.order[i];

		if (map->spared) {
			vd_map_set_flags(maps, map, map->flags & ~VD_MAP_DELETED);
			bytes += map->size;
		}
	}
	return bytes;
}
