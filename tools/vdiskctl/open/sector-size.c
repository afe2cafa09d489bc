// SPDX-License-Identifier: GPL-2.0
/* A partition table counts in sectors, so a guest finds it only with sectors of the same size. */
#include <endian.h>

#include "image-backing.h"

#define GPT_MAGIC	"EFI PART"
#define MBR_ENTRIES	446
#define MBR_MAGIC	510

struct mbr_entry {
	u8 status;
	u8 unused[3];
	u8 type;
	u8 unused_end[3];
	u32 start;
	u32 sectors;
} __packed;

static bool has_gpt(const u8 *head, unsigned int sector_size)
{
	return !memcmp(head + sector_size, GPT_MAGIC, strlen(GPT_MAGIC));
}

/* The sector where the last partition ends, or 0 without an MBR. */
static u64 mbr_end(const u8 *head)
{
	const struct mbr_entry *entries = (const struct mbr_entry *)(head + MBR_ENTRIES);
	u64 end = 0;

	if (memcmp(head + MBR_MAGIC, "\x55\xaa", 2))
		return 0;
	for (const struct mbr_entry *entry = entries; entry < entries + 4; entry++) {
		if (entry->status & 0x7f)
			return 0;
		if (entry->type)
			end = max(end, (u64)le32toh(entry->start) + le32toh(entry->sectors));
	}
	return end;
}

/* An MBR does not say what it counts in, but its partitions have to fit the disk. */
static bool is_made_for(const u8 *head, u64 size, unsigned int sector_size)
{
	if (has_gpt(head, 512) || has_gpt(head, 4096))
		return has_gpt(head, sector_size);
	return mbr_end(head) <= size / sector_size;
}

void check_head(const char *name, const struct vd_disk_info *disk, const u8 head[HEAD_BYTES])
{
	unsigned int chosen = disk->sector_size, other = chosen == 512 ? 4096 : 512;

	if (!is_made_for(head, disk->size, chosen) && is_made_for(head, disk->size, other))
		warning("%s: its partition table is for sectors of %u bytes, so a guest with sectors of %u will not find the partitions; make the disk again with --sector-size %u",
			name, other, chosen, other);
}

void check_head_of_backing(const char *name, const struct vd_disk_info *disk,
			   struct vd_device *backing)
{
	u64 blocks = DIV_ROUND_UP(min_t(u64, backing->size, HEAD_BYTES), VD_BLOCK_SIZE);
	u8 *head = xalloc_blocks(HEAD_BYTES / VD_BLOCK_SIZE);

	if (!vd_device_rw(backing, VD_READ, VD_KIND_DATA, 0, 0, blocks, head))
		check_head(name, disk, head);
	free(head);
}
