// SPDX-License-Identifier: GPL-2.0
/* Temporary snapshots and disks, which the store deletes by itself as soon as it can. */
#include <linux/ktime.h>

#include "parts.h"

/* A new temporary snapshot is kept this long for whoever took it to open it. */
#define GRACE_SECONDS	60

static bool is_due(const struct vd_map *map)
{
	return (map->flags & (VD_MAP_TEMPORARY | VD_MAP_DELETED)) == VD_MAP_TEMPORARY &&
	       !map->opens && !map->holds &&
	       (!map->awaited || ktime_get_real_seconds() - map->time > GRACE_SECONDS);
}

static struct vd_map *find_due(struct vd_maps *maps)
{
	struct vd_map *found = NULL;

	vd_maps_lock_to_read(maps);
	for (unsigned int i = 0; i < maps->registry.count && !found; i++)
		if (is_due(maps->registry.order[i]))
			found = maps->registry.order[i];
	vd_maps_unlock_read(maps);
	return found;
}

void vd_reap(struct vd_store *store)
{
	struct vd_map *map;

	while (store->jobs.record.kind == VD_JOB_NONE || store->jobs.record.kind == VD_JOB_MERGE) {
		map = vd_stalled(&store->base) ? NULL : find_due(&store->maps);
		if (!map || (map->kind == VD_MAP_DISK ? vd_delete_disk(store, map, NULL) :
							vd_delete_snapshot(store, map, NULL)))
			return;
	}
}

void vd_store_reap(struct vd_store *store)
{
	if (!READ_ONCE(store->maps.registry.nr_temporary))
		return;
	if (!vd_command_begin(store, NULL))
		vd_reap(store);
	vd_command_end(store, 0);
}

static void name_of_expired(const struct vd_map *disk, char *name)
{
	memset(name, 0, VD_NAME_SIZE);
	snprintf(name, VD_NAME_SIZE, "~expired-%llx", vd_map_number(disk->id));
}

int vd_check_may_expire(struct vd_store *store, struct vd_map *map, struct vd_error *err)
{
	char name[VD_NAME_SIZE];

	if (map->kind == VD_MAP_SNAPSHOT && (map->holds || map->flags & VD_MAP_REPLICAS))
		return vd_explain(err, -EBUSY, "Snapshot is needed",
				  "snapshot '%s' is held, or is needed for a replica", map->name);
	if (map->kind == VD_MAP_SNAPSHOT)
		return 0;
	name_of_expired(map, name);
	return vd_check_staging(map, err) ?: vd_check_closed(store, map, false, err) ?:
	       vd_check_new_disk_name(store, name, err);
}

void vd_expire(struct vd_store *store, struct vd_map *map)
{
	/* Its name is free at once, for the next transfer. */
	if (map->kind == VD_MAP_DISK)
		name_of_expired(map, map->name);
	map->awaited = false;
	vd_map_set_flags(&store->maps, map, map->flags | VD_MAP_TEMPORARY);
}

static int expire(struct vd_store *store, struct vd_map *map, struct vd_error *err)
{
	struct vd_edit edit = { .changed = map };
	int r = PTR_ERR_OR_ZERO(map) ?: vd_check_may_expire(store, map, err) ?:
		vd_edit_begin(store, &edit, err);

	if (r)
		return r;
	vd_expire(store, map);
	r = vd_edit_end(store, &edit, err);
	if (!r)
		vd_reap(store);
	return r;
}

int vd_map_expire(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	return vd_command_end(store, vd_command_begin(store, err) ?:
			      expire(store, vd_find_map(store, id, err), err));
}
