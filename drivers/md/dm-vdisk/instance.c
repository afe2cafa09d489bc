// SPDX-License-Identifier: GPL-2.0
/*
 * The registry of open stores: opening, starting, stopping and closing each, and its events.
 *
 * Stores are found by block device, not by UUID: copies of an image share one.
 */
#include <linux/random.h>
#include <linux/slab.h>

#include "bios.h"
#include "instance.h"
#include "job-thread.h"
#include "keyring.h"
#include "mapping.h"
#include "members.h"
#include "wake.h"

#define DM_MSG_PREFIX "vdisk"

DEFINE_MUTEX(vd_registry_lock);
static LIST_HEAD(registry);

static void raise_event(struct work_struct *work)
{
	struct vd_instance *instance = container_of(work, struct vd_instance, event_work);
	struct vd_target *target;

	mutex_lock(&vd_registry_lock);
	if (instance->job_thread)
		vd_job_thread_wake(instance->job_thread);
	list_for_each_entry(target, &instance->targets, link)
		dm_table_event(target->ti->table);
	mutex_unlock(&vd_registry_lock);
}

static void store_event(void *context)
{
	struct vd_instance *instance = context;

	schedule_work(&instance->event_work);
}

/* The thread is forgotten before it is destroyed, but by then it has been stopped. */
static bool may_go_on(void *context, unsigned int bytes)
{
	struct vd_instance *instance = context;

	return vd_job_thread_may_go_on(instance->job_thread, bytes);
}

const struct vd_status *vd_instance_get_status(struct vd_instance *instance)
{
	mutex_lock(&vd_registry_lock);
	vd_store_status(instance->store, &instance->status);
	return &instance->status;
}

void vd_instance_put_status(void)
{
	mutex_unlock(&vd_registry_lock);
}

/* The store */

static int open_store(struct vd_target *target, const u8 *key, struct vd_store **store,
		      struct vd_error *err)
{
	const struct vd_table *table = &target->table;
	struct vd_open_params params = {
		.devices = target->devices.devices,
		.nr_devices = target->devices.count,
		.key = key,
		.anchor = table->has_anchor ? &table->anchor : NULL,
		.writable = table->writable,
		.degraded = table->degraded,
		.allow_rollback = table->allow_rollback,
		.event = store_event,
		.may_go_on = may_go_on,
		.context = target->instance,
	};

	for (unsigned int i = 0; table->prefer && i < params.nr_devices; i++)
		if (params.devices[i]->bdev == table->prefer->bdev)
			params.prefer = params.devices[i];
	return vd_store_open(&params, store, err);
}

int vd_instance_open(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	const struct vd_table *table = &target->table;
	struct vd_store *store;
	struct vd_job_thread *job_thread;
	u8 key[VD_KEY_SIZE];
	int r;

	lockdep_assert_held(&instance->lock);
	if (table->has_anchor && !table->key)
		return vd_refuse(err, -EINVAL, "anchor needs key");
	/* Rules in the table act on the opening too. */
	r = target->mapping ? vd_mapping_set_faults(target, err) : 0;
	if (!r && table->key)
		r = vd_keyring_fetch(table->key, key, err);
	if (r)
		return r;
	r = open_store(target, table->key ? key : NULL, &store, err);
	memzero_explicit(key, sizeof(key));
	if (r)
		return r;

	job_thread = vd_job_thread_create(store, &instance->path,
					  dm_table_device_name(target->ti->table));
	if (IS_ERR(job_thread)) {
		vd_store_close(store);
		return vd_refuse(err, PTR_ERR(job_thread), "cannot start the job thread");
	}
	vd_members_set(instance, &target->devices);
	instance->store = store;
	instance->hold.store = store;
	mutex_lock(&vd_registry_lock);
	instance->job_thread = job_thread;
	mutex_unlock(&vd_registry_lock);
	target->opened_store = true;
	return 0;
}

int vd_instance_start(struct vd_instance *instance, struct vd_error *err)
{
	int r;

	lockdep_assert_held(&instance->lock);
	if (instance->running)
		return 0;
	vd_members_note_sizes(instance);
	r = vd_store_start(instance->store, err);
	if (r)
		return r;
	vd_job_thread_start(instance->job_thread);
	instance->running = true;
	return 0;
}

int vd_instance_stop(struct vd_instance *instance)
{
	lockdep_assert_held(&instance->lock);
	if (!instance->running)
		return 0;
	instance->running = false;
	vd_job_thread_stop(instance->job_thread);
	return vd_store_stop(instance->store);
}

int vd_instance_interrupt(struct vd_target *target, vd_change_fn change, void *context,
			  struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	int r, restarted;

	vd_hold_begin(&instance->hold);
	r = vd_instance_stop(instance);
	if (r)
		DMERR("%s: cannot write a checkpoint (%d) before the devices change", target->name,
		      r);
	r = change(instance, context, err);
	restarted = vd_instance_start(instance, r ? NULL : err);
	vd_hold_end(&instance->hold);
	return r ?: restarted;
}

/* The store would wait for its own I/O. */
int vd_instance_check_foreign(struct vd_target *target, struct block_device *bdev,
			      struct vd_error *err)
{
	struct vd_target *other;
	bool own = false;

