/* SPDX-License-Identifier: GPL-2.0 */
/* A flush that waits for a commit. @done is called from a work item. */
#ifndef DM_VDISK_STORE_WAITER_H
#define DM_VDISK_STORE_WAITER_H

#include <linux/list.h>

struct vd_waiter {
	struct list_head link;
	void (*done)(struct vd_waiter *waiter, int error);
};

#endif
