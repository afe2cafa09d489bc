// SPDX-License-Identifier: GPL-2.0
/* Starting and stopping a store, and the changes to it as a whole. */
#include <linux/random.h>

#include "internal.h"

void vd_store_fail(struct vd_store *store, const char *why, int error)
{
	if (!vd_store_failed(store))
		DMERR("the store has failed and takes no more writes: %s (error %d)", why, error);
	WRITE_ONCE(store->failed, true);
	vd_progress(store);
	vd_budget_wake(store);
	vd_notify(store);
}

int vd_store_changeable(struct vd_store *store, struct vd_error *err)
{
	lockdep_assert_held(&store->admin_lock);
	if (!store->started)
		return vd_explain(err, -EROFS, "Store is read-only",
				  "the disk is open read-only; open it for writing");
	return vd_explain_unwritten(err, vd_store_failed(store) ? -EIO : 0);
}

void vd_store_drain(struct vd_store *store)
{
	mutex_lock(&store->checkpoint.lock);
	vd_pins_drain(&store->pins);
	mutex_unlock(&store->checkpoint.lock);
}

void vd_store_unprepare(struct vd_store *store)
{
	vd_writer_exit(&store->writer);
	vd_checkpoint_exit(store);
	vd_trim_exit(&store->trimmer);
	vd_buffers_free(store->log.buffers, VD_LOG_BUFFERS);
	vd_buffers_free(store->super.buffers, VD_MAX_DEVICES);
}

/* All the memory that writing needs is taken now, so that it never has to be asked for. */
static int prepare(struct vd_store *store, struct vd_error *err)
{
	int r;

	r = vd_buffers_alloc(store->super.buffers, VD_MAX_DEVICES) ?:
	    vd_buffers_alloc(store->log.buffers, VD_LOG_BUFFERS) ?: vd_checkpoint_prepare(store) ?:
	    vd_trim_prepare(&store->trimmer) ?: vd_writer_prepare(store) ?: wait_for_random_bytes();
	if (!r)
		return 0;
	vd_store_unprepare(store);
	return vd_explain_no_memory(err);
}

/* Whatever an earlier run left in the ring can never be taken for ours. */
static void begin_chain(struct vd_store *store, void *context)
{
	store->log.chain = get_random_u64();
	vd_log_bar(store);
}

static int take_in_devices(struct vd_store *store)
{
	bool newcomer = false;
	int r;

	/* An older superblock must not outlive the blocks that it refers to. */
	mutex_lock(&store->super_lock);
	r = vd_super_catch_up(store);
	if (!r) {
		newcomer = vd_plan_admit(store);
		store->history.renew = true;
	}
	mutex_unlock(&store->super_lock);
	if (newcomer)
		vd_resilver_restart(store);
	return r ?: vd_alloc_reset(store);
}

/*
 * A disk that is resumed while a checkpoint is stalled has to come back all the same.
 * Its flushes wait for a checkpoint of its own, and new devices for the next start.
 */
static void carry_on_stalled(struct vd_store *store)
{
	mutex_lock(&store->super_lock);
	store->history.renew = true;
	mutex_unlock(&store->super_lock);
	mutex_lock(&store->map.lock);
	vd_log_bar(store);
	mutex_unlock(&store->map.lock);
}

static int activate(struct vd_store *store)
{
	int r = 0;

	WRITE_ONCE(store->clean, false);
	if (vd_store_stalled(store))
		r = vd_checkpoint(store, NULL, NULL);
	r = r ?: take_in_devices(store) ?: vd_checkpoint(store, begin_chain, NULL);
	if (r)
		return r;

	/* The checkpoint has left nothing in the log to be damaged. */
	atomic64_add(store->log.damaged[0] + store->log.damaged[1], &store->healed);
	memset(store->log.damaged, 0, sizeof(store->log.damaged));
	vd_runs_exit(&store->alloc.avoid);
	r = vd_alloc_reset(store);

	mutex_lock(&store->map.lock);
	vd_budget_review(store);
	mutex_unlock(&store->map.lock);
	vd_resilver_retry(store);
	return r;
}

static int start(struct vd_store *store, struct vd_error *err)
{
	bool again = store->started;
	int r;

	r = again ? 0 : vd_store_startable(store, err) ?: prepare(store, err);
	if (r)
		return r;
	store->started = true;

	r = activate(store);
	if (r == -EINPROGRESS)
		r = -ENOSPC;
	if (r == -ENOSPC && again)
		carry_on_stalled(store);
	else if (r)
		vd_store_fail(store, "it cannot be started", r);
	/* A disk that is in use comes back, and fails its writes, rather than holding them. */
	if (r && !again)
		return vd_store_startable(store, err) ?: vd_explain_unwritten(err, r);
	WRITE_ONCE(store->running, true);
	if (vd_store_stalled(store))
		vd_checkpoint_request(store, VD_CHECKPOINT_SOON);
	vd_trim_wake(store);
	vd_notify(store);
	return 0;
}

