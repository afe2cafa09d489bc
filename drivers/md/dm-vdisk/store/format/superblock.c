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

struct vd_log_place vd_super_log_place(const struct vd_disk_super *super)
{
	struct vd_log_place log = {
		{ vd_addr(0, VD_LOG_START), vd_addr(1, VD_LOG_START) }, le16_to_cpu(super->log_blocks)
	};

	if (vd_super_is_reshaped(super)) {
		log.address[0] = vd_addr_from(le64_to_cpu(super->log_places[0]));
		log.address[1] = vd_addr_from(le64_to_cpu(super->log_places[1]));
	} else if (le16_to_cpu(super->members[0].far_blocks) > VD_LOG_START) {
		log.address[1] = vd_addr(0, le64_to_cpu(super->members[0].far) + VD_LOG_START);
	}
	return log;
}

/* The log lies in reserved areas only, so no wrong address can make it overwrite a block. */
static bool log_copy_valid(const struct vd_disk_super *super, vd_addr_t address, unsigned int blocks)
{
	u64 member = vd_addr_number(address) >> VD_ADDR_BLOCK_BITS, block = vd_addr_block(address);
	struct vd_geometry geometry;

	if (member >= super->nr_members)
		return false;
	vd_geometry_decode(&super->members[member], &geometry);
	if (block >= geometry.far + VD_LOG_START)
		return block + blocks <= geometry.far + geometry.far_blocks;
	return block >= VD_LOG_START && block + blocks <= geometry.head_blocks;
}

static bool log_valid(const struct vd_disk_super *super)
{
	struct vd_log_place log = vd_super_log_place(super);
	u64 a = vd_addr_number(log.address[0]), b = vd_addr_number(log.address[1]);

	return log.blocks >= VD_MIN_LOG_BLOCKS && log.blocks <= VD_MAX_LOG_BLOCKS &&
	       log_copy_valid(super, log.address[0], log.blocks) &&
	       log_copy_valid(super, log.address[1], log.blocks) &&
	       max(a, b) - min(a, b) >= log.blocks;
}

static bool move_valid(const struct vd_disk_super *super)
{
	const struct vd_disk_move *move = &super->move;

	if (!vd_job_reshapes(move->kind))
		return !move->kind || move->kind == VD_JOB_DEFRAG || move->kind == VD_JOB_BALANCE;
	return vd_super_is_reshaped(super) && move->member < super->nr_members &&
	       (move->flags & VD_MOVE_TWO || !(move->flags & VD_MOVE_APART || super->copies == 2));
}

static bool members_valid(const struct vd_disk_super *super)
{
	struct vd_geometry geometry;

	if (super->nr_members > VD_MAX_DEVICES || super->this_member >= super->nr_members)
		return false;
	for (unsigned int i = 0; i < super->nr_members; i++) {
		if (vd_super_is_reshaped(super) && i != super->this_member &&
		    !memchr_inv(&super->members[i], 0, sizeof(super->members[i])))
			continue;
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
	       le64_to_cpu(super->backing_size) <=
	       (vd_super_is_reshaped(super) ? VD_MAX_DISK_SIZE : size) &&
	       vd_checksum_name(super->checksum_type) && vd_cipher_name(super->cipher) &&
	       !super->cipher == (super->checksum_type != VD_CHECKSUM_HMAC_SHA256);
}

bool vd_super_valid(const struct vd_disk_super *super, enum vd_super_place place, u64 block)
{
	u64 generation = le64_to_cpu(super->generation);

	if (super->incompat & cpu_to_le32(VD_INCOMPAT_NEW_UUID) &&
	    !memchr_inv(super->new_uuid, 0, VD_UUID_SIZE))
		return false;
	return disk_valid(super) && members_valid(super) &&
	       le64_to_cpu(super->this_block) == block &&
	       vd_super_block(vd_super_far(super), place) == block &&
	       generation && generation < VD_MAX_GENERATION - VD_GENERATION_GAP &&
	       le64_to_cpu(super->sequence) < MAX_SEQUENCE &&
	       le64_to_cpu(super->log_start) < MAX_SEQUENCE &&
	       log_valid(super) && move_valid(super) &&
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
	struct vd_move_record move;

	memcpy(format->uuid, super->uuid, VD_UUID_SIZE);
	format->copies = super->copies;
	format->checksum = super->checksum_type;
	format->cipher = super->cipher;
	format->spread = le32_to_cpu(super->flags) & VD_FLAG_SPREAD;
	for (unsigned int i = 0; i < super->nr_members; i++)
		vd_geometry_decode(&super->members[i], &format->geometry[i]);
	format->reshaped = vd_super_is_reshaped(super);
	vd_move_decode(&move, super);
	format->placement = vd_placement_for(format, &move);
}

void vd_format_encode(const struct vd_format *format, const struct vd_log_place *log,
		      struct vd_disk_super *super)
{
	super->copies = format->copies;
	super->flags = cpu_to_le32(format->spread ? VD_FLAG_SPREAD : 0);
	if (!format->reshaped)
		return;
	super->incompat |= cpu_to_le32(VD_INCOMPAT_RESHAPED);
	super->log_blocks = cpu_to_le16(log->blocks);
	for (unsigned int copy = 0; copy < 2; copy++)
		super->log_places[copy] = cpu_to_le64(vd_addr_number(log->address[copy]));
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
