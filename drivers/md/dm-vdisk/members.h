/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The devices of an open store, and how a table changes them.
 */
#ifndef DM_VDISK_MEMBERS_H
#define DM_VDISK_MEMBERS_H

#include "instance.h"

/* These two need vd_registry_lock. */
struct vd_blockdev *vd_blockdev_find(struct vd_instance *instance, struct block_device *bdev);
/* Fills @target's set, and takes those of @opened that the instance does not have yet. */
void vd_set_get(struct vd_target *target, struct vd_blockdev **opened);

/* Empties a set whose entries count as users, and closes the devices that have no other. */
void vd_set_put(struct vd_device_set *set);

/* The rest needs the instance's lock. */

/* Records that the store now has the devices of @set, and no others. */
void vd_members_set(struct vd_instance *instance, const struct vd_device_set *set);
/* The store is about to start, and so to use its devices in full. */
void vd_members_note_sizes(struct vd_instance *instance);
bool vd_members_have(struct vd_instance *instance, struct block_device *bdev);

/* Says whether the devices of a table that joins an open store would do. */
int vd_members_check(struct vd_target *target, struct vd_error *err);
/* Gives them to the store. If it is running, it stops for that, and guest writes wait. */
int vd_members_commit(struct vd_target *target, struct vd_error *err);

#endif
