// SPDX-License-Identifier: GPL-2.0
/* Finding, describing and opening disks and snapshots. */
#include "parts.h"

struct vd_map *vd_find_map(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *map = vd_map_find(&store->maps, id);

	if (!map || vd_map_deleted(map))
		return ERR_PTR(vd_explain(err, -ENOENT, "No such disk or snapshot",
					  "the disk or snapshot has been deleted; see vdiskctl disk list"));
	return map;
}

struct vd_map *vd_find_disk(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *map = vd_find_map(store, id, err);

	if (!IS_ERR(map) && map->kind != VD_MAP_DISK)
		return ERR_PTR(vd_explain(err, -ENOENT, "Not a disk",
					  "'%s' is a snapshot; name its disk", map->name));
	return map;
}

struct vd_map *vd_find_disk_named(struct vd_store *store, const char *name, struct vd_error *err)
{
	if (!vd_disk_name_valid(name))
		return ERR_PTR(vd_explain(err, -EINVAL, "Invalid disk name",
					  "a disk's name has 1 to %u bytes, and no spaces, control characters, slashes or '@'; choose another",
					  VD_NAME_SIZE - 1));
	return vd_disk_named(&store->maps, name) ?:
	       ERR_PTR(vd_explain(err, -ENOENT, "No such disk",
				  "there is no disk named '%s'; see vdiskctl disk list", name));
}

static struct vd_map *find_usual_disk(struct vd_store *store, struct vd_error *err)
{
	const struct vd_registry *registry = &store->maps.registry;

	if (!vd_nr_visible_disks(registry))
		return ERR_PTR(vd_explain(err, -ENOENT, "No such disk",
					  "the store has no disk yet; make one with vdiskctl disk create"));
	return registry->usual ?:
	       ERR_PTR(vd_explain(err, -ENOENT, "No such disk",
				  "the store has %u disks, and none is named '%s'; say which one is meant",
				  vd_nr_visible_disks(registry), VD_MAIN_DISK));
}

struct vd_map *vd_find_snapshot(struct vd_store *store, vd_map_t id, const char *name,
				struct vd_error *err)
{
	struct vd_map *disk = vd_find_disk(store, id, err);

	if (IS_ERR(disk))
		return disk;
	if (!vd_snapshot_name_valid(name))
		return ERR_PTR(vd_explain(err, -EINVAL, "Invalid snapshot name",
					  "a snapshot's name has 1 to %u bytes, and no spaces, control characters or slashes; choose another",
					  VD_NAME_SIZE - 1));
	return vd_snapshot_named(&store->maps, disk, name) ?:
	       ERR_PTR(vd_explain(err, -ENOENT, "No such snapshot",
				  "there is no snapshot named '%s'; see vdiskctl snapshot list",
				  name));
}

/* The nearest snapshot that @map stems from, other than those of the disk @skipped. */
static vd_map_t named_ancestor(const struct vd_map *map, vd_map_t skipped)
{
	do
		map = map->parent;
	while (map && (vd_map_deleted(map) || map->disk == skipped));
	return map ? map->id : VD_NO_MAP;
}

static void describe_space(struct vd_store *store, struct vd_map *disk, struct vd_disk_info *info)
{
	u64 room = vd_budget_room(&store->space, store->maps.used, VD_FLOOR_DATA);

	info->used = (u64)max_t(s64, disk->account.used, 0) << VD_BLOCK_SHIFT;
	info->quota = disk->account.quota;
	info->buffered = (u64)disk->buffered.tally.entries << VD_BLOCK_SHIFT;
	info->free = min(room, vd_quota_room(disk)) << VD_BLOCK_SHIFT;
	info->space = max(READ_ONCE(store->space.budget.state), disk->account.state);
}

static void describe_backing(struct vd_store *store, struct vd_map *disk, struct vd_disk_info *info)
{
	struct vd_backing *backing = &disk->family->backing;

	info->backing_size = backing->size;
	info->backing_print = backing->print;
	info->backing_errors = atomic64_read(&backing->errors);
	info->backing_failed = READ_ONCE(backing->failed) && READ_ONCE(backing->device);
	/* Until the end of a stream is durable, the disk would need the backing after a crash. */
	info->needs_backing = disk->now.tree.backed || (store->jobs.ending == VD_JOB_STREAM &&
							store->jobs.ending_disk == disk->id);
}

