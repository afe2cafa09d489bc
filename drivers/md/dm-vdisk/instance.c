// SPDX-License-Identifier: GPL-2.0
/*
 * The registry of open stores, and the devices, backing and events of each.
 *
 * Stores are found by block device, not by UUID: copies of an image share one.
 */
#include <linux/slab.h>

#include "fault.h"
#include "instance.h"
#include "job-thread.h"
#include "keyring.h"

#define DM_MSG_PREFIX "vdisk"

/* Never held across I/O, so that status answers whatever the devices do. */
static DEFINE_MUTEX(registry_lock);
static LIST_HEAD(registry);

static void raise_event(struct work_struct *work)
{
	struct vd_instance *instance = container_of(work, struct vd_instance, event_work);
	struct vd_target *target;

	mutex_lock(&registry_lock);
	if (instance->job_thread)
		vd_job_thread_wake(instance->job_thread);
	list_for_each_entry(target, &instance->targets, link)
		dm_table_event(target->ti->table);
	mutex_unlock(&registry_lock);
}

static void store_event(void *context)
{
	struct vd_instance *instance = context;

	schedule_work(&instance->event_work);
}

const struct vd_status *vd_instance_get_status(struct vd_instance *instance)
{
	mutex_lock(&registry_lock);
	vd_store_status(instance->store, &instance->status);
	return &instance->status;
}

void vd_instance_put_status(void)
{
	mutex_unlock(&registry_lock);
}

/* Devices */

static struct vd_blockdev *find_blockdev(struct vd_instance *instance, struct block_device *bdev)
{
	struct vd_blockdev *blockdev;

	lockdep_assert_held(&registry_lock);
	list_for_each_entry(blockdev, &instance->blockdevs, link)
		if (blockdev->device.bdev == bdev)
			return blockdev;
	return NULL;
}

/* Takes those of @opened that the instance does not have yet. */
static void get_devices(struct vd_target *target, struct vd_blockdev **opened)
{
	struct vd_instance *instance = target->instance;
	struct vd_device_set *set = &target->devices;

	while (set->count < target->table.nr_devices) {
		struct block_device *bdev = target->table.devices[set->count]->bdev;
		struct vd_blockdev *blockdev = find_blockdev(instance, bdev);

		if (!blockdev) {
			swap(blockdev, opened[set->count]);
			blockdev->path = &instance->path;
			blockdev->faults = instance->faults_allowed ? instance->faults : NULL;
			list_add_tail(&blockdev->link, &instance->blockdevs);
		}
		vd_blockdev_refresh(blockdev);
		blockdev->users++;
		set->devices[set->count++] = &blockdev->device;
	}
}

static void put_devices(struct vd_device_set *set)
{
	struct vd_blockdev *blockdev, *next;
	LIST_HEAD(unused);

	mutex_lock(&registry_lock);
	while (set->count) {
		blockdev = vd_to_blockdev(set->devices[--set->count]);
		if (!--blockdev->users)
			list_move(&blockdev->link, &unused);
	}
	mutex_unlock(&registry_lock);

	list_for_each_entry_safe(blockdev, next, &unused, link)
		vd_blockdev_destroy(blockdev);
}

/* Records that the store now has the devices of @set, and no others. */
static void set_members(struct vd_instance *instance, const struct vd_device_set *set)
{
	mutex_lock(&registry_lock);
	for (unsigned int i = 0; i < set->count; i++)
		vd_to_blockdev(set->devices[i])->users++;
	mutex_unlock(&registry_lock);

	put_devices(&instance->members);
	instance->members = *set;
}

/* Fault rules */

static void set_faults(struct vd_instance *instance, bool allowed)
{
	struct vd_blockdev *blockdev;

	mutex_lock(&registry_lock);
	instance->faults_allowed = allowed;
	list_for_each_entry(blockdev, &instance->blockdevs, link)
		/* Snapshots may be doing I/O. Pairs with the acquire in submit_io(). */
		smp_store_release(&blockdev->faults, allowed ? instance->faults : NULL);
	mutex_unlock(&registry_lock);
}

static int commit_faults(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	struct gendisk *disk = dm_disk(dm_table_get_md(target->ti->table));

	if (instance->faults)
		vd_faults_clear(instance->faults);
	if (!target->table.allow_faults) {
		set_faults(instance, false);
		return 0;
	}
	if (!instance->faults)
		instance->faults = vd_faults_create(disk_devt(disk));
	if (!instance->faults)
		return vd_explain_no_memory(err);
	target->faults = instance->faults;
	set_faults(instance, true);
	return vd_table_add_faults(&target->table, instance->faults, err);
}

