// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "mapping.h"

static struct vd_mapping *create_mapping(struct vd_instance *instance, struct gendisk *gendisk)
{
	struct vd_mapping *mapping = kzalloc(sizeof(*mapping), GFP_KERNEL);

	if (!mapping || xa_insert(&instance->mappings, disk_devt(gendisk), mapping, GFP_KERNEL)) {
		kfree(mapping);
		return NULL;
	}
	mapping->gendisk = gendisk;
	mapping->faults.disk = disk_devt(gendisk);
	mapping->disk = VD_NO_MAP;
	instance->nr_mappings++;
	return mapping;
}

int vd_mapping_get(struct vd_target *target, struct vd_error *err)
{
	struct gendisk *gendisk = vd_target_gendisk(target);
	struct vd_instance *instance = target->instance;

	lockdep_assert_held(&instance->lock);
	target->mapping = xa_load(&instance->mappings, disk_devt(gendisk)) ?:
			  create_mapping(instance, gendisk);
	if (!target->mapping)
		return vd_explain_no_memory(err);
	target->mapping->tables++;
	target->shares = instance->nr_mappings > 1;
	return 0;
}

/* The I/O to the devices passes the rules only while some table allows them. */
static void route_device_io(struct vd_instance *instance)
{
	struct vd_faults *faults = instance->faults;

	/* Others may be doing I/O. Pairs with the acquire in submit_io(). */
	smp_store_release(&instance->path.faults,
			  faults && vd_faults_have_users(faults) ? faults : NULL);
}

void vd_mapping_put(struct vd_target *target)
{
	struct vd_instance *instance = target->instance;
	struct vd_mapping *mapping = target->mapping;

	lockdep_assert_held(&instance->lock);
	if (mapping->live == target)
		mapping->live = NULL;
	if (--mapping->tables)
		return;

	if (!--instance->nr_mappings && instance->store)
		vd_store_finish_discards(instance->store);
	vd_faults_leave(&mapping->faults);
	route_device_io(instance);
	if (mapping->disk != VD_NO_MAP)
		xa_erase(&instance->disks, vd_map_number(mapping->disk));
	xa_erase(&instance->mappings, disk_devt(mapping->gendisk));
	kfree(mapping);
}

struct vd_mapping *vd_mapping_of(struct vd_instance *instance, vd_map_t disk)
{
	lockdep_assert_held(&instance->lock);
	return xa_load(&instance->disks, vd_map_number(disk));
}

int vd_mapping_check_idle(struct vd_instance *instance, vd_map_t disk, struct vd_error *err)
{
	const struct vd_mapping *mapping = vd_mapping_of(instance, disk);

	if (mapping && mapping->live && mapping->live->resumed)
		return vd_refuse(err, -EBUSY, "the disk is active; suspend it first");
	return 0;
}

int vd_mapping_claim(struct vd_target *target, const char *name, struct vd_error *err)
{
	struct vd_mapping *mapping = target->mapping, *other;
	struct vd_instance *instance = target->instance;

	if (mapping->claimed)
		return mapping->disk == target->disk ? 0 :
		       vd_refuse(err, -EBUSY,
				 "a reload cannot change which disk a device presents; close it first");

	if (target->disk != VD_NO_MAP) {
		other = vd_mapping_of(instance, target->disk);
		if (other)
			return vd_refuse(err, -EBUSY,
					 "disk '%s' is already open as %s; close that first", name,
					 other->gendisk->disk_name);
		if (xa_insert(&instance->disks, vd_map_number(target->disk), mapping, GFP_KERNEL))
			return vd_explain_no_memory(err);
	}
	mapping->disk = target->disk;
	mapping->claimed = true;
	return 0;
}

static int allow_faults(struct vd_target *target, struct vd_error *err)
{
	struct vd_instance *instance = target->instance;

	if (!instance->faults)
		instance->faults = vd_faults_create();
	if (!instance->faults)
		return vd_explain_no_memory(err);
	target->faults = &target->mapping->faults;
	vd_faults_join(instance->faults, target->faults);
	return vd_table_add_faults(&target->table, target->faults, err);
}

int vd_mapping_set_faults(struct vd_target *target, struct vd_error *err)
{
	int r;

	lockdep_assert_held(&target->instance->lock);
	vd_faults_leave(&target->mapping->faults);
	r = target->table.allow_faults ? allow_faults(target, err) : 0;
	route_device_io(target->instance);
	return r;
}
