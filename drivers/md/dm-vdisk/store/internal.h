/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state of an open store. Only files in store/ include this.
 *
 * Locks, outermost first. Those marked * are held across device I/O, and no
 * read or whole write that finds its pages in memory takes one of them.
 *
 *   partial.locks[] *		one edit of a chunk at a time
 *   admin_lock *		job steps, snapshot changes, start and stop
 *   log.commit_lock *		one commit at a time
 *   checkpoint.lock *		one checkpoint at a time
 *   flush_lock *		a flush, and the FUA writes that rely on it
 *   alloc.trim_lock *		free blocks are held while they are discarded
 *   space.lock *		the roots of the space index
 *   pages.loading[] *		one read of a page at a time
 *   super_lock *		the superblock, the history, the members' states
 *   probe.lock *		asking a device whether it is still there
 *   map.lock, alloc.lock,	never two
 *   trimmer.lock
 *   the spinlocks		never two, and never from an interrupt
 *
 * A thread that holds a pin takes nothing above pages.loading, and never waits
 * for a checkpoint or a commit.
 */
#ifndef DM_VDISK_STORE_INTERNAL_H
#define DM_VDISK_STORE_INTERNAL_H

#include <linux/device-mapper.h>
#include <linux/err.h>
#include <linux/kernel.h>
#include <linux/lockdep.h>
#include <linux/mempool.h>
#include <linux/mutex.h>
#include <linux/slab.h>
#include <linux/spinlock.h>
#include <linux/string.h>
#include <linux/wait.h>

#include "base/error.h"
#include "commit/checkpoint.h"
#include "commit/log.h"
#include "devices/assemble.h"
#include "devices/backing.h"
#include "devices/copies.h"
#include "devices/history.h"
#include "devices/member.h"
#include "devices/super.h"
#include "format/crypto.h"
#include "jobs/jobs.h"
#include "maps/lost.h"
#include "maps/maps.h"
#include "maps/snapshots.h"
#include "pages/pages.h"
#include "pages/pin.h"
#include "requests/request.h"
#include "space/alloc.h"
#include "space/budget.h"
#include "space/index.h"
#include "space/trim.h"

#define DM_MSG_PREFIX "vdisk"

/* Work on one queue never waits for work on the same or a later one. */
enum vd_queue {
	VD_QUEUE_IO,		/* waits for devices only */
	VD_QUEUE_CHECKPOINT,
	VD_QUEUE_COMMIT,
	VD_QUEUE_INSTALL,
	VD_QUEUE_DISCARD,
	VD_QUEUE_PARTIAL,
	VD_NR_QUEUES
};

struct vd_store {
	/* Fixed by the open. */
	u8 uuid[VD_UUID_SIZE];
	unsigned int copies;
	unsigned int sector_size;
	enum vd_checksum checksum;
	enum vd_cipher cipher;
	bool spread;
	bool salvage;
	bool rolled_back;
	u64 backing_size;
	u64 backing_print;
	void (*event)(void *context);
	void *context;
	struct vd_crypto crypto;
	struct workqueue_struct *queues[VD_NR_QUEUES];
	mempool_t scratch;		/* of VD_SCRATCH_SIZE; one to a thread */

	struct mutex admin_lock;	/* protects what follows */
	bool started;			/* ever */
	bool running;
	bool clean;			/* nothing will be logged after the next checkpoint */
	u32 salvaged;
	struct vd_device *backing;
	struct vd_backing_guard backing_guard;
	struct vd_plan plan;

	struct mutex flush_lock;	/* so that no flush hides the failure of another */
	struct vd_flush flush;

	struct mutex super_lock;	/* protects what follows */
	struct vd_super super;
	struct vd_history history;
	struct vd_member members[VD_MAX_DEVICES];
	unsigned int nr_members;
	struct vd_shadow shadow;
	u64 misses;			/* counts the times that a member fell behind */
	vd_gen_t durable;		/* the last checkpoint */

	/* Under map.lock. */
	struct vd_map map;
	struct vd_log log;
	struct vd_snapshots snapshots;
	struct vd_merge merge;
	struct vd_job job;
	u64 size;
	u32 flags;			/* VD_FLAG_UNFINISHED, _SCRATCH and _LEAKED */

	struct vd_pages pages;
	struct vd_space space;
	struct vd_alloc alloc;
	struct vd_budget budget;
	struct vd_trimmer trimmer;
	struct vd_checkpoint checkpoint;
	struct vd_writer writer;
	struct vd_partial partial;
	struct vd_pins pins;
	struct vd_probe probe;
	struct vd_lost lost;

	bool failed;
	atomic_t progress;		/* changes whenever there may be new room */
	wait_queue_head_t progress_wait;
	atomic64_t detected;
	atomic64_t healed;
	atomic64_t unrecoverable;
	atomic64_t backing_errors;
	bool backing_failed;
};

static inline u64 vd_store_chunks(const struct vd_store *store)
{
	return DIV_ROUND_UP(READ_ONCE(store->size), VD_BLOCK_SIZE);
}

static inline bool vd_store_failed(const struct vd_store *store)
{
	return READ_ONCE(store->failed);
}

static inline bool vd_store_stalled(const struct vd_store *store)
{
	return READ_ONCE(store->checkpoint.stalled);
}

static inline bool vd_store_damaged(const struct vd_store *store)
{
	return READ_ONCE(store->lost.count) || vd_lost_has_unlisted(&store->lost);
}

static inline void vd_notify(struct vd_store *store)
{
	if (store->event)
		store->event(store->context);
}

static inline void vd_progress(struct vd_store *store)
{
	atomic_inc(&store->progress);
	wake_up_all(&store->progress_wait);
}

/* From now on nothing is written. The last checkpoint and the log stay whole. */
void vd_store_fail(struct vd_store *store, const char *why, int error);

/* Waits for the reads in flight, which may be using a device that is being let go. */
void vd_store_drain(struct vd_store *store);

/* Whether vd_store_start() may go ahead: open.c */
int vd_store_startable(struct vd_store *store, struct vd_error *err);

/* Frees what only a store that has been started has. */
void vd_store_unprepare(struct vd_store *store);

int vd_check_disk_size(u64 size, unsigned int sector_size, struct vd_error *err);

/* Whether a checkpoint may be written, for requests from outside. */
int vd_store_changeable(struct vd_store *store, struct vd_error *err);

typedef int (*vd_check_fn)(struct vd_store *store, void *context, struct vd_error *err);

/* Takes admin_lock, and makes @change durable if @check allows it. Either may be NULL. */
int vd_store_change(struct vd_store *store, vd_check_fn check, vd_change_fn change, void *context,
		    struct vd_error *err);

#endif
