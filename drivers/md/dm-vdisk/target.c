// SPDX-License-Identifier: GPL-2.0
/*
 * dm-vdisk: a thin, self-healing, crash-safe virtual disk.
 *
 * This file is the life of a table: loading, resuming, suspending, removal.
 * Loading checks all that it can and writes nothing; resuming commits. The
 * store runs while any writable table is resumed.
 *
 * Whatever holds the instance's lock allocates without I/O, since a disk may
 * be suspended with dirty pages on it, and resuming needs that lock.
 */
#include <linux/device-mapper.h>
#include <linux/module.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "bios.h"
#include "load.h"
#include "mapping.h"
#include "members.h"
#include "memory.h"
#include "queue.h"
#include "status-line.h"

#define DM_MSG_PREFIX "vdisk"

static void vdisk_dtr(struct dm_target *ti)
{
	struct vd_target *target = ti->private;
	unsigned int noio = memalloc_noio_save();

	vd_unload(target);
	memalloc_noio_restore(noio);
	vd_table_release(&target->table, ti);
	kfree(target);
}

static int vdisk_ctr(struct dm_target *ti, unsigned int argc, char **argv)
{
	struct vd_target *target = kzalloc(sizeof(*target), GFP_KERNEL);
	struct vd_error err = {};
	unsigned int noio;
	int r;

	if (!target) {
		ti->error = "out of memory";
		return -ENOMEM;
	}
	ti->private = target;
	target->ti = ti;
	if (dm_copy_name_and_uuid(dm_table_get_md(ti->table), target->name, NULL))
		strscpy(target->name, dm_table_device_name(ti->table), sizeof(target->name));

	noio = memalloc_noio_save();
	r = vd_table_parse(&target->table, ti, argc, argv, &err) ?: vd_load(target, &err);
	memalloc_noio_restore(noio);
	if (r) {
		DMERR("%s: %s", target->name, err.text);
		ti->error = (char *)err.cause;
		vdisk_dtr(ti);
		return r;
	}
	vd_bio_configure(ti);
	return 0;
}

/* A table that shares the store changes only the settings that it gives. */
static void commit_policy(struct vd_target *target)
{
	struct vd_policy *policy = &target->instance->policy;

	if (vd_is_alone(target))
		*policy = VD_DEFAULT_POLICY;
	vd_table_apply_policy(&target->table, policy);
	vd_store_set_space_policy(target->store, policy->no_space_timeout, policy->low_water);
	vd_store_set_passdown(target->store, !policy->no_discard_passdown);
}

static int commit(struct vd_target *target, struct vd_error *err)
{
	int r;

	if (!target->opened_store) {
		r = vd_mapping_set_faults(target, err) ?: vd_members_commit(target, err);
		if (r)
			return r;
	}
	if (target->table.writable)
		commit_policy(target);
	target->committed = true;
	return 0;
}

static int grow(struct vd_target *target, struct vd_error *err)
{
	u64 size = (u64)target->ti->len << SECTOR_SHIFT;
	struct vd_disk_info disk;

	if (!target->map || vd_disk_get(target->store, target->disk, &disk) || size <= disk.size)
		return 0;
	return vd_disk_resize(target->store, target->disk, size, err);
}

static int activate(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	int r = target->committed ? 0 : commit(target, err);

	if (r || !target->table.writable)
		return r;
	r = vd_instance_start(instance, err) ?: grow(target, err);
	if (r && !instance->nr_writers)
		vd_instance_stop(instance);
	return r;
}

static bool has_failed(struct vd_instance *instance)
{
	bool failed = vd_instance_get_status(instance)->health == VD_HEALTH_FAILED;

	vd_instance_put_status();
	return failed;
}

static int vdisk_preresume(struct dm_target *ti)
{
	struct vd_target *target = ti->private;
	struct vd_instance *instance = target->instance;
	struct vd_mapping *mapping = target->mapping;
	struct vd_error err = {};
	unsigned int noio;
	int r;

	vd_queue_set_flags(ti);
	if (!mapping)
		return 0;

	noio = memalloc_noio_save();
	mutex_lock(&instance->lock);
	r = activate(target, &err);
	if (r) {
		DMERR("%s: %s", target->name, err.text);
		/* Left suspended, a disk that has lost its devices would hang its users. */
		if (mapping->was_resumed && has_failed(instance))
			r = 0;
	}
	if (!r) {
		target->resumed = true;
		mapping->live = target;
		mapping->was_resumed = true;
		instance->nr_writers += target->table.writable;
	}
	mutex_unlock(&instance->lock);
	memalloc_noio_restore(noio);
	return r;
}

