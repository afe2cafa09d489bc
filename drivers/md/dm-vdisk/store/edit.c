// SPDX-License-Identifier: GPL-2.0
/* What all commands have in common, and the checkpoint in which one edits the maps. */
#include "parts.h"

/* What a plain store's catalog can grow by: a page of snapshots and the index. */
#define PLAIN_GROWTH	4
/* Writing this much of the catalog anew needs no promise, so that a full store can do it. */
#define FREE_REWRITE	64

int vd_command_begin(struct vd_store *store, struct vd_error *err)
{
	vd_admin_lock(store);
	if (!store->base.started)
		return vd_explain(err, -EROFS, "Store is read-only",
				  "the disk is open read-only; open it for writing");
	return vd_explain_unwritten(err, vd_failed(&store->base) ? -EIO : 0);
}

int vd_command_begin_on_disk(struct vd_store *store, vd_map_t id, struct vd_map **disk,
			     struct vd_error *err)
{
	int r = vd_command_begin(store, err);

	*disk = r ? ERR_PTR(r) : vd_find_disk(store, id, err);
	return PTR_ERR_OR_ZERO(*disk);
}

int vd_command_end(struct vd_store *store, int r)
{
	if (store->closed_to_opens) {
		vd_maps_lock(&store->maps);
		store->closed_to_opens = NULL;
		vd_maps_unlock(&store->maps);
	}
	WRITE_ONCE(store->maps.buffer.command, store->maps.buffer.command + 1);
	vd_jobs_announce_end(&store->jobs);
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_check_closed(struct vd_store *store, struct vd_map *map, bool unheld, struct vd_error *err)
{
	unsigned int opens;

	lockdep_assert_held(&store->admin_lock);
	vd_maps_lock(&store->maps);
	store->closed_to_opens = map->owner;
	opens = map->opens;
	vd_maps_unlock(&store->maps);

	if (opens && map->kind == VD_MAP_DISK)
		return vd_explain(err, -EBUSY, "Disk is open", "disk '%s' is open; close it first",
				  map->name);
	if (opens)
		return vd_explain(err, -EBUSY, "Snapshot is open",
				  "snapshot '%s' is open; close it first", map->name);
	if (unheld && map->holds)
		return vd_explain(err, -EBUSY, "Snapshot is held",
				  "snapshot '%s' is held by a clone; stream or remove the clone, and release the hold",
				  map->name);
	return 0;
}

int vd_command_drain(struct vd_store *store, struct vd_map *disk, struct vd_error *err)
{
	int r = vd_drain_disk(&store->commit, disk);

	if (r == -EILSEQ)
		return vd_explain(err, -EIO, "Map is damaged",
				  "a map page of disk '%s' cannot be read, and recent writes wait for it; check the devices, run vdiskctl scrub, and try again",
				  disk->name);
	return vd_explain_unwritten(err, r);
}

int vd_edit_reserve(struct vd_store *store, struct vd_edit *edit, struct vd_error *err)
{
	bool grows = edit->added > edit->deleted;
	unsigned int blocks = grows ? PLAIN_GROWTH : 0;
	int r;

	if (edit->extends || !store->maps.catalog.plain)
		blocks = vd_catalog_cost(&store->maps, 2 * edit->added + edit->deleted + 1);
	if (!grows && blocks <= FREE_REWRITE)
		return 0;

	r = vd_reserve(&store->commit, blocks, grows ? VD_FLOOR_PAGES : VD_FLOOR_RECYCLE);
	if (r == -ENOSPC)
		return vd_explain(err, r, "Store is full",
				  "the store is too full for %s '%s'; delete another, or add room",
				  edit->what, edit->name);
	edit->reserved = r ? 0 : blocks;
	return vd_explain_unwritten(err, r);
}

static int prepare(struct vd_store *store, unsigned int added, struct vd_error *err)
{
	struct vd_maps *maps = &store->maps;
	int r;

	if (!added)
		return 0;
	if (maps->registry.count + added > VD_MAX_MAPS)
		return vd_explain(err, -EMLINK, "Too many maps",
				  "a store has at most %u disks and snapshots, with those that are deleted but still shared; delete some, and wait for the merge",
				  VD_MAX_MAPS);

	vd_checkpoints_lock(&store->commit);
	r = vd_registry_prepare(maps, added) ?: vd_catalog_prepare(maps,
								   maps->registry.count + added);
	vd_checkpoints_unlock(&store->commit);
	return r ? vd_explain_no_memory(err) : 0;
}

int vd_edit_begin(struct vd_store *store, struct vd_edit *edit, struct vd_error *err)
{
	enum vd_job_kind job = store->jobs.record.kind;
	int r;

	if (edit->deleted && job && job != VD_JOB_MERGE)
		return vd_jobs_busy(&store->jobs, err);
	r = prepare(store, edit->added, err) ?: vd_edit_reserve(store, edit, err) ?:
	    vd_checkpoint_begin(&store->commit, err);
	if (r)
		vd_budget_return(&store->space, edit->reserved);
	else if (edit->extends)
		vd_catalog_extend(&store->maps);
	return r;
}

int vd_edit_end(struct vd_store *store, struct vd_edit *edit, struct vd_error *err)
{
	int r;

	if (edit->changed)
		vd_map_edited(&store->maps, edit->changed);
	if (edit->to_merge)
		vd_jobs_begin(&store->jobs, VD_JOB_MERGE, edit->to_merge);
	r = vd_checkpoint_end(&store->commit, err);
	vd_budget_return(&store->space, edit->reserved);
	if (!r && (edit->deleted || edit->changed))
		vd_notify(&store->base);
	return r;
}
