/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The disk around a union that boots. It is the first source's disk, with a larger
 * root partition that holds the union's file system:
 *
 *   kept      the table, the boot code and the other partitions, read from the source
 *   root      the union's file system
 *   trailer   room for the backup of a GPT
 *
 * No other partition moves, because boot code may refer to sectors by number. If the
 * root partition was not the last one, it goes behind them all, and its old place is empty.
 */
#ifndef VDISKCTL_UNION_BOOT_DISK_H
#define VDISKCTL_UNION_BOOT_DISK_H

#include "source.h"

#define BOOT_DISK_TRAILER	(1ULL << 20)

struct boot_disk {
	const struct source *source;
	struct range old_root;
	u64 kept;		/* bytes at the start of the source */
	u64 root_start;
	u64 size;		/* set by boot_disk_finish() */

	size_t root;		/* libfdisk's index of the partition, */
	size_t extended;	/* and of the one that holds it, if it is logical */
	bool logical;
	int fd;			/* a sparse file in memory, with the table */
	u64 *blocks;		/* the offsets of the blocks that count in it */
	size_t nr_blocks;
};

/* Reads the table, and chooses the root's place. The guest's sectors have @sector_size bytes. */
void boot_disk_start(struct boot_disk *disk, const struct source *source, unsigned int sector_size);
/* Makes the table of a disk whose root partition has @root_size bytes. */
void boot_disk_finish(struct boot_disk *disk, u64 root_size);
/* Visits the blocks of the disk that are not as in the backing. */
void boot_disk_changes(const struct boot_disk *disk,
		       void (*visit)(void *context, const u8 *block, u64 offset), void *context);
void boot_disk_free(struct boot_disk *disk);

/* The bytes at the start of the disk that its backing takes from the source. */
static inline u64 boot_disk_backed(const struct boot_disk *disk)
{
	return round_down(disk->kept, VD_BLOCK_SIZE);
}

#endif
