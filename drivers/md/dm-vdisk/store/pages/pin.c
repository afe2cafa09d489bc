// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "pages.h"

/* Each CPU counts for itself, and only upwards, so a sum can be taken while they count. */
struct vd_pin_counts {
	unsigned long taken[2];
	unsigned long dropped[2];
};

int vd_pins_init(struct vd_pins *pins)
{
	init_waitqueue_head(&pins->drained);
	pins->counts = alloc_percpu(struct vd_pin_counts);
	return pins->counts ? 0 : -ENOMEM;
}

void vd_pins_exit(struct vd_pins *pins)
{
	free_percpu(pins->counts);
}

unsigned int vd_pin(struct vd_pins *pins)
{
	for (;;) {
		unsigned int pin = READ_ONCE(pins->phase);

		this_cpu_inc(pins->counts->taken[pin]);
		/* Either a drain sees this count, or this sees its phase and all before that. */
		smp_mb();
		if (likely(smp_load_acquire(&pins->phase) == pin))	/* see above */
			return pin;
		vd_unpin(pins, pin);
	}
}

void vd_unpin(struct vd_pins *pins, unsigned int pin)
{
	/* What the pin has protected comes first. */
	smp_mb();
	this_cpu_inc(pins->counts->dropped[pin]);
	/* Either a drain sees this count, or this sees its phase and wakes it. */
	smp_mb();
	if (unlikely(READ_ONCE(pins->phase) != pin))
		wake_up_all(&pins->drained);
}

static bool is_drained(struct vd_pins *pins, unsigned int phase)
{
	unsigned long held = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		held -= READ_ONCE(per_cpu_ptr(pins->counts, cpu)->dropped[phase]);
	/* A pin that has counted as dropped must also count as taken. */
	smp_mb();
	for_each_possible_cpu(cpu)
		held += READ_ONCE(per_cpu_ptr(pins->counts, cpu)->taken[phase]);
	return !held;
}

void vd_pins_drain(struct vd_pins *pins)
{
	unsigned int old = pins->phase;

	/* This and the barrier pair with those in vd_pin() and vd_unpin(). */
	smp_store_release(&pins->phase, !old);
	smp_mb();	/* see above */
	wait_event(pins->drained, is_drained(pins, old));
}
