// SPDX-License-Identifier: GPL-2.0
/*
 * Receiving a snapshot. It is written into a staging disk, which nobody else uses, and becomes
 * visible in the one checkpoint in which another disk adopts it.
 */
#include "parts.h"

int vd_check_staging(const struct vd_map *map, struct vd_error *err)
{
	if ((map->flags & (VD_MAP_STAGING | VD_MAP_TEMPORARY)) == VD_MAP_STAGING)
		return 0;
	return vd_explain(err, -EINVAL, "Not a staging disk",
			  "disk '%s' is not receiving a snapshot", map->name);
}

static int note_progress(struct vd_store *store, struct vd_map *stage,
			 const struct vd_receipt *receipt, struct vd_error *err)
{
	struct vd_edit edit = { .changed = stage };
	int r = vd_check_staging(stage, err) ?: vd_edit_begin(store, &edit, err);

	if (!r)
		stage->receipt = *receipt;
	return r ?: vd_edit_end(store, &edit, err);
}

int vd_disk_note_progress(struct vd_store *store, vd_map_t id, const struct vd_receipt *receipt,
			  struct vd_error *err)
{
	struct vd_map *stage;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &stage, err) ?:
			      note_progress(store, stage, receipt, err));
}

static bool has_changed(struct vd_store *store, struct vd_map *disk, struct vd_map *base)
{
	const struct vd_ptr *root = &disk->now.tree.root;
	bool changed;

	vd_maps_lock_to_read(&store->maps);
	changed = root->type == VD_PTR_DIRTY || vd_gen_after(root->birth, base->generation);
	vd_maps_unlock_read(&store->maps);
	return changed || disk->size != base->size || !vd_map_stems_from(store, disk->id, base->id);
}

static int check_adopter(struct vd_store *store, struct vd_map *disk, struct vd_map *stage,
			 bool force, struct vd_error *err)
{
	struct vd_map *base = stage->parent;
	int r;

	if (!base || vd_map_deleted(base) || (base->owner != disk && disk->parent != base) ||
	    disk->flags & VD_MAP_UNFINISHED)
		return vd_explain(err, -EEXIST, "Disk exists",
				  "disk '%s' exists, and does not have the snapshot that the transfer starts from",
				  disk->name);
	if (store->jobs.record.kind == VD_JOB_STREAM &&
	    store->jobs.record.cursor.disk == vd_map_number(disk->id))
		return vd_jobs_busy(&store->jobs, err);
	r = vd_command_drain(store, disk, err);
	if (r || force || !has_changed(store, disk, base))
		return r;
	return vd_explain(err, -ETXTBSY, "Disk has changed",
			  "disk '%s' has changed since snapshot '%s'; receive with --force to give that up",
			  disk->name, base->name);
}

/* What the disk had until now goes away with the staging disk. */
static void hand_over(struct vd_store *store, struct vd_map *stage, struct vd_map *disk,
		      const struct vd_adoption *adoption)
{
	struct vd_maps *maps = &store->maps;

	if (disk) {
		store->format.reshaped |= stage->size < disk->size;
		vd_disks_exchange(maps, disk, stage);
		vd_expire(store, stage);
	} else {
		memset(stage->name, 0, sizeof(stage->name));
		strscpy(stage->name, adoption->disk, sizeof(stage->name));
		stage->receipt = (struct vd_receipt){};
		vd_map_set_flags(maps, stage, stage->flags & ~(VD_MAP_STAGING | VD_MAP_UNFINISHED));
		vd_registry_choose_usual(maps);
	}
}

static int adopt(struct vd_store *store, struct vd_map *stage, const struct vd_adoption *adoption,
		 struct vd_error *err)
{
	struct vd_edit edit = { .added = 1, .extends = true, .changed = stage, .what = "snapshot",
				.name = adoption->snapshot };
	struct vd_map *disk = vd_find_disk_named(store, adoption->disk, err), *snapshot;
	int r;

	if (PTR_ERR_OR_ZERO(disk) == -ENOENT)
		disk = NULL;
	r = PTR_ERR_OR_ZERO(disk) ?: vd_check_may_expire(store, stage, err) ?:
	    vd_check_new_snapshot(store, disk ?: stage, adoption->snapshot, err) ?:
	    vd_command_drain(store, stage, err) ?:
	    (disk ? check_adopter(store, disk, stage, adoption->force, err) : 0) ?:
	    vd_edit_begin(store, &edit, err);
	if (r)
		return r;

	hand_over(store, stage, disk, adoption);
	snapshot = vd_snapshot_add(&store->maps, disk ?: stage, adoption->snapshot, adoption->time);
	memcpy(snapshot->identity, adoption->id, VD_SNAPSHOT_ID_SIZE);
	snapshot->identified = true;
	if (disk)
		vd_jobs_revisit(&store->jobs, stage, snapshot);
	r = vd_edit_end(store, &edit, err);
	if (!r)
		vd_reap(store);
	return r;
}

int vd_disk_adopt(struct vd_store *store, vd_map_t id, const struct vd_adoption *adoption,
		  struct vd_error *err)
{
	struct vd_map *stage;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &stage, err) ?:
			      adopt(store, stage, adoption, err));
}
