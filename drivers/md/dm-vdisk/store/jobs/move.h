/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The jobs that move blocks: defrag, balance, remove and copies, and the defrag that the store
 * does by itself. One exists at a time, beside any other job, and waits for that. So a move
 * never keeps a snapshot from being deleted, and never meets a merge.
 */
#ifndef DM_VDISK_STORE_MOVE_H
#define DM_VDISK_STORE_MOVE_H

#include "../requests/requests.h"
#include "job-status.h"

struct vd_jobs;

enum vd_defrag_stage {
	VD_DEFRAG_ORDER,		/* puts the data of a disk in order, in long free runs */
	VD_DEFRAG_CHOOSE,		/* chooses regions, */
	VD_DEFRAG_VACATE,		/* and empties them into holes, which makes such runs */
};

/* None of this is durable. After a crash a defrag goes on with the first stage. */
struct vd_defrag {
	enum vd_defrag_stage stage;
	bool automatic;
	bool last;			/* the disks are done */
	bool stuck;			/* nothing has been put in order since regions were emptied */
	u64 reserve;			/* what an automatic one keeps back for emptying regions */
	u64 choice;			/* the address that choosing goes on from */
	struct vd_runs vacating;
	struct vd_cursor pass;
};

struct vd_move {
	/* These change with the maps locked, for the status. */
	int error;
	u64 moved;			/* blocks, since the open */
	u64 tidied;			/* those of them that the store has moved by itself */

	unsigned int failures;		/* steps in a row that have got nowhere */
	struct vd_moves refusals;
	bool skipped;			/* this step has passed over something unreadable */
	struct vd_defrag defrag;
	struct vd_cursor tidy;		/* of the automatic defrag */
};

/* move.c */

/* Starts a defrag of @disk, or a balance. */
int vd_move_start(struct vd_jobs *jobs, enum vd_job_kind kind, struct vd_map *disk,
		  struct vd_error *err);
/* Refuses a move if there is one. */
int vd_move_check_none(struct vd_jobs *jobs, struct vd_error *err);
/* Returns -ENOSPC unless @have blocks are as many as are @needed. */
int vd_move_check_room(u64 have, u64 needed, const char *what, struct vd_error *err);
/* With the maps locked. The second is for a freeze. */
void vd_move_begin(struct vd_jobs *jobs, const struct vd_move_record *move);
void vd_move_end(struct vd_jobs *jobs, int error);
/* Both return their bytes of I/O. */
int vd_move_step(struct vd_jobs *jobs);
int vd_tidy_step(struct vd_jobs *jobs);
/* With the maps locked: whether the store should defragment itself when it is idle. */
bool vd_tidy_due(struct vd_jobs *jobs);

/* The steps of each kind move @cursor on, also if they fail. They return 0 at the end. */
int vd_defrag_step(struct vd_jobs *jobs, struct vd_cursor *cursor);
int vd_balance_step(struct vd_jobs *jobs, struct vd_cursor *cursor);
int vd_reshape_step(struct vd_jobs *jobs, struct vd_cursor *cursor);

/* defrag.c */

void vd_defrag_reset(struct vd_defrag *defrag);
/* Of @count pointers to neighbouring chunks, the @pairs that both have data born after @floor. */
struct vd_order {
	unsigned int pairs;
	unsigned int breaks;		/* those that do not follow each other on the devices */
};

struct vd_order vd_order_of(const struct vd_ptr *ptrs, unsigned int count, vd_gen_t floor);

/* reshape.c */

/* See vd_store_reshape(). */
int vd_reshape_start(struct vd_jobs *jobs, const struct vd_reshape *reshape, struct vd_error *err);
/* After the last step. It fails if blocks have been left, and otherwise ends the job. */
int vd_reshape_finish(struct vd_jobs *jobs);
/* Within a freeze. */
void vd_reshape_cancel(struct vd_jobs *jobs);

#endif
