// SPDX-License-Identifier: GPL-2.0
#include "base.h"

/*
 * Unbound work leaves the submitter's CPU free to submit, which is also what lets small
 * writes meet in a batch. A commit mostly waits, and the submitter of a lone batch is waiting,
 * so those two stay where they are quickest to wake.
 */
int vd_base_open(struct vd_base *base)
{
	static const struct {
		const char *name;
		unsigned int flags;
	} queues[VD_NR_QUEUES] = {
		[VD_QUEUE_IO] = { "io", WQ_UNBOUND },
		[VD_QUEUE_CHECKPOINT] = { "checkpoint", WQ_UNBOUND },
		[VD_QUEUE_COMMIT] = { "commit", WQ_PERCPU | WQ_HIGHPRI },
		[VD_QUEUE_INSTALL] = { "install", WQ_UNBOUND },
		[VD_QUEUE_INSTALL_HERE] = { "install-here", WQ_PERCPU | WQ_HIGHPRI },
		[VD_QUEUE_DISCARD] = { "discard", WQ_PERCPU },
		[VD_QUEUE_PARTIAL] = { "partial", WQ_PERCPU },
	};

	spin_lock_init(&base->timer_lock);
	init_waitqueue_head(&base->progress_wait);
	for (unsigned int i = 0; i < VD_NR_QUEUES; i++) {
		base->queues[i] = alloc_workqueue("vdisk-%s", WQ_MEM_RECLAIM | queues[i].flags, 0,
						  queues[i].name);
		if (!base->queues[i])
			return -ENOMEM;
	}
	return 0;
}

void vd_base_exit(struct vd_base *base)
{
	/* The last completion may still be putting its batch away, or waking a queue. */
	for (unsigned int i = VD_NR_QUEUES; i--; )
		if (base->queues[i])
			drain_workqueue(base->queues[i]);
	cancel_delayed_work_sync(base->admit_work);
	for (unsigned int i = 0; i < VD_NR_QUEUES; i++)
		if (base->queues[i])
			destroy_workqueue(base->queues[i]);
}

void vd_fail(struct vd_base *base, const char *why, int error)
{
	if (!vd_failed(base))
		DMERR("the store has failed and takes no more writes: %s (error %d)", why, error);
	WRITE_ONCE(base->failed, true);
	vd_progress(base);
	vd_wake_writes(base);
	vd_notify(base);
}

void vd_wake_writes(struct vd_base *base)
{
	/* A write that is not counted yet wakes itself, and then sees what the caller changed. */
	smp_mb();
	if (atomic_read(&base->nr_waiting))
		mod_delayed_work(base->queues[VD_QUEUE_IO], base->admit_work, 0);
}

void vd_want_checkpoint(struct vd_base *base, unsigned long delay)
{
	unsigned long deadline = jiffies + delay;

	spin_lock(&base->timer_lock);
	if (vd_running(base) && (!base->armed || time_before(deadline, base->deadline))) {
		base->armed = true;
		base->deadline = deadline;
		mod_delayed_work(base->queues[VD_QUEUE_CHECKPOINT], base->checkpoint_work, delay);
	}
	spin_unlock(&base->timer_lock);
}

void vd_timer_disarm(struct vd_base *base)
{
	spin_lock(&base->timer_lock);
	base->armed = false;
	cancel_delayed_work(base->checkpoint_work);
	spin_unlock(&base->timer_lock);
}

bool vd_timer_due(struct vd_base *base)
{
	bool due;

	spin_lock(&base->timer_lock);
	due = base->armed && time_after_eq(jiffies, base->deadline);
	spin_unlock(&base->timer_lock);
	return due;
}
