/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Which states of a store came before which: for devices that return, and for
 * anchors. The sequence number alone cannot tell, since two halves of a store,
 * or two copies of an image, count on from the same one. Epochs can.
 */
#ifndef DM_VDISK_STORE_HISTORY_H
#define DM_VDISK_STORE_HISTORY_H

#include "super.h"

/* Under super_lock. */
struct vd_history {
	u64 epoch;
	u64 sequence;
	struct vd_disk_epoch past[VD_EPOCH_HISTORY];
	u8 anchor_seen[VD_MAC_SIZE];
	u8 anchor_issued[VD_MAC_SIZE];
	u64 log_end;		/* set by the log as it becomes durable; needs no lock */
	bool renew;		/* the next superblock begins an epoch */
};

void vd_history_decode(struct vd_history *history, const struct vd_disk_super *super);
/* Moves on by one superblock, and records that in @super. */
void vd_history_advance(struct vd_devices *devices, struct vd_disk_super *super);

/* Whether @newer knows all that was ever acknowledged on the device of @older. */
bool vd_history_descends(const struct vd_disk_super *newer, const struct vd_sighting *older);

/* Both follow the replay. The first forgets what a log that was cut back has lost. */
void vd_history_trim(struct vd_devices *devices);
int vd_history_check_anchor(struct vd_devices *devices, const struct vd_disk_anchor *anchor,
			    struct vd_error *err);

/* Describes what is durable now. Needs a key. */
int vd_history_make_anchor(struct vd_devices *devices, struct vd_disk_anchor *anchor);

#endif
