/* SPDX-License-Identifier: GPL-2.0 */
/* A process has no say in reclaim. */
#ifndef SHIM_LINUX_SCHED_MM_H
#define SHIM_LINUX_SCHED_MM_H

#include <shim.h>
#include <linux/slab.h>

static inline void memalloc_retry_wait(gfp_t flags)
{
	shim_sleep(1);
}

#endif
