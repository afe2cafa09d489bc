// SPDX-License-Identifier: GPL-2.0
#include <asm/byteorder.h>

#include "internal.h"

/* What the table can grow by: a page of snapshots and the index. */
#define TABLE_GROWTH	4

bool vd_snapshot_name_valid(const char *name)
{
	size_t length = strnlen(name, VD_NAME_SIZE), i;

	for (i = 0; i < length; i++)
		if ((u8)name[i] <= ' ' || name[i] == 0x7f || name[i] == '/' || name[i] == '\\')
			return false;
	return length && length < VD_NAME_SIZE;
}

unsigned int vd_snapshot_after(struct vd_store *store, vd_gen_t after)
{
	unsigned int low = 0, high = store->snapshots.count;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (vd_gen_after(store->snapshots.list[middle].generation, after))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

struct vd_snapshot *vd_snapshot_at(struct vd_store *store, vd_gen_t generation)
{
	unsigned int next = vd_snapshot_after(store, generation);
	struct vd_snapshot *list = store->snapshots.list;

	return next && list[next - 1].generation == generation ? &list[next - 1] : NULL;
}

static int bad_name(struct vd_error *err)
{
	return vd_explain(err, -EINVAL, "Invalid snapshot name",
			  "a snapshot's name has 1 to %u bytes, and no spaces, control characters or slashes; choose another",
			  VD_NAME_SIZE - 1);
}

struct vd_snapshot *vd_snapshot_named(struct vd_store *store, const char *name,
				      struct vd_error *err)
{
	struct vd_snapshot *snapshot = store->snapshots.list + store->snapshots.count;

	if (!vd_snapshot_name_valid(name))
		return ERR_PTR(bad_name(err));
	while (snapshot != store->snapshots.list)
		if (!(--snapshot)->deleting && !strcmp(snapshot->name, name))
			return snapshot;
	return ERR_PTR(vd_explain(err, -ENOENT, "No such snapshot",
				  "there is no snapshot named '%s'; see vdiskctl snapshot list",
				  name));
}

const struct vd_tree *vd_snapshot_tree(struct vd_store *store, vd_gen_t generation)
{
	static const struct vd_tree lost = { .root.type = VD_PTR_LOST, .height = VD_MAX_HEIGHT };
	struct vd_snapshot *snapshot;

	lockdep_assert_held(&store->map.lock);
	if (generation == VD_LIVE)
		return &store->map.live;
	if (generation == VD_DROPPED)
		return &store->merge.dropped;
	snapshot = vd_snapshot_at(store, generation);
	return snapshot ? &snapshot->tree : &lost;
}

vd_gen_t vd_snapshot_floor(struct vd_store *store, u64 end)
{
	const struct vd_snapshot *list = store->snapshots.list;
	unsigned int count = store->snapshots.count;

	lockdep_assert_held(&store->map.lock);
	if (count && vd_merged(&store->merge, list[count - 1].generation, end))
		count--;
	return count ? list[count - 1].generation : vd_gen(0);
}

bool vd_snapshots_need_backing(struct vd_store *store)
{
	unsigned int i;

	for (i = 0; store->backing_size && i < store->snapshots.count; i++)
		if (store->snapshots.list[i].tree.backed)
			return true;
	return false;
}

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

	memcpy(origin.root_check, snapshot->tree.root.check, store->crypto.check_size);
	r = vd_crypto_digest(&store->crypto, &origin, sizeof(origin), check);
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

	mutex_lock(&store->map.lock);
	index = vd_snapshot_after(store, after);
	if (index < store->snapshots.count)
		r = describe(store, &store->snapshots.list[index], info);
	mutex_unlock(&store->map.lock);
	return r;
}

int vd_snapshot_open(struct vd_store *store, const char *name, struct vd_snapshot_info *info,
		     struct vd_error *err)
{
	struct vd_snapshot *snapshot;
	int r;

	mutex_lock(&store->admin_lock);
	mutex_lock(&store->map.lock);
	snapshot = vd_snapshot_named(store, name, err);
	r = PTR_ERR_OR_ZERO(snapshot);
	if (!r && describe(store, snapshot, info))
		r = vd_explain_no_memory(err);
	if (!r)
		info->opens = ++snapshot->opens;
	mutex_unlock(&store->map.lock);
	mutex_unlock(&store->admin_lock);
	return r;
}

void vd_snapshot_close(struct vd_store *store, vd_gen_t snapshot)
{
	mutex_lock(&store->map.lock);
	vd_snapshot_at(store, snapshot)->opens--;
	mutex_unlock(&store->map.lock);
}

static void add_snapshot(struct vd_store *store, void *context)
{
	struct vd_snapshot *snapshot = &store->snapshots.list[store->snapshots.count++];

	*snapshot = *(struct vd_snapshot *)context;
	snapshot->generation = store->map.generation;
	snapshot->size = store->size;
	snapshot->tree = store->map.live;
	vd_lost_copy(store, VD_LIVE, snapshot->generation);
	vd_log_bar(store);
	store->snapshots.changed = true;
}

