/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A small store with many disks, which uses the chunks of a specimen:
 *
 *   (fork) -+- main@newer --- main
 *           +- left@own -+- left
 *           |            +- deep
 *           +- right
 *   other@own --- other           a family with sectors of 4 KiB
 *
 * Several disks have flushed writes that are only in the log.
 */
#ifndef NATIVE_TREE_H
#define NATIVE_TREE_H

#include "specimen.h"

enum tree_member {
	TREE_MAIN, TREE_FORK, TREE_NEWER, TREE_LEFT, TREE_RIGHT, TREE_LEFT_OWN, TREE_DEEP,
	TREE_OTHER, TREE_OTHER_OWN, NR_TREE_MEMBERS
};

struct tree {
	vd_map_t maps[NR_TREE_MEMBERS];
	u32 stamps[NR_TREE_MEMBERS][SPECIMEN_CHUNKS];
};

struct tree_losses {
	bool chunks[NR_TREE_MEMBERS][SPECIMEN_CHUNKS];
	unsigned int count;
};

/*
 * Each member is followed by @padding empty disks, which spread the members over the catalog's
 * pages. The store is left as a crash would leave it, and with @merging in the middle of a merge.
 */
struct host *tree_create(struct shape shape, struct tree *tree, unsigned int padding, bool merging);

/* Reads all but the fork. Wrong data fails the test; an error counts as a loss. */
struct tree_losses tree_read(struct host *host, const struct tree *tree);

#endif
