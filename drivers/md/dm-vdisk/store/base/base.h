/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The base layer: the condition of the store as a whole, its counters and its work queues.
 * It is also how a lower layer asks a higher one for something, without calling it.
 *
 * Only opening and closing sleep, and no function needs a lock. None is for interrupts.
 */
#ifndef DM_VDISK_STORE_BASE_H
#define DM_VDISK_STORE_BASE_H

#include <linux/atomic.h>
#include <linux/device-mapper.h>
#include <linux/err.h>
#include <linux/jiffies.h>
#include <linux/lockdep.h>
#include <linux/mempool.h>
#include <linux/mutex.h>
#include <linux/slab.h>
#include <linux/spinlock.h>
#include <linux/string.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "error.h"
#include "limits.h"

#define DM_MSG_PREFIX "vdisk"

#define VD_CHECKPOINT_INTERVAL	(30 * HZ)
#define VD_CHECKPOINT_SOON	HZ

/* Work on one queue never waits for work on the same or a later one. */
enum vd_queue {
	VD_QUEUE_IO,		/* waits for devices only */
	VD_QUEUE_CHECKPOINT,
	VD_QUEUE_COMMIT,
	VD_QUEUE_INSTALL,
	VD_QUEUE_INSTALL_HERE,	/* the same, on this CPU */
	VD_QUEUE_DISCARD,
	VD_QUEUE_PARTIAL,
	VD_NR_QUEUES
};

struct vd_base {
	bool salvage;			/* see struct vd_open_params */
	u32 salvaged;			/* VD_SALVAGED_* */
	bool started;			/* ever */
	bool running;
	bool stalled;			/* a frozen checkpoint waits for a device to have room */
	bool failed;
	atomic64_t detected;
	atomic64_t healed;
	atomic64_t unrecoverable;

	struct workqueue_struct *queues[VD_NR_QUEUES];
	atomic_t progress;		/* changes whenever there may be new room */
	wait_queue_head_t progress_wait;

	void (*event)(void *context);	/* the host's */
	bool (*may_go_on)(void *context, unsigned int bytes);
	void *context;
	atomic_t nr_commands;			/* that wait for the step of a job to end */
	struct delayed_work *admit_work;	/* the requests layer's, for */
	atomic_t nr_waiting;			/* the writes that wait for room */
	struct delayed_work *checkpoint_work;	/* the commit layer's */
	spinlock_t timer_lock;		/* protects what follows */
	bool armed;
	unsigned long deadline;
};

int vd_base_open(struct vd_base *base);
/* Waits for all work to end. */
void vd_base_exit(struct vd_base *base);

#define vd_running(base)	READ_ONCE((base)->running)
#define vd_stalled(base)	READ_ONCE((base)->stalled)
#define vd_failed(base)		READ_ONCE((base)->failed)

/* From now on nothing is written. The last checkpoint and the log stay whole. */
void vd_fail(struct vd_base *base, const char *why, int error);

static inline void vd_notify(struct vd_base *base)
{
	if (base->event)
		base->event(base->context);
}

static inline void vd_progress(struct vd_base *base)
{
	atomic_inc(&base->progress);
	wake_up_all(&base->progress_wait);
}

/* Has the writes that wait for room look again. */
void vd_wake_writes(struct vd_base *base);

/* Has a checkpoint start within @delay jiffies, if the store is running. */
void vd_want_checkpoint(struct vd_base *base, unsigned long delay);
bool vd_timer_due(struct vd_base *base);
void vd_timer_disarm(struct vd_base *base);

#endif
