/* SPDX-License-Identifier: GPL-2.0 */
/* Giving an inode of the union its blocks, in ascending order. */
#ifndef VDISKCTL_UNION_EXTENTS_H
#define VDISKCTL_UNION_EXTENTS_H

#include "volume.h"

struct extents {
	struct volume *volume;
	const struct source *source;
	struct ext2_inode *inode;
	ext2_extent_handle_t handle;
	struct ext2fs_extent last;	/* not yet in the tree; it may still grow */
};

/* @inode must have been written, and its caller writes it again after extents_end(). */
void extents_begin(struct extents *extents, struct volume *volume, const struct source *source,
		   ext2_ino_t ino, struct ext2_inode *inode);
/* Points at a run of the source, or else has it copied. Fit for source_runs(). */
void extents_add_run(void *extents, struct run run);
/* Appends a new block, and returns it. */
blk64_t extents_add_block(struct extents *extents);
void extents_end(struct extents *extents);

#endif
