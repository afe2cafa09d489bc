/* SPDX-License-Identifier: GPL-2.0 */
/* The merged tree of names: which file of which source each name stands for. */
#ifndef VDISKCTL_UNION_TREE_H
#define VDISKCTL_UNION_TREE_H

#include "source.h"

struct origin {
	const struct source *source;	/* NULL for a lost+found that no source had */
	ext2_ino_t ino;
	const char *text;		/* if not NULL, it replaces the content */
};

struct tree_entry {
	char *name;
	u32 node;
};

/* An inode of the union. Node 0 is the root. */
struct tree_node {
	struct origin origin;
	u16 mode;
	u32 links;
	u32 parent;		/* with @name, the first of its names */
	const char *name;
	struct tree_entry *entries;	/* of a directory */
	u32 nr_entries;
	struct origin *merged;	/* the directories that make it up, the winner first */
	u32 nr_merged;
};

struct tree {
	struct tree_node *nodes;
	u32 count;
	u32 nr_directories;
	u64 nr_clashes;
	/* Called for each file or directory that another hides. May be NULL. */
	void (*clash)(void *context, const char *path, const struct source *winner,
		      const struct source *hidden);
	void *context;
};

/* Of two sources that have the same name, the earlier wins, or the @later. */
void tree_merge(struct tree *tree, const struct source *sources, unsigned int count, bool later);
/* The path of @name in the directory @node, or of @node itself if @name is NULL. */
char *tree_path(const struct tree *tree, u32 node, const char *name);
void tree_free(struct tree *tree);

#endif
