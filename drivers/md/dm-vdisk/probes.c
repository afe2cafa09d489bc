// SPDX-License-Identifier: GPL-2.0
/*
 * One use of each interface that some supported kernel lacks. This is not part of
 * the module. The Makefile compiles it once for each PROBE_NAME, and defines
 * VD_HAVE_NAME in features.h if that succeeds.
 */
#include <linux/blkdev.h>
#include <linux/shrinker.h>
#include <linux/workqueue.h>

#ifdef PROBE_HEX_H
#include <linux/hex.h>
#endif

void vd_probe_kernel(struct queue_limits *limits);

void vd_probe_kernel(struct queue_limits *limits)
{
#ifdef PROBE_BDEV_FILE
	bdev_file_open_by_dev(0, BLK_OPEN_READ, NULL, NULL);
#endif
#ifdef PROBE_BDEV_HANDLE
	bdev_release(bdev_open_by_dev(0, BLK_OPEN_READ, NULL, NULL));
#endif
#ifdef PROBE_BDEV_HOLDER_OPS
	blkdev_get_by_dev(0, 0, NULL, NULL);
#endif
#ifdef PROBE_BDEV_PUT_HOLDER
	static_assert(__same_type(blkdev_put, void (struct block_device *, void *)));
#endif
#ifdef PROBE_QUEUE_FEATURES
	limits->features = BLK_FEAT_ROTATIONAL;
#endif
#ifdef PROBE_SHRINKER_ALLOC
	shrinker_alloc(0, "probe");
#endif
#ifdef PROBE_WZEROES_UNMAP
	limits->max_hw_wzeroes_unmap_sectors = 0;
#endif
#ifdef PROBE_WQ_PERCPU
	alloc_workqueue("probe", WQ_PERCPU, 0);
#endif
}
