/* SPDX-License-Identifier: GPL-2.0 */
/* Superblocks: finding and checking them, and writing them in two rounds. */
#ifndef DM_VDISK_STORE_SUPER_H
#define DM_VDISK_STORE_SUPER_H

#include "member.h"

/* Finding: find.c */

/* What one device says about itself. */
struct vd_sighting {
	struct vd_device *device;
	void *block;			/* its newest superblock, or its label */
	bool is_label;
	bool doubtful;			/* that may be a copy which was left behind long ago */
	u8 places[2];			/* of its two copies: enum vd_super_place */
	u8 lagging;			/* a bit for each copy that is not that one, */
	u8 damaged;			/* and for each that is not even valid */
	u64 other_epoch;		/* of a valid copy that lags */
	u64 other_sequence;
};

/*
 * With @crypto, only authentic copies count. On success the caller frees
 * @sighting->block. The errors are vd_probe()'s, -EKEYREJECTED and -EIO.
 */
int vd_super_find(struct vd_device *device, struct vd_crypto *crypto, struct vd_sighting *sighting,
		  struct vd_error *err);

/* Whether the superblock or label of @sighting is of the same store as @super. */
bool vd_super_same_store(const struct vd_disk_super *super, const struct vd_sighting *sighting);

/* Writing: super.c */

struct vd_super {
	struct vd_disk_super *image;	/* as last read or written */
	void *buffers[VD_MAX_DEVICES];
	struct vd_io ios[VD_MAX_DEVICES];
	u8 members[VD_MAX_DEVICES];
};

/* Takes the state of a store that is being opened from its image. */
void vd_super_decode(struct vd_devices *devices);

/* A checkpoint starts from a copy of the image, fills in its parts, and hands it back. */
void vd_super_draft(struct vd_devices *devices, struct vd_disk_super *super);
int vd_super_commit(struct vd_devices *devices, const struct vd_disk_super *super);

/*
 * With super_lock held. The first writes the image, unchanged, where it lags. The
 * second writes it everywhere, with the members and the history as they are now.
 * Both eject a device that fails, or else fail the store.
 */
int vd_super_catch_up(struct vd_devices *devices);
int vd_super_write(struct vd_devices *devices);

/* Reads every copy back, and counts and rewrites the bad ones. A checkpoint must follow. */
int vd_super_scrub(struct vd_devices *devices);

#endif
