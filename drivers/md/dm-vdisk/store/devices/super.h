/* SPDX-License-Identifier: GPL-2.0 */
/* Superblocks: finding and checking them, and writing them in two rounds. */
#ifndef DM_VDISK_STORE_SUPER_H
#define DM_VDISK_STORE_SUPER_H

#include <asm/byteorder.h>

#include "../format/crypto.h"
#include "member.h"

/* Finding: probe.c */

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

vd_addr_t vd_super_log_address(const struct vd_disk_super *super, unsigned int copy);

static inline u64 vd_super_block(u64 far, enum vd_super_place place)
{
	return place == VD_SUPER_NEAR ? 0 : place == VD_SUPER_FAR ? far : far / 2;
}

static inline bool vd_super_same_state(const struct vd_disk_super *a, const struct vd_disk_super *b)
{
	return a->epoch == b->epoch && a->sequence == b->sequence;
}

/* The UUID that users know the store by. */
static inline const u8 *vd_super_uuid(const struct vd_disk_super *super)
{
	return super->incompat & cpu_to_le32(VD_INCOMPAT_NEW_UUID) ? super->new_uuid : super->uuid;
}

/* Whether the superblock or label of @sighting is of the same store as @super. */
bool vd_super_same_store(const struct vd_disk_super *super, const struct vd_sighting *sighting);

/* Of a superblock or a label. */
__le64 vd_super_checksum(const void *block);

/* Writing: super.c */

struct vd_super {
	struct vd_disk_super *image;	/* as last read or written */
	void *buffers[VD_MAX_DEVICES];
	struct vd_io ios[VD_MAX_DEVICES];
	u8 members[VD_MAX_DEVICES];

	/* Under map.lock: what the next checkpoint records. */
	u8 public_uuid[VD_UUID_SIZE];
	u8 properties_digest[VD_DIGEST_SIZE];
};

/* Makes @super the copy for @block of @member. */
int vd_super_seal(struct vd_crypto *crypto, struct vd_disk_super *super, unsigned int member,
		  u64 block);

/* Takes the state of a store that is being opened from its image. */
void vd_super_decode(struct vd_store *store);
/* With map.lock held and no page dirty: all that a checkpoint freezes. */
void vd_super_encode(struct vd_store *store, struct vd_disk_super *super);

/*
 * With super_lock held. The first writes the image, unchanged, where it lags. The
 * second writes it everywhere, with the members and the history as they are now.
 * Both eject a device that fails, or else fail the store.
 */
int vd_super_catch_up(struct vd_store *store);
int vd_super_write(struct vd_store *store);

/* Reads every copy back, and counts and rewrites the bad ones. A checkpoint must follow. */
int vd_super_scrub(struct vd_store *store);

#endif
