/* SPDX-License-Identifier: GPL-2.0 */
/* The guest ranges that are known to have no good copy. Nothing here sleeps. */
#ifndef DM_VDISK_STORE_LOST_H
#define DM_VDISK_STORE_LOST_H

#include <linux/spinlock.h>

#include "pointer.h"

struct vd_lost_run {
	vd_gen_t snapshot;
	u64 first;
	u64 end;
};

struct vd_lost {
	spinlock_t lock;	/* protects the rest */
	struct vd_lost_run runs[VD_MAX_LOST];
	unsigned int count;
	bool more;		/* something else is lost, which the list cannot hold */
};

/* @first and @count are sectors. */
void vd_lost_add(struct vd_store *store, vd_gen_t snapshot, u64 first, u64 count);
void vd_lost_remove(struct vd_store *store, vd_gen_t snapshot, u64 first, u64 count);
void vd_lost_add_unlisted(struct vd_store *store);
void vd_lost_clear(struct vd_store *store);

void vd_lost_decode(struct vd_store *store, const struct vd_disk_super *super);
void vd_lost_encode(struct vd_store *store, struct vd_disk_super *super);

#endif
