// SPDX-License-Identifier: GPL-2.0
/*
 * Membership belongs to the store. Any table can bring a device, and the store then keeps
 * it open and claimed by itself. The tables of other disks do not name that device, so
 * leaving one out cannot always mean that it is to go: see must_keep().
 */
#include "mapping.h"
#include "members.h"

#define DM_MSG_PREFIX "vdisk"

struct vd_blockdev *vd_blockdev_find(struct vd_instance *instance, struct block_device *bdev)
{
	struct vd_blockdev *blockdev;

	lockdep_assert_held(&vd_registry_lock);
	list_for_each_entry(blockdev, &instance->blockdevs, link)
		if (blockdev->device.bdev == bdev)
			return blockdev;
	return NULL;
}

void vd_set_get(struct vd_target *target, struct vd_blockdev **opened)
{
	struct vd_instance *instance = target->instance;
	struct vd_device_set *set = &target->devices;

	while (set->count < target->table.nr_devices) {
		struct block_device *bdev = target->table.devices[set->count]->bdev;
		struct vd_blockdev *blockdev = vd_blockdev_find(instance, bdev);

		if (!blockdev) {
			swap(blockdev, opened[set->count]);
			blockdev->path = &instance->path;
			list_add_tail(&blockdev->link, &instance->blockdevs);
		}
		vd_blockdev_refresh(blockdev);
		blockdev->users++;
		set->devices[set->count++] = &blockdev->device;
	}
}

void vd_set_put(struct vd_device_set *set)
{
	struct vd_blockdev *blockdev, *next;
	LIST_HEAD(unused);

	mutex_lock(&vd_registry_lock);
	while (set->count) {
		blockdev = vd_to_blockdev(set->devices[--set->count]);
		if (!--blockdev->users)
			list_move(&blockdev->link, &unused);
	}
	mutex_unlock(&vd_registry_lock);

	list_for_each_entry_safe(blockdev, next, &unused, link)
		vd_blockdev_close(blockdev);
}

static bool set_has(const struct vd_device_set *set, const struct block_device *bdev)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->devices[i]->bdev == bdev)
			return true;
	return false;
}

static bool is_subset(const struct vd_device_set *part, const struct vd_device_set *whole)
{
	for (unsigned int i = 0; i < part->count; i++)
		if (!set_has(whole, part->devices[i]->bdev))
			return false;
	return true;
}

bool vd_members_have(struct vd_instance *instance, struct block_device *bdev)
{
	lockdep_assert_held(&instance->lock);
	return set_has(&instance->members, bdev);
}

void vd_members_set(struct vd_instance *instance, const struct vd_device_set *set)
{
	lockdep_assert_held(&instance->lock);
	mutex_lock(&vd_registry_lock);
	for (unsigned int i = 0; i < set->count; i++)
		vd_to_blockdev(set->devices[i])->users++;
	mutex_unlock(&vd_registry_lock);

	vd_set_put(&instance->members);
	instance->members = *set;
}

void vd_members_note_sizes(struct vd_instance *instance)
{
	for (unsigned int i = 0; i < instance->members.count; i++) {
		struct vd_device *device = instance->members.devices[i];

		vd_to_blockdev(device)->started_size = READ_ONCE(device->size);
	}
}

/* What a table would do to the store's devices. The instance's lock keeps the entries valid. */
struct change {
	struct vd_device_set set;
	bool degraded;
	bool needed;
};

/* The devices that the store reads or fills: not those that have failed or been replaced. */
static void find_working(struct vd_instance *instance, struct vd_device_set *set)
{
	const struct vd_status *status = vd_instance_get_status(instance);

	set->count = 0;
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		const struct vd_device_status *member = &status->devices[i];

		if (member->device && member->state != VD_DEVICE_FAILED)
			set->devices[set->count++] = member->device;
		if (member->replacement && !member->replacement_stuck)
			set->devices[set->count++] = member->replacement;
	}
	vd_instance_put_status();
}

