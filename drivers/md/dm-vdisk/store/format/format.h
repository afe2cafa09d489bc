/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The format layer: what the bytes on the devices mean, and how they are checked.
 *
 * Nothing here does I/O or needs a lock. Only setting up or using a cipher, and growing
 * a list of runs, may sleep.
 */
#ifndef DM_VDISK_STORE_FORMAT_H
#define DM_VDISK_STORE_FORMAT_H

#include <asm/byteorder.h>

#include "../base/base.h"
#include "crypto.h"
#include "geometry.h"
#include "record.h"
#include "runs.h"

/* The parameters of one store. Only the geometry changes, while the store is not running. */
struct vd_format {
	u8 uuid[VD_UUID_SIZE];
	unsigned int copies;
	enum vd_checksum checksum;
	enum vd_cipher cipher;
	bool spread;
	struct vd_crypto crypto;
	struct vd_geometry geometry[VD_MAX_DEVICES];	/* no blocks beyond the last member */
};

void vd_format_decode(struct vd_format *format, const struct vd_disk_super *super);
int vd_check_disk_size(u64 size, unsigned int sector_size, struct vd_error *err);

/* Whether every field is in range, for a superblock that was read from @block. */
bool vd_super_valid(const struct vd_disk_super *super, enum vd_super_place place, u64 block);
vd_addr_t vd_super_log_address(const struct vd_disk_super *super, unsigned int copy);

static inline u64 vd_super_block(u64 far, enum vd_super_place place)
{
	return place == VD_SUPER_NEAR ? 0 : place == VD_SUPER_FAR ? far : far / 2;
}

static inline bool vd_super_same_state(const struct vd_disk_super *a, const struct vd_disk_super *b)
{
	return a->epoch == b->epoch && a->sequence == b->sequence;
}

static inline bool vd_super_is_plain(const struct vd_disk_super *super)
{
	return !(super->incompat & cpu_to_le32(VD_INCOMPAT_CATALOG));
}

/* The UUID that users know the store by. */
static inline const u8 *vd_super_uuid(const struct vd_disk_super *super)
{
	return super->incompat & cpu_to_le32(VD_INCOMPAT_NEW_UUID) ? super->new_uuid : super->uuid;
}

/* Of a superblock or a label. */
__le64 vd_super_checksum(const void *block);

/* Makes @super the copy for @block of @member. */
int vd_super_seal(struct vd_crypto *crypto, struct vd_disk_super *super, unsigned int member,
		  u64 block);

static inline u64 vd_super_far(const struct vd_disk_super *super)
{
	return le64_to_cpu(super->members[super->this_member].far);
}

#endif
