/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeps the guests' writes, discards and flushes away from a store for a moment.
 *
 * Two things concern a whole store, though they are done for one of its tables. Its devices
 * change only while no write is in flight. And a noflush suspend takes back the writes that
 * wait for room, which the store can do only for all disks at once. The writes of the other
 * tables are kept here meanwhile, and then submitted again. Reads always go on.
 */
#ifndef DM_VDISK_HOLD_H
#define DM_VDISK_HOLD_H

#include <linux/bio.h>
#include <linux/completion.h>
#include <linux/device-mapper.h>
#include <linux/percpu-refcount.h>

#include "store/store.h"

struct vd_hold {
	struct percpu_ref in_flight;	/* dead during a hold */
	struct completion drained;
	struct vd_store *store;		/* the owner sets it before any I/O */
	void (*submit)(struct bio *bio);
	struct workqueue_struct *queue;
	struct work_struct work;

	struct mutex interrupt_lock;	/* keeps the store in step with @interrupts */
	spinlock_t lock;		/* protects the rest */
	struct bio_list deferred;
	unsigned int interrupts;
	bool held;
};

/* @submit gets each deferred bio, from a work queue. */
int vd_hold_init(struct vd_hold *hold, void (*submit)(struct bio *bio));
void vd_hold_exit(struct vd_hold *hold);

/*
 * Returns true if @bio may go to the store, and counts it until vd_hold_leave().
 * Otherwise the hold has taken it.
 */
bool vd_hold_enter(struct vd_hold *hold, struct dm_target *ti, struct bio *bio);

static inline void vd_hold_leave(struct vd_hold *hold)
{
	percpu_ref_put(&hold->in_flight);
}

/* Takes a bio that the store has ended with -ERESTART, after it has left. Any context. */
void vd_hold_retry(struct vd_hold *hold, struct dm_target *ti, struct bio *bio);

/* Nothing waits in the store for room until each call with @on has had one without. */
void vd_hold_interrupt(struct vd_hold *hold, bool on);

/* Returns when no write is in flight. There is one hold at a time. */
void vd_hold_begin(struct vd_hold *hold);
void vd_hold_end(struct vd_hold *hold);

#endif
