/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The backings of an open store. The tables of a family may name different devices with the
 * same content. The store reads from the one that was named last, while any table names it.
 */
#ifndef DM_VDISK_BACKINGS_H
#define DM_VDISK_BACKINGS_H

#include "instance.h"

/* These three need the instance's lock. */

/* Opens a device that can be a backing in @target's store. Returns an ERR_PTR() on failure. */
struct vd_blockdev *vd_backings_open(struct vd_target *target, dev_t number, struct vd_error *err);
/* Checks the backing in @target's table and lets the store read from it. */
int vd_backings_add(struct vd_target *target, struct vd_error *err);
void vd_backings_remove(struct vd_target *target);

/* The device that the store reads for @family, or 0. Needs that lock or vd_registry_lock. */
dev_t vd_backings_find(struct vd_instance *instance, vd_map_t family);

#endif
