/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SPINLOCK_H
#define SHIM_LINUX_SPINLOCK_H

#include <linux/atomic.h>
#include <linux/lockdep.h>

typedef struct {
	struct shim_fiber *holder;
} spinlock_t;

void spin_lock(spinlock_t *lock);
void spin_unlock(spinlock_t *lock);

#define DEFINE_SPINLOCK(name)			spinlock_t name
#define spin_lock_init(lock)			((lock)->holder = NULL)

#endif
