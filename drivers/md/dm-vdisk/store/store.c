// SPDX-License-Identifier: GPL-2.0
/* Starting and stopping a store, and giving it other devices. */
#include <linux/random.h>

#include "parts.h"

/* Takes all the memory that writing needs. After a failure, what it got is kept for a retry. */
static int prepare(struct vd_store *store, struct vd_error *err)
{
	if (vd_buffers_alloc(store->devices.super.buffers, VD_MAX_DEVICES) ||
	    vd_runs_reserve(&store->space.trimmer.backlog, VD_MAX_BACKLOG) ||
	    vd_commit_prepare(&store->commit) || vd_writer_prepare(&store->requests) ||
	    wait_for_random_bytes())
		return vd_explain_no_memory(err);
	return 0;
}

/*
 * A disk that is resumed while a checkpoint is stalled has to come back all the same.
 * Its flushes wait for a checkpoint of its own, and new devices for the next start.
 */
static void carry_on_stalled(struct vd_store *store)
{
	vd_devices_renew_epoch(&store->devices);
	vd_maps_lock(&store->maps);
	vd_maps_bar(&store->maps);
	vd_maps_unlock(&store->maps);
}

static int activate(struct vd_store *store)
{
	int r;

	WRITE_ONCE(store->record.clean, false);
	r = vd_stalled(&store->base) ? vd_checkpoint(&store->commit) : 0;
	if (r)
		return r;
	/* A new device may take the number of one that has been removed. */
	store->format.placement = vd_placement_for(&store->format, &store->jobs.record.move);
	r = vd_devices_take_in(&store->devices);
	if (r > 0)
		vd_resilver_restart(&store->jobs);
	r = min(r, 0) ?: vd_maps_recount(&store->maps) ?: vd_log_restart(&store->commit);
	if (r)
		return r;

	vd_runs_exit(&store->space.alloc.avoid);
	r = vd_maps_recount(&store->maps);
	vd_maps_review(&store->maps);
	vd_resilver_retry(&store->jobs);
	return r;
}

static int start(struct vd_store *store, struct vd_error *err)
{
	bool again = store->base.started;
	int r = again ? 0 : vd_store_startable(store, err) ?: prepare(store, err) ?:
			    vd_store_claim(store, err);

	if (r)
		return r;
	store->base.started = true;

	r = activate(store);
	if (r == -EINPROGRESS)
		r = -ENOSPC;
	if (r == -ENOSPC && again)
		carry_on_stalled(store);
	else if (r)
		vd_fail(&store->base, "it cannot be started", r);
	/* A disk that is in use comes back, and fails its writes, rather than holding them. */
	if (r && !again)
		return vd_store_startable(store, err) ?: vd_explain_unwritten(err, r);
	WRITE_ONCE(store->base.running, true);
	if (vd_stalled(&store->base))
		vd_want_checkpoint(&store->base, VD_CHECKPOINT_SOON);
	vd_sweep_start(&store->commit);
	vd_trim_wake(&store->space);
	vd_notify(&store->base);
	return 0;
}

int vd_store_start(struct vd_store *store, struct vd_error *err)
{
	int r;

	vd_admin_lock(store);
	r = store->base.running ? 0 : start(store, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_store_stop(struct vd_store *store)
{
	int r = 0;

	vd_admin_lock(store);
	if (store->base.running) {
		WRITE_ONCE(store->base.running, false);
		vd_jobs_stop(&store->jobs);
		vd_commit_stop(&store->commit);
		flush_work(&store->space.trimmer.work);
		/* A read that is still in flight may be repairing a copy. */
		vd_commit_drain(&store->commit);
		WRITE_ONCE(store->record.clean, true);
		r = vd_checkpoint(&store->commit);
	}
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_store_set_devices(struct vd_store *store, struct vd_device **devices,
			 unsigned int nr_devices, bool degraded, bool dry_run, struct vd_error *err)
{
	struct vd_given given = { devices, nr_devices, .degraded = degraded, .dry_run = dry_run };
	int r;

	vd_admin_lock(store);
	if (store->base.running && !dry_run)
		r = vd_explain(err, -EBUSY, "Store is running",
			       "devices change only while the disk is suspended");
	else
		r = vd_devices_change(&store->devices, &given, err);
	if (!r && !dry_run)
		vd_commit_drain(&store->commit);
	if (!r && !dry_run && store->heeds_hosts)
		vd_leases_follow(&store->leases);
	mutex_unlock(&store->admin_lock);
	return r;
}

void vd_store_finish_discards(struct vd_store *store)
{
	vd_admin_lock(store);
	vd_trim_finish(&store->space);
	mutex_unlock(&store->admin_lock);
}
