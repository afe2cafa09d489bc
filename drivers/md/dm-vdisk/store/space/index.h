/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The space index: for each device, a tree of fixed height over its bitmaps.
 *
 * It shows what the last checkpoint uses, and changes only when the next one
 * writes a new version beside it. Readers hold the layer's lock, or keep checkpoints out.
 */
#ifndef DM_VDISK_STORE_INDEX_H
#define DM_VDISK_STORE_INDEX_H

#include <linux/bitmap.h>

#include "../pages/pages.h"

struct vd_space;

struct vd_space_roots {
	struct vd_disk_space_entry entries[VD_MAX_DEVICES];
	vd_gen_t generation;
	u64 blocks;		/* that the index itself takes */
};

/* An entry of the index, and the blocks of one device that it stands for. */
struct vd_space_entry {
	struct vd_ptr ptr;
	vd_addr_t spare[2];
	u64 used;
	unsigned int longest;
	unsigned int member;
	unsigned int level;
	u64 first;
	u64 end;
};

struct vd_pos vd_space_pos(const struct vd_space_entry *entry);
void vd_space_root(struct vd_space *space, unsigned int member, struct vd_space_entry *entry);
/* The entry over @block in @page, which is that of @parent. */
struct vd_disk_space_entry *vd_space_child(struct vd_space *space,
					   const struct vd_space_entry *parent, const void *page,
					   u64 block, struct vd_space_entry *child);
/* Like vd_page_read(), and notes if the index is damaged. */
int vd_space_read(struct vd_space *space, const struct vd_space_entry *entry, vd_page_fn use,
		  void *context);
/* One level down, towards @block. */
int vd_space_descend(struct vd_space *space, struct vd_space_entry *entry, u64 block);

int vd_space_entry_bitmap(struct vd_space *space, const struct vd_space_entry *entry,
			  unsigned long *bitmap);
/* The used blocks of the group that starts at @first. */
int vd_space_bitmap(struct vd_space *space, vd_addr_t first, unsigned long *bitmap);

int vd_space_count_used(struct vd_space *space, unsigned int member, u64 first, u64 end, u64 *used);

/*
 * Moves *@block on to the first group that may have @min_run free blocks in a
 * row, or to @end. With a @min_run of 0, to the first group that has a bitmap.
 */
int vd_space_find(struct vd_space *space, unsigned int member, u64 *block, u64 end,
		  unsigned int min_run);

#endif
