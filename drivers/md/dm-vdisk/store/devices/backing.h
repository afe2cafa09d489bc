/* SPDX-License-Identifier: GPL-2.0 */
/* Recognising a backing, and noticing that it has changed while it was attached. */
#ifndef DM_VDISK_STORE_BACKING_H
#define DM_VDISK_STORE_BACKING_H

#include "io.h"

/* The start, where superblocks and partition tables change, and blocks spread to the end. */
#define VD_HEAD_SAMPLES		16
#define VD_SPREAD_SAMPLES	128
#define VD_NR_SAMPLES		(VD_HEAD_SAMPLES + VD_SPREAD_SAMPLES)

/* Reads use the first four. Callers run the functions that use the rest one at a time. */
struct vd_backing {
	u64 size;			/* bytes, as on record; 0 if there never was one */
	struct vd_device *device;
	atomic64_t errors;
	bool failed;			/* the last read did */
	u64 print;			/* as on record */
	u64 steps[VD_NR_SAMPLES];	/* the print after each sample */
	struct vd_backing_watch *watches;
	unsigned int nr_watches;
	bool suspect;			/* the last check failed */
};

/* Gives the print of @device, unless that is unfit to be the backing of a new disk of @size. */
int vd_backing_survey(struct vd_device *device, u64 size, u64 *print, struct vd_error *err);

/*
 * Both ask every watch, and return -ESTALE if the backing has changed. The first
 * reads all samples again. The second reads one, to vouch for what has just been
 * read up to @block.
 */
int vd_backing_check_all(struct vd_base *base, struct vd_backing *backing);
int vd_backing_check_near(struct vd_base *base, struct vd_backing *backing, u64 block);

/* Refuses a backing whose size or print is not the one on record. NULL detaches it. */
int vd_backing_attach(struct vd_backing *backing, struct vd_device *device, struct vd_error *err);
int vd_backing_watch(struct vd_backing *backing, struct vd_backing_watch *watch,
		     struct vd_error *err);
void vd_backing_unwatch(struct vd_backing *backing);

/* Notes how a read of the backing has ended, for the status. Returns 0 or -EIO. */
int vd_backing_note(struct vd_base *base, struct vd_backing *backing, int error);

#endif
