// SPDX-License-Identifier: GPL-2.0
#include <time.h>

#include "closed-disks.h"

static void full_name(struct vd_store *store, vd_map_t map, char name[FULL_NAME_SIZE])
{
	struct vd_snapshot_info snapshot;
	struct vd_disk_info disk;

	name[0] = '\0';
	if (map != VD_NO_MAP && !vd_snapshot_get(store, map, &snapshot) &&
	    !vd_disk_get(store, snapshot.disk, &disk))
		snprintf(name, FULL_NAME_SIZE, "%s@%s", disk.name, snapshot.name);
}

struct disk_entry *closed_disks(const struct closed_store *closed, const char *disk)
{
	struct vd_disk_info info = { .map = VD_NO_MAP };
	struct vd_store *store = closed->store;
	struct disk_entry *list = NULL;
	struct vd_error err;

	for (size_t count = 0;; count++) {
		list = xgrowarray(list, count, sizeof(*list));
		list[count] = (struct disk_entry){};
		if (disk ? count || vd_disk_find(store, disk, &info, &err) :
			   vd_disk_next(store, info.map, &info))
			return list;
		list[count].info = info;
		full_name(store, info.parent, list[count].parent);
		full_name(store, info.origin, list[count].origin);
	}
}

struct snapshot_entry *closed_snapshots(const struct closed_store *closed, const char *disk)
{
	struct vd_store *store = closed->store;
	struct snapshot_entry *list = NULL;
	struct vd_snapshot_info info = {};
	struct vd_disk_info owner;
	struct vd_error err;
	int error = vd_disk_find(store, disk, &owner, &err);

	for (size_t count = 0;; count++) {
		list = xgrowarray(list, count, sizeof(*list));
		list[count] = (struct snapshot_entry){};
		if (error || vd_snapshot_next(store, owner.map, info.generation, &info))
			return list;
		list[count].info = info;
		full_name(store, info.parent, list[count].parent);
	}
}

static int find_map(struct vd_store *store, const char *disk, const char *snapshot, vd_map_t *map,
		    struct vd_error *err)
{
	struct vd_snapshot_info snapshot_info;
	struct vd_disk_info disk_info;
	int error = vd_disk_find(store, disk, &disk_info, err);

	if (!error && snapshot)
		error = vd_snapshot_find(store, disk_info.map, snapshot, &snapshot_info, err);
	if (!error)
		*map = snapshot ? snapshot_info.map : disk_info.map;
	return error;
}

bool closed_usage(const struct closed_store *closed, const char *disk, const struct words *snapshots,
		  u64 *bytes)
{
	struct vd_error err;
	u64 cursor = 0;
	vd_map_t map = VD_FIRST_DISK;
	int result = find_map(closed->store, disk, NULL, &map, &err) ?: 1;

	for (*bytes = 0; result > 0;)
		result = !snapshots ? vd_map_usage(closed->store, map, &cursor, bytes, &err) :
			 vd_snapshots_usage(closed->store, map, snapshots->list, snapshots->count,
					    &cursor, bytes, &err);
	return !result;
}

static int create_disk(struct vd_store *store, const struct edit *edit, struct vd_error *err)
{
	struct vd_disk_params params = {
		.name = edit->new_name ?: edit->disk,
		.time = time(NULL),
		.quota = edit->quota,
		.staging = edit->staging,
		.origin = VD_NO_MAP,
		.size = edit->size,
		.sector_size = edit->sector_size,
		.backing = edit->backing,
		.unfinished = edit->unfinished,
	};
	vd_map_t disk;
	int error = 0;

	if (edit->kind == EDIT_CLONE)
		error = find_map(store, edit->disk, edit->snapshot, &params.origin, err);
	return error ?: vd_disk_create(store, &params, &disk, err);
}

static int take_snapshots(struct vd_store *store, vd_map_t first, const struct edit *edit,
			  struct vd_error *err)
{
	vd_map_t *disks = xzalloc((edit->others.count + 1) * sizeof(*disks));
	int error = 0;

	disks[0] = first;
	for (unsigned int i = 0; i < edit->others.count && !error; i++)
		error = find_map(store, edit->others.list[i], NULL, &disks[i + 1], err);
	if (!error)
		error = vd_snapshot_create_as(store, disks, edit->others.count + 1, edit->snapshot,
					      edit->time, edit->flags, err);
	free(disks);
	return error;
}

