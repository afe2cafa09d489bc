// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "pages.h"

void vd_pins_init(struct vd_pins *pins)
{
	spin_lock_init(&pins->lock);
	init_waitqueue_head(&pins->drained);
}

unsigned int vd_pin(struct vd_pins *pins)
{
	unsigned int pin;

	spin_lock(&pins->lock);
	pin = pins->phase;
	pins->count[pin]++;
	spin_unlock(&pins->lock);
	return pin;
}

void vd_unpin(struct vd_pins *pins, unsigned int pin)
{
	spin_lock(&pins->lock);
	if (!--pins->count[pin] && pin != pins->phase)
		wake_up_all(&pins->drained);
	spin_unlock(&pins->lock);
}

static bool is_drained(struct vd_pins *pins)
{
	bool drained;

	spin_lock(&pins->lock);
	drained = !pins->count[!pins->phase];
	spin_unlock(&pins->lock);
	return drained;
}

void vd_pins_drain(struct vd_pins *pins)
{
	spin_lock(&pins->lock);
	pins->phase = !pins->phase;
	spin_unlock(&pins->lock);
	wait_event(pins->drained, is_drained(pins));
}
