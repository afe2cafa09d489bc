// SPDX-License-Identifier: GPL-2.0
#include <linux/hash.h>
#include <linux/sort.h>

#include "maps.h"

static struct hlist_head *bucket(struct hlist_head *table, vd_map_t id)
{
	return &table[hash_64(vd_map_number(id), VD_MAP_HASH_BITS)];
}

struct vd_map *vd_map_find(struct vd_maps *maps, vd_map_t id)
{
	struct vd_map *map;

	hlist_for_each_entry(map, bucket(maps->registry.by_id, id), hash)
		if (map->id == id)
			return map;
	return NULL;
}

struct vd_family *vd_family_find(struct vd_maps *maps, vd_map_t id)
{
	struct vd_family *family;

	hlist_for_each_entry(family, bucket(maps->registry.families, id), hash)
		if (family->id == id)
			return family;
	return NULL;
}

struct vd_map *vd_disk_named(struct vd_maps *maps, const char *name)
{
	struct vd_map **disk = maps->registry.disks;

	for (unsigned int left = maps->registry.nr_disks; left; left -= !!*disk++)
		if (*disk && !strcmp((*disk)->name, name))
			return *disk;
	return NULL;
}

struct vd_map *vd_snapshot_named(struct vd_maps *maps, struct vd_map *disk, const char *name)
{
	struct vd_map *snapshot;

	vd_for_each_snapshot(snapshot, maps, disk)
		if (!vd_map_deleted(snapshot) && !strcmp(snapshot->name, name))
			return snapshot;
	return NULL;
}

struct vd_rank vd_map_rank(const struct vd_map *map)
{
	if (map->kind == VD_MAP_SNAPSHOT)
		return (struct vd_rank){ vd_map_number(map->disk), vd_gen_number(map->generation) };
	return (struct vd_rank){ vd_map_number(map->id), VD_RANK_LAST };
}

static int compare_ranks(struct vd_rank a, struct vd_rank b)
{
	if (a.disk != b.disk)
		return a.disk < b.disk ? -1 : 1;
	return (a.rank > b.rank) - (a.rank < b.rank);
}

