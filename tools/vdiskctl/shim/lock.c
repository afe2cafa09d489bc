// SPDX-License-Identifier: GPL-2.0
/* Mutexes, spinlocks and completions. */
#include <linux/completion.h>
#include <linux/mutex.h>
#include <linux/spinlock.h>

#include "internal.h"

void mutex_init(struct mutex *lock)
{
	lock->holder = NULL;
	lock->heir = NULL;
	init_waitqueue_head(&lock->wait);
}

bool mutex_trylock(struct mutex *lock)
{
	if (lock->holder || (lock->heir && lock->heir != shim_current))
		return false;
	lock->heir = NULL;
	lock->holder = shim_current;
	return true;
}

/* As in the kernel, a waiter may be overtaken, but not for ever. */
void shim_mutex_lock(struct mutex *lock, const char *name)
{
	lockdep_assert_not_held(lock);
	cond_resched();
	for (bool woken = false; !mutex_trylock(lock); woken = true) {
		if (woken && !lock->heir)
			lock->heir = shim_current;
		shim_wait(&lock->wait, lock->wait.wakeups, SHIM_FOREVER, name);
	}
}

void mutex_unlock(struct mutex *lock)
{
	lockdep_assert_held(lock);
	lock->holder = NULL;
	wake_up_all(&lock->wait);
	shim_preempt();
}

void spin_lock(spinlock_t *lock)
{
	shim_preempt();
	WARN_ON(lock->holder);
	lock->holder = shim_current;
	shim_atomic_begin();
}

void spin_unlock(spinlock_t *lock)
{
	lockdep_assert_held(lock);
	lock->holder = NULL;
	shim_atomic_end();
	shim_preempt();
}

void init_completion(struct completion *completion)
{
	completion->done = 0;
	init_waitqueue_head(&completion->wait);
}

void complete(struct completion *completion)
{
	completion->done++;
	wake_up_all(&completion->wait);
	shim_preempt();
}

void shim_wait_for_completion(struct completion *completion, const char *caller)
{
	cond_resched();
	while (!completion->done)
		shim_wait(&completion->wait, completion->wait.wakeups, SHIM_FOREVER, caller);
	completion->done--;
}
