/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A store's set of fault rules: fault.c keeps it, and fault-io.c applies it.
 */
#ifndef DM_VDISK_FAULT_SET_H
#define DM_VDISK_FAULT_SET_H

#include <linux/mutex.h>

#include "fault.h"
#include "fault-rule.h"

struct vd_faults {
	struct mutex lock;	/* guards rules and users; not held across I/O or an allocation */
	struct list_head users;
	struct vd_rule *rules[VD_MAX_FAULT_RULES];	/* NULL where a slot is free */
	u64 last_id;
	/* Each is made with the first rule of its layer, and kept. */
	struct vd_detour_worker *workers[VD_NR_LAYERS];
};

/* Returns NULL without memory. */
struct vd_detour_worker *vd_detour_worker_create(enum vd_layer layer);
void vd_detour_worker_destroy(struct vd_detour_worker *worker);

#endif
