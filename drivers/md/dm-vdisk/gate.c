// SPDX-License-Identifier: GPL-2.0
/*
 * A hibernating kernel copies its memory and then runs on, to save that image.
 * The restored kernel knows nothing of what happened after the copy. If a store
 * wrote a checkpoint in that time, the restored one would overwrite its blocks.
 *
 * So every write to a device waits at a gate, from before the copy until tasks
 * are thawed, whichever thread submits it. Writes that have already passed need
 * not be waited for: the image has them as pending, so at worst they are done
 * twice, and whatever depends on them stops at the gate. For the same reason
 * the order in which stacked stores are closed does not matter.
 *
 * The gates close as devices are put to sleep, because tasks are frozen by then,
 * and freezing them and making room for the image both need writes. A device's
 * prepare method is too early: some kernels call it before either. The gates open
 * from a freezable work queue, because file systems may write as they are thawed,
 * which is before the notifiers run.
 */
#include <linux/device-mapper.h>
#include <linux/device.h>
#include <linux/pm_domain.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

#include "gate.h"

#define DM_MSG_PREFIX "vdisk"

/* The hibernating task is taken to be waiting for us once it has not run for this long. */
#define STALL_TIME	(20 * HZ)

static DEFINE_MUTEX(gates_lock);
static LIST_HEAD(gates);
static struct workqueue_struct *wake_queue;
static struct device *sleep_device;

static bool is_closed(struct vd_gate *gate)
{
	return READ_ONCE(gate->state) == VD_GATE_CLOSED;
}

int vd_gate_pass_io(struct vd_gate *gate, bool writes)
{
	enum vd_gate_state state;

	wait_event_idle(gate->wait, (state = READ_ONCE(gate->state)) != VD_GATE_CLOSED || !writes);
	return state == VD_GATE_BARRED ? -EIO : 0;
}

/* The CPU time of the task that is putting the system to sleep, or 0 if none is. */
static u64 sleeper_runtime(void)
{
	struct task_struct *process, *thread;
	u64 runtime = 0;

	rcu_read_lock();
	for_each_process_thread(process, thread)
		if (thread->flags & PF_SUSPEND_TASK)
			runtime = READ_ONCE(thread->se.sum_exec_runtime);
	rcu_read_unlock();
	return runtime;
}

static void refuse(struct vd_gate *gate)
{
	if (!READ_ONCE(gate->refusing))
		DMERR("a hibernation image cannot be stored on a vdisk; use another resume device");
	WRITE_ONCE(gate->refusing, true);
	wake_up_all(&gate->wait);
}

/*
 * A late write, such as writeback, waits. A write of the image itself would wait
 * for ever, so it fails, and the hibernation with it. If it comes through another
 * thread, as from dm-crypt, it shows only in that the hibernation stands still.
 */
int vd_gate_pass_guest_write(struct vd_gate *gate)
{
	while (is_closed(gate)) {
		u64 runtime = sleeper_runtime();

		if (current->flags & PF_SUSPEND_TASK)
			refuse(gate);
		if (READ_ONCE(gate->refusing))
			return -EIO;
		if (!wait_event_idle_timeout(gate->wait,
					     !is_closed(gate) || READ_ONCE(gate->refusing),
					     STALL_TIME) &&
		    runtime && runtime == sleeper_runtime())
			refuse(gate);
	}
	return vd_gate_pass_io(gate, false);
}

void vd_gate_reopen(struct vd_gate *gate, bool unchanged)
{
	WRITE_ONCE(gate->state, unchanged ? VD_GATE_OPEN : VD_GATE_BARRED);
	wake_up_all(&gate->wait);
}

static void wake(struct work_struct *work)
{
	struct vd_gate *gate = container_of(work, struct vd_gate, wake_work);
	unsigned int noio = memalloc_noio_save();

	WRITE_ONCE(gate->refusing, false);
	gate->woken(gate);
	memalloc_noio_restore(noio);
}

static int close_gates(struct device *device)
{
	struct vd_gate *gate;

	mutex_lock(&gates_lock);
	list_for_each_entry(gate, &gates, link) {
		if (!vd_gate_is_open(gate))
			continue;
		WRITE_ONCE(gate->state, VD_GATE_CLOSED);
		queue_work(wake_queue, &gate->wake_work);
	}
	mutex_unlock(&gates_lock);
	return 0;
}

void vd_gate_init(struct vd_gate *gate, void (*woken)(struct vd_gate *gate))
{
	*gate = (struct vd_gate){ .state = VD_GATE_OPEN, .woken = woken };
	init_waitqueue_head(&gate->wait);
	INIT_WORK(&gate->wake_work, wake);

	mutex_lock(&gates_lock);
	list_add(&gate->link, &gates);
	mutex_unlock(&gates_lock);
}

void vd_gate_exit(struct vd_gate *gate)
{
	mutex_lock(&gates_lock);
	list_del(&gate->link);
	mutex_unlock(&gates_lock);
	flush_work(&gate->wake_work);
}

int __init vd_gates_init(void)
{
	static struct dev_pm_domain domain = {
		.ops = { .freeze = close_gates, .suspend = close_gates },
	};

	wake_queue = alloc_workqueue("vdisk-wake", WQ_FREEZABLE | WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	if (!wake_queue)
		return -ENOMEM;
	sleep_device = root_device_register("dm-vdisk");
	if (IS_ERR(sleep_device)) {
		destroy_workqueue(wake_queue);
		return PTR_ERR(sleep_device);
	}
	dev_pm_domain_set(sleep_device, &domain);
	return 0;
}

void vd_gates_exit(void)
{
	root_device_unregister(sleep_device);
	destroy_workqueue(wake_queue);
}
