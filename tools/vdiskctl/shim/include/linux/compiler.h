/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_COMPILER_H
#define SHIM_LINUX_COMPILER_H

#include <linux/types.h>

#define __aligned(n)		__attribute__((aligned(n)))
#define __printf(text, first)	__attribute__((format(printf, text, first)))
#define __noreturn		__attribute__((noreturn))
#define fallthrough		__attribute__((__fallthrough__))
#define __releases(lock)

#define likely(test)		__builtin_expect(!!(test), 1)
#define unlikely(test)		__builtin_expect(!!(test), 0)

/* Fibers change only inside calls, so no access needs ordering. */
#define smp_mb()		((void)0)
#define smp_load_acquire(place)	(*(place))
#define smp_store_release(place, to)	WRITE_ONCE(*(place), to)
#define READ_ONCE(place)	(place)
#define WRITE_ONCE(place, to)	((void)((place) = (to)))

#endif