unsigned int vd_map_index_after(struct vd_maps *maps, struct vd_rank rank)
{
	unsigned int low = 0, high = maps->registry.count;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (compare_ranks(vd_map_rank(maps->registry.order[middle]), rank) > 0)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

struct vd_map *vd_map_after(struct vd_maps *maps, struct vd_rank rank)
{
	unsigned int index = vd_map_index_after(maps, rank);

	return index < maps->registry.count ? maps->registry.order[index] : NULL;
}

static int grow(struct vd_maps *maps, unsigned int capacity)
{
	struct vd_registry *registry = &maps->registry;
	struct vd_map **order = kvmalloc_array(capacity, sizeof(*order), GFP_NOIO);

	if (!order)
		return -ENOMEM;
	if (registry->count)
		memcpy(order, registry->order, registry->count * sizeof(*order));
	vd_maps_lock(maps);
	swap(order, registry->order);
	vd_maps_unlock(maps);
	registry->capacity = capacity;
	kvfree(order);
	return 0;
}

int vd_registry_prepare(struct vd_maps *maps, unsigned int count)
{
	struct vd_registry *registry = &maps->registry;
	unsigned int needed = registry->count + count;
	struct vd_map *map;

	list_for_each_entry(map, &registry->spares, sibling)
		count -= !!count;
	for (; count; count--) {
		map = kzalloc(sizeof(*map), GFP_NOIO);
		if (!map)
			return -ENOMEM;
		list_add(&map->sibling, &registry->spares);
	}
	if (!registry->spare_family)
		registry->spare_family = kzalloc(sizeof(*registry->spare_family), GFP_NOIO);
	if (!registry->spare_family)
		return -ENOMEM;
	return needed > registry->capacity ? grow(maps, 2 * needed) : 0;
}

struct vd_map *vd_map_new(struct vd_maps *maps)
{
	struct vd_map *map = list_first_entry(&maps->registry.spares, struct vd_map, sibling);

	list_del_init(&map->sibling);
	INIT_LIST_HEAD(&map->children);
	INIT_LIST_HEAD(&map->changed);
	INIT_LIST_HEAD(&map->lane.writes);
	xa_init(&map->buffered.buckets);
	return map;
}

struct vd_family *vd_family_new(struct vd_maps *maps, vd_map_t id)
{
	struct vd_family *family = maps->registry.spare_family;

	maps->registry.spare_family = NULL;
	family->id = id;
	hlist_add_head(&family->hash, bucket(maps->registry.families, id));
	return family;
}

/* Counts a map in or, with a @step of -1, out. */
static void tally(struct vd_registry *registry, struct vd_map *map, int step)
{
	if (map->flags & VD_MAP_TEMPORARY && !vd_map_deleted(map))
		WRITE_ONCE(registry->nr_temporary, registry->nr_temporary + step);
	if (map->flags & VD_MAP_FORK) {
		registry->nr_forks += step;
		registry->forks_share += step * map->now.share;
	} else if (map->kind == VD_MAP_SNAPSHOT) {
		registry->nr_snapshots += step;
	} else if (!vd_map_deleted(map)) {
		registry->nr_disks += step;
		registry->nr_staging += map->flags & VD_MAP_STAGING ? step : 0;
		registry->disks[map->number] = step > 0 ? map : NULL;
	}
}

void vd_map_set_flags(struct vd_maps *maps, struct vd_map *map, u32 flags)
{
	tally(&maps->registry, map, -1);
	WRITE_ONCE(map->flags, flags);
	tally(&maps->registry, map, 1);
	vd_map_edited(maps, map);
}

void vd_map_set_parent(struct vd_map *map, struct vd_map *parent)
{
	list_del_init(&map->sibling);
	map->parent = parent;
	if (parent)
		list_add_tail(&map->sibling, &parent->children);
}

static void insert(struct vd_maps *maps, struct vd_map *map, unsigned int index)
{
	struct vd_registry *registry = &maps->registry;
	struct vd_map **at = registry->order + index;

	memmove(at + 1, at, (registry->count++ - index) * sizeof(*at));
	*at = map;
	hlist_add_head(&map->hash, bucket(registry->by_id, map->id));
	map->family->nr_maps++;
	tally(registry, map, 1);
}

void vd_registry_add(struct vd_maps *maps, struct vd_map *map)
{
	insert(maps, map, vd_map_index_after(maps, vd_map_rank(map)));
}

void vd_registry_append(struct vd_maps *maps, struct vd_map *map)
{
	insert(maps, map, maps->registry.count);
}

static int compare_maps(const void *a, const void *b)
{
	return compare_ranks(vd_map_rank(*(struct vd_map * const *)a),
			     vd_map_rank(*(struct vd_map * const *)b));
}

int vd_registry_sort(struct vd_maps *maps)
{
	struct vd_map **order = maps->registry.order;

	if (maps->registry.count)
		sort(order, maps->registry.count, sizeof(*order), compare_maps, NULL);
	for (unsigned int i = 1; i < maps->registry.count; i++)
		if (!compare_maps(&order[i - 1], &order[i]))
			return -EUCLEAN;
	return 0;
}

static void free_map(struct vd_map *map)
{
	struct vd_family *family = map->family;

	if (!--family->nr_maps) {
		hlist_del(&family->hash);
		vd_backing_unwatch(&family->backing);
		kfree(family);
	}
	xa_destroy(&map->buffered.buckets);
	kfree(map);
}

void vd_registry_remove(struct vd_maps *maps, struct vd_map *map)
{
	struct vd_registry *registry = &maps->registry;
	unsigned int next = vd_map_index_after(maps, vd_map_rank(map));
	struct vd_map **at = registry->order + next;

	memmove(at - 1, at, (registry->count-- - next) * sizeof(*at));
	tally(registry, map, -1);
	hlist_del(&map->hash);
	list_del(&map->changed);
	free_map(map);
}

void vd_registry_choose_usual(struct vd_maps *maps)
{
	struct vd_registry *registry = &maps->registry;

	registry->usual = vd_disk_named(maps, VD_MAIN_DISK);
	for (unsigned int i = 0; vd_nr_visible_disks(registry) == 1 && !registry->usual; i++)
		if (registry->disks[i] && !(registry->disks[i]->flags & VD_MAP_STAGING))
			registry->usual = registry->disks[i];
}

u16 vd_registry_free_number(struct vd_maps *maps)
{
	u16 number = 0;

	while (maps->registry.disks[number])
		number++;
	return number;
}

void vd_registry_exit(struct vd_maps *maps)
{
	struct vd_registry *registry = &maps->registry;
	struct vd_map *map, *next;

	while (registry->count)
		free_map(registry->order[--registry->count]);
	list_for_each_entry_safe(map, next, &registry->spares, sibling)
		kfree(map);
	kfree(registry->spare_family);
	kvfree(registry->order);
}
