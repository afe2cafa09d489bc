// SPDX-License-Identifier: GPL-2.0
#include "backings.h"
#include "load.h"
#include "mapping.h"
#include "members.h"

static bool is_reload(const struct vd_target *target)
{
	return target->mapping && target->mapping->was_resumed;
}

/* The checks that opening would have made, for a store that another table has opened. */
static int share_store(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	const struct vd_table *table = &target->table;
	bool encrypted = vd_instance_get_status(instance)->cipher != VD_CIPHER_NONE;
	int r;

	vd_instance_put_status();
	if (table->key && !encrypted)
		return vd_refuse(err, -EKEYREJECTED, "a key is given, but the store has none");
	if (table->has_anchor && !table->snapshot && !is_reload(target)) {
		r = vd_store_check_anchor(instance->store, &table->anchor, table->allow_rollback,
					  target->name, err);
		if (r)
			return r;
	}
	if (instance->faults && table->nr_faults) {
		r = vd_faults_check_room(instance->faults, &target->mapping->faults,
					 table->nr_faults, err);
		if (r)
			return r;
	}
	return vd_members_check(target, err);
}

static int check_length(struct vd_target *target, u64 size, struct vd_error *err)
{
	unsigned long long length = target->ti->len, sectors = size >> SECTOR_SHIFT;
	bool may_grow = target->table.writable && !target->table.store && is_reload(target);

	if (length == sectors)
		return 0;
	if (!may_grow)
		return vd_refuse(err, -EINVAL, "the length is %llu sectors, but must be %llu",
				 length, sectors);
	if (length < sectors)
		return vd_refuse(err, -EINVAL, "a disk cannot shrink by a reload alone; give at least %llu sectors",
				 sectors);
	if (length > VD_MAX_DISK_SIZE >> SECTOR_SHIFT)
		return vd_refuse(err, -EINVAL, "a disk holds at most %llu sectors",
				 VD_MAX_DISK_SIZE >> SECTOR_SHIFT);
	if (!IS_ALIGNED(length << SECTOR_SHIFT, target->sector_size))
		return vd_refuse(err, -EINVAL, "the length must be a multiple of %u bytes",
				 target->sector_size);
	return 0;
}

/* Which disk is the default can change while one is open, so a reload stays with its own. */
static int find_disk(struct vd_target *target, struct vd_disk_info *disk, struct vd_error *err)
{
	const struct vd_mapping *mapping = target->mapping;

	if (target->table.store) {
		*disk = (struct vd_disk_info){
			.map = VD_NO_MAP,
			.family = VD_NO_MAP,
			.size = VD_STORE_SECTORS << SECTOR_SHIFT,
			.sector_size = SECTOR_SIZE,
		};
		return 0;
	}
	if (!target->table.disk && mapping && mapping->disk != VD_NO_MAP &&
	    !vd_disk_get(target->store, mapping->disk, disk))
		return 0;
	return vd_disk_find(target->store, target->table.disk, disk, err);
}

static int open_map(struct vd_target *target, vd_map_t number, u64 size, bool needs_backing,
		    struct vd_error *err)
{
	struct vd_map *map = vd_map_open(target->store, number, err);
	int r;

	if (IS_ERR(map))
		return PTR_ERR(map);
	target->map = map;
	r = check_length(target, size, err);
	if (r)
		return r;
	if (target->table.backing)
		return vd_backings_add(target, err);
	if (needs_backing && !target->table.degraded)
		return vd_refuse(err, -ENODEV,
				 "it reads from a backing device; give backing, or degraded");
	return 0;
}

static int open_content(struct vd_target *target, const struct vd_disk_info *disk,
			struct vd_error *err)
{
	const struct vd_table *table = &target->table;
	struct vd_snapshot_info snapshot;

	if (table->store)
		return check_length(target, disk->size, err);
	if (disk->unfinished && !table->allow_unfinished)
		return vd_refuse(err, -EINVAL,
				 "disk '%s' holds an import that did not finish; delete it, and import the image again",
				 disk->name);
	if (!table->snapshot)
		return open_map(target, disk->map, disk->size, disk->needs_backing, err);
	return vd_snapshot_find(target->store, disk->map, table->snapshot, &snapshot, err) ?:
	       open_map(target, snapshot.map, snapshot.size, snapshot.needs_backing, err);
}

static int load(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	struct vd_disk_info disk;
	int r = target->table.snapshot ? 0 : vd_mapping_get(target, err);

	if (!r && !instance->store)
		r = vd_instance_open(target, err);
	if (r)
		return r;
	target->store = instance->store;

	r = find_disk(target, &disk, err);
	if (r)
		return r;
	target->disk = disk.map;
	target->family = disk.family;
	target->sector_size = disk.sector_size;
	if (target->mapping)
		r = vd_mapping_claim(target, disk.name, err);
	if (!r && !target->opened_store)
		r = share_store(target, err);
	return r ?: open_content(target, &disk, err);
}

int vd_load(struct vd_target *target, struct vd_error *err)
{
	int r = vd_instance_join(target, err);

	if (r)
		return r;
	mutex_lock(&target->instance->lock);
	r = load(target, err);
	mutex_unlock(&target->instance->lock);
	return r;
}

void vd_unload(struct vd_target *target)
{
	struct vd_instance *instance = target->instance;

	if (!instance)
		return;
	mutex_lock(&instance->lock);
	if (target->has_backing)
		vd_backings_remove(target);
	if (target->map)
		vd_map_close(target->store, target->map);
	if (target->mapping)
		vd_mapping_put(target);
	mutex_unlock(&instance->lock);
	vd_instance_leave(target);
}