/* The devices of the table that @target is to replace, or NULL. */
static const struct vd_device_set *named_before(const struct vd_target *target)
{
	return target->mapping && target->mapping->live ? &target->mapping->live->devices : NULL;
}

/* Only a table that has the store to itself gives up a working device, and only one it knew. */
static bool must_keep(const struct vd_target *target, const struct vd_device *device)
{
	const struct vd_device_set *before = named_before(target);

	return !vd_is_alone(target) || (before && !set_has(before, device->bdev));
}

/* Whether the table names a device that neither the store nor the table before it had. */
static bool brings_device(const struct vd_target *target)
{
	const struct vd_device_set *before = named_before(target);

	for (unsigned int i = 0; i < target->devices.count; i++) {
		struct block_device *bdev = target->devices.devices[i]->bdev;

		if (!vd_members_have(target->instance, bdev) && !(before && set_has(before, bdev)))
			return true;
	}
	return false;
}

static bool any_has_grown(const struct vd_device_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (READ_ONCE(set->devices[i]->size) > vd_to_blockdev(set->devices[i])->started_size)
			return true;
	return false;
}

/*
 * Other disks wait while the devices change, so that is done only for a reason. A reload
 * also tries failed devices again, or lets go of them. Opening one more disk does neither.
 */
static bool is_needed(const struct vd_target *target, const struct vd_device_set *set,
		      const struct vd_device_set *working)
{
	const struct vd_device_set *members = &target->instance->members;

	if (vd_is_alone(target) || !is_subset(set, members))
		return true;
	if (!target->table.writable)
		return false;
	if (target->instance->running && any_has_grown(working))
		return true;
	return named_before(target) && !is_subset(members, working);
}

static int plan_change(struct vd_target *target, struct change *change, struct vd_error *err)
{
	struct vd_device_set working, *set = &change->set;

	find_working(target->instance, &working);
	*set = target->devices;
	for (unsigned int i = 0; i < working.count; i++) {
		struct vd_device *device = working.devices[i];

		if (set_has(set, device->bdev) || !must_keep(target, device))
			continue;
		if (set->count == VD_MAX_TABLE_DEVICES)
			return vd_refuse(err, -EINVAL,
					 "too many devices; leave out those that are not the store's");
		if (target->table.writable && bdev_read_only(device->bdev))
			return vd_refuse(err, -EROFS, "%s is read-only; load a read-only table",
					 device->name);
		set->devices[set->count++] = device;
	}
	change->needed = is_needed(target, set, &working);
	/* What the store has been opened without, a later table need not accept again. */
	change->degraded = target->table.degraded || target->table.snapshot ||
			   (!vd_is_alone(target) && !brings_device(target));
	return 0;
}

static int set_devices(struct vd_instance *instance, struct change *change, bool dry_run,
		       struct vd_error *err)
{
	int r = vd_store_set_devices(instance->store, change->set.devices, change->set.count,
				     change->degraded, dry_run, err);

	if (!r && !dry_run)
		vd_members_set(instance, &change->set);
	return r;
}

int vd_members_check(struct vd_target *target, struct vd_error *err)
{
	struct change change;
	int r = 0;

	for (unsigned int i = 0; i < target->devices.count && !r; i++) {
		struct block_device *bdev = target->devices.devices[i]->bdev;

		if (!vd_members_have(target->instance, bdev))
			r = vd_instance_check_foreign(target, bdev, err);
	}
	r = r ?: plan_change(target, &change, err);
	return r || !change.needed ? r : set_devices(target->instance, &change, true, err);
}

static int make_change(struct vd_instance *instance, void *change, struct vd_error *err)
{
	return set_devices(instance, change, false, err);
}

int vd_members_commit(struct vd_target *target, struct vd_error *err)
{
	struct change change;
	int r;

	if (!target->table.writable && !vd_is_alone(target))
		return 0;
	r = plan_change(target, &change, err);
	if (r || !change.needed)
		return r;
	if (target->instance->running)
		return vd_instance_interrupt(target, make_change, &change, err);
	return make_change(target->instance, &change, err);
}
