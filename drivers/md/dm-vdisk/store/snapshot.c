// SPDX-License-Identifier: GPL-2.0
/* What a user can do with snapshots. */
#include "parts.h"

/* What the table can grow by: a page of snapshots and the index. */
#define TABLE_GROWTH	4

/* The root's check covers the whole content, and under a key the identity is a MAC. */
static int describe(struct vd_store *store, const struct vd_snapshot *snapshot,
		    struct vd_snapshot_info *info)
{
	struct vd_disk_snapshot_origin origin = {
		.generation = cpu_to_le64(vd_gen_number(snapshot->generation)),
		.time = cpu_to_le64(snapshot->time),
		.size = cpu_to_le64(snapshot->size),
	};
	u8 check[VD_MAX_CHECK_SIZE];
	int r;

	memcpy(origin.root_check, snapshot->tree.root.check, store->format.crypto.check_size);
	r = vd_crypto_digest(&store->format.crypto, &origin, sizeof(origin), check);
	memcpy(info->id, check, VD_SNAPSHOT_ID_SIZE);
	memcpy(info->name, snapshot->name, VD_NAME_SIZE);
	info->generation = snapshot->generation;
	info->time = snapshot->time;
	info->size = snapshot->size;
	info->holds = snapshot->holds;
	info->opens = snapshot->opens;
	info->deleting = snapshot->deleting;
	info->needs_backing = snapshot->tree.backed;
	return r;
}

int vd_snapshot_next(struct vd_store *store, vd_gen_t after, struct vd_snapshot_info *info)
{
	unsigned int index;
	int r = -ENOENT;

	vd_maps_lock(&store->maps);
	index = vd_snapshot_after(&store->maps, after);
	if (index < store->maps.snapshots.count)
		r = describe(store, &store->maps.snapshots.list[index], info);
	vd_maps_unlock(&store->maps);
	return r;
}

int vd_snapshot_open(struct vd_store *store, const char *name, struct vd_snapshot_info *info,
		     struct vd_error *err)
{
	struct vd_snapshot *snapshot;
	int r;

	mutex_lock(&store->admin_lock);
	vd_maps_lock(&store->maps);
	snapshot = vd_snapshot_named(&store->maps, name, err);
	r = PTR_ERR_OR_ZERO(snapshot);
	if (!r && describe(store, snapshot, info))
		r = vd_explain_no_memory(err);
	if (!r)
		info->opens = ++snapshot->opens;
	vd_maps_unlock(&store->maps);
	mutex_unlock(&store->admin_lock);
	return r;
}

void vd_snapshot_close(struct vd_store *store, vd_gen_t snapshot)
{
	vd_maps_lock(&store->maps);
	vd_snapshot_at(&store->maps, snapshot)->opens--;
	vd_maps_unlock(&store->maps);
}

static int create(struct vd_store *store, const char *name, u64 time, struct vd_error *err)
{
	int r = PTR_ERR_OR_ZERO(vd_snapshot_named(&store->maps, name, err));

	if (r != -ENOENT)
		return r ?: vd_explain(err, -EEXIST, "Snapshot exists",
				       "a snapshot named '%s' already exists; choose another name",
				       name);
	if (store->maps.snapshots.count == VD_MAX_SNAPSHOTS)
		return vd_explain(err, -EMLINK, "Too many snapshots",
				  "a disk has at most %u snapshots; delete one first",
				  VD_MAX_SNAPSHOTS);
	r = vd_reserve(&store->commit, TABLE_GROWTH, VD_FLOOR_PAGES);
	if (r == -ENOSPC)
		return vd_explain(err, r, "Store is full",
				  "the store is too full for snapshot '%s'; delete another, or add room",
				  name);
	if (r)
		return vd_explain_unwritten(err, r);

	r = vd_checkpoint_begin(&store->commit, err);
	if (!r) {
		vd_snapshots_add(&store->maps, name, time);
		r = vd_checkpoint_end(&store->commit, err);
	}
	vd_budget_return(&store->space, TABLE_GROWTH);
	return r;
}