static int create(struct vd_store *store, const char *name, u64 time, struct vd_error *err)
{
	struct vd_snapshot snapshot = { .time = time };
	int r = PTR_ERR_OR_ZERO(vd_snapshot_named(store, name, err));

	if (r != -ENOENT)
		return r ?: vd_explain(err, -EEXIST, "Snapshot exists",
				       "a snapshot named '%s' already exists; choose another name",
				       name);
	if (store->snapshots.count == VD_MAX_SNAPSHOTS)
		return vd_explain(err, -EMLINK, "Too many snapshots",
				  "a disk has at most %u snapshots; delete one first",
				  VD_MAX_SNAPSHOTS);
	r = vd_budget_wait(store, TABLE_GROWTH, VD_FLOOR_PAGES);
	if (r == -ENOSPC)
		return vd_explain(err, r, "Store is full",
				  "the store is too full for snapshot '%s'; delete another, or add room",
				  name);
	if (r)
		return vd_explain_unwritten(err, r);

	strscpy(snapshot.name, name, sizeof(snapshot.name));
	r = vd_explain_unwritten(err, vd_checkpoint(store, add_snapshot, &snapshot));
	vd_budget_return(store, TABLE_GROWTH);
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
	snapshot = vd_snapshot_named(store, name, err);
	r = PTR_ERR_OR_ZERO(snapshot) ?: vd_store_changeable(store, err) ?:
	    action(store, snapshot, err);
	mutex_unlock(&store->admin_lock);
	if (!r)
		vd_notify(store);
	return r;
}

struct doomed {
	struct vd_snapshot *first;
	struct vd_snapshot *end;
};

static void mark_deleting(struct vd_store *store, void *context)
{
	const struct doomed *doomed = context;
	struct vd_snapshot *snapshot;

	for (snapshot = doomed->first; snapshot < doomed->end; snapshot++) {
		if (!snapshot->deleting)
			vd_job_begin(store, VD_JOB_MERGE, store->size);
		snapshot->deleting = true;
	}
	store->snapshots.changed = true;
}

static int delete_range(struct vd_store *store, struct doomed doomed, struct vd_error *err)
{
	struct vd_snapshot *snapshot;

	if (doomed.first == doomed.end)
		return 0;
	for (snapshot = doomed.first; snapshot < doomed.end; snapshot++) {
		if (READ_ONCE(snapshot->opens))
			return vd_explain(err, -EBUSY, "Snapshot is open",
					  "snapshot '%s' is open; close it first", snapshot->name);
		if (snapshot->holds)
			return vd_explain(err, -EBUSY, "Snapshot is held",
					  "snapshot '%s' is held by a clone; stream or remove the clone, and release the hold",
					  snapshot->name);
	}
	if (store->job.kind && store->job.kind != VD_JOB_MERGE)
		return vd_job_busy(store, err);
	return vd_explain_unwritten(err, vd_checkpoint(store, mark_deleting, &doomed));
}

static int delete_one(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	return delete_range(store, (struct doomed){ snapshot, snapshot + 1 }, err);
}

static int delete_later(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	struct vd_snapshot *end = store->snapshots.list + store->snapshots.count;

	return delete_range(store, (struct doomed){ snapshot + 1, end }, err);
}

int vd_snapshot_delete(struct vd_store *store, const char *name, struct vd_error *err)
{
	return with_snapshot(store, name, delete_one, err);
}

int vd_snapshot_delete_after(struct vd_store *store, const char *name, struct vd_error *err)
{
	return with_snapshot(store, name, delete_later, err);
}

static void swap_maps(struct vd_store *store, void *context)
{
	const struct vd_snapshot *snapshot = context;
	struct vd_tree *live = &store->map.live;

	if (live->root.type == VD_PTR_BLOCK &&
	    vd_gen_after(live->root.birth, snapshot->generation)) {
		store->merge.dropped = *live;
		store->merge.dropped_floor = snapshot->generation;
		vd_job_begin(store, VD_JOB_MERGE, store->size);
	}
	*live = snapshot->tree;
	vd_log_bar(store);
	vd_lost_forget(store, VD_LIVE, false);
	vd_lost_copy(store, snapshot->generation, VD_LIVE);
}

static int revert(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	if (store->job.kind)
		return vd_job_busy(store, err);
	if (snapshot != &store->snapshots.list[store->snapshots.count - 1])
		return vd_explain(err, -EINVAL, "Snapshot is not the newest",
				  "snapshot '%s' is not the newest; delete the later ones first",
				  snapshot->name);
	return vd_explain_unwritten(err, vd_checkpoint(store, swap_maps, snapshot));
}

int vd_snapshot_revert(struct vd_store *store, const char *name, struct vd_error *err)
{
	return with_snapshot(store, name, revert, err);
}

static void count_hold(struct vd_store *store, void *context)
{
	((struct vd_snapshot *)context)->holds++;
	store->snapshots.changed = true;
}

static void count_release(struct vd_store *store, void *context)
{
	((struct vd_snapshot *)context)->holds--;
	store->snapshots.changed = true;
}

static int take_hold(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	if (snapshot->holds == U32_MAX)
		return vd_explain(err, -EMLINK, "Too many holds",
				  "snapshot '%s' has too many holds; release some", snapshot->name);
	return vd_explain_unwritten(err, vd_checkpoint(store, count_hold, snapshot));
}

static int drop_hold(struct vd_store *store, struct vd_snapshot *snapshot, struct vd_error *err)
{
	if (!snapshot->holds)
		return vd_explain(err, -EINVAL, "Snapshot is not held",
				  "snapshot '%s' has no hold to release", snapshot->name);
	return vd_explain_unwritten(err, vd_checkpoint(store, count_release, snapshot));
}

int vd_snapshot_hold(struct vd_store *store, const char *name, bool hold, struct vd_error *err)
{
	return with_snapshot(store, name, hold ? take_hold : drop_hold, err);
}
