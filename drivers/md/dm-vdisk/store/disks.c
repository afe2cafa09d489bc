// SPDX-License-Identifier: GPL-2.0
/* Creating, changing and deleting disks. */
#include "parts.h"

int vd_check_new_disk_name(struct vd_store *store, const char *name, struct vd_error *err)
{
	int r = PTR_ERR_OR_ZERO(vd_find_disk_named(store, name, err));

	if (r == -ENOENT)
		return 0;
	return r ?: vd_explain(err, -EEXIST, "Disk exists",
			       "a disk named '%s' already exists; choose another name", name);
}

static int check_quota(u64 quota, struct vd_error *err)
{
	if (quota && quota < VD_MIN_QUOTA)
		return vd_explain(err, -EINVAL, "Quota is too small",
				  "a quota is at least %llu MiB, and %llu bytes are too few",
				  VD_MIN_QUOTA >> 20, quota);
	return 0;
}

static struct vd_map *find_origin(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *origin = vd_find_map(store, id, err);

	if (IS_ERR(origin))
		return origin;
	if (origin->kind != VD_MAP_SNAPSHOT)
		return ERR_PTR(vd_explain(err, -EINVAL, "Not a snapshot",
					  "disk '%s' can only be cloned from a snapshot; take one",
					  origin->name));
	if (origin->owner->flags & VD_MAP_UNFINISHED)
		return ERR_PTR(vd_explain(err, -EINVAL, "Import did not finish",
					  "disk '%s' holds an import that has not finished; wait for it, or delete the disk",
					  origin->owner->name));
	return origin;
}

static int check_new_disk(struct vd_store *store, const struct vd_disk_params *params, u64 *print,
			  struct vd_error *err)
{
	int r = vd_check_new_disk_name(store, params->name, err) ?: check_quota(params->quota, err);

	if (!r && store->maps.registry.nr_disks == VD_MAX_DISKS)
		r = vd_explain(err, -EMLINK, "Too many disks",
			       "a store has at most %u disks; delete one first", VD_MAX_DISKS);
	if (r || params->origin != VD_NO_MAP)
		return r;
	r = vd_check_disk_size(params->size, params->sector_size, err);
	return r || !params->backing ? r :
	       vd_backing_survey(params->backing, params->size, print, err);
}

static void begin_family(struct vd_map *disk, const struct vd_disk_params *params, u64 print)
{
	disk->size = params->size;
	disk->flags = params->unfinished ? VD_MAP_UNFINISHED : 0;
	disk->now.tree.backed = params->backing;
	disk->family->sector_size = params->sector_size;
	disk->family->backing.size = params->backing ? params->backing->size : 0;
	disk->family->backing.print = print;
}

static int create(struct vd_store *store, const struct vd_disk_params *params, vd_map_t *id,
		  struct vd_error *err)
{
	struct vd_edit edit = { .added = 1, .extends = true, .what = "disk", .name = params->name };
	struct vd_map *disk, *origin = NULL;
	u64 print = 0;
	int r;

	if (params->origin != VD_NO_MAP)
		origin = find_origin(store, params->origin, err);
	r = PTR_ERR_OR_ZERO(origin) ?: check_new_disk(store, params, &print, err) ?:
	    vd_edit_begin(store, &edit, err);
	if (r)
		return r;

	disk = vd_disk_add(&store->maps, params->name, params->time, origin);
	if (!origin)
		begin_family(disk, params, print);
	if (params->staging) {
		vd_map_set_flags(&store->maps, disk, VD_MAP_STAGING | VD_MAP_UNFINISHED);
		vd_registry_choose_usual(&store->maps);
	}
	vd_quota_set(&store->maps, disk, params->quota);
	*id = disk->id;
	return vd_edit_end(store, &edit, err);
}

int vd_disk_create(struct vd_store *store, const struct vd_disk_params *params, vd_map_t *disk,
		   struct vd_error *err)
{
	return vd_command_end(store, vd_command_begin(store, err) ?:
			      create(store, params, disk, err));
}

