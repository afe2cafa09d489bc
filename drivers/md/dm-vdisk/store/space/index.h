/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The space index: for each device, a tree of fixed height over its bitmaps.
 *
 * It shows what the last checkpoint uses, and changes only when the next one
 * writes a new version beside it. Readers hold space.lock or checkpoint.lock.
 */
#ifndef DM_VDISK_STORE_INDEX_H
#define DM_VDISK_STORE_INDEX_H

#include <linux/bitmap.h>
#include <linux/mutex.h>

#include "../format/runs.h"

struct vd_space_roots {
	struct vd_disk_space_entry entries[VD_MAX_DEVICES];
	vd_gen_t generation;
	u64 blocks;		/* that the index itself takes */
};

struct vd_space {
	struct mutex lock;	/* protects @roots */
	struct vd_space_roots roots;
	bool damaged;		/* a page could not be read from devices that answer */
	struct vd_pos rewrite;	/* under checkpoint.lock: a page to write anew, if any */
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

/* Reading: space.c */

struct vd_pos vd_space_pos(const struct vd_space_entry *entry);
void vd_space_root(struct vd_store *store, unsigned int member, struct vd_space_entry *entry);
/* The entry over @block in @page, which is that of @parent. */
struct vd_disk_space_entry *vd_space_child(struct vd_store *store,
					   const struct vd_space_entry *parent, const void *page,
					   u64 block, struct vd_space_entry *child);
/* One level down, towards @block. */
int vd_space_descend(struct vd_store *store, struct vd_space_entry *entry, u64 block);

int vd_space_entry_bitmap(struct vd_store *store, const struct vd_space_entry *entry,
			  unsigned long *bitmap);
/* The used blocks of the group that starts at @first. */
int vd_space_bitmap(struct vd_store *store, vd_addr_t first, unsigned long *bitmap);

int vd_space_count_used(struct vd_store *store, unsigned int member, u64 first, u64 end, u64 *used);

/*
 * Moves *@block on to the first group that may have @min_run free blocks in a
 * row, or to @end. With a @min_run of 0, to the first group that has a bitmap.
 */
int vd_space_find(struct vd_store *store, unsigned int member, u64 *block, u64 end,
		  unsigned int min_run);

/*
 * Writing: space-write.c. Spools the version with @deltas and the checkpoint's own
 * places, and describes it in @roots. May be called again if a device refuses a page.
 */
int vd_space_write(struct vd_store *store, struct vd_deltas *deltas, vd_gen_t generation,
		   struct vd_space_roots *roots);

#endif