/* These two drop the maps' lock, and pass on an error in place of a map. */
static int describe_disk(struct vd_store *store, struct vd_map *disk, struct vd_disk_info *info)
{
	struct vd_map *snapshot;

	if (!IS_ERR(disk)) {
		*info = (struct vd_disk_info){
			.map = disk->id,
			.family = disk->family->id,
			.parent = named_ancestor(disk, VD_NO_MAP),
			.origin = named_ancestor(disk, disk->id),
			.time = disk->time,
			.size = disk->size,
			.sector_size = disk->family->sector_size,
			.opens = disk->opens,
			.nr_lost = vd_lost_count(&store->maps, disk),
			.unfinished = disk->flags & VD_MAP_UNFINISHED,
			.staging = disk->flags & VD_MAP_STAGING,
			.expired = disk->flags & VD_MAP_TEMPORARY,
			.receipt = disk->receipt,
		};
		memcpy(info->name, disk->name, VD_NAME_SIZE);
		describe_space(store, disk, info);
		describe_backing(store, disk, info);
		vd_for_each_snapshot(snapshot, &store->maps, disk) {
			if (snapshot->flags & VD_MAP_FORK)
				continue;
			info->nr_snapshots++;
			info->snapshots_need_backing |= snapshot->now.tree.backed;
		}
		info->health = vd_store_health(store, info->nr_lost,
					       info->backing_failed && info->needs_backing);
	}
	vd_maps_unlock(&store->maps);
	return PTR_ERR_OR_ZERO(disk);
}

static int describe_snapshot(struct vd_store *store, struct vd_map *snapshot,
			     struct vd_snapshot_info *info)
{
	int r = PTR_ERR_OR_ZERO(snapshot);

	if (!r) {
		*info = (struct vd_snapshot_info){
			.map = snapshot->id,
			.disk = snapshot->disk,
			.parent = named_ancestor(snapshot, VD_NO_MAP),
			.generation = snapshot->generation,
			.time = snapshot->time,
			.size = snapshot->size,
			.holds = snapshot->holds,
			.opens = snapshot->opens,
			.deleting = vd_map_deleted(snapshot) ||
				    (snapshot->flags & VD_MAP_TEMPORARY && !snapshot->awaited),
			.temporary = snapshot->flags & VD_MAP_TEMPORARY,
			.automatic = snapshot->flags & VD_MAP_AUTOMATIC,
			.replicas = snapshot->flags >> VD_MAP_REPLICA_SHIFT,
			.needs_backing = snapshot->now.tree.backed,
		};
		memcpy(info->name, snapshot->name, VD_NAME_SIZE);
		r = vd_snapshot_identity(&store->maps, snapshot, info->id);
	}
	vd_maps_unlock(&store->maps);
	return r;
}

int vd_disk_find(struct vd_store *store, const char *name, struct vd_disk_info *info,
		 struct vd_error *err)
{
	vd_maps_lock(&store->maps);
	return describe_disk(store, name ? vd_find_disk_named(store, name, err) :
					   find_usual_disk(store, err), info);
}

int vd_disk_get(struct vd_store *store, vd_map_t disk, struct vd_disk_info *info)
{
	vd_maps_lock(&store->maps);
	return describe_disk(store, vd_find_disk(store, disk, NULL), info);
}

int vd_disk_name(struct vd_store *store, vd_map_t id, char name[VD_NAME_SIZE])
{
	struct vd_map *disk;

	vd_maps_lock_to_read(&store->maps);
	disk = vd_find_disk(store, id, NULL);
	if (!IS_ERR(disk))
		memcpy(name, disk->name, VD_NAME_SIZE);
	vd_maps_unlock_read(&store->maps);
	return PTR_ERR_OR_ZERO(disk);
}

int vd_disk_next(struct vd_store *store, vd_map_t after, struct vd_disk_info *info)
{
	struct vd_rank rank = { vd_map_number(after) + 1 };
	struct vd_map *map;

	vd_maps_lock(&store->maps);
	while ((map = vd_map_after(&store->maps, rank)) &&
	       (!map->owner || map->kind == VD_MAP_REMNANT))
		rank = vd_map_rank(map);
	return describe_disk(store, map ? map->owner : ERR_PTR(-ENOENT), info);
}

int vd_snapshot_find(struct vd_store *store, vd_map_t disk, const char *name,
		     struct vd_snapshot_info *info, struct vd_error *err)
{
	struct vd_map *snapshot;
	int r;

	vd_maps_lock(&store->maps);
	snapshot = vd_find_snapshot(store, disk, name, err);
	r = describe_snapshot(store, snapshot, info);
	return r && !IS_ERR(snapshot) ? vd_explain_no_memory(err) : r;
}

static bool is_listed(const struct vd_map *map)
{
	return map && map->kind == VD_MAP_SNAPSHOT && map->owner && !(map->flags & VD_MAP_FORK);
}

