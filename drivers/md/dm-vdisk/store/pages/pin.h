/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A pin keeps every block that can be reached when it is taken from being
 * reused, and every device from being let go. It may be dropped by another
 * thread than the one that took it, which rules out SRCU.
 */
#ifndef DM_VDISK_STORE_PIN_H
#define DM_VDISK_STORE_PIN_H

#include <linux/percpu.h>
#include <linux/wait.h>

struct vd_pins {
	struct vd_pin_counts __percpu *counts;
	unsigned int phase;	/* that a new pin belongs to */
	wait_queue_head_t drained;
};

int vd_pins_init(struct vd_pins *pins);
void vd_pins_exit(struct vd_pins *pins);

/* Neither sleeps, and the second may be called from an interrupt. */
unsigned int vd_pin(struct vd_pins *pins);
void vd_unpin(struct vd_pins *pins, unsigned int pin);

/* Waits for the pins taken before the call. Only one may run at a time. */
void vd_pins_drain(struct vd_pins *pins);

#endif
