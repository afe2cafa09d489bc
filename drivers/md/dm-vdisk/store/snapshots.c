// SPDX-License-Identifier: GPL-2.0
/* Taking, deleting and holding snapshots, and going back to one. */
#include "parts.h"

static int check_count(struct vd_store *store, unsigned int count, struct vd_error *err)
{
	if (store->maps.registry.nr_snapshots + count <= VD_MAX_SNAPSHOTS)
		return 0;
	return vd_explain(err, -EMLINK, "Too many snapshots",
			  "a store has at most %u snapshots; delete one first", VD_MAX_SNAPSHOTS);
}

static int check_name(struct vd_store *store, struct vd_map *disk, const char *name, bool first,
		      struct vd_error *err)
{
	int r = PTR_ERR_OR_ZERO(vd_find_snapshot(store, disk->id, name, err));

	if (r == -ENOENT)
		return 0;
	if (!r && !first)
		return vd_explain(err, -EEXIST, "Snapshot exists",
				  "disk '%s' already has a snapshot named '%s'; choose another name",
				  disk->name, name);
	return r ?: vd_explain(err, -EEXIST, "Snapshot exists",
			       "a snapshot named '%s' already exists; choose another name", name);
}

int vd_check_new_snapshot(struct vd_store *store, struct vd_map *disk, const char *name,
			  struct vd_error *err)
{
	return check_name(store, disk, name, true, err) ?: check_count(store, 1, err);
}

static int check_disk(struct vd_store *store, const vd_map_t *disks, unsigned int i,
		      const char *name, struct vd_error *err)
{
	struct vd_map *disk = vd_find_disk(store, disks[i], err);

	if (IS_ERR(disk))
		return PTR_ERR(disk);
	if (disk->flags & VD_MAP_STAGING)
		return vd_explain(err, -EINVAL, "Disk is receiving",
				  "disk '%s' is receiving a snapshot; let that finish", disk->name);
	for (unsigned int j = 0; j < i; j++)
		if (disks[j] == disk->id)
			return vd_explain(err, -EINVAL, "Disk is given twice",
					  "disk '%s' is given twice; give it once", disk->name);
	return check_name(store, disk, name, !i, err);
}

static int create(struct vd_store *store, const vd_map_t *disks, unsigned int count,
		  const char *name, u64 time, u32 flags, struct vd_error *err)
{
	unsigned int total = store->maps.registry.nr_snapshots + count, i;
	struct vd_edit edit = { .added = count, .extends = total > VD_MAX_PLAIN_SNAPSHOTS,
				.what = "snapshot", .name = name };
	int r = 0;

	if (!count || count > VD_MAX_TOGETHER)
		return vd_explain(err, -E2BIG, "Too many disks",
				  "a snapshot is taken of 1 to %u disks at once", VD_MAX_TOGETHER);
	for (i = 0; i < count && !r; i++)
		r = check_disk(store, disks, i, name, err);
	r = r ?: check_count(store, count, err);
	for (i = 0; i < count && !r; i++)
		r = vd_command_drain(store, vd_map_find(&store->maps, disks[i]), err);
	r = r ?: vd_edit_begin(store, &edit, err);
	if (r)
		return r;

	for (i = 0; i < count; i++) {
		struct vd_map *snapshot = vd_snapshot_add(&store->maps,
							  vd_map_find(&store->maps, disks[i]), name, time);

		vd_map_set_flags(&store->maps, snapshot, snapshot->flags | flags);
		snapshot->awaited = flags & VD_MAP_TEMPORARY;
	}
	return vd_edit_end(store, &edit, err);
}

int vd_snapshot_create_as(struct vd_store *store, const vd_map_t *disks, unsigned int count,
			  const char *name, u64 time, u32 flags, struct vd_error *err)
{
	return vd_command_end(store, vd_command_begin(store, err) ?:
			      create(store, disks, count, name, time, flags, err));
}

/* Like vd_command_begin(), for a command on one snapshot. */
static int begin_on_snapshot(struct vd_store *store, vd_map_t disk, const char *name,
			     struct vd_map **snapshot, struct vd_error *err)
{
	int r = vd_command_begin(store, err);

	*snapshot = vd_find_snapshot(store, disk, name, err);
	return PTR_ERR_OR_ZERO(*snapshot) ?: r;
}

/* Deletes the snapshots of @disk from the generation @first up to @last. */
static int delete_range(struct vd_store *store, struct vd_map *disk, u64 first, u64 last,
			struct vd_error *err)
{
	struct vd_maps *maps = &store->maps;
	u64 id = vd_map_number(disk->id);
	unsigned int start = vd_map_index_after(maps, (struct vd_rank){ id, first - 1 }), i;
	unsigned int end = vd_map_index_after(maps, (struct vd_rank){ id, last });
	struct vd_edit edit = { .deleted = end - start, .what = "deleting snapshots of disk",
				.name = disk->name };
	int r = 0;

	if (start == end)
		return 0;
	for (i = start; i < end && !r; i++)
		r = vd_check_closed(store, maps->registry.order[i], true, err);
	r = r ?: vd_edit_begin(store, &edit, err);
	if (r)
		return r;