int vd_snapshot_get(struct vd_store *store, vd_map_t snapshot, struct vd_snapshot_info *info)
{
	struct vd_map *map;

	vd_maps_lock(&store->maps);
	map = vd_map_find(&store->maps, snapshot);
	return describe_snapshot(store, is_listed(map) ? map : ERR_PTR(-ENOENT), info);
}

int vd_snapshot_next(struct vd_store *store, vd_map_t disk, vd_gen_t after,
		     struct vd_snapshot_info *info)
{
	struct vd_rank rank = { vd_map_number(disk), vd_gen_number(after) };
	struct vd_map *map;

	vd_maps_lock(&store->maps);
	while ((map = vd_map_after(&store->maps, rank)) && map->disk == disk && !is_listed(map))
		rank = vd_map_rank(map);
	return describe_snapshot(store, map && map->disk == disk ? map : ERR_PTR(-ENOENT), info);
}

bool vd_map_stems_from(struct vd_store *store, vd_map_t id, vd_map_t ancestor)
{
	struct vd_map *map;

	vd_maps_lock(&store->maps);
	map = vd_map_find(&store->maps, id);
	while (map && (map->id != ancestor || map->id == id))
		map = map->parent;
	vd_maps_unlock(&store->maps);
	return map;
}

struct vd_map *vd_map_open(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *map;

	vd_maps_lock(&store->maps);
	/* A command that has found the map closed must be able to rely on that. */
	while (!IS_ERR(map = vd_find_map(store, id, err)) && !map->opens &&
	       map->owner == store->closed_to_opens) {
		vd_maps_unlock(&store->maps);
		vd_admin_lock(store);
		vd_maps_lock(&store->maps);
		mutex_unlock(&store->admin_lock);
	}
	if (!IS_ERR(map))
		map->opens++;
	vd_maps_unlock(&store->maps);
	return map;
}

void vd_map_close(struct vd_store *store, struct vd_map *map)
{
	vd_maps_lock(&store->maps);
	if (!--map->opens)
		map->awaited = false;
	vd_maps_unlock(&store->maps);
}

static int count_usage(struct vd_store *store, const struct vd_map *map, u64 *cursor, u64 *bytes,
		       struct vd_error *err)
{
	int r = vd_usage_step(&store->jobs, cursor, bytes);

	if (r < 0)
		vd_explain(err, r, "Cannot read the map",
			   "the map of %s '%s' cannot be read (error %d); check the devices",
			   map->kind == VD_MAP_DISK ? "disk" : "snapshot", map->name, r);
	return r;
}

int vd_map_usage(struct vd_store *store, vd_map_t id, u64 *cursor, u64 *bytes, struct vd_error *err)
{
	struct vd_map *map;
	int r;

	vd_admin_lock(store);
	map = vd_find_map(store, id, err);
	if (!IS_ERR(map))
		map->doomed = true;
	r = PTR_ERR_OR_ZERO(map) ?: count_usage(store, map, cursor, bytes, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

static int doom_snapshots(struct vd_store *store, struct vd_map *disk, char *const *names,
			  unsigned int count, struct vd_error *err)
{
	struct vd_map *snapshot;
	int r = 0;

	for (unsigned int i = 0; i < count && !r; i++) {
		snapshot = vd_find_snapshot(store, disk->id, names[i], err);
		r = PTR_ERR_OR_ZERO(snapshot);
		if (!r)
			snapshot->doomed = true;
	}
	if (r || !count)
		vd_for_each_snapshot(snapshot, &store->maps, disk)
			snapshot->doomed = !r;
	return r;
}

int vd_snapshots_usage(struct vd_store *store, vd_map_t id, char *const *names, unsigned int count,
		       u64 *cursor, u64 *bytes, struct vd_error *err)
{
	struct vd_map *disk;
	int r;

	vd_admin_lock(store);
	disk = vd_find_disk(store, id, err);
	r = PTR_ERR_OR_ZERO(disk) ?: doom_snapshots(store, disk, names, count, err) ?:
	    count_usage(store, disk, cursor, bytes, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_store_fragmentation(struct vd_store *store, vd_map_t id, struct vd_fragmentation *result)
{
	struct vd_map *disk = id == VD_NO_MAP ? NULL : vd_map_open(store, id, NULL);
	int r = PTR_ERR_OR_ZERO(disk) ?: vd_gauge_read(&store->jobs.gauge, disk, result);

	if (!IS_ERR_OR_NULL(disk))
		vd_map_close(store, disk);
	return r;
}
