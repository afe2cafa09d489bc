// SPDX-License-Identifier: GPL-2.0
#include <linux/bitmap.h>
#include <linux/log2.h>

#include "format.h"

u64 vd_geometry_blocks(u64 size)
{
	return min(size, VD_MAX_DEVICE_SIZE) >> VD_BLOCK_SHIFT;
}

unsigned int vd_geometry_log_blocks(u64 blocks)
{
	return clamp_t(u64, blocks / 64, VD_MIN_LOG_BLOCKS, VD_MAX_LOG_BLOCKS);
}

unsigned int vd_geometry_head_blocks(unsigned int log_blocks)
{
	return max_t(unsigned int, VD_MIN_HEAD_BLOCKS, VD_LOG_START + log_blocks);
}

struct vd_geometry vd_geometry_of_new(u64 size, u64 far)
{
	u64 blocks = vd_geometry_blocks(size);

	return (struct vd_geometry){
		blocks, far, vd_geometry_head_blocks(vd_geometry_log_blocks(blocks)), VD_LOG_START
	};
}

u64 vd_geometry_new_usable(u64 size)
{
	struct vd_geometry geometry = vd_geometry_of_new(size, 0);

	if (size < VD_MIN_DEVICE_SIZE)
		return 0;
	geometry.far = rounddown_pow_of_two(geometry.blocks - VD_LOG_START - VD_TAIL_BLOCKS);
	return vd_geometry_usable(&geometry, 0, geometry.blocks);
}

bool vd_geometry_valid(const struct vd_geometry *geometry)
{
	return geometry->blocks <= VD_MAX_DEVICE_SIZE >> VD_BLOCK_SHIFT &&
	       is_power_of_2(geometry->far) && geometry->far >= VD_MIN_FAR_BLOCK &&
	       geometry->head_blocks >= VD_MIN_HEAD_BLOCKS &&
	       geometry->head_blocks <= geometry->far &&
	       geometry->far_blocks >= VD_LOG_START && geometry->far_blocks <= geometry->far &&
	       geometry->far < geometry->blocks &&
	       geometry->far + geometry->far_blocks + VD_TAIL_BLOCKS <= geometry->blocks;
}

void vd_geometry_decode(const struct vd_disk_member *raw, struct vd_geometry *geometry)
{
	geometry->blocks = le64_to_cpu(raw->blocks);
	geometry->far = le64_to_cpu(raw->far);
	geometry->head_blocks = le32_to_cpu(raw->head_blocks);
	geometry->far_blocks = le16_to_cpu(raw->far_blocks);
}

void vd_geometry_encode(const struct vd_geometry *geometry, struct vd_disk_member *raw)
{
	raw->blocks = cpu_to_le64(geometry->blocks);
	raw->far = cpu_to_le64(geometry->far);
	raw->head_blocks = cpu_to_le32(geometry->head_blocks);
	raw->far_blocks = cpu_to_le16(geometry->far_blocks);
}

/* The length of the usable run that starts at or after *@first and before @end. */
static u64 next_run(const struct vd_geometry *geometry, u64 *first, u64 end)
{
	u64 block = max_t(u64, *first, geometry->head_blocks);

	if (block >= geometry->far && block < geometry->far + geometry->far_blocks)
		block = geometry->far + geometry->far_blocks;
	if (is_power_of_2(block))
		block += block == geometry->far ? geometry->far_blocks : 1;

	*first = block;
	end = min(end, geometry->blocks - VD_TAIL_BLOCKS);
	return block < end ? min_t(u64, end, roundup_pow_of_two(block)) - block : 0;
}

u64 vd_geometry_usable(const struct vd_geometry *geometry, u64 first, u64 end)
{
	u64 usable = 0, count;

	for (; first < end && (count = next_run(geometry, &first, end)); first += count)
		usable += count;
	return usable;
}

void vd_geometry_reserve(const struct vd_geometry *geometry, u64 first, unsigned long *bitmap)
{
	u64 end = first + VD_GROUP_BLOCKS;
	u64 reserved = first, block = first, count;

	while ((count = next_run(geometry, &block, end))) {
		bitmap_set(bitmap, reserved - first, block - reserved);
		block += count;
		reserved = block;
	}
	bitmap_set(bitmap, reserved - first, end - reserved);
}
