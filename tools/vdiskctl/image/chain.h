/* SPDX-License-Identifier: GPL-2.0 */
/* An image and its parents, with every file that they name vetted. */
#ifndef VDISKCTL_IMAGE_CHAIN_H
#define VDISKCTL_IMAGE_CHAIN_H

#include "detect.h"
#include "qemu.h"

#define IMAGE_MAX_LAYERS	(VD_MAX_SNAPSHOTS + 1)

struct image_file {
	char *path;		/* absolute */
	struct stat stat;
	u64 size;
	u64 start;		/* of the part of the disk whose data it holds */
};

struct image_snapshot {
	char *id;
	char *name;
	u64 time;
	u64 size;		/* of the disk at that time */
};

enum extent_kind {
	EXTENT_ZERO,
	EXTENT_PLAIN,		/* lies as it is in a file */
	EXTENT_CODED,		/* only QEMU can read it */
};

struct extent {
	u64 offset;
	u64 length;
	enum extent_kind kind;
	unsigned int file;	/* these two are for EXTENT_PLAIN */
	u64 file_offset;
};

/* Ascending. What it leaves out shows the parent. */
struct extent_list {
	struct extent *list;
	size_t count;
};

struct layer {
	struct layer *parent;
	struct layer *child;
	char *path;
	enum image_format format;
	/* @path is a URL. It has no files, and stands for its own parents too. */
	bool remote;
	bool compressed_vmdk;
	const char *vhd_size_rule;	/* for QEMU, or NULL to leave the choice to it */
	u64 vhd_size;		/* the true one, which @size is too without ALLOW_CUT_VHD */
	u64 size;
	struct image_file *files;	/* itself, then its data file or its extents */
	unsigned int nr_files;
	struct image_snapshot *snapshots;	/* internal ones, oldest first */
	unsigned int nr_snapshots;
	struct extent_list map;
};

/* What an image may name. */
#define ALLOW_OUTSIDE		0x1
#define ALLOW_PROTOCOLS		0x2
/* Leaves the size of a VHD to QEMU, for a store that was made on that size. */
#define ALLOW_CUT_VHD		0x4

/* Returns the top layer. Refuses a chain that is truncated, broken or in use. */
struct layer *chain_open(const char *path, enum image_format format, unsigned int allow);
void chain_free(struct layer *top);
/* Adds the paths of the chain's files, as far as it can be followed. Never dies. */
void chain_list_files(const char *path, enum image_format format, struct words *paths);

/* Has a VHD served at @size, if that is one of its two. Its map is of no use afterwards. */
void layer_choose_vhd_size(struct layer *layer, u64 size);

/* QEMU's file name for @layer, with its parents or with nothing beneath it. */
char *layer_name(const struct layer *layer, bool with_parents);
/* Serves @layer read-only, or its internal @snapshot unless that is NULL. */
void layer_serve(struct server *server, const struct layer *layer, bool with_parents,
		 const struct image_snapshot *snapshot, bool for_kernel);

#endif
