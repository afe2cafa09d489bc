// SPDX-License-Identifier: GPL-2.0
/* Opening and closing a store. Nothing here writes to a device. */
#include <asm/byteorder.h>

#include "internal.h"

#define RESERVED_SCRATCH	16

/*
 * Unbound work leaves the submitter's CPU free to submit, which is also what lets small
 * writes meet in a batch. A commit mostly waits, so it stays where it is quickest to wake.
 */
static int create_queues(struct vd_store *store)
{
	static const struct {
		const char *name;
		unsigned int flags;
	} queues[VD_NR_QUEUES] = {
		[VD_QUEUE_IO] = { "io", WQ_UNBOUND },
		[VD_QUEUE_CHECKPOINT] = { "checkpoint", WQ_UNBOUND },
		[VD_QUEUE_COMMIT] = { "commit", WQ_PERCPU | WQ_HIGHPRI },
		[VD_QUEUE_INSTALL] = { "install", WQ_UNBOUND },
		[VD_QUEUE_DISCARD] = { "discard", WQ_PERCPU },
		[VD_QUEUE_PARTIAL] = { "partial", WQ_PERCPU },
	};
	unsigned int i;

	for (i = 0; i < VD_NR_QUEUES; i++) {
		store->queues[i] = alloc_workqueue("vdisk-%s", WQ_MEM_RECLAIM | queues[i].flags, 0,
						   queues[i].name);
		if (!store->queues[i])
			return -ENOMEM;
	}
	return 0;
}

/* After this, vd_store_close() copes with whatever else has or has not been set up. */
static void init_locks(struct vd_store *store)
{
	mutex_init(&store->admin_lock);
	mutex_init(&store->flush_lock);
	mutex_init(&store->super_lock);
	mutex_init(&store->probe.lock);
	mutex_init(&store->map.lock);
	mutex_init(&store->space.lock);
	mutex_init(&store->alloc.lock);
	mutex_init(&store->alloc.trim_lock);
	spin_lock_init(&store->shadow.lock);
	spin_lock_init(&store->lost.lock);
	init_waitqueue_head(&store->progress_wait);
	vd_pins_init(&store->pins);
	vd_log_init(&store->log);
	vd_budget_init(&store->budget);
	vd_checkpoint_init(&store->checkpoint);
	vd_resilver_init(&store->job.resilver);
	vd_writer_init(&store->writer);
	vd_trim_init(&store->trimmer);
}

void vd_store_close(struct vd_store *store)
{
	unsigned int i;

	WRITE_ONCE(store->running, false);
	vd_checkpoint_cancel(store);
	cancel_delayed_work_sync(&store->job.resilver.retry);
	/* The last completion may still be putting its batch away, or waking a queue. */
	for (i = VD_NR_QUEUES; i--; )
		if (store->queues[i])
			drain_workqueue(store->queues[i]);
	cancel_delayed_work_sync(&store->budget.retry);
	for (i = 0; i < VD_NR_QUEUES; i++)
		if (store->queues[i])
			destroy_workqueue(store->queues[i]);

	vd_backing_unwatch(&store->backing_guard);
	vd_store_unprepare(store);
	vd_map_exit(store);
	vd_groups_exit(&store->alloc);
	vd_pages_exit(&store->pages);
	vd_partial_exit(&store->partial);
	mempool_exit(&store->scratch);
	vd_crypto_exit(&store->crypto);
	kvfree(store->snapshots.list);
	kfree(store->probe.buffer);
	kfree(store->super.image);
	kvfree(store);
}

static int allocate(struct vd_store *store, struct block_device *bdev)
{
	store->probe.buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	if (!store->probe.buffer)
		return -ENOMEM;
	return create_queues(store) ?:
	       mempool_init_kmalloc_pool(&store->scratch, RESERVED_SCRATCH, VD_SCRATCH_SIZE) ?:
	       vd_pages_init(&store->pages, bdev) ?: vd_map_init(store) ?:
	       vd_groups_init(&store->alloc) ?: vd_partial_init(&store->partial);
}

static int adopt_newest(struct vd_store *store, const struct vd_open_params *params,
			struct vd_assembly *assembly, struct vd_error *err)
{
	int r;

	r = vd_assembly_choose(assembly, err) ?:
	    vd_crypto_init(&store->crypto, store->super.image, params->key, err);
	if (r)
		return r;
	if (allocate(store, params->devices[0]->bdev))
		return vd_explain_no_memory(err);
	vd_super_decode(store);

