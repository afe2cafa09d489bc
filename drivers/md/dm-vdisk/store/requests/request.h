/* SPDX-License-Identifier: GPL-2.0 */
/* A guest's read, write, discard or flush, as the host hands it to the store. */
#ifndef DM_VDISK_STORE_REQUEST_H
#define DM_VDISK_STORE_REQUEST_H

#include <linux/workqueue.h>

#include "../commit/waiter.h"
#include "../devices/device.h"

struct vd_map;
struct vd_requests;

struct vd_request {
	enum vd_op op;		/* after VD_DISCARD the range reads as zeros */
	bool fua;
	u8 priority;		/* passed on to the devices; 0 if it has none */
	struct vd_map *map;	/* from vd_map_open(); a flush needs none */
	u64 offset;		/* both are multiples of 512 */
	u64 length;
	/*
	 * The address of byte @offset of the caller's buffer, and in @length how
	 * many bytes are contiguous from there. Offsets mostly ascend. Calls for
	 * one request never overlap, and must not sleep.
	 */
	void *(*segment)(struct vd_request *rq, unsigned int offset, unsigned int *length);
	/*
	 * Called once, in any context, perhaps before vd_submit() returns.
	 * -EILSEQ: no copy passed its check. -ENOSPC, -EROFS, -EIO, -ERESTART.
	 */
	void (*done)(struct vd_request *rq, int error);

	/* The rest is the store's. The caller zeroes it. */
	struct vd_requests *requests;
	struct list_head link;
	struct work_struct work;
	struct vd_waiter waiter;
	const struct vd_ptr *expect;	/* write only the chunks that still have this */
	u64 discarded;			/* chunks, so far */
	unsigned int promised;		/* blocks */
	unsigned int charged;		/* those of them that count against a quota */
	unsigned int slot;		/* of its first chunk, in a batch */
	bool background;
	bool impatient;			/* gets -EDQUOT instead of waiting at a quota */
	bool waited;			/* for a device to have room */
};

/*
 * How much of a range one request may cover. The caller splits there. Reads and
 * writes stop at multiples of VD_MAX_IO_BLOCKS, and a write or discard of part
 * of a 4 KiB chunk stands alone.
 */
u64 vd_request_limit(enum vd_op op, u64 offset, u64 length);

#endif
