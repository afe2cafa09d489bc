/* SPDX-License-Identifier: GPL-2.0 */
/* Visiting the blocks of a store, and verifying one of them. */
#ifndef DM_VDISK_STORE_WALK_H
#define DM_VDISK_STORE_WALK_H

#include "../format/record.h"
#include "lost.h"

struct vd_block {
	struct vd_ptr ptr;	/* VD_PTR_BLOCK or VD_PTR_LOST */
	struct vd_pos pos;
	u64 chunks;		/* map pages and data: how many it stands for */
	vd_map_t map;		/* the oldest that has it */
	vd_map_t disk;		/* @map itself, or the disk that it belongs to */
	bool dropped;		/* @map has been deleted, or was left by a revert */
	bool orphaned;		/* damage has cut it off from an older map, so it may come again */
	bool replaced;		/* data: the buffer has another block for this chunk */
	vd_addr_t spare[2];	/* space pages: the places they alternate with */
	int error;		/* pages: no copy is good, so nothing below is visited */
};

typedef int (*vd_visit_fn)(void *context, const struct vd_block *block);

/* A walk takes the maps in the order of the registry, and then these. */
#define VD_WALK_TABLE	(VD_MAX_GENERATION + 2)
#define VD_WALK_SPACE	(VD_MAX_GENERATION + 3)
#define VD_WALK_END	(VD_MAX_GENERATION + 4)

static inline bool vd_cursor_at_start(const struct vd_cursor *cursor)
{
	return !cursor->after && !cursor->chunk;
}

struct vd_walk {
	struct vd_cursor cursor;
	vd_gen_t since;		/* what was born up to this is skipped */
	bool damaged;		/* an older map may not reach all that it shares */
	bool passes_over;	/* the visitor may have given up a page of a fork without a trace */
	vd_visit_fn visit;
	void *context;
	struct vd_ptr leaf[VD_MAX_FANOUT];
};

/*
 * Visits at most one leaf and the pages above it, and moves the cursor on. Each
 * block is visited in the oldest map that has it. On a running store the caller
 * keeps the registry from changing, and holds a pin or, from VD_WALK_TABLE
 * on, keeps checkpoints out.
 */
int vd_walk_step(struct vd_maps *maps, struct vd_walk *walk);

/* The same for the leaf of @map over *@chunk, which it moves to where the map may have more. */
int vd_walk_leaf(struct vd_maps *maps, struct vd_walk *walk, struct vd_map *map, u64 *chunk);
/* Each visits all of its part at once. The second needs checkpoints kept out. */
int vd_walk_buffer(struct vd_maps *maps, struct vd_walk *walk);
int vd_walk_journal(struct vd_maps *maps, struct vd_walk *walk);
/* The map that a walk is in, or NULL. */
struct vd_map *vd_walk_map(struct vd_maps *maps, const struct vd_cursor *cursor);

/* Whether this map has a block that was visited in another. */
bool vd_map_reaches(struct vd_maps *maps, struct vd_map *map, const struct vd_block *block);

#endif
