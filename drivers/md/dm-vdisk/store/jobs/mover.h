/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The mover: one step of any job that moves blocks. The jobs differ only in what they choose.
 *
 * A step goes through the maps of one family side by side, a leaf at a time. It copies the data
 * that is chosen, and then relocates all of it at once. Each step rewrites the upper pages of
 * every snapshot, so it is as long as the room, the guests and the user's commands allow.
 * Nothing is left in flight between two steps.
 */
#ifndef DM_VDISK_STORE_MOVER_H
#define DM_VDISK_STORE_MOVER_H

#include "../maps/relocate.h"
#include "jobs.h"

#define VD_LOAD_BLOCKS		256
#define VD_ALL_MEMBERS		((u16)~0U)

struct vd_mover;

/* What a job wants of a step. */
struct vd_rule {
	/* May call vd_mover_take() for a block. It runs under a pin, and may be NULL. */
	int (*choose)(struct vd_mover *mover, const struct vd_block *block);
	enum vd_fit fit;
	const struct vd_runs *vacating;
	u64 most;			/* blocks, or 0 */
};

/* The blocks that are read or written together. */
struct vd_load {
	unsigned int count;
	struct vd_relocated *blocks[VD_LOAD_BLOCKS];
	void *buffers[VD_LOAD_BLOCKS];
	union {
		struct vd_io ios[VD_LOAD_BLOCKS];
		struct vd_mirror mirrors[2 * VD_LOAD_BLOCKS];
	};
};

struct vd_mover {
	struct vd_jobs *jobs;
	struct vd_rule *rule;
	u64 chunk;			/* the first of the next leaf */
	u64 visited;			/* blocks, with all their copies */

	u64 first;			/* where the step began */
	u64 again;			/* the first leaf with a block that has to be tried again */
	u64 unreadable;			/* the end of a page that cannot be read */
	int error;			/* why a block has to be tried again */
	bool chosen;			/* something in this leaf */
	bool writing;			/* since vd_members_begin_move() */
	u32 members;			/* that were in use when the writing began */
	unsigned int limit;		/* for the next */
	unsigned int nr_taken;
	unsigned int nr_waiting;	/* of those, that have not been copied */
	unsigned int nr_pages;		/* that will have to be written anew */
	unsigned int pages_here;
	unsigned int units;
	unsigned int bytes;		/* of I/O, that the host has not been told of */
	struct list_head *copied;	/* the last block that has been dealt with */
	struct vd_walk walk;
	struct vd_load load;
	struct vd_relocation relocation;
};

/* Returns an ERR_PTR() on failure. */
struct vd_mover *vd_mover_begin(struct vd_jobs *jobs, struct vd_rule *rule,
				const struct vd_family *family, u64 chunk);
/*
 * Chooses a block in the next leaf, or above it. Its copies in the bits of @leave move to one of
 * @members. It ends up with as many copies as a new block gets.
 */
int vd_mover_take(struct vd_mover *mover, struct vd_map *map, const struct vd_ptr *ptr,
		  struct vd_pos pos, unsigned int leave, u16 members);
/* Goes through the next leaf of every map, and on to where one of them has more. */
int vd_mover_walk(struct vd_mover *mover);
bool vd_mover_spent(struct vd_mover *mover);
/*
 * Relocates what was taken, unless @error is set, and frees the mover. It moves @cursor past
 * all that is done, also if it fails. Returns the bytes of I/O that are left to be reported.
 * -EXFULL: there is room, but not of the kind that the rule asks for.
 */
int vd_mover_end(struct vd_mover *mover, struct vd_cursor *cursor, int error);

/* A step of a pass through all families. Returns 0 at its end. */
int vd_mover_pass(struct vd_jobs *jobs, struct vd_rule *rule, struct vd_cursor *cursor);

/* The I/O: carry.c */

/* Reads, verifies and writes the data in the load. What fails stays, and is noted. */
void vd_carry_data(struct vd_mover *mover);
/* For struct vd_relocation. The pages are written by the time that the second returns. */
int vd_carry_page(struct vd_relocation *relocation, struct vd_relocated *block, void *page);
int vd_carry_finish(struct vd_mover *mover);
/* Reports what has no good copy, unless it is a device that is gone. */
int vd_carry_skip(struct vd_mover *mover, struct vd_map *map, u64 first, u64 count);

#endif
