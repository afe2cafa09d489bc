/* SPDX-License-Identifier: GPL-2.0 */
/* Issuing several device I/Os, and learning when all are done. */
#ifndef DM_VDISK_STORE_IO_H
#define DM_VDISK_STORE_IO_H

#include <linux/blkdev.h>
#include <linux/completion.h>

#include "../format/format.h"
#include "device.h"

struct vd_devices;

struct vd_io_set {
	atomic_t pending;
	void (*done)(struct vd_io_set *set);
	struct completion idle;
};

/*
 * The set starts with one reference. When the last is dropped @done is called,
 * in any context. Without @done, the owner ends with vd_io_set_wait().
 */
void vd_io_set_init(struct vd_io_set *set, void (*done)(struct vd_io_set *set));
void vd_io_set_get(struct vd_io_set *set);
void vd_io_set_put(struct vd_io_set *set);
void vd_io_set_submit(struct vd_io_set *set, struct vd_io *io);
void vd_io_set_wait(struct vd_io_set *set);

/* Each submits and waits. The first returns the I/O's error. */
int vd_io_run(struct vd_io *io);
void vd_io_run_all(struct vd_io *ios, unsigned int count);

/*
 * Adds the one-block I/O @next to the @count in @ios, by growing the last if it
 * follows on, both on the device and in the array of buffers. Returns the new count.
 */
unsigned int vd_io_append(struct vd_io *ios, unsigned int count, const struct vd_io *next);

/*
 * For a decision that cannot be taken back: reads the one block of @io until @verify
 * accepts it, or the device has shown that it holds something else. Returns what
 * @verify last said, or -EIO if too few of the reads succeeded to tell.
 */
int vd_io_insist(struct vd_io *io, int (*verify)(void *block, void *context), void *context);

/* Fills the gaps in @buffers with blocks of memory. @count is a multiple of VD_BUFFER_BUNDLE. */
#define VD_BUFFER_BUNDLE	8
int vd_buffers_alloc(void **buffers, unsigned int count);
/* Also takes an array that is zeroed, or that was only partly filled. */
void vd_buffers_free(void **buffers, unsigned int count);

#endif