/* The backing. Each table has its own, and the store reads from one of them. */

static int attach_backing(struct vd_target *target, struct vd_blockdev *backing,
			  struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	int r = vd_store_set_backing(instance->store, target->content,
				     backing ? &backing->device : NULL, err);

	if (r)
		return r;
	mutex_lock(&registry_lock);
	instance->backing = backing;
	mutex_unlock(&registry_lock);
	return 0;
}

int vd_instance_add_backing(struct vd_target *target, struct vd_error *err)
{
	struct vd_blockdev *backing = vd_blockdev_create(target->table.backing->bdev, err);
	int r;

	lockdep_assert_held(&target->instance->lock);
	if (IS_ERR(backing))
		return PTR_ERR(backing);
	backing->path = &target->instance->path;
	r = attach_backing(target, backing, err);
	if (r)
		vd_blockdev_destroy(backing);
	else
		target->backing = backing;
	return r;
}

static struct vd_blockdev *newest_backing(struct vd_instance *instance)
{
	struct vd_blockdev *backing = NULL;
	struct vd_target *target;

	mutex_lock(&registry_lock);
	list_for_each_entry(target, &instance->targets, link)
		backing = target->backing ?: backing;
	mutex_unlock(&registry_lock);
	return backing;
}

static void remove_backing(struct vd_target *target)
{
	struct vd_instance *instance = target->instance;
	struct vd_blockdev *backing = target->backing;
	struct vd_error err;

	target->backing = NULL;
	if (instance->backing == backing && attach_backing(target, newest_backing(instance), &err))
		attach_backing(target, NULL, &err);
	vd_blockdev_destroy(backing);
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
	r = commit_faults(target, err);
	if (!r && table->key)
		r = vd_keyring_fetch(table->key, key, err);
	if (r)
		return r;
	r = open_store(target, table->key ? key : NULL, &store, err);
	memzero_explicit(key, sizeof(key));
	if (r)
		return r;

	job_thread = vd_job_thread_create(store, dm_table_device_name(target->ti->table));
	if (IS_ERR(job_thread)) {
		vd_store_close(store);
		return vd_refuse(err, PTR_ERR(job_thread), "cannot start the job thread");
	}
	set_members(instance, &target->devices);
	instance->store = store;
	mutex_lock(&registry_lock);
	instance->job_thread = job_thread;
	mutex_unlock(&registry_lock);
	target->committed = true;
	return 0;
}

int vd_instance_commit(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	struct vd_device_set *set = &target->devices;
	int r;

	lockdep_assert_held(&instance->lock);
	r = commit_faults(target, err);
	if (r)
		return r;
	r = vd_store_set_devices(instance->store, set->devices, set->count, target->table.degraded,
				 false, err);
	if (r)
		return r;
	set_members(instance, set);
	target->committed = true;
	return 0;
}

int vd_instance_start(struct vd_instance *instance, struct vd_error *err)
{
	int r;

	lockdep_assert_held(&instance->lock);
	if (instance->running)
		return 0;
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

/* Waking up */

/* What the store in memory expects to find on its devices. */
struct expectation {
	struct vd_device_set set;
	u8 uuid[VD_UUID_SIZE];
	vd_gen_t generation;
};

static void expect(struct vd_instance *instance, struct expectation *expected)
{
	struct vd_status *status = &instance->status;

	lockdep_assert_held(&registry_lock);
	vd_store_status(instance->store, status);
	memcpy(expected->uuid, status->uuid, VD_UUID_SIZE);
	expected->generation = status->generation;
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		struct vd_device *device = status->devices[i].device;

		if (!device || status->devices[i].state == VD_DEVICE_FAILED)
			continue;
		vd_to_blockdev(device)->users++;
		expected->set.devices[expected->set.count++] = device;
	}
}

/*
 * Our own next superblock may have been on its way as the gate closed. Whoever
 * else starts a store skips more than one generation. A device that cannot be
 * read is left to the store, as at any other time; one that we lack the memory
 * to look at counts as changed.
 */
static bool has_changed(struct vd_device *device, const struct expectation *expected)
{
	struct {
		struct vd_identity id;
		struct vd_error err;
	} *found = kmalloc(sizeof(*found), GFP_NOIO | __GFP_NOFAIL);
	int r = vd_probe(device, &found->id, &found->err);
	bool changed;

	if (r)
		changed = r == -ENODATA || r == -EPROTONOSUPPORT || r == -ENOMEM;
	else
		changed = memcmp(found->id.uuid, expected->uuid, VD_UUID_SIZE) ||
			  vd_gen_number(found->id.generation) > vd_gen_number(expected->generation) + 1;
	kfree(found);
	return changed;
}

