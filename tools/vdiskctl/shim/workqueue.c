// SPDX-License-Identifier: GPL-2.0
/* Work items on fibers. As in the kernel, an item never runs beside itself. */
#include <linux/slab.h>
#include <linux/wait.h>

#include "internal.h"

#define DEFAULT_MAX_ACTIVE 256

struct workqueue_struct {
	const char *name;
	struct list_head pending;
	unsigned int max_active;
	unsigned int nr_workers;
};

/* A running item. Its function may free it, so @work is only ever compared. */
struct execution {
	struct list_head link;
	const struct work_struct *work;
	work_func_t func;
};

static LIST_HEAD(executions);
static wait_queue_head_t progress = SHIM_WAIT_QUEUE_INIT(progress);

static bool is_running(const struct work_struct *work)
{
	struct execution *execution;

	list_for_each_entry(execution, &executions, link)
		if (execution->work == work && execution->func == work->func)
			return true;
	return false;
}

/* An item that is passed over is left to the worker that still runs it. */
static struct work_struct *take_work(struct workqueue_struct *queue)
{
	struct work_struct *work;

	list_for_each_entry(work, &queue->pending, link) {
		if (!is_running(work)) {
			list_del(&work->link);
			work->pending = false;
			return work;
		}
	}
	return NULL;
}

static void worker(void *argument)
{
	struct workqueue_struct *queue = argument;
	struct work_struct *work;

	while ((work = take_work(queue))) {
		struct execution execution = { .work = work, .func = work->func };

		list_add(&execution.link, &executions);
		work->func(work);
		list_del(&execution.link);
		wake_up_all(&progress);
		cond_resched();
	}
	queue->nr_workers--;
	wake_up_all(&progress);
}

struct workqueue_struct *alloc_workqueue(const char *name, unsigned int flags, int max_active, ...)
{
	struct workqueue_struct *queue = kzalloc(sizeof(*queue), GFP_KERNEL);

	if (!queue)
		return NULL;
	queue->name = name;
	queue->max_active = max_active ?: DEFAULT_MAX_ACTIVE;
	INIT_LIST_HEAD(&queue->pending);
	return queue;
}

void drain_workqueue(struct workqueue_struct *queue)
{
	wait_event(progress, !queue->nr_workers);
}

void destroy_workqueue(struct workqueue_struct *queue)
{
	drain_workqueue(queue);
	WARN_ON(!list_empty(&queue->pending));
	kfree(queue);
}

static void enqueue(struct work_struct *work)
{
	struct workqueue_struct *queue = work->queue;

	list_add_tail(&work->link, &queue->pending);
	if (queue->nr_workers < queue->max_active) {
		queue->nr_workers++;
		shim_spawn(queue->name, worker, queue);
	}
}

static void delay_expired(struct shim_timer *timer)
{
	enqueue(&container_of(timer, struct delayed_work, timer)->work);
}

static bool claim(struct workqueue_struct *queue, struct work_struct *work)
{
	if (work->pending)
		return false;
	work->pending = true;
	work->queue = queue;
	return true;
}

bool queue_work(struct workqueue_struct *queue, struct work_struct *work)
{
	if (!claim(queue, work))
		return false;
	enqueue(work);
	shim_preempt();
	return true;
}

bool queue_delayed_work(struct workqueue_struct *queue, struct delayed_work *work,
			unsigned long delay)
{
	if (!delay)
		return queue_work(queue, &work->work);
	if (!claim(queue, &work->work))
		return false;
	work->timer.expire = delay_expired;
	shim_timer_start(&work->timer, delay);
	return true;
}

static bool cancel_work(struct work_struct *work)
{
	if (!work->link.next)
		return false;
	list_del(&work->link);
	work->pending = false;
	wake_up_all(&progress);
	return true;
}

bool cancel_delayed_work(struct delayed_work *work)
{
	if (!shim_timer_stop(&work->timer))
		return cancel_work(&work->work);
	work->work.pending = false;
	return true;
}

bool mod_delayed_work(struct workqueue_struct *queue, struct delayed_work *work,
		      unsigned long delay)
{
	bool was_pending = cancel_delayed_work(work);

	queue_delayed_work(queue, work, delay);
	return was_pending;
}

bool flush_work(struct work_struct *work)
{
	bool busy = work->pending || is_running(work);

	wait_event(progress, !work->pending && !is_running(work));
	return busy;
}

/* Leaving the item marked as pending keeps it from queueing itself again. */
static void await_cancelled(struct work_struct *work)
{
	work->pending = true;
	wait_event(progress, !is_running(work));
	work->pending = false;
}

bool cancel_delayed_work_sync(struct delayed_work *work)
{
	bool was_pending = cancel_delayed_work(work);

	await_cancelled(&work->work);
	return was_pending;
}