int vd_store_start(struct vd_store *store, struct vd_error *err)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = store->running ? 0 : start(store, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_store_stop(struct vd_store *store)
{
	int r = 0;

	mutex_lock(&store->admin_lock);
	if (store->running) {
		WRITE_ONCE(store->running, false);
		vd_checkpoint_cancel(store);
		cancel_delayed_work_sync(&store->job.resilver.retry);
		flush_work(&store->log.work);
		flush_work(&store->trimmer.work);
		/* Reads may be healing. */
		vd_store_drain(store);
		WRITE_ONCE(store->clean, true);
		r = vd_checkpoint(store, NULL, NULL);
	}
	mutex_unlock(&store->admin_lock);
	return r;
}

static int set_devices(struct vd_store *store, const struct vd_open_params *params, bool dry_run,
		       struct vd_plan *plan, struct vd_error *err)
{
	struct vd_assembly *assembly;
	int r;

	if (store->running && !dry_run)
		return vd_explain(err, -EBUSY, "Store is running",
				  "devices change only while the disk is suspended");
	assembly = vd_assembly_read(store, params, false, err);
	if (IS_ERR(assembly))
		return PTR_ERR(assembly);

	mutex_lock(&store->super_lock);
	r = vd_assembly_plan(assembly, plan, err);
	if (!r && !dry_run)
		vd_plan_attach(store, plan);
	mutex_unlock(&store->super_lock);
	vd_assembly_free(assembly);

	if (!r && !dry_run)
		vd_store_drain(store);
	return r;
}

int vd_store_set_devices(struct vd_store *store, struct vd_device **devices,
			 unsigned int nr_devices, bool degraded, bool dry_run,
			 struct vd_error *err)
{
	struct vd_open_params params = {
		.devices = devices, .nr_devices = nr_devices, .degraded = degraded,
	};
	struct vd_plan *plan = kmalloc(sizeof(*plan), GFP_NOIO);
	int r;

	if (!plan)
		return vd_explain_no_memory(err);
	mutex_lock(&store->admin_lock);
	r = set_devices(store, &params, dry_run, plan, err);
	mutex_unlock(&store->admin_lock);
	kfree(plan);
	return r;
}

int vd_store_change(struct vd_store *store, vd_check_fn check, vd_change_fn change, void *context,
		    struct vd_error *err)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = vd_store_changeable(store, err);
	if (!r && check)
		r = check(store, context, err);
	r = r ?: vd_explain_unwritten(err, vd_checkpoint(store, change, context));
	vd_job_announce_end(store);
	mutex_unlock(&store->admin_lock);
	return r;
}

static void set_size(struct vd_store *store, void *context)
{
	WRITE_ONCE(store->size, max(store->size, *(u64 *)context));
}

int vd_store_resize(struct vd_store *store, u64 size, struct vd_error *err)
{
	u64 old = READ_ONCE(store->size);

	if (size < old)
		return vd_explain(err, -EINVAL, "Disk cannot shrink",
				  "the disk has %llu bytes and cannot shrink; give a larger size",
				  old);
	if (size == old)
		return 0;
	return vd_check_disk_size(size, store->sector_size, err) ?:
	       vd_store_change(store, NULL, set_size, &size, err);
}

int vd_check_disk_size(u64 size, unsigned int sector_size, struct vd_error *err)
{
	if (size > VD_MAX_DISK_SIZE)
		return vd_explain(err, -EFBIG, "Disk is too large",
				  "a disk is at most %llu PiB; give a smaller size",
				  VD_MAX_DISK_SIZE >> 50);
	if (!size || size % sector_size)
		return vd_explain(err, -EINVAL, "Invalid disk size",
				  "a disk of %llu bytes is not a whole number of %u-byte sectors; give a multiple",
				  size, sector_size);
	return 0;
}

static void clear_unfinished(struct vd_store *store, void *context)
{
	store->flags &= ~VD_FLAG_UNFINISHED;
}

int vd_store_finish(struct vd_store *store)
{
	struct vd_error ignored;

	return vd_store_change(store, NULL, clear_unfinished, NULL, &ignored);
}

int vd_store_checkpoint(struct vd_store *store)
{
	struct vd_error ignored;

	return vd_store_change(store, NULL, NULL, NULL, &ignored);
}