int vd_snapshot_create(struct vd_store *store, const char *name, u64 time, struct vd_error *err)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = vd_store_changeable(store, err) ?: create(store, name, time, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

/* Runs @action on the snapshot @name of a store that may be changed. */
static int with_snapshot(struct vd_store *store, const char *name,
			 int (*action)(struct vd_store *store, struct vd_snapshot *snapshot,
				       struct vd_error *err), struct vd_error *err)
{
	struct vd_snapshot *snapshot;
	int r;

	mutex_lock(&store->admin_lock);
	snapshot = vd_snapshot_named(&store->maps, name, err);
	r = PTR_ERR_OR_ZERO(snapshot) ?: vd_store_changeable(store, err) ?:
	    action(store, snapshot, err);
	mutex_unlock(&store->admin_lock);
	if (!r)
		vd_notify(&store->base);
	return r;
}

static int delete_range(struct vd_store *store, struct vd_snapshot *first, struct vd_snapshot *end,
			struct vd_error *err)
{
	struct vd_snapshot *snapshot;
	int r;

	if (first == end)
		return 0;
	for (snapshot = first; snapshot < end; snapshot++) {
		if (READ_ONCE(snapshot->opens))
			return vd_explain(err, -EBUSY, "Snapshot is open",
					  "snapshot '%s' is open; close it first", snapshot->name);
		if (snapshot->holds)
			return vd_explain(err, -EBUSY, "Snapshot is held",
					  "snapshot '%s' is held by a clone; stream or remove the clone, and release the hold",
					  snapshot->name);
	}
	if (store->jobs.record.kind && store->jobs.record.kind != VD_JOB_MERGE)
		return vd_jobs_busy(&store->jobs, err);

	r = vd_checkpoint_begin(&store->commit, err);
	if (r)
		return r;
	for (snapshot = first; snapshot < end; snapshot++) {
		if (!snapshot->deleting)
			vd_jobs_begin(&store->jobs, VD_JOB_MERGE, store->maps.size);
		snapshot->deleting = true;
	}
	vd_snapshots_touch(&store->maps);
	return vd_checkpoint_end(&store->commit, err);
}

static int delete_one(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	return delete_range(store, snapshot, snapshot + 1, err);
}

static int delete_later(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	return delete_range(store, snapshot + 1,
			    store->maps.snapshots.list + store->maps.snapshots.count, err);
}

int vd_snapshot_delete(struct vd_store *store, const char *name, struct vd_error *err)
{
	return with_snapshot(store, name, delete_one, err);
}

int vd_snapshot_delete_after(struct vd_store *store, const char *name, struct vd_error *err)
{
	return with_snapshot(store, name, delete_later, err);
}

static int revert(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	int r;

	if (store->jobs.record.kind)
		return vd_jobs_busy(&store->jobs, err);
	if (snapshot != &store->maps.snapshots.list[store->maps.snapshots.count - 1])
		return vd_explain(err, -EINVAL, "Snapshot is not the newest",
				  "snapshot '%s' is not the newest; delete the later ones first",
				  snapshot->name);
	r = vd_checkpoint_begin(&store->commit, err);
	if (r)
		return r;
	if (vd_snapshots_revert(&store->maps, snapshot))
		vd_jobs_begin(&store->jobs, VD_JOB_MERGE, store->maps.size);
	return vd_checkpoint_end(&store->commit, err);
}

int vd_snapshot_revert(struct vd_store *store, const char *name, struct vd_error *err)
{
	return with_snapshot(store, name, revert, err);
}

static int count_holds(struct vd_store *store, struct vd_snapshot *snapshot, int change,
		       struct vd_error *err)
{
	int r = vd_checkpoint_begin(&store->commit, err);

	if (r)
		return r;
	snapshot->holds += change;
	vd_snapshots_touch(&store->maps);
	return vd_checkpoint_end(&store->commit, err);
}

static int take_hold(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	if (snapshot->holds == U32_MAX)
		return vd_explain(err, -EMLINK, "Too many holds",
				  "snapshot '%s' has too many holds; release some", snapshot->name);
	return count_holds(store, snapshot, 1, err);
}

static int drop_hold(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	if (!snapshot->holds)
		return vd_explain(err, -EINVAL, "Snapshot is not held",
				  "snapshot '%s' has no hold to release", snapshot->name);
	return count_holds(store, snapshot, -1, err);
}

int vd_snapshot_hold(struct vd_store *store, const char *name, bool hold, struct vd_error *err)
{
	return with_snapshot(store, name, hold ? take_hold : drop_hold, err);
}

int vd_snapshot_usage(struct vd_store *store, const char *name, u64 *cursor, u64 *bytes,
		      struct vd_error *err)
{
	struct vd_snapshot *snapshot;
	int r;

	mutex_lock(&store->admin_lock);
	snapshot = vd_snapshot_named(&store->maps, name, err);
	r = PTR_ERR_OR_ZERO(snapshot) ?: vd_merge_measure(&store->jobs, snapshot, cursor, bytes);
	mutex_unlock(&store->admin_lock);

	if (r < 0 && !IS_ERR(snapshot))
		vd_explain(err, r, "Cannot read the map",
			   "the map of snapshot '%s' cannot be read (error %d); check the devices",
			   name, r);
	return r;
}
