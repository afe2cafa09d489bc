/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Writes to a loop device, whose file system can run out of room.
 *
 * The loop driver does not say so. It turns ENOSPC into EIO, and it reports success for
 * a write of which the file system took only the first part. So every failed write counts
 * as a lack of room, and the end of every write of several blocks is read back.
 */
#ifndef DM_VDISK_LOOPBACK_H
#define DM_VDISK_LOOPBACK_H

#include <linux/bio.h>

#include "store/devices/device.h"

struct vd_loopback;

/* Returns NULL for any other kind of device, and an ERR_PTR() on failure. */
struct vd_loopback *vd_loopback_create(struct block_device *bdev);
void vd_loopback_destroy(struct vd_loopback *loopback);

/* In place of the end of a write's bio, whose bi_private is its struct vd_io. */
void vd_loopback_end_write(struct vd_loopback *loopback, struct bio *bio);

#endif