	if (bdev->bd_disk->major != vd_target_gendisk(target)->major)
		return 0;
	mutex_lock(&vd_registry_lock);
	list_for_each_entry(other, &target->instance->targets, link)
		own |= vd_target_gendisk(other) == bdev->bd_disk;
	mutex_unlock(&vd_registry_lock);
	return own ? vd_refuse(err, -EINVAL, "%pg is stored in this store; use another device",
			       bdev) : 0;
}

/* The registry */

static struct vd_instance *create_instance(void)
{
	struct vd_instance *instance = kzalloc(sizeof(*instance), GFP_KERNEL);

	if (!instance)
		return NULL;
	if (vd_bios_init(&instance->path.bios) || vd_hold_init(&instance->hold, vd_bio_submit)) {
		bioset_exit(&instance->path.bios);
		kfree(instance);
		return NULL;
	}
	mutex_init(&instance->lock);
	instance->id = get_random_u64();
	instance->policy = VD_DEFAULT_POLICY;
	xa_init(&instance->mappings);
	xa_init(&instance->disks);
	xa_init(&instance->families);
	INIT_LIST_HEAD(&instance->targets);
	INIT_LIST_HEAD(&instance->blockdevs);
	INIT_WORK(&instance->event_work, raise_event);
	vd_gate_init(&instance->path.gate, vd_check_after_sleep);
	list_add(&instance->link, &registry);
	return instance;
}

static void destroy_instance(struct vd_instance *instance)
{
	struct vd_job_thread *job_thread;

	vd_gate_exit(&instance->path.gate);
	if (instance->job_thread)
		vd_job_thread_stop(instance->job_thread);
	mutex_lock(&vd_registry_lock);
	job_thread = instance->job_thread;
	instance->job_thread = NULL;
	mutex_unlock(&vd_registry_lock);

	if (instance->store) {
		vd_job_thread_destroy(job_thread);
		vd_store_close(instance->store);
	}
	cancel_work_sync(&instance->event_work);
	vd_faults_destroy(instance->faults);
	vd_hold_exit(&instance->hold);
	vd_set_put(&instance->members);
	bioset_exit(&instance->path.bios);
	mutex_destroy(&instance->lock);
	kfree(instance);
}

/* Returns NULL if no device of @table belongs to an open store. */
static struct vd_instance *find_instance(const struct vd_table *table, struct vd_error *err)
{
	struct vd_instance *instance, *found = NULL;

	list_for_each_entry(instance, &registry, link) {
		for (unsigned int i = 0; i < table->nr_devices; i++) {
			struct block_device *bdev = table->devices[i]->bdev;

			if (!vd_blockdev_find(instance, bdev))
				continue;
			if (found && found != instance)
				return ERR_PTR(vd_refuse(err, -EBUSY,
							 "%pg belongs to another open store", bdev));
			found = instance;
		}
	}
	return found;
}

static bool knows_all(struct vd_instance *instance, const struct vd_table *table)
{
	for (unsigned int i = 0; i < table->nr_devices; i++)
		if (!instance || !vd_blockdev_find(instance, table->devices[i]->bdev))
			return false;
	return true;
}

/* Without @opened, returns -EAGAIN unless an instance has all of the table's devices. */
static int join(struct vd_target *target, struct vd_blockdev **opened, struct vd_error *err)
{
	struct vd_instance *instance = find_instance(&target->table, err);

	if (IS_ERR(instance))
		return PTR_ERR(instance);
	if (!opened && !knows_all(instance, &target->table))
		return -EAGAIN;
	target->instance = instance ?: create_instance();
	if (!target->instance)
		return vd_explain_no_memory(err);
	list_add_tail(&target->link, &target->instance->targets);
	vd_set_get(target, opened);
	return 0;
}

static int lock_and_join(struct vd_target *target, struct vd_blockdev **opened,
			 struct vd_error *err)
{
	int r;

	mutex_lock(&vd_registry_lock);
	r = join(target, opened, err);
	mutex_unlock(&vd_registry_lock);
	return r;
}

/* Opening a device may hang, so all are opened before the registry says which are new. */
static int open_and_join(struct vd_target *target, struct vd_error *err)
{
	struct vd_blockdev *opened[VD_MAX_TABLE_DEVICES];
	unsigned int count;
	int r = 0;

	for (count = 0; count < target->table.nr_devices && !r; count++) {
		opened[count] = vd_blockdev_open_member(target->table.devices[count]->bdev, err);
		r = PTR_ERR_OR_ZERO(opened[count]);
	}
	r = r ?: lock_and_join(target, opened, err);
	while (count--)
		if (!IS_ERR_OR_NULL(opened[count]))
			vd_blockdev_close(opened[count]);
	return r;
}

int vd_instance_join(struct vd_target *target, struct vd_error *err)
{
	int r = lock_and_join(target, NULL, err);

	return r == -EAGAIN ? open_and_join(target, err) : r;
}

void vd_instance_leave(struct vd_target *target)
{
	struct vd_instance *instance = target->instance;
	bool last;

	vd_set_put(&target->devices);

	mutex_lock(&vd_registry_lock);
	list_del(&target->link);
	last = list_empty(&instance->targets);
	if (last)
		list_del(&instance->link);
	mutex_unlock(&vd_registry_lock);

	if (last)
		destroy_instance(instance);
}