static int adopt(struct vd_store *store, vd_map_t stage, const struct edit *edit,
		 struct vd_error *err)
{
	struct vd_adoption adoption = { edit->new_name, edit->snapshot, .time = edit->time,
					.force = edit->force };

	memcpy(adoption.id, edit->id, sizeof(adoption.id));
	return vd_disk_adopt(store, stage, &adoption, err);
}

static int expire(struct vd_store *store, const struct edit *edit, struct vd_error *err)
{
	vd_map_t map;

	return find_map(store, edit->disk, edit->snapshot, &map, err) ?: vd_map_expire(store, map, err);
}

static int change_disk(struct vd_store *store, vd_map_t disk, const struct edit *edit,
		       struct vd_error *err)
{
	switch (edit->kind) {
	case EDIT_RENAME:
		return vd_disk_rename(store, disk, edit->new_name, err);
	case EDIT_QUOTA:
		return vd_disk_set_quota(store, disk, edit->quota, err);
	case EDIT_RESIZE:
		return vd_disk_resize(store, disk, edit->size, err);
	case EDIT_CLEAR_END:
		return vd_disk_clear_end(store, disk, edit->size, edit->force, err);
	case EDIT_SHRINK:
		return vd_disk_shrink(store, disk, edit->size, err);
	case EDIT_FINISH:
		return vd_disk_finish(store, disk, err);
	case EDIT_DELETE:
		return vd_disk_delete(store, disk, err);
	case EDIT_PROGRESS:
		return vd_disk_note_progress(store, disk, &edit->receipt, err);
	case EDIT_ADOPT:
		return adopt(store, disk, edit, err);
	case EDIT_ABANDON:
	case EDIT_EXPIRE:
		return expire(store, edit, err);
	case EDIT_MARK:
	case EDIT_UNMARK:
		return vd_snapshot_mark(store, disk, edit->snapshot, BIT(edit->replica - 1),
					edit->kind == EDIT_MARK, err);
	case EDIT_SNAPSHOT:
		return take_snapshots(store, disk, edit, err);
	case EDIT_SNAPSHOT_DELETE:
		return vd_snapshot_delete(store, disk, edit->snapshot, err);
	case EDIT_DELETE_AFTER:
		return vd_snapshot_delete_after(store, disk, edit->snapshot, err);
	case EDIT_REVERT:
	case EDIT_REVERT_KEEP:
		return vd_snapshot_revert(store, disk, edit->snapshot,
					  edit->kind == EDIT_REVERT_KEEP, err);
	default:
		return vd_snapshot_hold(store, disk, edit->snapshot, edit->kind == EDIT_HOLD, err);
	}
}

int closed_edit(struct closed_store *closed, const struct edit *edit, struct vd_error *err)
{
	vd_map_t disk;

	if (edit->kind == EDIT_CREATE || edit->kind == EDIT_CLONE)
		return create_disk(closed->store, edit, err);
	return find_map(closed->store, edit->disk, NULL, &disk, err) ?:
	       change_disk(closed->store, disk, edit, err);
}

/* A resilver goes first, and hides the merge behind it. */
static bool may_be_merging(const struct vd_job_status *job)
{
	return job->kind == VD_JOB_MERGE || job->kind == VD_JOB_RESILVER;
}

void closed_finish_merge(struct closed_store *closed)
{
	struct vd_job_status job;
	struct progress progress;

	vd_store_reap(closed->store);
	progress_start(&progress, "merge", 0);
	for (vd_job_status(closed->store, &job); may_be_merging(&job) && !job.paused;
	     vd_job_status(closed->store, &job)) {
		progress.label = vd_job_name(job.kind);
		progress.total = job.total;
		progress_update(&progress, job.done);
		if (vd_job_step(closed->store) <= 0)
			break;
	}
	progress_end(&progress);
	vd_job_status(closed->store, &job);
	if (may_be_merging(&job))
		warning("%s: the %s is paused%s%s, so some space is not free yet; open the store, and run 'vdiskctl job resume'",
			closed->members->name, vd_job_name(job.kind), job.error ? ": " : "",
			job.error ? strerror(abs(job.error)) : "");
}
