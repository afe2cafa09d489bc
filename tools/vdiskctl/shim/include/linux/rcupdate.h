/* SPDX-License-Identifier: GPL-2.0 */
/* A reader keeps other fibers from running, so a grace period is over at once. */
#ifndef SHIM_LINUX_RCUPDATE_H
#define SHIM_LINUX_RCUPDATE_H

#include <shim.h>
#include <linux/list.h>
#include <linux/slab.h>

struct rcu_head {
	void *unused[2];
};

#define rcu_read_lock			shim_atomic_begin
#define rcu_read_unlock			shim_atomic_end
#define call_rcu(head, function)	((function)(head))
#define kfree_rcu(memory, field)	kfree(memory)
#define rcu_barrier()			might_sleep()

#endif
