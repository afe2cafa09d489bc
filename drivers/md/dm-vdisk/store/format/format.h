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

/* Where new blocks go. While a job reshapes the store, older blocks may be elsewhere. */
struct vd_placement {
	unsigned int copies;		/* of data; a page always has two */
	bool apart;			/* on different devices */
	u32 leaving;			/* a bit for the member that gets nothing */
};

struct vd_log_place {
	vd_addr_t address[2];
	unsigned int blocks;
};

/*
 * The parameters of one store. What is promised of all blocks, and where new ones go, changes
 * while the store is not running, or with the maps locked when a job that reshapes it ends.
 */
struct vd_format {
	u8 uuid[VD_UUID_SIZE];
	unsigned int copies;		/* that every chunk has, at least */
	enum vd_checksum checksum;
	enum vd_cipher cipher;
	bool spread;			/* see VD_FLAG_SPREAD */
	bool reshaped;			/* see VD_INCOMPAT_RESHAPED */
	struct vd_placement placement;
	struct vd_crypto crypto;
	struct vd_geometry geometry[VD_MAX_DEVICES];	/* no blocks where there is no member */
};

void vd_format_decode(struct vd_format *format, const struct vd_disk_super *super);
/* Starts the flags of @super afresh. */
void vd_format_encode(const struct vd_format *format, const struct vd_log_place *log,
		      struct vd_disk_super *super);
struct vd_placement vd_placement_for(const struct vd_format *format,
				     const struct vd_move_record *move);
/* Whether a new block would not have been given these addresses. The second may be zero. */
bool vd_misplaced(const struct vd_placement *placement, const vd_addr_t addr[2]);
/* Whether every block has a copy on some other device. */
bool vd_format_can_spare(const struct vd_format *format, unsigned int member);
/* Moves the log if it is misplaced. @usable has a bit for each member that can take it. */
void vd_log_place_review(const struct vd_format *format, u32 usable, struct vd_log_place *log);

int vd_check_disk_size(u64 size, unsigned int sector_size, struct vd_error *err);

/* Whether every field is in range, for a superblock that was read from @block. */
bool vd_super_valid(const struct vd_disk_super *super, enum vd_super_place place, u64 block);
struct vd_log_place vd_super_log_place(const struct vd_disk_super *super);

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

static inline bool vd_super_is_multihost(const struct vd_disk_super *super)
{
	return super->incompat & cpu_to_le32(VD_INCOMPAT_MULTIHOST);
}

static inline bool vd_super_is_reshaped(const struct vd_disk_super *super)
{
	return super->incompat & cpu_to_le32(VD_INCOMPAT_RESHAPED);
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
