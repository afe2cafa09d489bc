// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "backings.h"
#include "members.h"

/* It exists while a table of the family names a backing. */
struct family {
	struct list_head backings;	/* one entry for each device; the newest is last */
	struct vd_blockdev *attached;	/* changes under vd_registry_lock too */
};

static struct family *find_family(struct vd_instance *instance, vd_map_t family)
{
	return xa_load(&instance->families, vd_map_number(family));
}

dev_t vd_backings_find(struct vd_instance *instance, vd_map_t number)
{
	struct family *family = find_family(instance, number);

	return family && family->attached ? family->attached->device.bdev->bd_dev : 0;
}

static struct family *create_family(struct vd_target *target)
{
	struct family *family = kzalloc(sizeof(*family), GFP_KERNEL);

	if (!family)
		return NULL;
	INIT_LIST_HEAD(&family->backings);
	if (!xa_insert(&target->instance->families, vd_map_number(target->family), family,
		       GFP_KERNEL))
		return family;
	kfree(family);
	return NULL;
}

static void forget_if_unused(struct vd_target *target, struct family *family)
{
	if (!list_empty(&family->backings))
		return;
	mutex_lock(&vd_registry_lock);
	xa_erase(&target->instance->families, vd_map_number(target->family));
	mutex_unlock(&vd_registry_lock);
	kfree(family);
}

static int attach(struct vd_target *target, struct family *family, struct vd_blockdev *backing,
		  struct vd_error *err)
{
	int r = vd_store_set_backing(target->store, target->disk, backing ? &backing->device : NULL,
				     err);

	if (r)
		return r;
	mutex_lock(&vd_registry_lock);
	family->attached = backing;
	mutex_unlock(&vd_registry_lock);
	return 0;
}

struct vd_blockdev *vd_backings_open(struct vd_target *target, dev_t number, struct vd_error *err)
{
	struct vd_blockdev *backing = vd_blockdev_open_backing(number, err);
	int r;

	if (IS_ERR(backing))
		return backing;
	backing->path = &target->instance->path;
	if (vd_members_have(target->instance, backing->device.bdev))
		r = vd_refuse(err, -EINVAL, "backing: %s is one of the store's own devices",
			      backing->name);
	else
		r = vd_instance_check_foreign(target, backing->device.bdev, err);
	if (!r)
		return backing;
	vd_blockdev_close(backing);
	return ERR_PTR(r);
}

/* The family's entry for the device that @target's table names, or NULL. */
static struct vd_blockdev *find_entry(struct vd_target *target, struct family *family)
{
	struct vd_blockdev *backing;

	list_for_each_entry(backing, &family->backings, link)
		if (backing->device.bdev == target->table.backing->bdev)
			return backing;
	return NULL;
}

/* The store checks only an entry that is new to it, so each table brings one. */
static void replace_entry(struct vd_target *target, struct family *family,
			  struct vd_blockdev *backing)
{
	struct vd_blockdev *old = find_entry(target, family);

	backing->users = 1;
	list_add_tail(&backing->link, &family->backings);
	if (old) {
		backing->users += old->users;
		list_del(&old->link);
		vd_blockdev_close(old);
	}
}

int vd_backings_add(struct vd_target *target, struct vd_error *err)
{
	struct vd_blockdev *backing;
	struct family *family;
	int r;

	backing = vd_backings_open(target, target->table.backing->bdev->bd_dev, err);
	if (IS_ERR(backing))
		return PTR_ERR(backing);
	family = find_family(target->instance, target->family) ?: create_family(target);
	r = family ? attach(target, family, backing, err) : vd_explain_no_memory(err);
	if (!r) {
		replace_entry(target, family, backing);
		target->has_backing = true;
		return 0;
	}
	if (family)
		forget_if_unused(target, family);
	vd_blockdev_close(backing);
	return r;
}

void vd_backings_remove(struct vd_target *target)
{
	struct family *family = find_family(target->instance, target->family);
	struct vd_blockdev *backing = find_entry(target, family), *newest = NULL;

	lockdep_assert_held(&target->instance->lock);
	if (--backing->users)
		return;
	list_del(&backing->link);
	if (!list_empty(&family->backings))
		newest = list_last_entry(&family->backings, struct vd_blockdev, link);
	if (family->attached == backing && attach(target, family, newest, NULL))
		attach(target, family, NULL, NULL);
	forget_if_unused(target, family);
	vd_blockdev_close(backing);
}
