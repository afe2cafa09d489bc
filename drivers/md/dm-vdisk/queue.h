/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a disk tells the block layer about itself.
 */
#ifndef DM_VDISK_QUEUE_H
#define DM_VDISK_QUEUE_H

#include <linux/device-mapper.h>

int vd_queue_iterate_devices(struct dm_target *ti, iterate_devices_callout_fn fn, void *data);
void vd_queue_io_hints(struct dm_target *ti, struct queue_limits *limits);

/* Called when the table has become the live one, before it gets I/O. */
void vd_queue_set_flags(struct dm_target *ti);

#endif
