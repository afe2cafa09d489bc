// SPDX-License-Identifier: GPL-2.0
/* The commands that change an open store, or steer its job. */
#include "parts.h"

/* Takes admin_lock, also if it fails. */
static int begin_command(struct vd_store *store, struct vd_error *err)
{
	mutex_lock(&store->admin_lock);
	return vd_store_changeable(store, err);
}

static int end_command(struct vd_store *store, int r)
{
	vd_jobs_announce_end(&store->jobs);
	mutex_unlock(&store->admin_lock);
	return r;
}

/* The caller makes its change between these two, and it is durable after the second. */
static int begin_change(struct vd_store *store, struct vd_error *err)
{
	int r = begin_command(store, err) ?: vd_checkpoint_begin(&store->commit, err);

	return r ? end_command(store, r) : 0;
}

static int end_change(struct vd_store *store, struct vd_error *err)
{
	return end_command(store, vd_checkpoint_end(&store->commit, err));
}

int vd_store_checkpoint(struct vd_store *store)
{
	return end_command(store, begin_command(store, NULL) ?: vd_checkpoint(&store->commit));
}

int vd_store_finish(struct vd_store *store)
{
	int r = begin_change(store, NULL);

	if (!r)
		store->record.flags &= ~VD_FLAG_UNFINISHED;
	return r ?: end_change(store, NULL);
}

int vd_store_set_uuid(struct vd_store *store, const u8 *uuid, struct vd_error *err)
{
	int r = begin_change(store, err);

	if (!r)
		memcpy(store->record.uuid, uuid, VD_UUID_SIZE);
	return r ?: end_change(store, err);
}

int vd_store_pin_properties(struct vd_store *store, const u8 *digest, struct vd_error *err)
{
	int r;

	if (!memchr_inv(digest, 0, VD_DIGEST_SIZE))
		return vd_explain(err, -EINVAL, "Invalid digest",
				  "the digest of the properties can be replaced, but not removed");
	r = begin_change(store, err);
	if (!r)
		memcpy(store->record.properties_digest, digest, VD_DIGEST_SIZE);
	return r ?: end_change(store, err);
}

int vd_store_resize(struct vd_store *store, u64 size, struct vd_error *err)
{
	u64 old = READ_ONCE(store->maps.size);
	int r;

	if (size < old)
		return vd_explain(err, -EINVAL, "Disk cannot shrink",
				  "the disk has %llu bytes and cannot shrink; give a larger size",
				  old);
	if (size == old)
		return 0;
	r = vd_check_disk_size(size, store->format.sector_size, err) ?: begin_change(store, err);
	if (!r)
		WRITE_ONCE(store->maps.size, max(store->maps.size, size));
	return r ?: end_change(store, err);
}

int vd_store_anchor(struct vd_store *store, struct vd_disk_anchor *anchor)
{
	return store->format.cipher ? vd_log_commit(&store->commit) ?:
	       vd_history_make_anchor(&store->devices, anchor) : -ENOKEY;
}

static int set_backing(struct vd_store *store, struct vd_device *backing, struct vd_error *err)
{
	int r;

	if (backing && !store->format.backing_size)
		return vd_explain(err, -EINVAL, "Disk has no backing",
				  "the disk was not created on a backing; leave out %s",
				  backing->name);
	/* A map that has let go of the backing never needs it again. */
	if (!store->maps.live.backed && !vd_snapshots_need_backing(&store->maps))
		backing = NULL;
	if (backing == store->devices.backing.device)
		return 0;

	r = vd_backing_attach(&store->devices, backing, err);
	if (r)
		return r;
	vd_commit_drain(&store->commit);
	if (!backing)
		vd_backing_unwatch(&store->devices.backing);
	return 0;
}

int vd_store_set_backing(struct vd_store *store, struct vd_device *backing, struct vd_error *err)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = set_backing(store, backing, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_store_watch_backing(struct vd_store *store, struct vd_backing_watch *watch,
			   struct vd_error *err)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = vd_backing_watch(&store->devices.backing, watch, err);
	mutex_unlock(&store->admin_lock);
	if (r)
		watch->release(watch);
	return r;
}

void vd_store_set_space_policy(struct vd_store *store, unsigned int timeout_s,
			       unsigned int low_water_percent)
{
	vd_budget_set_policy(&store->space, timeout_s, low_water_percent);
	vd_maps_review(&store->maps);
	vd_wake_writes(&store->base);
}

void vd_store_interrupt_waits(struct vd_store *store, bool on)
{
	vd_budget_interrupt(&store->space, on);
}

void vd_store_set_passdown(struct vd_store *store, bool on)
{
	vd_trim_enable(&store->space, on);
}

/* The host may now have a step to take, or a new status to show. */
static int end_job_command(struct vd_store *store, int r)
{
	if (!end_command(store, r))
		vd_notify(&store->base);
	return r;
}

int vd_job_start(struct vd_store *store, enum vd_job_kind kind, struct vd_error *err)
{
	return end_job_command(store, begin_command(store, err) ?:
			       vd_jobs_start(&store->jobs, kind, err));
}

int vd_job_set_pace(struct vd_store *store, const struct vd_pace *pace, struct vd_error *err)
{
	return end_job_command(store, begin_command(store, err) ?:
			       vd_jobs_set_pace(&store->jobs, pace, err));
}

int vd_job_pause(struct vd_store *store, bool pause, struct vd_error *err)
{
	return end_job_command(store, begin_command(store, err) ?:
			       vd_jobs_pause(&store->jobs, pause, err));
}

int vd_job_cancel(struct vd_store *store, struct vd_error *err)
{
	return end_job_command(store, begin_command(store, err) ?:
			       vd_jobs_cancel(&store->jobs, err));
}

int vd_job_accept_loss(struct vd_store *store, struct vd_error *err)
{
	return end_job_command(store, begin_command(store, err) ?:
			       vd_resilver_accept_loss(&store->jobs, err));
}

int vd_job_step(struct vd_store *store)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = vd_jobs_step(&store->jobs);
	mutex_unlock(&store->admin_lock);
	return r;
}
