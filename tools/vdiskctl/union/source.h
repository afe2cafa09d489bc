/* SPDX-License-Identifier: GPL-2.0 */
/* A file system that goes into a union. It is only read, and is not trusted. */
#ifndef VDISKCTL_UNION_SOURCE_H
#define VDISKCTL_UNION_SOURCE_H

#include "open/backing.h"

/*
 * For sparse: <linux/types.h> has defined __le32 and its like already, and
 * libext2fs marks block and inode numbers as bitwise though they are counted.
 */
#define EXT2_ENDIAN_H_
#undef __bitwise
#define __bitwise
#include <ext2fs/ext2fs.h>

#define MAX_INODE_SIZE	1024

struct source {
	const char *name;
	struct json_object *record;
	struct backing *backing;
	u64 offset;		/* of the file system */
	u64 length;
	unsigned int sector_size;	/* of its partition table; 0 if it has none */
	ext2_filsys fs;
	blk64_t start;		/* its first block in the union; 0 if it must be copied */
	struct json_object *edits;	/* see edits.h; NULL if there are none */
	u64 text_bytes;		/* read and made by merging, which file_text() limits */
};

union any_inode {
	struct ext2_inode small;
	struct ext2_inode_large large;
	u8 bytes[MAX_INODE_SIZE];
};

/* A piece of a file, in bytes. */
struct run {
	u64 logical;
	u64 physical;		/* from the start of the file system */
	u64 length;
	bool unwritten;
};

void source_open(struct source *source, const struct args *args, const char *name,
		 unsigned int partition);
void source_close(struct source *source);

/* Dies with the name of the source if libext2fs has found fault with it. */
void source_check(const struct source *source, ext2_ino_t ino, errcode_t error);
void source_read(const struct source *source, void *buffer, u64 length, u64 offset);
/* Fields that the source's inodes lack are zero. */
void source_read_inode(const struct source *source, ext2_ino_t ino, union any_inode *inode);
/* Visits the blocks of a file in ascending order. */
void source_runs(const struct source *source, ext2_ino_t ino, union any_inode *inode,
		 void (*visit)(void *context, struct run run), void *context);

#endif