static void set_interrupting(struct vd_target *target, bool on)
{
	if (target->interrupting != on)
		vd_hold_interrupt(&target->instance->hold, on);
	target->interrupting = on;
}

static void vdisk_presuspend(struct dm_target *ti)
{
	struct vd_target *target = ti->private;

	/* Only such a suspend can hold writes over. Any other lets them wait their time. */
	if (target->table.writable && dm_noflush_suspending(ti))
		set_interrupting(target, true);
}

static void vdisk_presuspend_undo(struct dm_target *ti)
{
	set_interrupting(ti->private, false);
}

/* The store runs on. Other tables need the instance's lock, so this does not wait for room. */
static void flush_store(struct vd_target *target)
{
	int r;

	set_interrupting(target, true);
	r = vd_flush(target->store);
	if (r)
		DMERR("%s: cannot flush (%d); see the status", target->name,
		      r == -ERESTART ? -ENOSPC : r);
}

static void stop_store(struct vd_target *target)
{
	int r = vd_instance_stop(target->instance);

	if (r)
		DMERR("%s: cannot write a checkpoint (%d); flushed writes are in the log",
		      target->name, r);
}

static void vdisk_postsuspend(struct dm_target *ti)
{
	struct vd_target *target = ti->private;
	struct vd_instance *instance = target->instance;
	unsigned int noio;

	if (!target->mapping)
		return;

	noio = memalloc_noio_save();
	mutex_lock(&instance->lock);
	if (target->resumed && target->table.writable) {
		if (!--instance->nr_writers)
			stop_store(target);
		else if (target->map)
			flush_store(target);
	}
	set_interrupting(target, false);
	target->resumed = false;
	mutex_unlock(&instance->lock);
	memalloc_noio_restore(noio);
}

static void vdisk_status(struct dm_target *ti, status_type_t type, unsigned int flags,
			 char *result, unsigned int size)
{
	struct vd_reply reply = { .text = result, .size = size };
	struct vd_target *target = ti->private;

	switch (type) {
	case STATUSTYPE_INFO:
		vd_status_emit(target, &reply);
		break;
	case STATUSTYPE_TABLE:
		vd_table_emit(&target->table, &reply);
		break;
	case STATUSTYPE_IMA:
		*result = '\0';
		break;
	}
}

static int vdisk_message(struct dm_target *ti, unsigned int argc, char **argv, char *result,
			 unsigned int size)
{
	unsigned int noio = memalloc_noio_save();
	int r = vd_message_run(ti->private, argc, argv, result, size);

	memalloc_noio_restore(noio);
	return r;
}

static struct target_type vdisk_target = {
	.name		 = "vdisk",
	.version	 = {1, 4, 0},
	.features	 = DM_TARGET_SINGLETON,
	.module		 = THIS_MODULE,
	.ctr		 = vdisk_ctr,
	.dtr		 = vdisk_dtr,
	.map		 = vd_bio_map,
	.preresume	 = vdisk_preresume,
	.presuspend	 = vdisk_presuspend,
	.presuspend_undo = vdisk_presuspend_undo,
	.postsuspend	 = vdisk_postsuspend,
	.status		 = vdisk_status,
	.message	 = vdisk_message,
	.iterate_devices = vd_queue_iterate_devices,
	.io_hints	 = vd_queue_io_hints,
};

static int __init vdisk_init(void)
{
	int r = vd_memory_init();

	if (r)
		return r;
	r = vd_gates_init();
	if (r)
		goto no_gates;
	r = dm_register_target(&vdisk_target);
	if (!r)
		return 0;

	vd_gates_exit();
no_gates:
	vd_memory_exit();
	return r;
}

static void __exit vdisk_exit(void)
{
	dm_unregister_target(&vdisk_target);
	vd_gates_exit();
	vd_memory_exit();
}

module_init(vdisk_init);
module_exit(vdisk_exit);

MODULE_DESCRIPTION(DM_NAME " self-healing virtual disk target");
MODULE_LICENSE("GPL");
