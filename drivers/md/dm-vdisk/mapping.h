/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A mapped device that presents a disk, or only keeps the store open. This is what lasts
 * from one of its tables to the next. Snapshots need none: any number may present one.
 *
 * All of this needs the instance's lock.
 */
#ifndef DM_VDISK_MAPPING_H
#define DM_VDISK_MAPPING_H

#include "instance.h"

struct vd_mapping {
	struct gendisk *gendisk;
	unsigned int tables;
	struct vd_target *live;		/* the last table to take effect, while it exists */
	struct vd_fault_user faults;
	vd_map_t disk;			/* VD_NO_MAP unless it presents one */
	bool claimed;			/* @disk is settled */
	bool was_resumed;
};

/* Finds or creates the mapping of @target's device. Put it even after a later failure. */
int vd_mapping_get(struct vd_target *target, struct vd_error *err);
void vd_mapping_put(struct vd_target *target);

/* Makes the mapping the only one to present target->disk, which is called @name. */
int vd_mapping_claim(struct vd_target *target, const char *name, struct vd_error *err);

/* The mapping that presents @disk, or NULL. */
struct vd_mapping *vd_mapping_of(struct vd_instance *instance, vd_map_t disk);
/* Refuses a disk on which I/O may be in flight. */
int vd_mapping_check_idle(struct vd_instance *instance, vd_map_t disk, struct vd_error *err);

/* Whether @target has had the store to itself since it was loaded, snapshots aside. */
static inline bool vd_is_alone(const struct vd_target *target)
{
	return target->mapping && !target->shares && target->instance->nr_mappings == 1;
}

/* Replaces the mapping's fault rules with those of @target's table. */
int vd_mapping_set_faults(struct vd_target *target, struct vd_error *err);

#endif
