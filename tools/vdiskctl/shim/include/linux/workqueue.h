/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_WORKQUEUE_H
#define SHIM_LINUX_WORKQUEUE_H

#include <linux/jiffies.h>
#include <linux/list.h>

struct workqueue_struct;
struct work_struct;

typedef void (*work_func_t)(struct work_struct *work);

struct work_struct {
	struct list_head link;
	work_func_t func;
	struct workqueue_struct *queue;
	bool pending;
};

/* @expire runs between fibers, and must not sleep. */
struct shim_timer {
	struct list_head link;
	unsigned long due;
	void (*expire)(struct shim_timer *timer);
	bool armed;
};

struct delayed_work {
	struct work_struct work;
	struct shim_timer timer;
};

#define WQ_PERCPU		0
#define WQ_UNBOUND		0
#define WQ_MEM_RECLAIM		0
#define WQ_HIGHPRI		0

#define INIT_WORK(item, function)	(*(item) = (struct work_struct){ .func = (function) })
#define INIT_DELAYED_WORK(item, function) \
	(*(item) = (struct delayed_work){ .work.func = (function) })
#define to_delayed_work(item)		container_of(item, struct delayed_work, work)

struct workqueue_struct *alloc_workqueue(const char *name, unsigned int flags, int max_active, ...);
void destroy_workqueue(struct workqueue_struct *queue);
void drain_workqueue(struct workqueue_struct *queue);

bool queue_work(struct workqueue_struct *queue, struct work_struct *work);
bool flush_work(struct work_struct *work);

bool queue_delayed_work(struct workqueue_struct *queue, struct delayed_work *work,
			unsigned long delay);
bool mod_delayed_work(struct workqueue_struct *queue, struct delayed_work *work,
		      unsigned long delay);
bool cancel_delayed_work(struct delayed_work *work);
bool cancel_delayed_work_sync(struct delayed_work *work);

#endif
