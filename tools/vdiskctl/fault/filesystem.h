/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pointers of a file system, and the blocks to aim them at.
 *
 * The file systems' libraries define types that clash with the kernel's, so
 * this header and the files that implement it use the C library alone.
 */
#ifndef VDISKCTL_FAULT_FILESYSTEM_H
#define VDISKCTL_FAULT_FILESYSTEM_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#define FS_MAX_POINTERS		32
#define FS_MAX_TARGETS		48

/* How far the search for sample files goes. */
#define FS_MAX_ENTRIES		100000
#define FS_MAX_DEPTH		8

/* The block of a target that this image does not have. */
#define FS_NO_BLOCK		UINT64_MAX
/* Out of range in all but the largest file systems. */
#define FS_FAR_BLOCK		0xfffffff0ULL

enum fs_pointer_state {
	FS_ABSENT,		/* this image has nothing of the kind */
	FS_RESIDENT,		/* what it would point at lies in the record itself */
	FS_PRESENT,
};

struct fs_pointer {
	const char *name;
	enum fs_pointer_state state;
	uint64_t offset;	/* of its bytes in the image */
	unsigned int width;
	uint64_t block;		/* what it points at, */
	uint64_t count;		/* and how many blocks from there */
	uint64_t record_offset;	/* the inode, MFT record or the like that holds it */
	unsigned int record_size;
	uint64_t inode;		/* whose pointer it is; for sample files, also @path */
	char path[PATH_MAX];
};

struct fs_target {
	const char *name;
	uint64_t block;
	bool replica;
};

struct fs_survey {
	const char *name;	/* of the file system */
	const struct fs_type *type;
	unsigned int block_size;
	struct fs_pointer pointers[FS_MAX_POINTERS];
	unsigned int nr_pointers;
	struct fs_target targets[FS_MAX_TARGETS];
	unsigned int nr_targets;
	void *private;
};

/* Functions that return a string return NULL, or why they failed. */
struct fs_type {
	const char *names[4];	/* as libblkid has them, and then NULL */
	/* Fills in the block size, pointers and targets. Writes nothing. */
	const char *(*open)(struct fs_survey *survey, const char *path);
	/* Changes @record, as it lies on disk, so that pointer @index points at @block. */
	const char *(*aim)(const struct fs_survey *survey, unsigned int index, uint64_t block,
			   bool fix_checksum, uint8_t *record);
	void (*close)(struct fs_survey *survey);
};

extern const struct fs_type ext_type;
extern const struct fs_type ntfs_type;

/*
 * Of each kind of file, the first that is found lends its pointer, and the
 * second is the target, so that the two differ.
 */
#define FS_SAMPLES		2

#endif
