// SPDX-License-Identifier: GPL-2.0
#include <linux/string.h>

#include "disk.h"

static u64 first_block(const struct member *member, enum vd_kind kind, unsigned int copy)
{
	return member_area(member, copy) +
	       (kind == VD_KIND_KEYS ? VD_KEYS_START : VD_PROPERTIES_START);
}

int area_io_read(const struct member *member, enum vd_kind kind, unsigned int copy,
		 unsigned int blocks, void *buffer, bool again)
{
	u64 first = first_block(member, kind, copy);

	/* Block devices are not cached, but files are. */
	if (again)
		posix_fadvise(member->file->fd, first * VD_BLOCK_SIZE, (u64)blocks * VD_BLOCK_SIZE,
			      POSIX_FADV_DONTNEED);
	return vd_device_rw(&member->file->vd, VD_READ, kind, copy, first, blocks, buffer);
}

int area_io_write(const struct member *member, enum vd_kind kind, unsigned int copy,
		  unsigned int blocks, const void *buffer)
{
	struct vd_device *device = &member->file->vd;
	void *found = xalloc_blocks(blocks);
	bool kept = false;
	int error = 0;

	for (unsigned int try = 0; try < AREA_TRIES && !error && !kept; try++) {
		error = vd_device_rw(device, VD_WRITE, kind, copy, first_block(member, kind, copy),
				     blocks, (void *)buffer) ?: vd_device_flush(device);
		kept = !error && !area_io_read(member, kind, copy, blocks, found, true) &&
		       !memcmp(found, buffer, (size_t)blocks * VD_BLOCK_SIZE);
	}
	free(found);
	return error ?: kept ? 0 : -EIO;
}

static bool read_uuid(const struct member *member, enum vd_kind kind, u64 block, size_t offset,
		      u8 *uuid)
{
	u8 *buffer = xalloc_blocks(1);
	int r = vd_device_rw(&member->file->vd, VD_READ, kind, 1, block, 1, buffer);

	memcpy(uuid, buffer + offset, VD_UUID_SIZE);
	free(buffer);
	return !r && memchr_inv(uuid, 0, VD_UUID_SIZE);
}

void area_settle_uuid(struct member *member)
{
	u8 of_superblock[VD_UUID_SIZE], of_slots[VD_UUID_SIZE];

	if (member->id.cipher &&
	    read_uuid(member, VD_KIND_SUPERBLOCK, member->id.far,
		      offsetof(struct vd_disk_super, uuid), of_superblock) &&
	    read_uuid(member, VD_KIND_KEYS, member->id.far + VD_KEYS_START,
		      offsetof(struct envelope_label, uuid), of_slots) &&
	    !memcmp(of_superblock, of_slots, VD_UUID_SIZE) &&
	    memcmp(member->id.original_uuid, of_slots, VD_UUID_SIZE)) {
		memcpy(member->id.original_uuid, of_slots, VD_UUID_SIZE);
		if (!read_uuid(member, VD_KIND_SUPERBLOCK, member->id.far,
			       offsetof(struct vd_disk_super, new_uuid), member->id.uuid))
			memcpy(member->id.uuid, of_slots, VD_UUID_SIZE);
	}
}
