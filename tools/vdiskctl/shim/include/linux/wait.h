/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_WAIT_H
#define SHIM_LINUX_WAIT_H

#include <linux/list.h>
#include <linux/sched.h>

typedef struct wait_queue_head {
	struct list_head sleepers;
	unsigned long wakeups;
} wait_queue_head_t;

#define SHIM_WAIT_QUEUE_INIT(name)	{ .sleepers = LIST_HEAD_INIT((name).sleepers) }
#define SHIM_FOREVER			LONG_MAX

void init_waitqueue_head(wait_queue_head_t *queue);
void wake_up_all(wait_queue_head_t *queue);

#define wake_up			wake_up_all

/*
 * Sleeps unless @queue has been woken since it counted @wakeups. Returns what
 * is left of @timeout. A deadlock report shows @reason.
 */
long shim_wait(wait_queue_head_t *queue, unsigned long wakeups, long timeout, const char *reason);

#define wait_event_timeout(queue, condition, timeout) ({			\
	wait_queue_head_t *wait_queue = &(queue);				\
	long wait_left = (timeout);						\
	unsigned long wait_seen;						\
	bool wait_met;								\
										\
	cond_resched();								\
	while (wait_seen = wait_queue->wakeups, wait_met = (condition), !wait_met && wait_left)	\
		wait_left = shim_wait(wait_queue, wait_seen, wait_left, #condition);	\
	wait_left ? wait_left : (long)wait_met;					\
})

#define wait_event(queue, condition) ((void)wait_event_timeout(queue, condition, SHIM_FOREVER))

#endif