	for (i = start; i < end; i++)
		edit.to_merge += vd_map_delete(maps, maps->registry.order[i]);
	return vd_edit_end(store, &edit, err);
}

int vd_delete_snapshot(struct vd_store *store, struct vd_map *snapshot, struct vd_error *err)
{
	u64 generation = vd_gen_number(snapshot->generation);

	return delete_range(store, snapshot->owner, generation, generation, err);
}

int vd_snapshot_delete(struct vd_store *store, vd_map_t disk, const char *name,
		       struct vd_error *err)
{
	struct vd_map *snapshot;

	return vd_command_end(store, begin_on_snapshot(store, disk, name, &snapshot, err) ?:
			      vd_delete_snapshot(store, snapshot, err));
}

int vd_snapshot_delete_after(struct vd_store *store, vd_map_t disk, const char *name,
			     struct vd_error *err)
{
	struct vd_map *snapshot;

	return vd_command_end(store, begin_on_snapshot(store, disk, name, &snapshot, err) ?:
			      delete_range(store, snapshot->owner,
					   vd_gen_number(snapshot->generation) + 1,
					   VD_MAX_GENERATION, err));
}

static bool is_newest(struct vd_store *store, const struct vd_map *snapshot)
{
	struct vd_map *other;

	vd_for_each_snapshot(other, &store->maps, snapshot->owner)
		if (!vd_map_deleted(other) && vd_gen_after(other->generation, snapshot->generation))
			return false;
	return true;
}

static int go_back(struct vd_store *store, struct vd_map *snapshot, bool keep, struct vd_error *err)
{
	struct vd_map *disk = snapshot->owner;
	bool merging = store->jobs.record.kind == VD_JOB_MERGE;
	struct vd_edit edit = { .added = 1, .deleted = 1,
				.extends = merging || disk->parent != snapshot,
				.what = "a revert to snapshot", .name = snapshot->name };
	int r;

	/* A plain store has no place for what a revert leaves during a merge. */
	if (store->jobs.record.kind && (!merging || (store->maps.catalog.plain && !keep)))
		return vd_jobs_busy(&store->jobs, err);
	if (!keep && !is_newest(store, snapshot))
		return vd_explain(err, -EINVAL, "Snapshot is not the newest",
				  "snapshot '%s' is not the newest; delete the later ones first",
				  snapshot->name);
	r = vd_command_drain(store, disk, err) ?: vd_edit_begin(store, &edit, err);
	if (r)
		return r;
	vd_disk_revert(&store->maps, disk, snapshot);
	edit.to_merge = store->maps.left ? disk->size : 0;
	return vd_edit_end(store, &edit, err);
}

int vd_snapshot_revert(struct vd_store *store, vd_map_t disk, const char *name, bool keep,
		       struct vd_error *err)
{
	struct vd_map *snapshot;

	return vd_command_end(store, begin_on_snapshot(store, disk, name, &snapshot, err) ?:
			      go_back(store, snapshot, keep, err));
}

static int count_holds(struct vd_store *store, struct vd_map *snapshot, bool hold,
		       struct vd_error *err)
{
	struct vd_edit edit = { .changed = snapshot };
	int r;

	if (hold && snapshot->holds == U32_MAX)
		return vd_explain(err, -EMLINK, "Too many holds",
				  "snapshot '%s' has too many holds; release some", snapshot->name);
	if (!hold && !snapshot->holds)
		return vd_explain(err, -EINVAL, "Snapshot is not held",
				  "snapshot '%s' has no hold to release", snapshot->name);
	r = vd_edit_begin(store, &edit, err);
	if (!r)
		snapshot->holds += hold ? 1 : -1;
	return r ?: vd_edit_end(store, &edit, err);
}

int vd_snapshot_hold(struct vd_store *store, vd_map_t disk, const char *name, bool hold,
		     struct vd_error *err)
{
	struct vd_map *snapshot;

	return vd_command_end(store, begin_on_snapshot(store, disk, name, &snapshot, err) ?:
			      count_holds(store, snapshot, hold, err));
}

static int set_replicas(struct vd_store *store, struct vd_map *snapshot, u32 bits, bool on,
			struct vd_error *err)
{
	struct vd_edit edit = { .changed = snapshot };
	int r;

	if (on && snapshot->flags & VD_MAP_TEMPORARY)
		return vd_explain(err, -ENOENT, "Snapshot has expired",
				  "snapshot '%s' is about to be deleted; choose another",
				  snapshot->name);
	r = vd_edit_begin(store, &edit, err);
	if (!r)
		vd_map_set_flags(&store->maps, snapshot, (snapshot->flags & ~bits) | (on ? bits : 0));
	return r ?: vd_edit_end(store, &edit, err);
}

int vd_snapshot_mark(struct vd_store *store, vd_map_t disk, const char *name, u8 replicas, bool on,
		     struct vd_error *err)
{
	struct vd_map *snapshot;

	return vd_command_end(store, begin_on_snapshot(store, disk, name, &snapshot, err) ?:
			      set_replicas(store, snapshot, replicas << VD_MAP_REPLICA_SHIFT, on, err));
}
