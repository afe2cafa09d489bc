/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An open store is its layers. Only the files in this directory see them together.
 *
 * This is the order of all locks, outermost first. Those marked * are held across device
 * I/O, and no read or whole write that finds its pages in memory takes one of them.
 *
 *   requests  partial.locks[] *	one edit of a chunk at a time
 *   store     admin_lock *		one command, job step, start or stop at a time
 *   commit    log.commit_lock *	one commit at a time
 *             checkpoint.lock *	one checkpoint at a time
 *             flush_lock *		a flush, and the FUA writes that rely on it
 *   space     alloc.trim_lock *	free blocks are held while they are discarded
 *             lock *			the roots of the space index
 *   pages     loading[] *		one read of a page at a time
 *   devices   super_lock *		the superblock, the history, the members' states
 *             ping_lock *		asking a device whether it is still there
 *   the maps' lock, alloc.lock and trimmer.lock, of which a thread holds only one
 *   the spinlocks, of which a thread holds only one, and never in an interrupt
 *
 * A thread that holds a pin takes nothing above pages.loading, and never waits
 * for a checkpoint or a commit.
 */
#ifndef DM_VDISK_STORE_PARTS_H
#define DM_VDISK_STORE_PARTS_H

#include "jobs/jobs.h"
#include "store.h"

struct vd_store {
	struct mutex admin_lock;
	struct vd_record record;
	bool rolled_back;

	struct vd_base base;
	struct vd_format format;
	struct vd_devices devices;
	struct vd_pages pages;
	struct vd_space space;
	struct vd_maps maps;
	struct vd_commit commit;
	struct vd_requests requests;
	struct vd_jobs jobs;
};

/* Whether vd_store_start() may go ahead. */
int vd_store_startable(struct vd_store *store, struct vd_error *err);
/* With admin_lock held: whether a command may write a checkpoint. */
int vd_store_changeable(struct vd_store *store, struct vd_error *err);
/* After the replay: makes an incomplete plan complete, or refuses it. */
int vd_survivors_check(struct vd_store *store, struct vd_error *err);

#endif
