/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_MUTEX_H
#define SHIM_LINUX_MUTEX_H

#include <linux/lockdep.h>
#include <linux/wait.h>

struct mutex {
	struct shim_fiber *holder;
	struct shim_fiber *heir;	/* has been passed over, and gets the lock next */
	wait_queue_head_t wait;
};

void mutex_init(struct mutex *lock);
void shim_mutex_lock(struct mutex *lock, const char *name);
bool mutex_trylock(struct mutex *lock);
void mutex_unlock(struct mutex *lock);

#define mutex_lock(lock) shim_mutex_lock(lock, "mutex_lock(" #lock ")")

#endif
