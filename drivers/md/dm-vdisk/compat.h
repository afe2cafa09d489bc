/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The module is written for the newest kernel. This supplies what older ones lack,
 * as probes.c finds it, and the Makefile includes it in every source file. The
 * versions in the comments are mainline's; distributions backport.
 */
#ifndef DM_VDISK_COMPAT_H
#define DM_VDISK_COMPAT_H

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/workqueue.h>

#include "features.h"

/* Older kernels declare hex2bin() and bin2hex() in kernel.h. */
#ifdef VD_HAVE_HEX_H
#include <linux/hex.h>
#endif

/* Before 6.17, this is what a work queue is unless it says otherwise. */
#ifndef VD_HAVE_WQ_PERCPU
#define WQ_PERCPU	0
#endif

/* Before 6.5 */
#ifndef BLK_OPEN_READ
#define BLK_OPEN_READ	FMODE_READ
#define BLK_OPEN_WRITE	FMODE_WRITE
#endif

/* Keeps a block device open, without claiming it. Returns an ERR_PTR() or a handle. */
static inline void *vd_pin_bdev(struct block_device *bdev)
{
#if defined(VD_HAVE_BDEV_FILE)		/* since 6.9 */
	return bdev_file_open_by_dev(bdev->bd_dev, BLK_OPEN_READ, NULL, NULL);
#elif defined(VD_HAVE_BDEV_HANDLE)	/* 6.7 and 6.8 */
	return bdev_open_by_dev(bdev->bd_dev, BLK_OPEN_READ, NULL, NULL);
#elif defined(VD_HAVE_BDEV_HOLDER_OPS)	/* 6.5 and 6.6 */
	return blkdev_get_by_dev(bdev->bd_dev, BLK_OPEN_READ, NULL, NULL);
#else
	return blkdev_get_by_dev(bdev->bd_dev, BLK_OPEN_READ, NULL);
#endif
}

static inline void vd_unpin_bdev(void *pin)
{
#if defined(VD_HAVE_BDEV_FILE)
	fput(pin);
#elif defined(VD_HAVE_BDEV_HANDLE)
	bdev_release(pin);
#elif defined(VD_HAVE_BDEV_PUT_HOLDER)
	blkdev_put(pin, NULL);
#else
	blkdev_put(pin, BLK_OPEN_READ);
#endif
}

/* Since 6.17, the second limit must be 0 or equal to the first. */
static inline void vd_set_write_zeroes_limit(struct queue_limits *limits, unsigned int sectors)
{
	limits->max_write_zeroes_sectors = sectors;
#ifdef VD_HAVE_WZEROES_UNMAP
	limits->max_hw_wzeroes_unmap_sectors = sectors;
#endif
}

/*
 * Since 6.11, whether a queue is rotational and can be polled is among its limits.
 * Before, these are flags, which can be corrected only once the table is live.
 */
#ifdef VD_HAVE_QUEUE_FEATURES

static inline void vd_keep_only_rotational(struct queue_limits *limits)
{
	blk_features_t rotational = limits->features & BLK_FEAT_ROTATIONAL;

	blk_set_stacking_limits(limits);
	limits->features = rotational;
}

static inline void vd_clear_queue_flags(struct request_queue *queue)
{
}

static inline void vd_inherit_queue_flags(struct request_queue *queue, struct block_device *bdev)
{
}

#else

static inline void vd_keep_only_rotational(struct queue_limits *limits)
{
	blk_set_stacking_limits(limits);
}

static inline void vd_clear_queue_flags(struct request_queue *queue)
{
	blk_queue_flag_clear(QUEUE_FLAG_POLL, queue);
}

static inline void vd_inherit_queue_flags(struct request_queue *queue, struct block_device *bdev)
{
	if (!bdev_nonrot(bdev))
		blk_queue_flag_clear(QUEUE_FLAG_NONROT, queue);
}

#endif

#endif
