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

/*
 * Before 6.7 a shrinker is the caller's memory. One that is neither NUMA- nor cgroup-aware
 * can then fail to register only for lack of a few bytes, and is simply never called.
 */
#ifndef VD_HAVE_SHRINKER_ALLOC
#include <linux/shrinker.h>
#include <linux/slab.h>

static inline struct shrinker *shrinker_alloc(unsigned int flags, const char *name)
{
	struct shrinker *shrinker = kzalloc(sizeof(*shrinker), GFP_KERNEL);

	if (shrinker)
		shrinker->seeks = DEFAULT_SEEKS;
	return shrinker;
}

static inline void shrinker_register(struct shrinker *shrinker)
{
	if (register_shrinker(shrinker, "dm-vdisk"))
		pr_warn("dm-vdisk: the cache cannot be reclaimed; limit it with cache_kib\n");
}

static inline void shrinker_free(struct shrinker *shrinker)
{
	unregister_shrinker(shrinker);
	kfree(shrinker);
}
#endif

/* Before 6.5 */
#ifndef BLK_OPEN_READ
#define BLK_OPEN_READ	FMODE_READ
#define BLK_OPEN_WRITE	FMODE_WRITE
#endif

/*
 * Keeps a block device open. Returns an ERR_PTR() or a handle.
 *
 * @claimed is NULL, or the same device, which one of the caller's tables has claimed. Then
 * the handle takes part in that claim, and keeps it when the table has gone. All tables of
 * device-mapper claim as one holder, and a holder may claim a device any number of times.
 */
static inline void *vd_pin_bdev(dev_t number, struct block_device *claimed)
{
	void *holder = claimed ? claimed->bd_holder : NULL;

#if defined(VD_HAVE_BDEV_FILE)		/* since 6.9 */
	return bdev_file_open_by_dev(number, BLK_OPEN_READ, holder,
				     claimed ? claimed->bd_holder_ops : NULL);
#elif defined(VD_HAVE_BDEV_HANDLE)	/* 6.7 and 6.8 */
	return bdev_open_by_dev(number, BLK_OPEN_READ, holder, NULL);
#elif defined(VD_HAVE_BDEV_PUT_HOLDER)	/* 6.5 and 6.6 */
	return blkdev_get_by_dev(number, BLK_OPEN_READ, holder, NULL);
#elif defined(VD_HAVE_BDEV_HOLDER_OPS)
	return blkdev_get_by_dev(number, FMODE_READ | (claimed ? FMODE_EXCL : 0), holder, NULL);
#else
	return blkdev_get_by_dev(number, FMODE_READ | (claimed ? FMODE_EXCL : 0), holder);
#endif
}

static inline struct block_device *vd_pinned_bdev(void *pin)
{
#if defined(VD_HAVE_BDEV_FILE)
	return file_bdev(pin);
#elif defined(VD_HAVE_BDEV_HANDLE)
	return ((struct bdev_handle *)pin)->bdev;
#else
	return pin;
#endif
}

static inline void vd_unpin_bdev(void *pin, bool claimed)
{
#if defined(VD_HAVE_BDEV_FILE)
	fput(pin);
#elif defined(VD_HAVE_BDEV_HANDLE)
	bdev_release(pin);
#elif defined(VD_HAVE_BDEV_PUT_HOLDER)
	blkdev_put(pin, claimed ? vd_pinned_bdev(pin)->bd_holder : NULL);
#else
	blkdev_put(pin, FMODE_READ | (claimed ? FMODE_EXCL : 0));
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
