/* SPDX-License-Identifier: GPL-2.0 */
/* Recognising a backing, and noticing that it has changed while it was attached. */
#ifndef DM_VDISK_STORE_BACKING_H
#define DM_VDISK_STORE_BACKING_H

#include "../store.h"

/* The start, where superblocks and partition tables change, and blocks spread to the end. */
#define VD_HEAD_SAMPLES		16
#define VD_SPREAD_SAMPLES	128
#define VD_NR_SAMPLES		(VD_HEAD_SAMPLES + VD_SPREAD_SAMPLES)

/* Under admin_lock. */
struct vd_backing_guard {
	u64 steps[VD_NR_SAMPLES];	/* the print after each sample */
	struct vd_backing_watch *watches;
	unsigned int nr_watches;
	bool suspect;			/* the last check failed */
};

/* Hashes the samples of @backing. @steps may be NULL. */
int vd_backing_print(struct vd_device *backing, u64 *print, u64 *steps, struct vd_error *err);

/*
 * Both ask every watch, and return -ESTALE if the backing has changed. The first
 * reads all samples again. The second reads one, to vouch for what has just been
 * read up to @block.
 */
int vd_backing_check_all(struct vd_store *store);
int vd_backing_check_near(struct vd_store *store, u64 block);

void vd_backing_unwatch(struct vd_backing_guard *guard);

/* Notes how a read of the backing has ended, for the status. Returns 0 or -EIO. */
int vd_backing_note(struct vd_store *store, int error);

#endif
