/* SPDX-License-Identifier: GPL-2.0 */
/* All fibers are on one CPU. */
#ifndef SHIM_LINUX_PERCPU_H
#define SHIM_LINUX_PERCPU_H

#include <linux/slab.h>

#define __percpu
#define alloc_percpu(type)		kzalloc(sizeof(type), GFP_KERNEL)
#define free_percpu			kfree
#define for_each_possible_cpu(cpu)	for ((cpu) = 0; (cpu) < 1; (cpu)++)
#define per_cpu_ptr(values, cpu)	((values) + (cpu))
#define this_cpu_inc(value)		((void)(value)++)

#endif
