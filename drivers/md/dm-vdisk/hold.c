// SPDX-License-Identifier: GPL-2.0
#include <linux/blkdev.h>

#include "hold.h"

/* A bio that still cannot go on comes back to the list. */
static void submit_deferred(struct work_struct *work)
{
	struct vd_hold *hold = container_of(work, struct vd_hold, work);
	struct bio_list bios;
	struct bio *bio;

	spin_lock_irq(&hold->lock);
	bios = hold->deferred;
	bio_list_init(&hold->deferred);
	spin_unlock_irq(&hold->lock);

	while ((bio = bio_list_pop(&bios))) {
		hold->submit(bio);
		cond_resched();
	}
}

static void wake_deferred(struct vd_hold *hold)
{
	lockdep_assert_held(&hold->lock);
	if (!bio_list_empty(&hold->deferred))
		queue_work(hold->queue, &hold->work);
}

/*
 * A noflush suspend must not wait for the bio, so device-mapper gets it back, for the next
 * table. If such a suspend begins later, its vd_hold_interrupt() brings the bio here again.
 */
static void defer(struct vd_hold *hold, struct dm_target *ti, struct bio *bio, bool interrupted)
{
	unsigned long flags;
	bool requeue;

	spin_lock_irqsave(&hold->lock, flags);
	requeue = dm_noflush_suspending(ti);
	if (!requeue) {
		bio_list_add(&hold->deferred, bio);
		/* What turned it away may be over already. */
		if (interrupted ? !hold->interrupts : !hold->held)
			wake_deferred(hold);
	}
	spin_unlock_irqrestore(&hold->lock, flags);

	if (requeue) {
		bio->bi_status = BLK_STS_DM_REQUEUE;
		bio_endio(bio);
	}
}

bool vd_hold_enter(struct vd_hold *hold, struct dm_target *ti, struct bio *bio)
{
	if (likely(percpu_ref_tryget_live(&hold->in_flight)))
		return true;
	defer(hold, ti, bio, false);
	return false;
}

void vd_hold_retry(struct vd_hold *hold, struct dm_target *ti, struct bio *bio)
{
	defer(hold, ti, bio, true);
}

/* The store interrupts only while the count says so, or retries would spin. */
void vd_hold_interrupt(struct vd_hold *hold, bool on)
{
	mutex_lock(&hold->interrupt_lock);
	if (!on && hold->interrupts == 1)
		vd_store_interrupt_waits(hold->store, false);

	spin_lock_irq(&hold->lock);
	hold->interrupts += on ? 1 : -1;
	wake_deferred(hold);
	spin_unlock_irq(&hold->lock);

	if (on && hold->interrupts == 1)
		vd_store_interrupt_waits(hold->store, true);
	mutex_unlock(&hold->interrupt_lock);
}

static void set_held(struct vd_hold *hold, bool held)
{
	spin_lock_irq(&hold->lock);
	hold->held = held;
	spin_unlock_irq(&hold->lock);
}

static void note_drained(struct percpu_ref *ref)
{
	complete(&container_of(ref, struct vd_hold, in_flight)->drained);
}

void vd_hold_begin(struct vd_hold *hold)
{
	set_held(hold, true);
	percpu_ref_kill(&hold->in_flight);
	vd_hold_interrupt(hold, true);
	wait_for_completion(&hold->drained);
}

void vd_hold_end(struct vd_hold *hold)
{
	percpu_ref_reinit(&hold->in_flight);
	set_held(hold, false);
	vd_hold_interrupt(hold, false);
}

int vd_hold_init(struct vd_hold *hold, void (*submit)(struct bio *bio))
{
	*hold = (struct vd_hold){ .submit = submit };
	init_completion(&hold->drained);
	INIT_WORK(&hold->work, submit_deferred);
	mutex_init(&hold->interrupt_lock);
	spin_lock_init(&hold->lock);

	hold->queue = alloc_ordered_workqueue("vdisk-hold", WQ_MEM_RECLAIM);
	if (!hold->queue)
		return -ENOMEM;
	if (!percpu_ref_init(&hold->in_flight, note_drained, PERCPU_REF_ALLOW_REINIT, GFP_KERNEL))
		return 0;
	destroy_workqueue(hold->queue);
	return -ENOMEM;
}

void vd_hold_exit(struct vd_hold *hold)
{
	destroy_workqueue(hold->queue);
	percpu_ref_exit(&hold->in_flight);
	mutex_destroy(&hold->interrupt_lock);
}
