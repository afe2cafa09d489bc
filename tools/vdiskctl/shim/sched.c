// SPDX-License-Identifier: GPL-2.0
/* Cooperative fibers, and the wait queues on which all other waiting is built. */
#include <stdlib.h>

#include <linux/lockdep.h>
#include <linux/wait.h>

#include "internal.h"

/* In a simulation, timers that fire for this long with the program asleep are a hang. */
#define STALL_LIMIT	(24UL * 3600 * HZ)

struct shim_fiber {
	struct list_head link;		/* in ready, in unused, or on a wait queue */
	struct list_head everyone;
	struct shim_context *context;
	struct shim_timer alarm;
	const char *name;
	const char *reason;		/* why it sleeps, or NULL */
	void (*function)(void *argument);
	void *argument;
};

static struct shim_fiber program = { .name = "main" };
struct shim_fiber *shim_current = &program;

static LIST_HEAD(fibers);
static LIST_HEAD(ready);
static LIST_HEAD(unused);
static unsigned int nr_ready;
static unsigned int atomic_depth;
static unsigned long program_slept_at;
static struct shim_fiber *reporter;

static void make_ready(struct shim_fiber *fiber)
{
	fiber->reason = NULL;
	list_add_tail(&fiber->link, &ready);
	nr_ready++;
}

static void describe_current(void)
{
	fprintf(stderr, "  %s waits for %s\n", shim_current->name, shim_current->reason);
	if (__sanitizer_print_stack_trace)
		__sanitizer_print_stack_trace();
}

static void switch_to(struct shim_fiber *next)
{
	struct shim_fiber *self = shim_current;

	if (next == self)
		return;
	if (!program.context)
		program.context = shim_context_create(NULL);
	shim_current = next;
	shim_context_switch(self->context, next->context);

	if (reporter && reporter != self) {
		describe_current();
		switch_to(reporter);
	}
}

/* Each sleeper describes itself, since only it can show its stack. */
static __noreturn void report_deadlock(void)
{
	struct shim_fiber *fiber;

	reporter = shim_current;
	if (reporter->reason)
		describe_current();
	switch_to(&program);
	list_for_each_entry(fiber, &fibers, everyone)
		if (fiber->reason)
			switch_to(fiber);
	shim_panic("deadlock");
}

static void schedule(void)
{
	struct shim_fiber *next;

	shim_timers_run();
	while (!nr_ready) {
		if (!shim_timers_await() ||
		    (shim_simulated && time_after(jiffies, program_slept_at + STALL_LIMIT)))
			report_deadlock();
		shim_timers_run();
	}

	next = list_first_entry(&ready, struct shim_fiber, link);
	if (shim_simulated)
		for (unsigned int skip = shim_choose(nr_ready); skip; skip--)
			next = list_next_entry(next, link);
	list_del(&next->link);
	nr_ready--;
	switch_to(next);
}

/* A fiber whose function has returned keeps its stack for the next. */
static void fiber_main(void)
{
	for (;;) {
		shim_current->function(shim_current->argument);
		might_sleep();
		list_add(&shim_current->link, &unused);
		schedule();
	}
}

void shim_spawn(const char *name, void (*function)(void *argument), void *argument)
{
	struct shim_fiber *fiber = list_first_entry_or_null(&unused, struct shim_fiber, link);

	if (fiber) {
		list_del(&fiber->link);
	} else {
		fiber = calloc(1, sizeof(*fiber));
		if (!fiber)
			shim_panic("out of memory");
		fiber->context = shim_context_create(fiber_main);
		list_add_tail(&fiber->everyone, &fibers);
	}
	fiber->name = name;
	fiber->function = function;
	fiber->argument = argument;
	make_ready(fiber);
}

void shim_atomic_begin(void)
{
	atomic_depth++;
}

void shim_atomic_end(void)
{
	atomic_depth--;
}

void might_sleep(void)
{
	if (atomic_depth)
		shim_panic("%s may sleep in atomic context", shim_current->name);
}

void shim_yield(void)
{
	might_sleep();
	make_ready(shim_current);
	schedule();
}

void shim_preempt(void)
{
	if (!atomic_depth && shim_chance(shim_settings.switch_percent))
		shim_yield();
}

void cond_resched(void)
{
	might_sleep();
	shim_preempt();
}

static void wake(struct shim_fiber *fiber)
{
	shim_timer_stop(&fiber->alarm);
	list_del(&fiber->link);
	make_ready(fiber);
}

static void alarm_expired(struct shim_timer *alarm)
{
	wake(container_of(alarm, struct shim_fiber, alarm));
}

void init_waitqueue_head(wait_queue_head_t *queue)
{
	*queue = (wait_queue_head_t)SHIM_WAIT_QUEUE_INIT(*queue);
}

void wake_up_all(wait_queue_head_t *queue)
{
	queue->wakeups++;
	while (!list_empty(&queue->sleepers))
		wake(list_first_entry(&queue->sleepers, struct shim_fiber, link));
}

long shim_wait(wait_queue_head_t *queue, unsigned long wakeups, long timeout, const char *reason)
{
	struct shim_fiber *self = shim_current;

	might_sleep();
	if (queue->wakeups != wakeups)
		return timeout;

	if (timeout != SHIM_FOREVER) {
		self->alarm.expire = alarm_expired;
		shim_timer_start(&self->alarm, timeout);
	}
	if (shim_simulated && self == &program)
		program_slept_at = jiffies;
	self->reason = reason;
	list_add_tail(&self->link, &queue->sleepers);
	schedule();
	return timeout == SHIM_FOREVER ? timeout : max((long)(self->alarm.due - jiffies), 0L);
}

void shim_sleep(unsigned long ms)
{
	wait_queue_head_t nobody = SHIM_WAIT_QUEUE_INIT(nobody);

	shim_wait(&nobody, 0, msecs_to_jiffies(ms), "time to pass");
}
