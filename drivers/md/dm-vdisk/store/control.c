// SPDX-License-Identifier: GPL-2.0
/* The commands that change an open store, or steer its job. */
#include "parts.h"

/* The caller makes its change between these two, and it is durable after the second. */
static int begin_change(struct vd_store *store, struct vd_error *err)
{
	int r = vd_command_begin(store, err) ?: vd_checkpoint_begin(&store->commit, err);

	return r ? vd_command_end(store, r) : 0;
}

static int end_change(struct vd_store *store, struct vd_error *err)
{
	return vd_command_end(store, vd_checkpoint_end(&store->commit, err));
}

int vd_store_checkpoint(struct vd_store *store)
{
	return vd_command_end(store, vd_command_begin(store, NULL) ?: vd_drain(&store->commit) ?:
			      vd_checkpoint(&store->commit));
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

static int change_setting(struct vd_store *store, u8 setting, bool on, struct vd_error *err)
{
	int r = vd_checkpoint_begin(&store->commit, err);

	if (!r)
		WRITE_ONCE(store->record.settings,
			   (store->record.settings & ~setting) | (on ? setting : 0));
	return r ?: vd_checkpoint_end(&store->commit, err);
}

/* The heartbeats begin before any other host can know of them, and end after that. */
static int set_multihost(struct vd_store *store, bool on, struct vd_error *err)
{
	int r = 0;

	if (on && store->record.flags & VD_FLAG_SCRATCH)
		return vd_explain(err, -EINVAL, "Store is a scratch store",
				  "a scratch store is made anew at each open, so it cannot have multihost");
	store->heeds_hosts |= on;
	if (on)
		r = vd_leases_attach(&store->leases, err) ?: vd_leases_claim(&store->leases, err);
	r = r ?: change_setting(store, VD_SETTING_MULTIHOST, on, err);
	if (!r && !on)
		vd_leases_release(&store->leases);
	return r;
}

int vd_store_set(struct vd_store *store, u8 setting, bool on, struct vd_error *err)
{
	return vd_command_end(store, vd_command_begin(store, err) ?:
			      setting == VD_SETTING_MULTIHOST ? set_multihost(store, on, err) :
								change_setting(store, setting, on, err));
}

int vd_store_transfer_secret(struct vd_store *store, u8 *secret)
{
	return store->format.cipher ? vd_crypto_transfer_secret(&store->format.crypto, secret) :
				      -ENOKEY;
}

int vd_store_anchor(struct vd_store *store, struct vd_disk_anchor *anchor)
{
	return store->format.cipher ? vd_log_commit(&store->commit) ?:
	       vd_history_make_anchor(&store->devices, anchor) : -ENOKEY;
}

static struct vd_family *find_family(struct vd_store *store, vd_map_t id)
{
	struct vd_map *map = vd_map_find(&store->maps, id);

	return map ? map->family : vd_family_find(&store->maps, id);
}

static bool needs_backing(struct vd_store *store, const struct vd_family *family)
{
	const struct vd_registry *registry = &store->maps.registry;

	for (unsigned int i = 0; i < registry->count; i++)
		if (registry->order[i]->family == family && registry->order[i]->now.tree.backed)
			return true;
	return false;
}

static int set_backing(struct vd_store *store, struct vd_family *family, struct vd_device *device,
		       struct vd_error *err)
{
	int r;

	if (device && (!family || !family->backing.size))
		return vd_explain(err, -EINVAL, "Disk has no backing",
				  "the disk was not created on a backing; leave out %s",
				  device->name);

	/* A map that has let go of the backing never needs it again. */
	if (device && !needs_backing(store, family))
		device = NULL;
	if (!family || device == family->backing.device)
		return 0;

	r = vd_backing_attach(&family->backing, device, err);
	if (r)
		return r;
	vd_commit_drain(&store->commit);
	if (!device)
		vd_backing_unwatch(&family->backing);
	else
		vd_stream_retry(&store->jobs, family);
	return 0;
}

int vd_store_set_backing(struct vd_store *store, vd_map_t map, struct vd_device *backing,
			 struct vd_error *err)
{
	int r;

	vd_admin_lock(store);
	r = set_backing(store, find_family(store, map), backing, err);
	mutex_unlock(&store->admin_lock);
	return r;
}

int vd_store_watch_backing(struct vd_store *store, vd_map_t id, struct vd_backing_watch *watch,
			   struct vd_error *err)
{
	struct vd_map *map;
	int r;

	vd_admin_lock(store);
	map = vd_find_map(store, id, err);
	r = PTR_ERR_OR_ZERO(map) ?: vd_backing_watch(&map->family->backing, watch, err);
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
	if (!vd_command_end(store, r))
		vd_notify(&store->base);
	return r;
}

static int start_job(struct vd_store *store, enum vd_job_kind kind, vd_map_t id,
		     struct vd_error *err)
{
	bool of_disk = kind == VD_JOB_STREAM || kind == VD_JOB_DEFRAG;
	struct vd_map *disk = of_disk ? vd_find_disk(store, id, err) : NULL;

	return PTR_ERR_OR_ZERO(disk) ?: vd_jobs_start(&store->jobs, kind, disk, err);
}

int vd_job_start(struct vd_store *store, enum vd_job_kind kind, vd_map_t disk,
		 struct vd_error *err)
{
	return end_job_command(store,
			       vd_command_begin(store, err) ?: start_job(store, kind, disk, err));
}

int vd_store_reshape(struct vd_store *store, const struct vd_reshape *reshape, struct vd_error *err)
{
	int r = vd_command_begin(store, err);

	if (!r && store->base.running && !reshape->dry_run)
		r = vd_explain(err, -EBUSY, "Store is running",
			       "devices and copies change only while the store is stopped");
	return vd_command_end(store, r ?: vd_reshape_start(&store->jobs, reshape, err));
}

int vd_job_set_pace(struct vd_store *store, const struct vd_pace *pace, struct vd_error *err)
{
	return end_job_command(store, vd_command_begin(store, err) ?:
			       vd_jobs_set_pace(&store->jobs, pace, err));
}

int vd_job_pause(struct vd_store *store, bool pause, struct vd_error *err)
{
	return end_job_command(store, vd_command_begin(store, err) ?:
			       vd_jobs_pause(&store->jobs, pause, err));
}

static int cancel_job(struct vd_store *store, struct vd_error *err)
{
	struct vd_edit edit = { .what = "cancelling job", .name = vd_job_name(VD_JOB_MERGE) };
	int r = vd_merge_choose_spared(&store->maps);

	if (r < 0)
		return vd_explain_no_memory(err);
	edit.deleted = r;
	r = vd_edit_reserve(store, &edit, err) ?: vd_jobs_cancel(&store->jobs, err);
	vd_budget_return(&store->space, edit.reserved);
	return r;
}

int vd_job_cancel(struct vd_store *store, struct vd_error *err)
{
	return end_job_command(store, vd_command_begin(store, err) ?: cancel_job(store, err));
}

int vd_job_accept_loss(struct vd_store *store, struct vd_error *err)
{
	return end_job_command(store, vd_command_begin(store, err) ?:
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

int vd_store_tidy(struct vd_store *store)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = vd_jobs_tidy(&store->jobs);
	mutex_unlock(&store->admin_lock);
	return r;
}
