/* SPDX-License-Identifier: GPL-2.0 */
/* Reading one block from whichever copy is good, and healing the other. */
#ifndef DM_VDISK_STORE_COPIES_H
#define DM_VDISK_STORE_COPIES_H

#include "io.h"

/* A block, and room for its ciphertext. */
#define VD_SCRATCH_SIZE	(2 * VD_BLOCK_SIZE)

/* NULL if that copy has no address, or its device is not in use. */
struct vd_device *vd_copy_device(struct vd_devices *devices, const struct vd_ptr *ptr,
				 unsigned int copy);

/* Whether a copy is on a device that is out, and may come back. */
bool vd_copy_away(struct vd_devices *devices, const struct vd_ptr *ptr);

/* Whether that copy's device is in use and should have the block. */
bool vd_copy_sound(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy);

/* The copy to read first. */
unsigned int vd_copy_choose(struct vd_devices *devices, const struct vd_ptr *ptr, u64 position);

/* Checks @block. A chunk is decrypted to @plain, as in vd_chunk_open(). */
int vd_copy_verify(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		   const void *block, void *plain);

/* How often a copy is read before it counts as bad. */
#define VD_READ_TRIES	3

/*
 * Reads one copy into @block until it passes its check, @tries times at most. @error
 * is what an earlier read gave, or 0. A failure that passes is counted against the
 * device, and nothing is healed.
 */
int vd_copy_read(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		 unsigned int copy, int error, unsigned int tries, void *block, void *plain);

/* Count and log that a copy is bad, and how rewriting it went. */
void vd_copy_report(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		    unsigned int copy, int error);
void vd_copy_rewritten(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy,
		       struct vd_device *device, int error);
/* Has a resilver try again to rewrite a copy that @device has refused. */
void vd_copy_missed(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy,
		    struct vd_device *device);

/*
 * Leaves the block's content at the start of @scratch. Begins with copy @first,
 * unless @error says that it has just failed. The caller keeps the block from
 * being reused. -EILSEQ: every copy was read, and none is right.
 */
int vd_copies_read(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		   unsigned int first, int error, void *scratch);

/* The last attempt to read a page before it is given up. See vd_io_insist(). */
int vd_copies_insist(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		     void *page);

#endif
