/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What differs between Linux 6.1 and 6.12.
 */
#ifndef DM_VDISK_COMPAT_H
#define DM_VDISK_COMPAT_H

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/version.h>

#if KERNEL_VERSION(6, 9, 0) <= LINUX_VERSION_CODE

/* Keeps a block device open, without claiming it. Returns an ERR_PTR() or a handle. */
static inline void *vd_pin_bdev(struct block_device *bdev)
{
	return bdev_file_open_by_dev(bdev->bd_dev, BLK_OPEN_READ, NULL, NULL);
}

static inline void vd_unpin_bdev(void *pin)
{
	fput(pin);
}

#else

#define BLK_OPEN_READ	FMODE_READ
#define BLK_OPEN_WRITE	FMODE_WRITE

static inline void *vd_pin_bdev(struct block_device *bdev)
{
	return blkdev_get_by_dev(bdev->bd_dev, FMODE_READ, NULL);
}

static inline void vd_unpin_bdev(void *pin)
{
	blkdev_put(pin, FMODE_READ);
}

#endif

#endif