static int finish_disk(struct vd_store *store, struct vd_map *disk, struct vd_error *err)
{
	struct vd_edit edit = { .changed = disk };
	int r;

	if (!(disk->flags & VD_MAP_UNFINISHED))
		return 0;
	if (disk->flags & VD_MAP_STAGING)
		return vd_explain(err, -EINVAL, "Disk is receiving",
				  "disk '%s' is receiving a snapshot; let that finish", disk->name);
	r = vd_edit_begin(store, &edit, err);
	if (!r)
		vd_map_set_flags(&store->maps, disk, disk->flags & ~VD_MAP_UNFINISHED);
	return r ?: vd_edit_end(store, &edit, err);
}

int vd_disk_finish(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      finish_disk(store, disk, err));
}

int vd_disk_drain(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      vd_command_drain(store, disk, err) ?:
			      vd_explain_unwritten(err, vd_checkpoint(&store->commit)));
}

static int check_all_closed(struct vd_store *store, struct vd_map *disk, bool unheld,
			    struct vd_error *err)
{
	int r = vd_check_closed(store, disk, unheld, err);
	struct vd_map *snapshot;

	vd_for_each_snapshot(snapshot, &store->maps, disk)
		r = r ?: vd_check_closed(store, snapshot, unheld, err);
	return r;
}

static int change_name(struct vd_store *store, struct vd_map *disk, const char *name,
		       struct vd_error *err)
{
	struct vd_edit edit = { .changed = disk, .extends = true, .what = "disk", .name = name };
	int r = vd_check_new_disk_name(store, name, err) ?:
		check_all_closed(store, disk, false, err) ?: vd_edit_begin(store, &edit, err);

	if (r)
		return r;
	memset(disk->name, 0, sizeof(disk->name));
	strscpy(disk->name, name, sizeof(disk->name));
	vd_registry_choose_usual(&store->maps);
	return vd_edit_end(store, &edit, err);
}

int vd_disk_rename(struct vd_store *store, vd_map_t id, const char *name, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      change_name(store, disk, name, err));
}

static int resize(struct vd_store *store, struct vd_map *disk, u64 size, struct vd_error *err)
{
	struct vd_edit edit = { .changed = disk };
	int r;

	if (size < disk->size)
		return vd_explain(err, -EINVAL, "Disk cannot shrink",
				  "the disk has %llu bytes and cannot shrink; give a larger size",
				  disk->size);
	if (size == disk->size)
		return 0;
	r = vd_check_disk_size(size, disk->family->sector_size, err) ?:
	    vd_edit_begin(store, &edit, err);
	if (r)
		return r;
	WRITE_ONCE(disk->size, size);
	vd_maps_bar(&store->maps);
	return vd_edit_end(store, &edit, err);
}

int vd_disk_resize(struct vd_store *store, vd_map_t id, u64 size, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      resize(store, disk, size, err));
}

static int set_quota(struct vd_store *store, struct vd_map *disk, u64 quota, struct vd_error *err)
{
	struct vd_edit edit = { .changed = disk, .extends = true, .what = "a quota on disk",
				.name = disk->name };
	int r;

	if (quota == disk->account.quota)
		return 0;
	r = check_quota(quota, err) ?: vd_edit_begin(store, &edit, err);
	if (!r)
		vd_quota_set(&store->maps, disk, quota);
	return r ?: vd_edit_end(store, &edit, err);
}

int vd_disk_set_quota(struct vd_store *store, vd_map_t id, u64 quota, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      set_quota(store, disk, quota, err));
}

int vd_delete_disk(struct vd_store *store, struct vd_map *disk, struct vd_error *err)
{
	struct vd_edit edit = { .deleted = 1, .extends = true, .what = "deleting disk",
				.name = disk->name };
	struct vd_map *snapshot;
	int r;

	vd_for_each_snapshot(snapshot, &store->maps, disk)
		edit.deleted += !vd_map_deleted(snapshot);
	r = check_all_closed(store, disk, true, err) ?: vd_command_drain(store, disk, err) ?:
	    vd_edit_begin(store, &edit, err);
	if (!r)
		edit.to_merge = vd_map_delete(&store->maps, disk);
	return r ?: vd_edit_end(store, &edit, err);
}

int vd_disk_delete(struct vd_store *store, vd_map_t id, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      vd_delete_disk(store, disk, err));
}
