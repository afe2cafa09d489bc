// SPDX-License-Identifier: GPL-2.0
/*
 * dm-vdisk: a thin, self-healing, crash-safe virtual disk.
 *
 * This file is the life of a table: loading, resuming, suspending, removal.
 * Loading checks all that it can and writes nothing; resuming commits.
 *
 * Whatever holds the instance's lock allocates without I/O, since the disk may
 * be suspended with dirty pages on it, and resuming needs that lock.
 */
#include <linux/device-mapper.h>
#include <linux/module.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "bios.h"
#include "instance.h"
#include "queue.h"
#include "status-line.h"

#define DM_MSG_PREFIX "vdisk"

/* The few facts of the status that a table is judged by. */
struct summary {
	bool encrypted;
	bool failed;
};

static struct summary summarize(struct vd_instance *instance)
{
	const struct vd_status *status = vd_instance_get_status(instance);
	struct summary summary = {
		.encrypted = status->cipher != VD_CIPHER_NONE,
		.failed = status->health == VD_HEALTH_FAILED,
	};

	vd_instance_put_status();
	return summary;
}

static int claim_disk(struct vd_target *target, struct vd_error *err)
{
	struct mapped_device *md = dm_table_get_md(target->ti->table);
	struct vd_instance *instance = target->instance;

	if (instance->owner && instance->owner != md)
		return vd_refuse(err, -EBUSY, "the store is already open as %s; close that first",
				 dm_disk(instance->owner)->disk_name);
	instance->owner = md;
	instance->owner_tables++;
	target->owns_disk = true;
	return 0;
}

/* The checks that opening would have made, for a store that another table has opened. */
static int share_store(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	const struct vd_table *table = &target->table;
	int r;

	if (table->key && !summarize(instance).encrypted)
		return vd_refuse(err, -EKEYREJECTED, "a key is given, but the store has none");
	if (table->has_anchor && !table->snapshot && !instance->owner_resumed) {
		r = vd_store_check_anchor(instance->store, &table->anchor, table->allow_rollback,
					  target->name, err);
		if (r)
			return r;
	}
	return vd_store_set_devices(instance->store, target->devices.devices, target->devices.count,
				    table->degraded || table->snapshot, true, err);
}

static int check_length(struct vd_target *target, u64 size, struct vd_error *err)
{
	unsigned long long length = target->ti->len, sectors = size >> SECTOR_SHIFT;
	bool may_grow = target->table.writable && target->instance->owner_resumed;

	if (length == sectors)
		return 0;
	if (!may_grow)
		return vd_refuse(err, -EINVAL, "the length is %llu sectors, but must be %llu",
				 length, sectors);
	if (length < sectors)
		return vd_refuse(err, -EINVAL, "a disk cannot shrink; give at least %llu sectors",
				 sectors);
	if (length > VD_MAX_DISK_SIZE >> SECTOR_SHIFT)
		return vd_refuse(err, -EINVAL, "a disk holds at most %llu sectors",
				 VD_MAX_DISK_SIZE >> SECTOR_SHIFT);
	if (!IS_ALIGNED(length << SECTOR_SHIFT, target->sector_size))
		return vd_refuse(err, -EINVAL, "the length must be a multiple of %u bytes",
				 target->sector_size);
	return 0;
}

/* Settles what the table presents: the disk or a snapshot, and its backing. */
static int choose_content(struct vd_target *target, struct vd_error *err)
{
	const struct vd_table *table = &target->table;
	struct vd_disk_info disk;
	struct vd_map *map;
	int r = vd_disk_find(target->store, NULL, &disk, err);

	if (r)
		return r;
	target->disk = disk.map;
	target->content = disk.map;
	target->sector_size = disk.sector_size;
	if (table->snapshot) {
		struct vd_snapshot_info info;

		r = vd_snapshot_find(target->store, disk.map, table->snapshot, &info, err);
		if (r)
			return r;
		target->content = info.map;
		disk.size = info.size;
		disk.needs_backing = info.needs_backing;
	}
	map = vd_map_open(target->store, target->content, err);
	if (IS_ERR(map))
		return PTR_ERR(map);
	target->map = map;
	r = check_length(target, disk.size, err);
	if (r)
		return r;
	if (table->backing)
		return vd_instance_add_backing(target, err);
	if (disk.needs_backing && !table->degraded)
		return vd_refuse(err, -ENODEV,
				 "it reads from a backing device; give backing, or degraded");
	return 0;
}

