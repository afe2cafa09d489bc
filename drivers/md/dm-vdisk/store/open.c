// SPDX-License-Identifier: GPL-2.0
/* Opening and closing a store. Nothing here writes to a device. */
#include "parts.h"

static void free_store(struct vd_store *store)
{
	vd_leases_exit(&store->leases);
	vd_devices_exit(&store->devices);
	vd_crypto_exit(&store->format.crypto);
	kvfree(store);
}

/* Every layer is set up even if one lacks memory, so that vd_store_close() can undo them all. */
static int open_layers(struct vd_store *store)
{
	const struct vd_disk_super *super = store->devices.super.image;
	int failed;

	vd_record_decode(&store->record, super);
	failed = vd_base_open(&store->base);
	failed |= vd_pages_open(&store->pages, &store->devices);
	failed |= vd_space_open(&store->space, &store->pages, super);
	failed |= vd_maps_open(&store->maps, &store->space, super);
	vd_commit_init(&store->commit, &store->maps, &store->record, &store->jobs.record);
	failed |= vd_requests_open(&store->requests, &store->commit);
	vd_jobs_init(&store->jobs, &store->requests);
	return failed;
}

void vd_store_close(struct vd_store *store)
{
	WRITE_ONCE(store->base.running, false);
	vd_jobs_stop(&store->jobs);
	vd_commit_stop(&store->commit);
	vd_base_exit(&store->base);
	vd_requests_exit(&store->requests);
	vd_commit_exit(&store->commit);
	vd_maps_exit(&store->maps);
	vd_space_exit(&store->space);
	vd_pages_exit(&store->pages);
	free_store(store);
}

int vd_store_check_anchor(struct vd_store *store, const struct vd_disk_anchor *anchor,
			  bool allow_rollback, const char *name, struct vd_error *err)
{
	int r = vd_history_check_anchor(&store->devices, anchor, err);

	if (r && !allow_rollback)
		return r;
	if (r)
		DMWARN("%s: %s; opening it as told", name, err->cause);
	/* Once the store has been written, a good anchor no longer undoes a bad one. */
	if (r || !store->base.started)
		WRITE_ONCE(store->rolled_back, r);
	return 0;
}

static int check_anchor(struct vd_store *store, const struct vd_open_params *params,
			struct vd_error *err)
{
	vd_history_trim(&store->devices);
	if (!params->anchor)
		return 0;
	return vd_store_check_anchor(store, params->anchor, params->allow_rollback,
				     params->devices[0]->name, err);
}

int vd_store_startable(struct vd_store *store, struct vd_error *err)
{
	if (store->devices.super.image->ro_compat)
		return vd_explain(err, -EROFS, "Store has a newer format",
				  "the store has features (%#x) that this release can only read; open it read-only, or upgrade dm-vdisk",
				  le32_to_cpu(store->devices.super.image->ro_compat));
	if (store->devices.plan.incomplete)
		return vd_plan_explain_missed(&store->devices.plan, err);
	if ((store->base.salvaged & VD_SALVAGED_MAP) && !store->base.salvage)
		return vd_explain(err, -EUCLEAN, "Map is damaged",
				  "a map page that the log changes cannot be read; check the devices and try again, or give up its range with vdiskctl check --repair");
	if (store->base.salvaged & (VD_SALVAGED_SPACE | VD_SALVAGED_SNAPSHOTS) ||
	    READ_ONCE(store->space.damaged))
		return vd_explain(err, -EUCLEAN, "Space index is damaged",
				  "the space index is damaged, so the disk cannot be written; rebuild it with vdiskctl check --repair");
	return 0;
}

static int replay(struct vd_store *store, const struct vd_open_params *params, struct vd_error *err)
{
	if (params->catalog_only && !params->anchor && !store->devices.plan.incomplete) {
		store->base.failed = true;
		return 0;
	}
	return vd_journal_read(&store->maps, store->devices.super.image, err) ?:
	       vd_log_replay(&store->commit, err);
}