/* Runs without the instance's lock, whose holder may be waiting at the gate. */
static void check_after_sleep(struct vd_gate *gate)
{
	struct vd_instance *instance = container_of(gate, struct vd_instance, path.gate);
	struct expectation expected = {};
	bool changed = false;

	mutex_lock(&registry_lock);
	if (instance->job_thread)
		expect(instance, &expected);
	mutex_unlock(&registry_lock);

	for (unsigned int i = 0; i < expected.set.count && !changed; i++) {
		changed = has_changed(expected.set.devices[i], &expected);
		if (changed)
			DMERR("%s was changed while the system slept, so all I/O to its disk fails; close the disk and open it again",
			      expected.set.devices[i]->name);
	}
	vd_gate_reopen(gate, !changed);
	put_devices(&expected.set);
	/* This cannot be written, and so the status says that the store has failed. */
	if (changed)
		vd_store_checkpoint(instance->store);
}

/* The registry */

static struct vd_instance *create_instance(void)
{
	struct vd_instance *instance = kzalloc(sizeof(*instance), GFP_KERNEL);

	if (!instance)
		return NULL;
	if (vd_bios_init(&instance->path.bios)) {
		kfree(instance);
		return NULL;
	}
	mutex_init(&instance->lock);
	INIT_LIST_HEAD(&instance->targets);
	INIT_LIST_HEAD(&instance->blockdevs);
	INIT_WORK(&instance->event_work, raise_event);
	vd_gate_init(&instance->path.gate, check_after_sleep);
	list_add(&instance->link, &registry);
	return instance;
}

static void destroy_instance(struct vd_instance *instance)
{
	struct vd_job_thread *job_thread;

	vd_gate_exit(&instance->path.gate);
	mutex_lock(&registry_lock);
	job_thread = instance->job_thread;
	instance->job_thread = NULL;
	mutex_unlock(&registry_lock);

	if (instance->store) {
		vd_job_thread_destroy(job_thread);
		vd_store_close(instance->store);
	}
	cancel_work_sync(&instance->event_work);
	vd_faults_destroy(instance->faults);
	put_devices(&instance->members);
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

			if (!find_blockdev(instance, bdev))
				continue;
			if (found && found != instance)
				return ERR_PTR(vd_refuse(err, -EBUSY,
							 "%pg belongs to another open store", bdev));
			found = instance;
		}
	}
	return found;
}

static int join(struct vd_target *target, struct vd_blockdev **opened, struct vd_error *err)
{
	struct vd_instance *instance;
	int r = 0;

	mutex_lock(&registry_lock);
	instance = find_instance(&target->table, err) ?: create_instance();
	if (IS_ERR_OR_NULL(instance)) {
		r = instance ? PTR_ERR(instance) : vd_explain_no_memory(err);
	} else {
		target->instance = instance;
		list_add_tail(&target->link, &instance->targets);
		get_devices(target, opened);
	}
	mutex_unlock(&registry_lock);
	return r;
}

/* Opening a device may hang, so all are opened before the registry says which are new. */
int vd_instance_join(struct vd_target *target, struct vd_error *err)
{
	struct vd_blockdev *opened[VD_MAX_TABLE_DEVICES];
	unsigned int count;
	int r = 0;

	for (count = 0; count < target->table.nr_devices && !r; count++) {
		opened[count] = vd_blockdev_create(target->table.devices[count]->bdev, err);
		r = PTR_ERR_OR_ZERO(opened[count]);
	}
	r = r ?: join(target, opened, err);
	while (count--)
		if (!IS_ERR_OR_NULL(opened[count]))
			vd_blockdev_destroy(opened[count]);
	return r;
}

void vd_instance_leave(struct vd_target *target)
{
	struct vd_instance *instance = target->instance;
	bool last;

	if (!instance)
		return;

	mutex_lock(&instance->lock);
	if (target->backing)
		remove_backing(target);
	if (target->map)
		vd_map_close(instance->store, target->map);
	if (target->owns_disk && !--instance->owner_tables) {
		if (instance->store)
			vd_store_finish_discards(instance->store);
		instance->owner = NULL;
		instance->owner_resumed = false;
		set_faults(instance, false);
	}
	mutex_unlock(&instance->lock);
	put_devices(&target->devices);

	mutex_lock(&registry_lock);
	list_del(&target->link);
	last = list_empty(&instance->targets);
	if (last)
		list_del(&instance->link);
	mutex_unlock(&registry_lock);

	if (last)
		destroy_instance(instance);
}
