/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SCHED_H
#define SHIM_LINUX_SCHED_H

#include <linux/jiffies.h>

void cond_resched(void);

/* Stops the program if a spinlock is held. */
void might_sleep(void);

#endif
