/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The union's own ext4. It is put together in memory and then stored.
 *
 *   head      superblock, a backup of it, inode tables, directories
 *   sources   their file systems, end to end; extents point in here
 *   tail      what the head has no room for, the journal, a backup, free space
 */
#ifndef VDISKCTL_UNION_VOLUME_H
#define VDISKCTL_UNION_VOLUME_H

#include "boot-disk.h"
#include "tree.h"

#define GROUP_BLOCKS	(8 * VD_BLOCK_SIZE)
#define HEAD_BLOCKS	(2 * GROUP_BLOCKS)

/* File data that cannot be pointed at. */
struct copy {
	const struct source *source;
	u64 from;		/* bytes, in its file system */
	u64 to;			/* bytes, in the union */
	u64 length;
};

struct volume {
	const char *name;	/* for messages */
	const struct boot_disk *disk;	/* around the file system, or NULL */
	u64 size;		/* of the file system */
	blk64_t tail;
	ext2_filsys fs;
	int fd;			/* a sparse file in memory, with all that libext2fs wrote */
	blk64_t next_free;
	/* Of the sources' blocks: those that files own, and those whose content counts. */
	ext2fs_block_bitmap owned;
	ext2fs_block_bitmap needed;
	struct copy *copies;
	size_t nr_copies;
	u64 pointed_bytes;
	u64 copied_bytes;
};

/*
 * Lays out the sources, and makes an empty file system. The caller has set @name and
 * @disk. @size is that of the whole disk, and 0 lets it choose.
 */
void volume_start(struct volume *volume, struct source *sources, unsigned int count,
		  const struct tree *tree, u64 size);
/* Writes an inode for every node. */
void volume_fill(struct volume *volume, const struct tree *tree);
void volume_finish(struct volume *volume);
/* Makes the store on @outputs, and returns the bytes that it takes. */
u64 volume_make_store(const struct args *args, const struct words *outputs,
		      const struct source *sources, const struct volume *volume);
void volume_free(struct volume *volume);

void volume_check(const struct volume *volume, errcode_t error);
/* Returns the first of up to @count new blocks, and in @count how many. They read as zeros. */
blk64_t volume_allocate(struct volume *volume, blk64_t *count);
/* Finds the next run of blocks among the sources that are not in @map, from @start on. */
bool volume_next_gap(const struct volume *volume, ext2fs_block_bitmap map, blk64_t *start,
		     blk64_t *end);

#endif
