// SPDX-License-Identifier: GPL-2.0
/* Checking and sealing one superblock. It is hostile input until it has been validated. */
#include <linux/xxhash.h>

#include "format.h"

#define MAX_SEQUENCE	BIT_ULL(62)

__le64 vd_super_checksum(const void *block)
{
	size_t skip = offsetofend(struct vd_disk_super, checksum);

	return cpu_to_le64(xxh64(block + skip, VD_BLOCK_SIZE - skip, 0));
}

/* The address is computed from the geometry, so no damaged pointer can lose the log. */
vd_addr_t vd_super_log_address(const struct vd_disk_super *super, unsigned int copy)
{
	if (copy && le16_to_cpu(super->members[0].far_blocks) > VD_LOG_START)
		return vd_addr(0, le64_to_cpu(super->members[0].far) + VD_LOG_START);
	return vd_addr(copy, VD_LOG_START);
}

static bool log_valid(const struct vd_disk_super *super, unsigned int copy)
{
	unsigned int end = VD_LOG_START + le16_to_cpu(super->log_blocks);
	vd_addr_t address = vd_super_log_address(super, copy);
	struct vd_geometry geometry;

	if (vd_addr_member(address) >= super->nr_members)
		return false;
	vd_geometry_decode(&super->members[vd_addr_member(address)], &geometry);
	return end <= (vd_addr_block(address) == VD_LOG_START ? geometry.head_blocks :
								geometry.far_blocks);
}

static bool members_valid(const struct vd_disk_super *super)
{
	struct vd_geometry geometry;

	if (super->nr_members > VD_MAX_DEVICES || super->this_member >= super->nr_members)
		return false;
	for (unsigned int i = 0; i < super->nr_members; i++) {
		vd_geometry_decode(&super->members[i], &geometry);
		if (!vd_geometry_valid(&geometry) ||
		    le16_to_cpu(super->members[i].state) > VD_MEMBER_OUT ||
		    le64_to_cpu(super->members[i].good) > VD_MAX_GENERATION)
			return false;
	}
	return !(le32_to_cpu(super->flags) & VD_FLAG_SPREAD) ||
	       (super->copies == 2 && super->nr_members >= 2);
}

static bool disk_valid(const struct vd_disk_super *super)
{
	u64 size = le64_to_cpu(super->size);

	return (super->copies == 1 || super->copies == 2) &&
	       (super->sector_shift == SECTOR_SHIFT || super->sector_shift == VD_BLOCK_SHIFT) &&
	       (size || !vd_super_is_plain(super)) && size <= VD_MAX_DISK_SIZE &&
	       IS_ALIGNED(size, 1U << super->sector_shift) &&
	       le64_to_cpu(super->backing_size) <= size &&
	       vd_checksum_name(super->checksum_type) && vd_cipher_name(super->cipher) &&
	       !super->cipher == (super->checksum_type != VD_CHECKSUM_HMAC_SHA256);
}

bool vd_super_valid(const struct vd_disk_super *super, enum vd_super_place place, u64 block)
{
	u64 generation = le64_to_cpu(super->generation);
	unsigned int log_blocks = le16_to_cpu(super->log_blocks);

	if (super->incompat & cpu_to_le32(VD_INCOMPAT_NEW_UUID) &&
	    !memchr_inv(super->new_uuid, 0, VD_UUID_SIZE))
		return false;
	return disk_valid(super) && members_valid(super) &&
	       le64_to_cpu(super->this_block) == block &&
	       vd_super_block(vd_super_far(super), place) == block &&
	       generation && generation < VD_MAX_GENERATION - VD_GENERATION_GAP &&
	       le64_to_cpu(super->sequence) < MAX_SEQUENCE &&
	       le64_to_cpu(super->log_start) < MAX_SEQUENCE &&
	       log_blocks >= VD_MIN_LOG_BLOCKS && log_blocks <= VD_MAX_LOG_BLOCKS &&
	       log_valid(super, 0) && log_valid(super, 1) &&
	       le16_to_cpu(super->nr_plain_snapshots) <= VD_MAX_PLAIN_SNAPSHOTS &&
	       le16_to_cpu(super->nr_lost) <= VD_MAX_LOST &&
	       super->job.kind <= VD_JOB_STREAM && super->job.kind != VD_JOB_RESILVER &&
	       super->job.pace_mode <= VD_PACE_RATE;
}

int vd_super_seal(struct vd_crypto *crypto, struct vd_disk_super *super, unsigned int member,
		  u64 block)
{
	int r = 0;

	super->this_member = member;
	super->this_block = cpu_to_le64(block);
	super->checksum = 0;
	if (super->cipher)
		r = vd_crypto_sign_block(crypto, super);
	super->checksum = vd_super_checksum(super);
	return r;
}

void vd_format_decode(struct vd_format *format, const struct vd_disk_super *super)
{
	memcpy(format->uuid, super->uuid, VD_UUID_SIZE);
	format->copies = super->copies;
	format->checksum = super->checksum_type;
	format->cipher = super->cipher;
	format->spread = le32_to_cpu(super->flags) & VD_FLAG_SPREAD;
	for (unsigned int i = 0; i < super->nr_members; i++)
		vd_geometry_decode(&super->members[i], &format->geometry[i]);
}

int vd_check_disk_size(u64 size, unsigned int sector_size, struct vd_error *err)
{
	if (sector_size != SECTOR_SIZE && sector_size != VD_BLOCK_SIZE)
		return vd_explain(err, -EINVAL, "Invalid sector size",
				  "the sector size is 512 or 4096, not %u", sector_size);
	if (size > VD_MAX_DISK_SIZE)
		return vd_explain(err, -EFBIG, "Disk is too large",
				  "a disk is at most %llu PiB; give a smaller size",
				  VD_MAX_DISK_SIZE >> 50);
	if (!size || size % sector_size)
		return vd_explain(err, -EINVAL, "Invalid disk size",
				  "a disk of %llu bytes is not a whole number of %u-byte sectors; give a multiple",
				  size, sector_size);
	return 0;
}
