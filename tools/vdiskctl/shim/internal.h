/* SPDX-License-Identifier: GPL-2.0 */
/* What the shim's files share. */
#ifndef SHIM_INTERNAL_H
#define SHIM_INTERNAL_H

#include <shim.h>
#include <linux/workqueue.h>

/* context.c: stacks, and switching between them */

struct shim_context;

/* With a NULL @entry, the context of the thread itself. @entry never returns. */
struct shim_context *shim_context_create(void (*entry)(void));
void shim_context_switch(struct shim_context *from, struct shim_context *to);

/* In assembly, on x86-64. */
void shim_switch_stack(void ***save, void **load);

/* Present only under a sanitizer, which must know the stack in use. */
void __sanitizer_start_switch_fiber(void **saved, const void *stack, size_t size);
void __sanitizer_finish_switch_fiber(void *saved, const void **stack, size_t *size);
void __sanitizer_print_stack_trace(void);
#pragma weak __sanitizer_start_switch_fiber
#pragma weak __sanitizer_finish_switch_fiber
#pragma weak __sanitizer_print_stack_trace

/* sched.c */

/* A point at which the kernel could have run another task. */
void shim_preempt(void);

/* time.c */

void shim_timer_start(struct shim_timer *timer, unsigned long delay);
/* Returns whether the timer was armed. */
bool shim_timer_stop(struct shim_timer *timer);
void shim_timers_run(void);
/* Lets time pass until the next timer is due. False if there is none. */
bool shim_timers_await(void);

/* random.c */

extern bool shim_simulated;

/* For the simulation's own decisions. */
unsigned int shim_choose(unsigned int count);

static inline bool shim_chance(unsigned int percent)
{
	return percent && shim_choose(100) < percent;
}

#endif