	mutex_lock(&store->super_lock);
	r = vd_assembly_plan(assembly, &store->plan, err);
	if (!r)
		vd_plan_attach(store, &store->plan);
	mutex_unlock(&store->super_lock);
	return r;
}

static int assemble(struct vd_store *store, const struct vd_open_params *params,
		    struct vd_error *err)
{
	struct vd_assembly *assembly;
	int r;

	store->super.image = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	if (!store->super.image)
		return vd_explain_no_memory(err);
	r = params->key ? vd_crypto_init_mac(&store->crypto, params->key, err) : 0;
	if (r)
		return r;

	assembly = vd_assembly_read(store, params, true, err);
	if (IS_ERR(assembly))
		return PTR_ERR(assembly);
	r = adopt_newest(store, params, assembly, err);
	vd_assembly_free(assembly);
	return r;
}

int vd_store_check_anchor(struct vd_store *store, const struct vd_disk_anchor *anchor,
			  bool allow_rollback, const char *name, struct vd_error *err)
{
	int r;

	mutex_lock(&store->super_lock);
	r = vd_anchor_check(store, anchor, err);
	mutex_unlock(&store->super_lock);
	if (r && !allow_rollback)
		return r;
	if (r)
		DMWARN("%s: %s; opening it as told", name, err->cause);
	WRITE_ONCE(store->rolled_back, r);
	return 0;
}

static int check_anchor(struct vd_store *store, const struct vd_open_params *params,
			struct vd_error *err)
{
	vd_history_trim(store);
	if (!params->anchor)
		return 0;
	return vd_store_check_anchor(store, params->anchor, params->allow_rollback,
				     params->devices[0]->name, err);
}

int vd_store_startable(struct vd_store *store, struct vd_error *err)
{
	if (store->super.image->ro_compat)
		return vd_explain(err, -EROFS, "Store has a newer format",
				  "the store has features (%#x) that this release can only read; open it read-only, or upgrade dm-vdisk",
				  le32_to_cpu(store->super.image->ro_compat));
	if (store->plan.incomplete)
		return vd_plan_explain_missing(store->plan.missed, err);
	if ((store->salvaged & VD_SALVAGED_MAP) && !store->salvage)
		return vd_explain(err, -EUCLEAN, "Map is damaged",
				  "a map page that the log changes cannot be read; check the devices and try again, or give up its range with vdiskctl check --repair");
	if (store->salvaged & (VD_SALVAGED_SPACE | VD_SALVAGED_SNAPSHOTS) ||
	    READ_ONCE(store->space.damaged))
		return vd_explain(err, -EUCLEAN, "Space index is damaged",
				  "the space index is damaged, so the disk cannot be written; rebuild it with vdiskctl check --repair");
	return 0;
}

static int load(struct vd_store *store, const struct vd_open_params *params, struct vd_error *err)
{
	int r;

	if ((store->flags & VD_FLAG_UNFINISHED) && !params->allow_unfinished)
		return vd_explain(err, -EINVAL, "Import did not finish",
				  "%s holds an import that did not finish; import the image again",
				  params->devices[0]->name);
	r = vd_snapshots_read(store, err) ?: vd_log_replay(store, err);
	if (r != -ENOMEM && store->plan.incomplete && !store->salvage)
		r = r ? vd_plan_explain_missing(store->plan.missed, err) :
			vd_survivors_check(store, err);
	r = r ?: check_anchor(store, params, err);
	if (r)
		return r;
	if (vd_merge_pending(store))
		store->job.kind = VD_JOB_MERGE;

	/* Reading needs no space index. */
	r = vd_alloc_reset(store);
	if (r == -ENOMEM)
		return vd_explain_no_memory(err);
	if (r)
		store->salvaged |= VD_SALVAGED_SPACE;
	return params->writable && !params->salvage ? vd_store_startable(store, err) : 0;
}

int vd_store_open(const struct vd_open_params *params, struct vd_store **result,
		  struct vd_error *err)
{
	struct vd_store *store = kvzalloc(sizeof(*store), GFP_NOIO);
	int r;

	if (!store)
		return vd_explain_no_memory(err);
	init_locks(store);
	store->salvage = params->salvage;

	r = assemble(store, params, err) ?: load(store, params, err);
	if (r) {
		vd_store_close(store);
		return r;
	}
	store->event = params->event;
	store->context = params->context;
	*result = store;
	return 0;
}