static int load(struct vd_store *store, const struct vd_open_params *params, struct vd_error *err)
{
	int r;

	if ((store->record.flags & VD_FLAG_UNFINISHED) && !params->allow_unfinished)
		return vd_explain(err, -EINVAL, "Import did not finish",
				  "%s holds an import that did not finish; import the image again",
				  params->devices[0]->name);
	r = vd_maps_load(&store->maps, store->devices.super.image, err) ?: replay(store, params, err);
	if (r != -ENOMEM && store->devices.plan.incomplete && !store->base.salvage)
		r = r ? vd_plan_explain_missed(&store->devices.plan, err) :
			vd_survivors_check(store, err);
	r = r ?: check_anchor(store, params, err);
	if (r)
		return r;
	if (vd_merge_victim(&store->maps))
		store->jobs.record.kind = VD_JOB_MERGE;
	/* A disk that was recovered from a snapshot may lack what had been streamed. */
	if (store->jobs.record.kind == VD_JOB_STREAM &&
	    store->base.salvaged & VD_SALVAGED_SNAPSHOTS)
		store->jobs.record.cursor.chunk = 0;

	/* Reading needs no space index. */
	r = vd_maps_recount(&store->maps);
	if (r == -ENOMEM)
		return vd_explain_no_memory(err);
	if (r)
		store->base.salvaged |= VD_SALVAGED_SPACE;
	return params->writable && !params->salvage ? vd_store_startable(store, err) : 0;
}

/* Another host may have written until its heartbeats were first read, so all is read again. */
static int heed_hosts(struct vd_store *store, const struct vd_open_params *params,
		      const struct vd_given *given, struct vd_error *err)
{
	int r = vd_leases_attach(&store->leases, err) ?:
		vd_leases_watch(&store->leases, params->catalog_only, err);

	if (r)
		return r;
	store->heeds_hosts = true;
	store->leases.unclaimable = params->catalog_only;
	vd_devices_exit(&store->devices);
	vd_crypto_exit(&store->format.crypto);
	memset(&store->devices, 0, sizeof(store->devices));
	memset(&store->format, 0, sizeof(store->format));
	vd_devices_init(&store->devices, &store->base, &store->format);
	return vd_devices_open(&store->devices, given, err) ?: vd_leases_attach(&store->leases, err);
}

int vd_store_claim(struct vd_store *store, struct vd_error *err)
{
	return store->heeds_hosts && store->record.settings & VD_SETTING_MULTIHOST ?
	       vd_leases_claim(&store->leases, err) : 0;
}

int vd_store_open(const struct vd_open_params *params, struct vd_store **result,
		  struct vd_error *err)
{
	struct vd_store *store = kvzalloc(sizeof(*store), GFP_NOIO);
	struct vd_given given = {
		params->devices, params->nr_devices, params->prefer, params->key, params->degraded,
		.opening = true,
	};
	int r;

	if (!store)
		return vd_explain_no_memory(err);
	mutex_init(&store->admin_lock);
	vd_devices_init(&store->devices, &store->base, &store->format);
	vd_leases_init(&store->leases, &store->devices);
	store->base.salvage = params->salvage;

	r = vd_devices_open(&store->devices, &given, err);
	if (!r && vd_super_is_multihost(store->devices.super.image) && !params->ignore_hosts)
		r = heed_hosts(store, params, &given, err);
	if (r) {
		free_store(store);
		return r;
	}
	r = open_layers(store) ? vd_explain_no_memory(err) : load(store, params, err);
	/* A repair writes before the store is started. */
	if (!r && params->writable && params->salvage)
		r = vd_store_claim(store, err);
	if (r) {
		vd_store_close(store);
		return r;
	}
	store->base.event = params->event;
	store->base.may_go_on = params->may_go_on;
	store->base.context = params->context;
	*result = store;
	return 0;
}