static int load_table(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	int r;

	if (!target->table.snapshot) {
		r = claim_disk(target, err);
		if (r)
			return r;
	}
	r = instance->store ? share_store(target, err) : vd_instance_open(target, err);
	if (r)
		return r;
	target->store = instance->store;
	target->job_thread = instance->job_thread;
	target->gate = &instance->path.gate;
	return choose_content(target, err);
}

static void vdisk_dtr(struct dm_target *ti)
{
	struct vd_target *target = ti->private;
	unsigned int noio = memalloc_noio_save();

	vd_instance_leave(target);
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
	r = vd_table_parse(&target->table, ti, argc, argv, &err) ?: vd_instance_join(target, &err);
	if (!r) {
		mutex_lock(&target->instance->lock);
		r = load_table(target, &err);
		mutex_unlock(&target->instance->lock);
	}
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

static int activate_disk(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;
	const struct vd_table *table = &target->table;
	u64 size = (u64)target->ti->len << SECTOR_SHIFT;
	struct vd_disk_info disk;
	int r;

	if (!target->committed) {
		r = vd_instance_commit(target, err);
		if (r)
			return r;
	}
	if (!table->writable)
		return 0;
	vd_store_set_space_policy(target->store, table->no_space_timeout, table->low_water);
	vd_store_set_passdown(target->store, !table->no_discard_passdown);
	r = vd_instance_start(instance, err);
	if (!r && !vd_disk_get(target->store, target->disk, &disk) && size > disk.size)
		r = vd_disk_resize(target->store, target->disk, size, err);
	if (r)
		vd_instance_stop(instance);
	return r;
}

static int vdisk_preresume(struct dm_target *ti)
{
	struct vd_target *target = ti->private;
	struct vd_instance *instance = target->instance;
	struct vd_error err = {};
	unsigned int noio;
	int r;

	vd_queue_set_flags(ti);
	if (!target->owns_disk)
		return 0;

	noio = memalloc_noio_save();
	mutex_lock(&instance->lock);
	r = activate_disk(target, &err);
	if (r) {
		DMERR("%s: %s", target->name, err.text);
		/* Left suspended, a disk that has lost its devices would hang its users. */
		if (instance->owner_resumed && summarize(instance).failed)
			r = 0;
	}
	if (!r) {
		target->resumed = true;
		instance->owner_resumed = true;
	}
	mutex_unlock(&instance->lock);
	memalloc_noio_restore(noio);
	return r;
}

static void vdisk_presuspend(struct dm_target *ti)
{
	struct vd_target *target = ti->private;

	/* Only such a suspend can hold writes over. Any other lets them wait their time. */
	if (target->owns_disk && dm_noflush_suspending(ti))
		vd_store_interrupt_waits(target->store, true);
}

static void vdisk_presuspend_undo(struct dm_target *ti)
{
	struct vd_target *target = ti->private;

	if (target->owns_disk)
		vd_store_interrupt_waits(target->store, false);
}

static void vdisk_postsuspend(struct dm_target *ti)
{
	struct vd_target *target = ti->private;
	unsigned int noio;
	int r;

	if (!target->owns_disk)
		return;

	noio = memalloc_noio_save();
	mutex_lock(&target->instance->lock);
	r = vd_instance_stop(target->instance);
	if (r)
		DMERR("%s: cannot write a checkpoint (%d); flushed writes are in the log",
		      target->name, r);
	vd_store_interrupt_waits(target->store, false);
	target->resumed = false;
	mutex_unlock(&target->instance->lock);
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
	.version	 = {1, 0, 0},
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
	int r = vd_gates_init();

	if (r)
		return r;
	r = dm_register_target(&vdisk_target);
	if (r)
		vd_gates_exit();
	return r;
}

static void __exit vdisk_exit(void)
{
	dm_unregister_target(&vdisk_target);
	vd_gates_exit();
}

module_init(vdisk_init);
module_exit(vdisk_exit);

MODULE_DESCRIPTION(DM_NAME " self-healing virtual disk target");
MODULE_LICENSE("GPL");
